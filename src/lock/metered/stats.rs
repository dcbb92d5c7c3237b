//! Reads a lock's meter, without waiting for the lock.

use std::cmp::Reverse;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use super::entry::Request;
use super::recorder::Recorder;
use super::tick;
use crate::meter::{self, Caller, LockStats, Mode, Snapshot, Source, threads};

impl Recorder {
    pub(super) fn set_name(self: &Arc<Self>, name: String) {
        // The registry takes no meter's mutex under its own.
        let identity = &mut *self.identity.lock();
        if identity.0.replace(name.into()).is_none() {
            identity.1 = meter::register(Arc::<Self>::downgrade(self));
            self.is_listed.store(true, Relaxed);
        }
    }

    /// For a lock that somebody has to wait for, which can therefore be part of a hang.
    #[inline]
    pub(super) fn list(self: &Arc<Self>) {
        if !self.is_listed.load(Relaxed) && !self.is_listed.swap(true, Relaxed) {
            meter::register_nameless(Arc::<Self>::downgrade(self));
        }
    }

    /// Ages are counted up to `now`.
    pub(super) fn stats(&self, now: u64) -> LockStats {
        let mut stats = LockStats {
            name: self.name(),
            id: self.identity.lock().1,
            elapsed: between(self.born, now),
            ..LockStats::default()
        };
        // Before the entries, so that a wait which ends meanwhile is counted once at most.
        self.whole_ledger().copy_to(&mut stats);
        for request in self.requests(usize::MAX) {
            match request.is_inside() {
                true => stats.holders.push(caller(&request, now)),
                false => stats.waiters.push(caller(&request, now)),
            }
        }
        for callers in [&mut stats.holders, &mut stats.waiters] {
            callers.sort_by_key(|caller| Reverse(caller.age));
        }

        // Relaxed: each count stands alone.
        stats.longest_line = self.longest_line.load(Relaxed).into();
        stats.contended_async = self.queued_tasks.load(Relaxed);
        for (index, mode) in Mode::ALL.into_iter().enumerate() {
            let [mut at_once, mut queued, refused] =
                [&self.at_once, &self.queued, &self.refused].map(|all| all[index].load(Relaxed));
            for lane in self.lanes.iter() {
                let counts = lane.samplers[index].counts();
                (at_once, queued) = (at_once + counts[0], queued + counts[1]);
            }
            let stats = stats.mode_mut(mode);
            (stats.refused, stats.contended) = (refused, queued + refused);
            stats.requests = at_once + stats.contended;
            stats.wait.record_many(Duration::ZERO, at_once);
        }
        stats
    }
}

impl Source for Recorder {
    fn add_to(&self, snapshot: &mut Snapshot, now: u64) {
        snapshot.locks.push(self.stats(now));
    }

    fn has_name(&self) -> bool {
        self.identity.lock().0.is_some()
    }

    fn longest_unfinished(&self, now: u64) -> Duration {
        let requests = self.requests(usize::MAX);
        let ages = requests.map(|request| age(&request, now));
        ages.max().unwrap_or_default()
    }
}

fn caller(request: &Request, now: u64) -> Caller {
    /// A task is known by an address, which is not for a file.
    static DISGUISE: LazyLock<RandomState> = LazyLock::new(RandomState::new);

    let is_unpolled = request.is_unpolled();
    Caller {
        mode: request.mode(),
        site: request.site.to_string(),
        age: age(request, now),
        thread: threads::name(request.thread),
        thread_id: request.thread,
        task_id: (request.task != 0).then(|| DISGUISE.hash_one(request.task) >> 16),
        has_deadline: request.has_deadline(),
        is_unpolled,
        waited_unpolled: match is_unpolled {
            true => between(request.arrived, request.entered.min(now)),
            false => Duration::ZERO,
        },
    }
}

fn age(request: &Request, now: u64) -> Duration {
    let since = match request.is_inside() {
        true if request.is_on_tick() => tick::end_of(request.entered),
        true => request.entered,
        false => request.arrived,
    };
    between(since, now)
}

fn between(start: u64, end: u64) -> Duration {
    Duration::from_nanos(end.saturating_sub(start))
}
