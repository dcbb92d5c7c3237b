//! One cache line in which readers count themselves, and each thread's choice of one.

use std::cell::Cell;
use std::mem::MaybeUninit;

use crate::sync::UNDER_LOOM;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::const_unless_loom;

/// Under loom all threads share one, which is the harder case.
pub(in crate::lock) const SLOTS: usize = if UNDER_LOOM { 1 } else { 32 };
const MOST_READERS: u64 = if UNDER_LOOM { 3 } else { 1 << 16 };
/// The shares of the core that an open slot holds. Past [`MOST_READERS`], it has one for each
/// thread that can be finding the slot full: Linux has at most 2²² in all.
pub(super) const LEASE: u64 = MOST_READERS + (1 << 22);

const OPEN: u64 = 1;
/// One thread is opening the slot. Only that thread clears this.
const RESERVED: u64 = 1 << 1;
/// No writer has come by since then.
const MAY_OPEN: u64 = 1 << 2;
/// The count falls below where it started as readers from before the opening leave. Starting at
/// twice as many as the core can have, it borrows from no other bits.
const ONE_READER: u64 = 1 << 3;
const NO_READERS: u64 = 1 << 34;
/// The bits from here on count the reads since the slot was opened. They may wrap.
const ONE_SERVED: u64 = 1 << 38;

#[inline]
fn count(word: u64) -> u64 {
    word % ONE_SERVED / ONE_READER
}

/// Opening and closing cost about as much as this many reads save.
const WORTHWHILE_READS: u64 = 16;
/// The reads that go to the core before a slot is opened. It doubles while that does not pay.
const LEAST_DELAY: u32 = if UNDER_LOOM { 0 } else { 4 };
const MOST_DELAY: u32 = 1024;

/// With a slot's own 16 bytes, two cache lines, since processors fetch them in pairs.
pub(super) type Gap = [MaybeUninit<u8>; 112];
pub(super) const GAP: Gap = [MaybeUninit::uninit(); _];

#[repr(C, align(16))]
pub(super) struct Slot {
    gap: Gap,
    /// Without `OPEN`, the counts mean nothing.
    word: AtomicU64,
    /// These two guard nothing, and a lost update does no harm. So they are `Relaxed`, and loom
    /// need not see them.
    misses: std::sync::atomic::AtomicU32,
    delay: std::sync::atomic::AtomicU32,
}

impl Slot {
    const_unless_loom! {
        pub(super) fn new() -> Self {
            Self {
                gap: GAP,
                word: AtomicU64::new(0),
                misses: std::sync::atomic::AtomicU32::new(0),
                delay: std::sync::atomic::AtomicU32::new(LEAST_DELAY),
            }
        }
    }

    /// False if the slot is closed or full.
    #[inline]
    pub(super) fn enter(&self) -> bool {
        // Acquire: gains access, from `open`.
        let word = self.word.fetch_add(ONE_SERVED + ONE_READER, Acquire);
        // A reader too many stays if the slot was closed meanwhile, since the core counts it then.
        word & OPEN != 0 && (count(word) < NO_READERS + MOST_READERS || !self.leave())
    }

    /// False if the slot is closed. The caller's share is then in the core (R2).
    #[inline]
    pub(super) fn leave(&self) -> bool {
        // Release: gives up access, to `close`.
        self.word.fetch_sub(ONE_READER, Release) & OPEN != 0
    }

    /// Notes a read that could not enter, and says whether it is time to open.
    #[inline]
    pub(super) fn is_due(&self) -> bool {
        let misses = self.misses.load(Relaxed);
        let is_due = misses >= self.delay.load(Relaxed);
        self.misses
            .store(if is_due { 0 } else { misses + 1 }, Relaxed);
        is_due
    }

    /// The first step of opening. False if the slot is open, or another thread is opening it.
    pub(super) fn reserve(&self) -> bool {
        let step = |word| (word & (OPEN | RESERVED) == 0).then_some(RESERVED | MAY_OPEN);
        // Relaxed, here and in `unreserve`: no access changes hands.
        self.word.fetch_update(Relaxed, Relaxed, step).is_ok()
    }

    pub(super) fn unreserve(&self) {
        self.word.fetch_and(!(RESERVED | MAY_OPEN), Relaxed);
    }

    /// The caller has reserved the slot, and taken a lease for it. False if a writer has come by.
    pub(super) fn open(&self) -> bool {
        let step = |word| (word & MAY_OPEN != 0).then_some(OPEN | (NO_READERS * ONE_READER));
        // Release: passes on what the lease acquired from earlier writers.
        self.word.fetch_update(Release, Relaxed, step).is_ok()
    }

    /// Returns the shares that the core is to have back: none, unless it was this call that closed it.
    pub(super) fn close(&self) -> u64 {
        // Acquire: pairs with `leave`, for the writer that is to follow.
        let word = self.word.fetch_and(!(OPEN | MAY_OPEN), Acquire);
        if word & OPEN == 0 {
            return 0;
        }
        let delay = match word / ONE_SERVED >= WORTHWHILE_READS {
            true => LEAST_DELAY,
            false => (self.delay.load(Relaxed) * 2).min(MOST_DELAY),
        };
        self.delay.store(delay, Relaxed);
        LEASE + NO_READERS - count(word)
    }
}

/// How many living threads use each slot. Relaxed: it only spreads them out.
static USERS: [std::sync::atomic::AtomicU32; SLOTS] =
    [const { std::sync::atomic::AtomicU32::new(0) }; SLOTS];

thread_local! {
    /// It has no destructor, so it can be read in those of other thread-locals.
    static OWN: Cell<usize> = const { Cell::new(usize::MAX) };
    static CLAIM: Claim = const { Claim };
}

/// This thread's slot in every lock: one that no other thread has, while there are enough.
#[inline]
pub(super) fn own_index() -> usize {
    match OWN.get() {
        index @ ..SLOTS => index,
        _ => claim(),
    }
}

#[cold]
fn claim() -> usize {
    let index = loop {
        let counts = USERS.iter().map(|users| users.load(Relaxed));
        let (users, index) = counts.zip(0..).min().expect("there is a slot");
        if (USERS[index].compare_exchange(users, users + 1, Relaxed, Relaxed)).is_ok() {
            break index;
        }
    };
    OWN.set(index);
    if CLAIM.try_with(|_| ()).is_err() {
        drop(Claim);
    }
    index
}

struct Claim;

impl Drop for Claim {
    fn drop(&mut self) {
        USERS[OWN.get()].fetch_sub(1, Relaxed);
    }
}
