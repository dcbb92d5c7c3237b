//! Frees cells and replaced values once no running transaction can reach them.
//!
//! This is interval-based reclamation. Everything carries the era of its birth, and garbage also
//! that of its retirement. A pinned thread announces the eras from its pin to its latest read,
//! and holds back only garbage whose life overlaps them. With plain epochs, one transaction that
//! sleeps would hold back all the garbage of the process.
#![allow(unsafe_code)]

use std::cell::{Cell, OnceCell, RefCell};
use std::ops::Deref;
use std::rc::Rc;
use std::{iter, mem};

use super::buffer::push_with;
use super::cell::DeadCell;
use super::shared::shared;
use super::value::Stored;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicU64, fence};
use crate::sync::{UNDER_LOOM, thread_local};

/// The `first` era of a thread that is not pinned, and the `retired` era of fresh garbage.
const NEVER: u64 = u64::MAX;
/// Garbage per collection while other threads are busy, and looking at their slots is dear.
const BUSY_BATCH: usize = if UNDER_LOOM { 0 } else { 64 };
/// The most slots that each piece of garbage pays to look at.
const SLOTS_PER_ITEM: usize = 32;
/// Nested loans that get a participant each. Slots are never freed, so deeper ones share the last.
const SEPARATE_LOANS: usize = 8;

/// The first and the last era of a pinned thread.
type Eras = (u64, u64);

/// The current era. Relaxed: whoever receives a new object sees an era no earlier than its birth.
#[inline]
pub(super) fn era() -> u64 {
    shared().era.load(Relaxed)
}

/// Where one thread announces its eras. Slots are reused and never freed.
///
/// Stores are `Release` and loads `Acquire`: a collector that sees any later announcement also
/// sees that the reads under the earlier ones are over.
#[repr(align(128))]
pub(super) struct Slot {
    first: AtomicU64,
    last: AtomicU64,
    taken: AtomicBool,
    next: Option<&'static Slot>,
}

fn slots() -> impl Iterator<Item = &'static Slot> {
    // SAFETY: the list holds only leaked slots. Acquire: pairs with the push in `take_slot`.
    let head = unsafe { shared().slots.load(Acquire).as_ref() };
    iter::successors(head, |slot| slot.next)
}

fn take_slot() -> &'static Slot {
    // Acquire: pairs with the last owner's release, so that our stores follow its stores.
    let take = |slot: &&Slot| !slot.taken.load(Relaxed) && !slot.taken.swap(true, Acquire);
    if let Some(slot) = slots().find(take) {
        return slot;
    }
    let slot = Box::into_raw(Box::new(Slot {
        first: AtomicU64::new(NEVER),
        last: AtomicU64::new(0),
        taken: AtomicBool::new(true),
        next: None,
    }));
    // Relaxed: the count only tunes the batches.
    shared().slot_count.fetch_add(1, Relaxed);
    let link = |head: *mut Slot| {
        // SAFETY: nobody else sees `slot` until the exchange succeeds, and `head` is leaked.
        unsafe { (*slot).next = head.as_ref() };
        Some(slot)
    };
    // Release publishes our slot, and Acquire lets it point at the one before.
    let _ = shared().slots.fetch_update(Release, Acquire, link);
    // SAFETY: the slot is leaked, and only its atomics change from now on.
    unsafe { &*slot }
}

/// Something that no new reader can reach. Dropping it frees it.
pub(super) struct Garbage {
    birth: u64,
    retired: u64,
    _item: Item,
}

#[expect(dead_code, reason = "the fields are held only to be dropped")]
enum Item {
    Value(Stored),
    Cell(DeadCell),
}

/// Moves what nobody can reach to the end of `garbage`. Gives the number that must stay, and
/// whether any thread was pinned. `pinned` is scratch space.
fn sift(garbage: &mut [Garbage], pinned: &mut Vec<Eras>) -> (usize, bool) {
    // Pairs with the fence in `announce`: either we see a reader's eras, or it sees the commits
    // that replaced these values. It also makes `now` no earlier than such a reader's first era.
    fence(SeqCst);
    let now = era();
    pinned.clear();
    pinned.extend(slots().filter_map(|slot| {
        let first = slot.first.load(Acquire);
        (first != NEVER).then(|| (first, slot.last.load(Acquire)))
    }));
    let mut kept = 0;
    for index in 0..garbage.len() {
        let item = &mut garbage[index];
        item.retired = item.retired.min(now);
        let overlaps = |&(first, last): &Eras| first <= item.retired && item.birth <= last;
        if pinned.iter().any(overlaps) {
            garbage.swap(kept, index);
            kept += 1;
        }
    }
    if kept > 0 {
        // Later pins and later births must not overlap what is held back now. Relaxed: an era
        // orders nothing by itself.
        shared().era.fetch_max(now + 1, Relaxed);
    }
    (kept, !pinned.is_empty())
}

