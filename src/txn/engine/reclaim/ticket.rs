//! Keeps count of the values that were left to their readers, so that they can be waited for.

use crate::sync::Mutex;
use crate::txn::engine::global::global;
use crate::txn::engine::patience::Patience;
use crate::txn::engine::signal::Underway;

global! {
    fn tickets() -> Mutex<Underway<()>> = Mutex::new(Underway::new());
}

pub(super) struct Ticket(u64);

impl Ticket {
    pub(super) fn new() -> Self {
        let mut tickets = tickets().lock();
        let number = tickets.next_number();
        tickets.begin(number, ());
        Self(number)
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let waiting = tickets().lock().end(self.0);
        waiting.iter().for_each(|signal| signal.fire());
    }
}

/// Waits until each ticket that exists now has been dropped.
pub(super) fn wait_for_all() {
    let now = tickets().lock().next_number();
    let next = || tickets().lock().end_of_last_before(now, |()| true);
    while let Some(signal) = next() {
        let _ = signal.wait(Patience::ENDLESS);
    }
}
