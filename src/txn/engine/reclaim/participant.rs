//! One thread's part: protecting, retiring and freeing.

use std::cell::{Cell, RefCell};
use std::mem::{self, ManuallyDrop};
use std::rc::{Rc, Weak};

use super::era::{self, Interval, NEVER};
use super::garbage::{Block, Garbage, Replaced};
use super::hazard::Hazard;
use super::slot::{self, Readers, Slot};
use super::ticket::{self, Ticket};
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;
use crate::sync::{UNDER_LOOM, plain_thread_local, thread_local};
use crate::txn::engine::buffer::{self, push_with};

/// New blocks for each collection.
const BATCH: usize = if UNDER_LOOM { 1 } else { 64 };
/// The most slots that each block pays to look at.
const SLOTS_PER_BLOCK: usize = 32;
/// Blocks that a collection may keep for the next, by when a busy thread has long moved on.
const MOST_KEPT: usize = if UNDER_LOOM { 0 } else { 2 * BATCH };
/// Refusals to reuse memory before the horizon is moved.
const REFUSALS: usize = if UNDER_LOOM { 1 } else { 16 };
const SLOTS_PER_REFUSAL: usize = 4;

pub(in crate::txn::engine) struct Participant {
    slot: &'static Slot,
    is_pinned: Cell<bool>,
    /// A copy of the last era announced.
    last: Cell<u64>,
    /// The era announced before this pin's latest fence, or 0.
    fenced: Cell<u64>,
    /// The level for the next loan.
    vacant: Cell<&'static Hazard>,
    blocks: RefCell<Vec<Block>>,
    /// How many of them make a collection due.
    enough_blocks: Cell<usize>,
    /// Empty, except from a commit to the end of its run.
    values: RefCell<Vec<Replaced>>,
    /// No pin protects what was retired in an earlier era.
    horizon: Cell<u64>,
    /// Until the horizon is next moved.
    refusals_left: Cell<usize>,
    has_work: Cell<bool>,
    is_dropping: Cell<bool>,
}

thread_local! {
    static PARTICIPANT: Rc<Participant> = Participant::find_or_make();
}

plain_thread_local! {
    /// The same, for as long as it lives. A thread that is ending must not have two.
    static LATEST: Cell<Option<ManuallyDrop<Weak<Participant>>>> = Cell::new(None);
}

fn replace_latest(latest: Option<Weak<Participant>>) -> Option<Weak<Participant>> {
    let before = LATEST.try_with(|cell| cell.replace(latest.map(ManuallyDrop::new)));
    before.ok()?.map(ManuallyDrop::into_inner)
}

impl Participant {
    /// The one that this thread has, or else a new one.
    #[cold]
    fn find_or_make() -> Rc<Self> {
        let living = replace_latest(None).and_then(|latest| latest.upgrade());
        let participant = living.unwrap_or_else(Self::new);
        replace_latest(Some(Rc::downgrade(&participant)));
        participant
    }

    fn new() -> Rc<Self> {
        let slot = Slot::take();
        Rc::new(Self {
            slot,
            is_pinned: Cell::new(false),
            last: Cell::new(0),
            fenced: Cell::new(0),
            vacant: Cell::new(&slot.loans),
            blocks: RefCell::default(),
            enough_blocks: Cell::new(BATCH),
            values: RefCell::default(),
            horizon: Cell::new(1),
            refusals_left: Cell::new(REFUSALS),
            has_work: Cell::new(false),
            is_dropping: Cell::new(false),
        })
    }

    #[inline]
    pub(in crate::txn::engine) fn current() -> Rc<Self> {
        (PARTICIPANT.try_with(Rc::clone)).unwrap_or_else(|_| Self::find_or_make())
    }

    /// Pins do not nest.
    #[inline]
    pub(in crate::txn::engine) fn pin(&self) {
        debug_assert!(!self.is_pinned());
        self.is_pinned.set(true);
        let now = era::now();
        self.fenced.set(0);
        self.extend_to(now);
        self.slot.eras.set_first(now);
    }

    #[inline]
    pub(in crate::txn::engine) fn is_pinned(&self) -> bool {
        self.is_pinned.get()
    }

    /// Follow this with [`clean_up`](Self::clean_up).
    #[inline]
    pub(in crate::txn::engine) fn unpin(&self) {
        self.is_pinned.set(false);
        self.slot.eras.set_first(NEVER);
    }

    #[inline]
    fn extend_to(&self, era: u64) {
        self.last.set(era);
        self.slot.eras.set_last(era);
    }