/// Leaves `garbage` to other threads. If `sweep` says so, given the number of orphans, frees
/// those that it can.
fn abandon(garbage: impl IntoIterator<Item = Garbage>, sweep: impl FnOnce(usize) -> bool) {
    let mut orphans = shared().orphans.lock();
    orphans.extend(garbage);
    let mut free = Vec::new();
    if !orphans.is_empty() && sweep(orphans.len()) {
        let (kept, _) = sift(&mut orphans, &mut Vec::new());
        free = orphans.split_off(kept);
    }
    // Relaxed: a hint. The mutex orders the list.
    shared().has_orphans.store(!orphans.is_empty(), Relaxed);
    drop(orphans);
    drop(free);
}

/// The part in reclamation of one thread's transactions, or of one of its loans.
pub(super) struct Participant {
    slot: &'static Slot,
    pins: Cell<usize>,
    /// A copy of `slot.last`.
    last: Cell<u64>,
    /// The era announced before this pin's latest fence, or 0.
    fenced: Cell<u64>,
    garbage: RefCell<Vec<Garbage>>,
    /// Retirements and unpins until the next collection.
    countdown: Cell<usize>,
    batch: Cell<usize>,
    scratch: Cell<(Vec<Eras>, Vec<Garbage>)>,
    /// The participant for the next loan inwards.
    lender: OnceCell<Rc<Self>>,
}

thread_local! {
    static PARTICIPANT: Rc<Participant> = Participant::new();
}

impl Participant {
    fn new() -> Rc<Self> {
        Rc::new(Self {
            slot: take_slot(),
            pins: Cell::new(0),
            last: Cell::new(0),
            fenced: Cell::new(0),
            garbage: RefCell::default(),
            countdown: Cell::new(0),
            batch: Cell::new(0),
            scratch: Cell::default(),
            lender: OnceCell::new(),
        })
    }

    /// This thread's participant, or a new one if the thread is ending.
    #[inline]
    pub(super) fn current() -> Rc<Self> {
        PARTICIPANT
            .try_with(Rc::clone)
            .unwrap_or_else(|_| Self::new())
    }

    #[inline]
    fn lender(&self) -> &Rc<Self> {
        self.lender.get_or_init(Self::new)
    }

    #[inline]
    pub(super) fn pin(&self) {
        if self.pins.replace(self.pins.get() + 1) == 0 {
            let now = era();
            self.fenced.set(0);
            self.extend_to(now);
            self.slot.first.store(now, Release);
        }
    }

    #[inline]
    pub(super) fn is_pinned(&self) -> bool {
        self.pins.get() > 0
    }

    /// May run the destructors of values.
    #[inline]
    pub(super) fn unpin(&self) {
        if self.pins.replace(self.pins.get() - 1) == 1 {
            self.slot.first.store(NEVER, Release);
            if !self.garbage.borrow().is_empty() {
                self.collect_if_due();
            }
        }
    }

    #[inline]
    fn extend_to(&self, era: u64) {
        self.last.set(era);
        self.slot.last.store(era, Release);
    }

    /// Keeps a cell born in `birth` allocated until we unpin. The caller has a handle to it, so
    /// the announcement happens before the last handle goes, and needs no fence.
    #[inline]
    pub(super) fn cover(&self, birth: u64) {
        if birth > self.last.get() {
            self.extend_to(birth);
        }
    }

    /// Loads the address of a boxed value, and keeps it from being reclaimed until we unpin.
    #[inline]
    pub(super) fn protect(&self, load: impl Fn() -> u64) -> u64 {
        loop {
            let bits = load();
            let now = era();
            if now == self.fenced.get() {
                return bits;
            }
            self.announce(now);
        }
    }

