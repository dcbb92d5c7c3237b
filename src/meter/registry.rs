//! The process-wide list of named primitives.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::Snapshot;

/// The meter of a named primitive.
pub(crate) trait Source: Send + Sync {
    /// Appends this primitive's statistics to the right list of `snapshot`.
    fn add_to(&self, snapshot: &mut Snapshot);
}

static SOURCES: Mutex<Vec<Weak<dyn Source>>> = Mutex::new(Vec::new());

/// Lists `source` in every snapshot for as long as something else keeps it alive.
pub(crate) fn register(source: Weak<dyn Source>) {
    let mut sources = SOURCES.lock();
    // Sweeping only when the list is full, and leaving it half empty, is O(1) amortised and
    // keeps it within twice the number of live sources.
    if sources.len() == sources.capacity() {
        sources.retain(|source| source.strong_count() > 0);
        let live = sources.len();
        sources.shrink_to(2 * live);
        sources.reserve_exact(live);
    }
    sources.push(source);
}

/// Takes the statistics of every named lock, executor and queue that is alive.
///
/// The registry holds no primitive alive: one that has been dropped is in no later snapshot.
#[must_use]
pub fn snapshot() -> Snapshot {
    // Collected first, so that no meter is locked or dropped under the registry's mutex.
    let live: Vec<Arc<dyn Source>> = SOURCES.lock().iter().filter_map(Weak::upgrade).collect();
    let mut snapshot = Snapshot::empty();
    for source in live {
        source.add_to(&mut snapshot);
    }
    snapshot
}