    /// Keeps a block born in `birth` allocated until we unpin. The caller keeps it from being
    /// retired for now, so the announcement happens before that, and needs no fence.
    #[inline]
    pub(in crate::txn::engine) fn cover(&self, birth: u64) {
        if birth > self.last.get() {
            self.extend_to(birth);
        }
    }

    /// Loads the address of a block, and keeps it allocated until we unpin.
    #[inline]
    pub(in crate::txn::engine) fn protect(&self, load: impl Fn() -> u64) -> u64 {
        loop {
            let bits = load();
            let now = era::now();
            if now == self.fenced.get() {
                return bits;
            }
            self.announce(now);
        }
    }

    /// Does now what the pin's first [`protect`](Self::protect) would.
    #[inline]
    pub(in crate::txn::engine) fn prepare_to_protect(&self) {
        if self.fenced.get() == 0 {
            self.announce(era::now());
        }
    }

    #[inline]
    fn announce(&self, now: u64) {
        self.extend_to(now);
        // Pairs with the fence in `collect_blocks`.
        fence(SeqCst);
        self.fenced.set(now);
    }

    /// Loans must end in the opposite order (G4). Outside a pin, the end of one may run the
    /// destructor of what was lent.
    #[inline(always)]
    pub(in crate::txn::engine) fn loan(&self) -> Loan<'_> {
        let hazard = self.vacant.get();
        self.vacant.set(hazard.inner());
        Loan {
            participant: self,
            hazard,
        }
    }

    /// Takes a block that was never on loan. Runs no destructor.
    #[inline(always)]
    pub(in crate::txn::engine) fn retire_block(&self, birth: u64, garbage: Garbage) {
        let mut blocks = self.blocks.borrow_mut();
        push_with(&mut blocks, || Block {
            birth,
            retired: NEVER,
            _garbage: garbage,
        });
        if blocks.len() >= self.enough_blocks.get() {
            drop(blocks);
            match self.is_pinned() {
                true => self.has_work.set(true),
                false => self.collect_blocks(MOST_KEPT),
            }
        }
    }

    /// Takes a value that `readers` may have on loan, and that is a block if it has a `birth`. The
    /// caller is pinned. Runs no destructor.
    #[inline]
    pub(in crate::txn::engine) fn retire_value(
        &self,
        garbage: Garbage,
        readers: u32,
        birth: Option<u64>,
    ) {
        if let (0, Some(birth)) = (readers, birth) {
            return self.retire_block(birth, garbage);
        }
        push_with(&mut self.values.borrow_mut(), || Replaced {
            garbage,
            readers,
            birth,
            ticket: None,
        });
        self.has_work.set(true);
    }

    /// Whether nothing protects the value at `address`, which was replaced in the era `retired` and
    /// which `readers` may have had on loan. For memory that its owner keeps and reuses.
    #[inline(always)]
    pub(in crate::txn::engine) fn may_reuse(
        &self,
        retired: u64,
        address: usize,
        readers: u32,
    ) -> bool {
        if retired >= self.horizon.get() {
            let left = self.refusals_left.get().saturating_sub(1);
            self.refusals_left.set(left);
            self.has_work.set(self.has_work.get() || left == 0);
            return false;
        }
        readers == 0 || !is_on_loan(address, readers)
    }

    #[cold]
    fn move_horizon(&self) {
        let now = era::now();
        era::pass(now);
        // Whatever was retired by `now` was locked before this fence, and so its readers' fences in
        // `announce` came before it too.
        fence(SeqCst);
        let pins = slot::all().filter_map(|slot| slot.eras.read());
        self.horizon
            .set(pins.map(|eras| eras.first).fold(now + 1, u64::min));
        self.refusals_left
            .set(REFUSALS + slot::count() / SLOTS_PER_REFUSAL);
    }

    /// Deals with what was retired under a pin, or inherited (G3). The caller is not pinned, so
    /// destructors may run transactions.
    #[inline]
    pub(in crate::txn::engine) fn clean_up(&self) {
        let has_inherited = self.slot.has_inherited();
        if has_inherited || self.has_work.get() {
            self.work(has_inherited);
        }
    }

    #[inline(never)]
    fn work(&self, has_inherited: bool) {
        self.has_work.set(false);
        if self.refusals_left.get() == 0 {
            self.move_horizon();
        }
        let mut values = self.values.take();
        if has_inherited {
            let inheritance = self.slot.take_inheritance();
            self.blocks.borrow_mut().extend(inheritance.blocks);
            values.extend(inheritance.values);
        }
        let was_dropping = self.is_dropping.replace(true);
        values
            .drain(..)
            .for_each(|value| self.pass_on_or_drop(value));
        self.is_dropping.set(was_dropping);
        if values.capacity() <= buffer::SMALL {
            *self.values.borrow_mut() = values;
        }
        if self.blocks.borrow().len() >= self.enough_blocks.get() {
            self.collect_blocks(MOST_KEPT);
        }
    }

    #[inline]
    fn pass_on_or_drop(&self, value: Replaced) {
        let (address, readers) = (value.garbage.address(), value.readers);
        let mut value = Some(value);
        for slot in slot::in_groups(readers).filter(|slot| slot.loans.protects(address)) {
            slot.bequeath(|inheritance| {
                let kept = value.take_if(|_| slot.loans.protects(address));
                inheritance.values.extend(kept.map(with_ticket));
            });
            if value.is_none() {
                return;
            }
        }
        match value {
            Some(Replaced {
                garbage,
                birth: Some(birth),
                ..
            }) => self.retire_block(birth, garbage),
            owned => drop(owned),
        }
    }

    /// Frees the blocks that no pin protects. If more than `most_kept` are left, those go to the
    /// threads that protect them.
    #[inline(never)]
    fn collect_blocks(&self, most_kept: usize) {
        let blocks = &mut *self.blocks.borrow_mut();
        // Pairs with the fence in `protect`: either we see a reader's eras, or it sees the commits
        // that replaced these values. It also makes `now` no earlier than such a reader's first era.
        fence(SeqCst);
        let now = era::now();
        (blocks.iter_mut()).for_each(|block| block.retired = block.retired.min(now));
        let pinned = Vec::from_iter(slot::all().filter_map(|slot| Some((slot, slot.eras.read()?))));
        blocks.retain(|block| pinned.iter().any(|(_, eras)| eras.protects(block)));
        if !blocks.is_empty() {
            era::pass(now);
        }
        if blocks.len() > most_kept {
            leave_to(&pinned, mem::take(blocks));
        }
        let enough = blocks.len() + BATCH + slot::count() / SLOTS_PER_BLOCK;
        self.enough_blocks.set(enough);
        blocks.shrink_to(enough + MOST_KEPT + BATCH);
    }
}

