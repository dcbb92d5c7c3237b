//! Lets waiters in from the line.

use std::pin::pin;

use super::Fcfs;
use super::line::{Batch, Locked, Run};
use super::state::State;
use super::waiter::Waiter;
use crate::meter::Mode;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};

/// Whom one step lets in.
struct Grant {
    next: State,
    /// Whether the readers before the first writer enter.
    readers: bool,
    /// Whether the first waiter that is no reader enters.
    leader: bool,
}

impl Grant {
    /// Applies the rule. `run` keeps the survey of the line between attempts.
    fn decide(state: State, line: &Locked<'_>, run: &mut Option<Run>) -> Self {
        let state = state.promote();
        if state.bars_line(Mode::Read) {
            // Whatever bars readers bars everyone, and its end brings us back here.
            return Self {
                next: state.with_line(line.first_mode().is_some(), line.writers() > 0),
                readers: false,
                leader: false,
            };
        }
        let run = *run.get_or_insert_with(|| line.survey());
        let state = state.with_readers(run.readers);
        let leader = run
            .leader
            .filter(|&mode| mode != Mode::Upgrade && !state.bars_line(mode));
        let any = line.len() > run.readers + usize::from(leader.is_some());
        let state = leader.map_or(state, |mode| state.with_holder(mode));
        let writer = line.writers() > usize::from(leader == Some(Mode::Write));
        Self {
            next: state.with_line(any, writer),
            readers: true,
            leader: leader.is_some(),
        }
    }
}

impl Fcfs {
    /// [`settle`](Self::settle), after a change to the state word that found a line.
    #[cold]
    pub(in crate::lock) fn settle_line(&self) {
        self.settle(self.line.lock());
    }

    /// Lets in everyone the rule allows, all in one step, and then wakes them. Never unwinds.
    pub(super) fn settle(&self, mut line: Locked<'_>) {
        let anchor = pin!(Waiter::new(Mode::Read));
        // SAFETY: the anchor is new, and nothing unwinds before `wake` empties its ring (N1).
        let mut batch = unsafe { Batch::new(anchor.into_ref()) };
        let mut run = None;
        // Relaxed: a grant is confirmed by the exchange. If we skip that on a stale value,
        // `LINE` is set (S5), so whoever changed the word locks the line after us.
        let mut state = self.load(Relaxed);
        let grant = loop {
            if state.has_inbox() {
                // Acquire: pairs with the marking in `join`, so that `collect` finds that waiter.
                // Each waiter that sends us here then blocks on our mutex, so the loop ends.
                state = State(self.state.fetch_and(!State::INBOX, Acquire) & !State::INBOX);
                line.collect();
                run = None;
            }
            // An upgrade is only told to try again, so this needs no step of its own.
            while line.first_mode() == Some(Mode::Upgrade)
                && !(state.is_upgrading() && state.has_readers())
            {
                line.admit_first(&mut batch);
                run = None;
            }
            let grant = Grant::decide(state, &line, &mut run);
            if grant.next == state {
                break grant;
            }
            // Acquire: takes over what the holders released, for the signal to pass on.
            match self.exchange(state, grant.next, Acquire, Relaxed) {
                Ok(()) => break grant,
                Err(seen) => state = seen,
            }
        };
        if grant.readers {
            line.admit_readers(&mut batch);
        }
        if grant.leader {
            line.admit_first(&mut batch);
        }
        drop(line);
        batch.wake(&self.line);
    }
}
