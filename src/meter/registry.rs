//! The process-wide lists of named primitives, and of the other locks that the watchdog looks at.

use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use super::{Machine, Snapshot};

/// The meter of a named primitive.
pub(crate) trait Source: Send + Sync {
    /// Appends this primitive's statistics to the right list of `snapshot`, which began at `now`.
    fn add_to(&self, snapshot: &mut Snapshot, now: u64);

    fn has_name(&self) -> bool {
        true
    }

    /// The age of a lock's oldest hold or wait, which is cheap to find.
    fn longest_unfinished(&self, _now: u64) -> Duration {
        Duration::ZERO
    }
}

struct Registry {
    /// Each source with its id, in the order they were named.
    sources: Vec<(u64, Weak<dyn Source>)>,
    last_id: u64,
    snapshots: u64,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry::after(0));
/// Locks that had no name when somebody first waited for them. Their ids differ from the others.
static NAMELESS: Mutex<Registry> = Mutex::new(Registry::after(1 << 63));

/// Tells this run of the program from others. A process id would not: in a container it is the
/// same every time. It has 48 bits, which survive tools that read every JSON number as a float.
static PROCESS: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()) >> 16);

type Live = Vec<(u64, Arc<dyn Source>)>;

impl Registry {
    const fn after(last_id: u64) -> Self {
        Self {
            sources: Vec::new(),
            last_id,
            snapshots: 0,
        }
    }

    fn add(&mut self, source: Weak<dyn Source>) -> u64 {
        // Sweeping only when the list is full is O(1) amortised, and keeps it within twice the
        // number of sources that were alive at the last sweep.
        if self.sources.len() == self.sources.capacity() {
            self.sweep();
        }
        self.last_id += 1;
        self.sources.push((self.last_id, source));
        self.last_id
    }

    /// Collected, so that no meter is locked or dropped under the registry's mutex.
    fn live(&mut self) -> Live {
        self.sweep();
        let live = |(id, source): &(u64, Weak<dyn Source>)| Some((*id, source.upgrade()?));
        self.sources.iter().filter_map(live).collect()
    }

    /// Forgets the dead, and leaves room for as many more as are alive.
    fn sweep(&mut self) {
        self.sources.retain(|(_, source)| source.strong_count() > 0);
        let live = self.sources.len();
        self.sources.shrink_to(2 * live);
        self.sources.reserve_exact(live);
    }
}

/// Lists `source` in every snapshot for as long as something else keeps it alive. Gives its id.
pub(crate) fn register(source: Weak<dyn Source>) -> u64 {
    REGISTRY.lock().add(source)
}

/// Shows a lock to the watchdog, for as long as it is alive and has no name.
pub(crate) fn register_nameless(source: Weak<dyn Source>) {
    NAMELESS.lock().add(source);
}

/// Takes the statistics of every named lock, executor and queue that is alive.
///
/// It waits for none of them, so it may be called while a lock is held. The registry keeps no
/// primitive alive: one that has been dropped is in no later snapshot.
///
/// ```
/// use waitline::{MeteredExt, MeteredMutex, meter};
///
/// let lock = MeteredMutex::named("sessions", 0);
/// assert_eq!(meter::snapshot().locks.len(), 1);
/// drop(lock);
/// assert!(meter::snapshot().is_empty());
/// ```
#[must_use]
pub fn snapshot() -> Snapshot {
    let mut registry = REGISTRY.lock();
    registry.snapshots += 1;
    let (mut snapshot, live) = (
        Snapshot::begin(*PROCESS, registry.snapshots),
        registry.live(),
    );
    drop(registry);
    snapshot.machine = Machine::so_far();
    fill(snapshot, live)
}

/// A snapshot of the locks, named or not, with a hold or a wait that has lasted for at least `age`.
pub(super) fn snapshot_of_lasting(age: Duration) -> Snapshot {
    let mut live = NAMELESS.lock().live();
    live.retain(|(_, source)| !source.has_name());
    let named = REGISTRY.lock().live();
    live.extend(named);
    let now = crate::os::now();
    live.retain(|(_, source)| source.longest_unfinished(now) >= age);
    fill(Snapshot::default(), live)
}

fn fill(mut snapshot: Snapshot, live: Live) -> Snapshot {
    // One moment for all: then whatever has an age was there together, however long this takes.
    let now = crate::os::now();
    for (id, source) in live {
        source.add_to(&mut snapshot, now);
        snapshot.identify_newest(id);
    }
    snapshot
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Silent;

    impl Source for Silent {
        fn add_to(&self, _: &mut Snapshot, _: u64) {}
    }

    fn named() -> Arc<Silent> {
        let source = Arc::new(Silent);
        register(Arc::<Silent>::downgrade(&source));
        source
    }

    #[test]
    fn the_list_is_bounded_by_the_living() {
        let room = || REGISTRY.lock().sources.capacity();
        let living: Vec<_> = (0..1000).map(|_| named()).collect();
        (0..100_000).for_each(|_| drop(named()));
        assert!((1000..2200).contains(&room()), "{}", room());
        assert!(living.iter().all(|one| Arc::strong_count(one) == 1));

        drop(living);
        drop(snapshot());
        assert!(room() < 200, "{}", room());
    }
}