#[inline(never)]
fn is_on_loan(address: usize, readers: u32) -> bool {
    slot::in_groups(readers).any(|slot| slot.loans.protects(address))
}

/// A block has no destructor for anyone to wait for.
fn with_ticket(mut value: Replaced) -> Replaced {
    if value.birth.is_none() {
        value.ticket.get_or_insert_with(Ticket::new);
    }
    value
}

/// Frees those of `blocks` that none of the `pinned` still protects.
#[cold]
fn leave_to(pinned: &[(&Slot, Interval)], mut blocks: Vec<Block>) {
    for (slot, _) in pinned {
        slot.bequeath(|inheritance| {
            if let Some(eras) = slot.eras.read() {
                (inheritance.blocks).extend(blocks.extract_if(.., |block| eras.protects(block)));
            }
        });
    }
}

impl Drop for Participant {
    fn drop(&mut self) {
        if !self.blocks.get_mut().is_empty() {
            self.collect_blocks(0);
        }
        self.slot.give_back();
        replace_latest(None);
    }
}

/// Keeps one value from being dropped.
pub(in crate::txn::engine) struct Loan<'a> {
    participant: &'a Participant,
    hazard: &'static Hazard,
}

impl Loan<'_> {
    /// The value at `address` is on loan if the caller then finds it still in its variable, as
    /// [`Readers::add`] says.
    #[inline]
    pub(in crate::txn::engine) fn ask_for(&self, address: usize, readers: &Readers) {
        self.hazard.set(address);
        readers.add(self.participant.slot);
    }
}

impl Drop for Loan<'_> {
    #[inline]
    fn drop(&mut self) {
        self.hazard.set(0);
        self.participant.vacant.set(self.hazard);
        if !self.participant.is_pinned() {
            self.participant.clean_up();
        }
    }
}

/// Waits until the values that have been left to their readers are dropped. Does nothing and gives
/// false where it could be waiting for its caller.
pub(in crate::txn) fn flush() -> bool {
    let participant = Participant::current();
    let is_lending = !std::ptr::eq(participant.vacant.get(), &participant.slot.loans);
    if is_lending || participant.is_pinned() || participant.is_dropping.get() {
        return false;
    }
    // The caller may be a waker or a destructor at the end of a run that has inherited.
    participant.clean_up();
    participant.collect_blocks(0);
    ticket::wait_for_all();
    true
}
