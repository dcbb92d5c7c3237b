//! Which slots have items, and which have probes that wait for any.

use super::slot::SlotState;
use super::table::IndexSet;

/// A slot enters and leaves each set under its own lock, and readers take none.
///
/// It leaves the first two only when someone finds it empty, and its sends then take its lock until
/// it is back. So a queue whose consumers never park writes to none of them.
pub(super) struct Listings {
    /// Slots that may have items, lent or not.
    pub(super) holding: IndexSet,
    /// Slots that may have items to lend.
    pub(super) stocked: IndexSet,
    /// Slots with a probe that any producer within its reach may serve.
    pub(super) waiting: IndexSet,
    rescue: bool,
}

fn set(set: &IndexSet, slot: usize, is_listed: &mut bool, is_member: bool) -> bool {
    let is_change = std::mem::replace(is_listed, is_member) != is_member;
    if is_change {
        set.set(slot, is_member);
    }
    is_change
}

impl Listings {
    pub(super) fn new(rescue: bool) -> Self {
        Self {
            holding: IndexSet::new(),
            stocked: IndexSet::new(),
            waiting: IndexSet::new(),
            rescue,
        }
    }

    pub(super) fn extend_to(&self, slot: usize) {
        for set in [&self.holding, &self.stocked, &self.waiting] {
            set.extend_to(slot);
        }
    }

    /// Lists a slot as it is now. Says whether it has newly become stocked.
    pub(super) fn update<T>(&self, slot: usize, state: &mut SlotState<T>) -> bool {
        let is_waiting = state.is_waiting(self.rescue);
        let listed = &mut state.listed;
        set(&self.waiting, slot, &mut listed.waiting, is_waiting);
        let Some(buffer) = state.buffer.as_ref().filter(|buffer| !buffer.is_empty()) else {
            return false;
        };
        set(&self.holding, slot, &mut listed.holding, true);
        buffer.buffered() > 0 && set(&self.stocked, slot, &mut listed.stocked, true)
    }

    /// Whether a slot has items to lend. If not, it leaves the sets that it does not belong in.
    pub(super) fn check_stock<T>(&self, slot: usize, state: &mut SlotState<T>) -> bool {
        let mut is_empty = true;
        if let Some(buffer) = &mut state.buffer {
            buffer.catch_up();
            if buffer.buffered() == 0 {
                buffer.intercept_sends();
            }
            if buffer.buffered() > 0 {
                return true;
            }
            is_empty = buffer.is_empty();
        }
        set(&self.stocked, slot, &mut state.listed.stocked, false);
        if is_empty {
            set(&self.holding, slot, &mut state.listed.holding, false);
        }
        false
    }
}
