//! Where each thread says what it protects, and is left what it has held back.
#![allow(unsafe_code)]

use std::{iter, mem, ptr};

use super::era::Announcement;
use super::garbage::{Block, Replaced};
use super::hazard::Hazard;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, fence};
use crate::sync::{Mutex, UNDER_LOOM};
use crate::txn::engine::global::{array_of, global, seq_cst_order};

/// Slots are in groups, one for each bit of [`Readers`].
const GROUPS: usize = if UNDER_LOOM { 1 } else { u32::BITS as usize };

struct Registry {
    /// Lists that only grow.
    groups: [AtomicPtr<Link>; GROUPS],
    /// Relaxed: it only spreads the slots out, and tunes the batches.
    count: AtomicUsize,
}

global! {
    fn registry() -> Registry = Registry {
        groups: array_of!(AtomicPtr::new(ptr::null_mut())),
        count: AtomicUsize::new(0),
    };
}

struct Link {
    slot: Slot,
    next: Option<&'static Link>,
}

/// Slots are reused and never freed.
#[repr(C, align(128))]
pub(super) struct Slot {
    pub(super) eras: Announcement,
    has_inherited: AtomicBool,
    is_taken: AtomicBool,
    group: usize,
    inheritance: Mutex<Inheritance>,
    pub(super) loans: Hazard,
}

#[derive(Default)]
pub(super) struct Inheritance {
    pub(super) blocks: Vec<Block>,
    pub(super) values: Vec<Replaced>,
}

/// The slots of the groups whose bits are set.
#[inline]
pub(super) fn in_groups(mut groups: u32) -> impl Iterator<Item = &'static Slot> {
    let next_group = move || {
        let group = registry().groups.get(groups.trailing_zeros() as usize)?;
        groups &= groups - 1;
        // SAFETY: the list holds only leaked links. SeqCst: as for the slot's hazards.
        Some(unsafe { group.load(SeqCst).as_ref() })
    };
    iter::from_fn(next_group)
        .flat_map(|first| iter::successors(first, |link| link.next))
        .map(|link| &link.slot)
}

pub(super) fn all() -> impl Iterator<Item = &'static Slot> {
    in_groups(u32::MAX)
}

pub(super) fn count() -> usize {
    registry().count.load(Relaxed)
}

impl Slot {
    pub(super) fn take() -> &'static Self {
        // Acquire: pairs with `give_back`, so that our stores follow the last owner's.
        let take =
            |slot: &&Self| !slot.is_taken.load(Relaxed) && !slot.is_taken.swap(true, Acquire);
        all().find(take).unwrap_or_else(Self::add)
    }

    fn add() -> &'static Self {
        let group = registry().count.fetch_add(1, Relaxed) % GROUPS;
        let slot = Self {
            eras: Announcement::new(),
            has_inherited: AtomicBool::new(false),
            is_taken: AtomicBool::new(true),
            group,
            inheritance: Mutex::default(),
            loans: Hazard::default(),
        };
        let link = Box::into_raw(Box::new(Link { slot, next: None }));
        let push = |first: *mut Link| {
            // SAFETY: nobody else sees `link` until the exchange succeeds, and `first` is leaked.
            unsafe { (*link).next = first.as_ref() };
            Some(link)
        };
        // SeqCst: see `in_groups`. Acquire: lets our link point at the one before.
        let _ = registry().groups[group].fetch_update(SeqCst, Acquire, push);
        // SAFETY: the link is leaked, and is not written again.
        unsafe { &(*link).slot }
    }

    pub(super) fn give_back(&self) {
        // Release: pairs with `take`.
        self.is_taken.store(false, Release);
    }

    /// Lets `leave` add what it finds this slot to protect when it looks again (G3).
    pub(super) fn bequeath(&self, leave: impl FnOnce(&mut Inheritance)) {
        let mut inheritance = self.inheritance.lock();
        // AcqRel, as in `has_inherited`: either the owner's swap is later and sees this, or it is
        // earlier and `leave` sees what the owner stopped protecting before it.
        self.has_inherited.swap(true, AcqRel);
        leave(&mut inheritance);
    }

    /// The owner asks this after it has stopped protecting something (G3).
    #[inline]
    pub(super) fn has_inherited(&self) -> bool {
        self.has_inherited.swap(false, AcqRel)
    }

    pub(super) fn take_inheritance(&self) -> Inheritance {
        mem::take(&mut *self.inheritance.lock())
    }
}

/// The groups of slots that have borrowed a variable's present value. It spares a commit from
/// looking at the others, and a reader writes to it only once for each value.
#[derive(Default)]
pub(in crate::txn::engine) struct Readers(AtomicU32);

impl Readers {
    /// Follows the setting of a hazard. If the caller then finds, with `SeqCst`, that no commit has
    /// locked the variable, the next one to do so finds this group and that hazard.
    #[inline]
    pub(super) fn add(&self, slot: &Slot) {
        let bit = 1 << slot.group;
        // Relaxed: the version that the caller acquired was published after the last `take`.
        if self.0.load(Relaxed) & bit == 0 {
            self.0.fetch_or(bit, SeqCst);
            seq_cst_order();
        } else {
            fence(SeqCst);
        }
    }

    /// For a commit that holds the lock. A bit that is lost here is set again by its reader, who
    /// finds the lock.
    #[inline]
    pub(in crate::txn::engine) fn take(&self) -> u32 {
        let groups = self.0.load(SeqCst);
        // Relaxed: unlocking publishes it.
        self.0.store(0, Relaxed);
        groups
    }
}
