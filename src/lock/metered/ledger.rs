//! The part of a lock's meter that is kept under a mutex.

use std::cmp::Reverse;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::events::Events;
use super::sampler::Sampler;
use crate::lock::metering::Site;
use crate::meter::{LockStats, LongHolds, Mode, Trace};

const DEFAULT_LONG: Duration = Duration::from_millis(10);
const MAX_SITES: usize = 16;
const MAX_THREADS: u64 = 1024;

#[derive(Debug)]
pub(super) struct Ledger {
    pub(super) stats: LockStats,
    pub(super) samplers: [Sampler; 4],
    pub(super) long_wait: Duration,
    pub(super) long_hold: Duration,
    pub(super) trace: Option<Trace>,
    pub(super) events: Events,
    /// A bit for each thread seen, by its number.
    threads: [u64; MAX_THREADS as usize / 64],
    long_holds: Vec<(Site, LongHolds)>,
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self {
            stats: LockStats::default(),
            samplers: [const { Sampler::new() }; 4],
            long_wait: DEFAULT_LONG,
            long_hold: DEFAULT_LONG,
            trace: None,
            events: Events::default(),
            threads: Default::default(),
            long_holds: Vec::new(),
        }
    }

    pub(super) fn to_stats(&self) -> LockStats {
        let mut stats = self.stats.clone();
        stats.threads = self
            .threads
            .iter()
            .map(|bits| u64::from(bits.count_ones()))
            .sum();
        stats.long_holds = self
            .long_holds
            .iter()
            .map(|(_, holds)| holds.clone())
            .collect();
        stats.long_holds.sort_by_key(|holds| Reverse(holds.total));
        stats
    }

    /// Notes `count` arrivals that took `gap` in all, the last of them on this thread.
    pub(super) fn arrived(&mut self, gap: Option<Duration>, count: u32) {
        // Relaxed: the numbers only have to differ.
        static NEXT_THREAD: AtomicU64 = AtomicU64::new(0);
        thread_local!(static THREAD: u64 = NEXT_THREAD.fetch_add(1, Relaxed) % MAX_THREADS);

        if let Some(gap) = gap {
            self.stats
                .interarrival
                .record_many(gap / count, count.into());
        }
        if let Ok(thread) = THREAD.try_with(|thread| *thread) {
            self.threads[thread as usize / 64] |= 1 << (thread % 64);
        }
    }

    pub(super) fn note_long_hold(&mut self, site: Site, mode: Mode, hold: Duration) {
        let sites = &mut self.long_holds;
        if let Some((_, holds)) = sites
            .iter_mut()
            .find(|(known, holds)| *known == site && holds.mode == mode)
        {
            holds.count += 1;
            holds.total += hold;
            holds.max = holds.max.max(hold);
            return;
        }
        sites.push((
            site,
            LongHolds {
                site: site.to_string(),
                mode,
                count: 1,
                total: hold,
                max: hold,
            },
        ));
        sites.sort_by_key(|(_, holds)| Reverse(holds.total));
        sites.truncate(MAX_SITES);
    }
}