    #[inline]
    fn announce(&self, now: u64) {
        self.extend_to(now);
        // Pairs with the fence in `sift`.
        fence(SeqCst);
        self.fenced.set(now);
    }

    /// Takes a boxed value that a commit has replaced. Runs no destructor.
    #[inline]
    pub(super) fn retire_value(&self, value: Stored) {
        self.retire(|| Garbage::new(value.birth(), Item::Value(value)));
    }

    #[inline]
    fn retire(&self, garbage: impl FnOnce() -> Garbage) {
        push_with(&mut self.garbage.borrow_mut(), garbage);
        self.countdown.set(self.countdown.get().saturating_sub(1));
    }

    #[inline]
    fn collect_if_due(&self) {
        match self.countdown.get().checked_sub(1) {
            Some(left) => self.countdown.set(left),
            None => self.collect(),
        }
    }

    /// Frees what can be freed. The thread is not pinned, so destructors may run transactions.
    #[inline(never)]
    fn collect(&self) {
        let (mut pinned, mut free) = self.scratch.take();
        let mut garbage = self.garbage.borrow_mut();
        // Relaxed: a hint. The mutex orders the list.
        if shared().has_orphans.load(Relaxed) {
            let mut orphans = shared().orphans.lock();
            garbage.extend(mem::take(&mut *orphans));
            shared().has_orphans.store(false, Relaxed);
        }
        let (kept, busy) = sift(&mut garbage, &mut pinned);
        free.extend(garbage.drain(kept..));
        garbage.shrink_to(4 * (kept + BUSY_BATCH));
        drop(garbage);

        // While other threads are quiet the batch falls to nothing, and a value is dropped as soon
        // as it is replaced. Waiting in proportion to the work just done keeps the cost constant.
        let batch = if busy {
            BUSY_BATCH
        } else {
            self.batch.get() / 2
        };
        self.batch.set(batch);
        let slots = shared().slot_count.load(Relaxed);
        self.countdown
            .set(batch + kept / 2 + slots / SLOTS_PER_ITEM);

        free.clear();
        free.shrink_to(4 * BUSY_BATCH);
        self.scratch.set((pinned, free));
    }
}

impl Drop for Participant {
    fn drop(&mut self) {
        // Release: pairs with `take_slot`.
        self.slot.taken.store(false, Release);
        abandon(self.garbage.take(), |_| true);
    }
}

impl Garbage {
    #[inline]
    fn new(birth: u64, item: Item) -> Self {
        Self {
            birth,
            retired: NEVER,
            _item: item,
        }
    }
}

/// Takes a cell whose last handle has gone.
pub(super) fn retire_cell(birth: u64, cell: DeadCell) {
    let garbage = Garbage::new(birth, Item::Cell(cell));
    match PARTICIPANT.try_with(Rc::clone) {
        Ok(participant) => {
            participant.retire(|| garbage);
            if !participant.is_pinned() {
                participant.collect_if_due();
            }
        }
        // The thread is ending, perhaps with a large map in a thread-local.
        Err(_) => abandon([garbage], usize::is_power_of_two),
    }
}

/// Frees what this thread can, before it sleeps.
pub(in crate::txn) fn collect_now() {
    if let Ok(participant) = PARTICIPANT.try_with(Rc::clone) {
        // A long list was held back last time, and sifting it at every sleep would be quadratic.
        let waiting = participant.garbage.borrow().len();
        if !participant.is_pinned() && (1..=4 * BUSY_BATCH).contains(&waiting) {
            participant.collect();
        }
    }
}

/// Protects a value that is lent outside any log. It pins a participant of its own: on a shared
/// one, whatever ran during the loan would keep extending the pin, and nothing would be freed.
pub(super) struct Pin(Rc<Participant>);

impl Pin {
    #[inline]
    pub(super) fn new() -> Self {
        let thread = Participant::current();
        let mut lender = thread.lender();
        for _ in 1..SEPARATE_LOANS {
            if !lender.is_pinned() {
                break;
            }
            lender = lender.lender();
        }
        lender.pin();
        Self(Rc::clone(lender))
    }
}

impl Deref for Pin {
    type Target = Participant;

    #[inline]
    fn deref(&self) -> &Participant {
        &self.0
    }
}

impl Drop for Pin {
    #[inline]
    fn drop(&mut self) {
        self.0.unpin();
    }
}
