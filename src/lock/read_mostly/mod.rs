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
//!
//! No step here waits for another thread. A lease that one is still taking or handing back is, to
//! a writer, a reader that has not left yet.

mod slot;

use std::fmt;

pub(super) use self::slot::SLOTS;
use self::slot::{GAP, Gap, LEASE, Slot};
use super::fcfs::Fcfs;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::const_unless_loom;

const ONE_WRITER: u64 = 1 << SLOTS;
const MAY_BE_OPEN: u64 = ONE_WRITER - 1;

/// Makes a lock a [`ReadMostlyRwLock`](crate::ReadMostlyRwLock), as the parameter of
/// [`Plain`](crate::Plain) or [`Metered`](crate::Metered).
// Gaps keep the slots apart. Alignment would also part the data from the core's word, and so cost
// each contended request a second cache miss.
#[repr(C)]
pub struct ReadMostly {
    slots: [Slot; SLOTS],
    gap: Gap,
    /// A bit for each slot that may be open, and above those, how many keep the slots [`Closed`].
    /// A bit is set only while none does.
    writers: AtomicU64,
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
                writers: AtomicU64::new(0),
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
        let slot = &self.slots[index];
        if !slot.reserve() {
            return false;
        }
        let unopposed = |writers| (writers < ONE_WRITER).then_some(writers | 1 << index);
        // Release: a writer that counts itself after this finds the slot reserved.
        // Acquire: pairs with the end of `Closed`, so that the lease meets that writer's place.
        let has_lease = self
            .writers
            .fetch_update(AcqRel, Relaxed, unopposed)
            .is_ok()
            && core.try_lease(LEASE);
        if has_lease && slot.open() {
            return true;
        }
        slot.unreserve();
        if has_lease {
            core.end_leases(LEASE);
        }
        false
    }

    /// Leaves every reader that is inside to the core.
    #[inline]
    pub(super) fn close(&self, core: &Fcfs) -> Closed<'_> {
        // Acquire: pairs with the setting of a bit, and with its clearing.
        let open = self.writers.fetch_add(ONE_WRITER, Acquire) & MAY_BE_OPEN;
        if open != 0 {
            self.close_each(open, core);
        }
        Closed {
            slots: self,
            ended_leases: open != 0,
        }
    }

    #[cold]
    fn close_each(&self, open: u64, core: &Fcfs) {
        let indices = (0..SLOTS).filter(|index| open & 1 << index != 0);
        core.end_leases(indices.map(|index| self.slots[index].close()).sum());
        // Only now, so that another writer skips no slot that we had yet to close. Release: it
        // sees them closed.
        self.writers.fetch_and(!MAY_BE_OPEN, Release);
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
