//! The producers that have answered a consumer lately, for when some other does not.
//!
//! The server draws a probe's producer, and goes on drawing one that is frozen for minutes. The
//! consumer cannot tell which that is. So after a probe is lost it is *wary* for a while, and sends
//! its probes straight to producers that it knows to answer. Then it tries the server's draw again,
//! which finds new producers and those that have come back.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::queue::nats::wire::Address;

const WARINESS: Duration = Duration::from_secs(1);
const MOST_KNOWN: usize = 16;

#[derive(Default)]
pub(super) struct Answering {
    /// The next to be asked is first.
    known: VecDeque<Address>,
    wary_until: Option<Instant>,
}

impl Answering {
    pub(super) fn on_answer(&mut self, producer: Address) {
        if !self.known.contains(&producer) {
            self.known.truncate(MOST_KNOWN - 1);
            self.known.push_front(producer);
        }
    }

    /// A probe is overdue, that went to this producer or else to the server's choice. Says whether
    /// there is another to ask.
    pub(super) fn on_silence(&mut self, producer: Option<Address>, now: Instant) -> bool {
        match producer {
            Some(silent) => self.known.retain(|&known| known != silent),
            // With none known, there may simply be no producer yet.
            None if self.known.is_empty() => {}
            None => self.wary_until = Some(now + WARINESS),
        }
        self.is_wary(now) && !self.known.is_empty()
    }

    fn is_wary(&self, now: Instant) -> bool {
        self.wary_until.is_some_and(|until| now < until)
    }

    /// Where the next probe goes, if not to the server's choice.
    pub(super) fn choose(&mut self, now: Instant) -> Option<Address> {
        let next = *self.known.front().filter(|_| self.is_wary(now))?;
        self.known.rotate_left(1);
        Some(next)
    }
}
