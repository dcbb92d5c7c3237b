//! Numbers and names the threads that use metered locks and executors.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::panic::catch_unwind;

use parking_lot::Mutex;

/// A guard can outlive its thread, so this many names are kept after their threads have ended.
const NAMES_KEPT: usize = 256;
const NO_INDEX: usize = usize::MAX;

struct Threads {
    last_id: u64,
    names: BTreeMap<u64, String>,
    ended: VecDeque<u64>,
    indices: usize,
    free_indices: BinaryHeap<Reverse<usize>>,
}

static THREADS: Mutex<Threads> = Mutex::new(Threads {
    last_id: 0,
    names: BTreeMap::new(),
    ended: VecDeque::new(),
    indices: 0,
    free_indices: BinaryHeap::new(),
});

// All but the last have no destructor, so they can be read in those of other thread-locals.
thread_local! {
    static ID: Cell<u64> = const { Cell::new(0) };
    static INDEX: Cell<usize> = const { Cell::new(NO_INDEX) };
    static INDEXED_ID: Cell<u64> = const { Cell::new(u64::MAX) };
    static FAREWELL: Farewell = const { Farewell };
}

/// This thread's number, from 1. No other thread ever has it.
#[inline]
pub(crate) fn id() -> u64 {
    match ID.get() {
        0 => enrol(),
        id => id,
    }
}

/// A small number that no other living thread has, from the first [`id`] until the thread ends.
/// Whoever has it next sees all that this thread did.
#[inline]
pub(crate) fn index() -> Option<usize> {
    Some(INDEX.get()).filter(|&index| index != NO_INDEX)
}

/// This thread's [`id`] while it has an [`index`], and otherwise that of no thread.
#[inline]
pub(crate) fn indexed_id() -> u64 {
    INDEXED_ID.get()
}

pub(crate) fn name(id: u64) -> Option<String> {
    THREADS.lock().names.get(&id).cloned()
}

#[cold]
fn enrol() -> u64 {
    // `current` panics once the runtime has torn the thread down.
    let name = catch_unwind(|| std::thread::current().name().map(str::to_owned));
    let will_say_farewell = FAREWELL.try_with(|_| ()).is_ok();
    let threads = &mut *THREADS.lock();
    threads.last_id += 1;
    ID.set(threads.last_id);
    if will_say_farewell {
        if let Ok(Some(name)) = name {
            threads.names.insert(threads.last_id, name);
        }
        let Reverse(index) = threads.free_indices.pop().unwrap_or_else(|| {
            threads.indices += 1;
            Reverse(threads.indices - 1)
        });
        INDEX.set(index);
        INDEXED_ID.set(threads.last_id);
    }
    threads.last_id
}

struct Farewell;

impl Drop for Farewell {
    fn drop(&mut self) {
        INDEXED_ID.set(u64::MAX);
        let threads = &mut *THREADS.lock();
        threads.free_indices.push(Reverse(INDEX.replace(NO_INDEX)));
        if threads.names.contains_key(&ID.get()) {
            threads.ended.push_back(ID.get());
        }
        if threads.ended.len() > NAMES_KEPT
            && let Some(oldest) = threads.ended.pop_front()
        {
            threads.names.remove(&oldest);
        }
    }
}
