//! Shares the memory for records among the primitives of a process.
//!
//! The list's mutex is taken before a tape's, never after. The atomics are `Relaxed`: they are
//! hints, which the mutex checks, or shares, which a tape applies at its next growth.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::tape::{Tape, WINDOW};

/// The requests in all records, at 40 bytes each.
const MOST_REQUESTS: usize = 1 << 19;
const _: () = assert!(size_of::<super::Recorded>() == 40);
/// Each has room for the largest window.
const MOST_TAPES: usize = MOST_REQUESTS / (2 * WINDOW);

static TAPES: Mutex<Vec<Weak<Mutex<Tape>>>> = Mutex::new(Vec::new());
static MEMBERS: AtomicUsize = AtomicUsize::new(0);
/// While every place is taken, a claim has to be above this.
static BAR: AtomicU64 = AtomicU64::new(0);

/// A tape that has, or had, a place in the budget.
#[derive(Debug)]
pub(super) struct Member(pub(super) Arc<Mutex<Tape>>);

impl Drop for Member {
    fn drop(&mut self) {
        let mut tape = self.0.lock();
        if !tape.is_dismissed {
            dismiss(&mut tape);
        }
    }
}

fn dismiss(tape: &mut Tape) {
    tape.dismiss();
    MEMBERS.fetch_sub(1, Relaxed);
    BAR.store(0, Relaxed);
}

pub(super) fn members() -> usize {
    MEMBERS.load(Relaxed).clamp(1, MOST_TAPES)
}

/// The most requests on one tape.
pub(super) fn quota() -> usize {
    MOST_REQUESTS / members()
}

/// A place for a primitive that has lost `claim`: a free one, or that of one which lost clearly less.
pub(super) fn join(born: u64, claim: u64) -> Option<Member> {
    let is_full = || members() == MOST_TAPES;
    if is_full() && claim <= BAR.load(Relaxed) {
        return None;
    }
    let mut list = TAPES.lock();
    list.retain(|tape| tape.upgrade().is_some_and(|tape| !tape.lock().is_dismissed));
    let tapes: Vec<_> = list.iter().filter_map(Weak::upgrade).collect();
    if is_full() {
        let mut weakest = tapes.iter().min_by_key(|tape| tape.lock().claim)?.lock();
        BAR.store(weakest.claim.saturating_add(weakest.claim / 4), Relaxed);
        if claim <= BAR.load(Relaxed) {
            return None;
        }
        if !weakest.is_dismissed {
            dismiss(&mut weakest);
        }
    }
    MEMBERS.fetch_add(1, Relaxed);
    tapes.iter().for_each(|tape| tape.lock().trim(quota()));
    let tape = Arc::new(Mutex::new(Tape::new(born, claim)));
    list.push(Arc::downgrade(&tape));
    Some(Member(tape))
}

pub(super) fn note_freeze(freeze: [u64; 2]) {
    let tapes: Vec<_> = TAPES.lock().iter().filter_map(Weak::upgrade).collect();
    (tapes.iter()).for_each(|tape| tape.lock().note_freeze(freeze));
}
