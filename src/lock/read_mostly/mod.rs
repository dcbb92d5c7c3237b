//! Reads that share no cache line while no writer is about.
//!
//! A thread that reads often takes a *lease*: a block of read shares from the core, which its
//! [`slot`] then lends to readers. To the core that is a crowd of readers that stays. A writer
//! closes the slots before it asks. That hands back the shares that are not in use, and leaves
//! the others in the core as ordinary readers. So the core keeps the order, and nobody spins on
//! a slot. The slots are those of BRAVO (Dice and Kogan, 2019), and the way to end them is that of
//! folly's `SharedMutex`.
//!
//! # Invariants
//!
//! - **R1.** An open slot has [`LEASE`] shares in the core, and never more readers than that.
//! - **R2.** A reader that came by a slot leaves by it if it is open, and otherwise by the core.
//!   Closing adds the slot's count to the core, even if that is negative. So the core and the open
//!   slots together always count the readers inside.
//! - **R3.** No slot is open while a write or an upgrade has a place. It keeps them [`Closed`]
//!   from before it asks until it has one, and from then on the core gives no lease.

mod slot;

use std::fmt;
use std::sync::PoisonError;

pub(super) use self::slot::SLOTS;
use self::slot::{GAP, Gap, LEASE, Slot};
use super::fcfs::Fcfs;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{bare, const_unless_loom};

const ANY_OPEN: usize = 1;
const ONE_WRITER: usize = 2;

/// Makes a lock a [`ReadMostlyRwLock`](crate::ReadMostlyRwLock), as the parameter of
/// [`Plain`](crate::Plain) or [`Metered`](crate::Metered).
// Gaps keep the slots apart. Alignment would also part the data from the core's word, and so cost
// each contended request a second cache miss.
#[repr(C)]
pub struct ReadMostly {
    slots: [Slot; SLOTS],
    gap: Gap,
    /// How many keep the slots [`Closed`], and `ANY_OPEN`, which changes only under the mutex.
    writers: AtomicUsize,
    /// A bit for each open slot.
    open: bare::Mutex<u32>,
}

impl ReadMostly {
    const_unless_loom! {
        pub(super) fn new() -> Self {
            Self {
                #[cfg(not(waitline_loom))]
                slots: [const { Slot::new() }; SLOTS],
                #[cfg(waitline_loom)]
                slots: [Slot::new()],
                gap: GAP,
                writers: AtomicUsize::new(0),
                open: bare::Mutex::new(0),
            }
        }
    }

    /// Lets a reader in, and says by which slot. After `None` it must ask the core.
    #[inline]
    pub(super) fn enter(&self, core: &Fcfs) -> Option<usize> {
        let index = slot::own_index() % SLOTS;
        let slot = &self.slots[index];
        (slot.enter() || (slot.is_due() && self.open(index, core) && slot.enter())).then_some(index)
    }

    /// After `false`, the reader must leave the core instead (R2).
    #[inline]
    pub(super) fn leave(&self, index: usize) -> bool {
        self.slots[index % SLOTS].leave()
    }

    #[cold]
    fn open(&self, index: usize, core: &Fcfs) -> bool {
        let Ok(mut open) = self.open.try_lock() else {
            return false;
        };
        let unopposed = |writers| (writers < ONE_WRITER).then_some(ANY_OPEN);
        // A writer that counts itself after this sees the flag, and waits for our mutex.
        // Acquire: pairs with the end of `Closed`, so that the lease meets that writer's place.
        let is_opened = *open & (1 << index) == 0
            && self
                .writers
                .fetch_update(Acquire, Relaxed, unopposed)
                .is_ok()
            && core.try_lease(LEASE);
        if is_opened {
            *open |= 1 << index;
            self.slots[index].open();
        }
        is_opened
    }

    /// Leaves every reader that is inside to the core.
    #[inline]
    pub(super) fn close(&self, core: &Fcfs) -> Closed<'_> {
        // Acquire: pairs with the clearing of the flag, so that we see the leases ended.
        let ended_leases = self.writers.fetch_add(ONE_WRITER, Acquire) & ANY_OPEN != 0;
        if ended_leases {
            self.close_open_slots(core);
        }
        Closed {
            slots: self,
            ended_leases,
        }
    }

    #[cold]
    fn close_open_slots(&self, core: &Fcfs) {
        // Nothing under this mutex can panic.
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let indices = (0..SLOTS).filter(|index| *open & (1 << index) != 0);
        let unused: u64 = indices.map(|index| self.slots[index].close()).sum();
        *open = 0;
        // By R3 nobody is waiting for these.
        core.end_leases(unused);
        // Release: see `close`.
        self.writers.fetch_and(!ANY_OPEN, Release);
    }
}

/// While there is one, no slot is open.
pub(super) struct Closed<'a> {
    slots: &'a ReadMostly,
    ended_leases: bool,
}

impl Closed<'_> {
    /// Whether the core may be less busy than it just seemed.
    pub(super) fn ended_leases(&self) -> bool {
        self.ended_leases
    }
}

impl Drop for Closed<'_> {
    #[inline]
    fn drop(&mut self) {
        // Release: see `open`.
        self.slots.writers.fetch_sub(ONE_WRITER, Release);
    }
}

impl fmt::Debug for ReadMostly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadMostly").finish_non_exhaustive()
    }
}
