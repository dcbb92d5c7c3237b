//! The lock's ordering rule, with no cost but a fixed hand-off.
//!
//! A request waits only for earlier ones that conflict with it, so its grant follows from the
//! latest releases of those, and no calendar of events is needed. The exception is an upgrade,
//! which also waits for readers that arrive after its upgradable request. Such requests are
//! therefore put off until those readers are known.

use std::collections::VecDeque;

use crate::meter::Mode;

/// One request. All times here are in seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub(crate) arrival: f64,
    pub(crate) ask: Ask,
    /// For a request that upgrades, the hold until it asks to.
    pub(crate) hold: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ask {
    Read,
    Write,
    Upgradable,
    Upgrading { write_hold: f64 },
}

/// What became of a request, or of its upgrade.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grant {
    pub(crate) mode: Mode,
    pub(crate) arrival: f64,
    pub(crate) wait: f64,
    pub(crate) hold: f64,
    /// The time in which it was the first writer present. Zero for a read.
    pub(crate) as_first_writer: f64,
}

impl Grant {
    pub(crate) fn release(&self) -> f64 {
        self.arrival + self.wait + self.hold
    }
}

/// Its times are the latest releases of the requests that have been granted.
#[derive(Clone, Debug, Default)]
pub(crate) struct IdealLock {
    handoff: f64,
    readers_gone: f64,
    upgradables_gone: f64,
    writers_gone: f64,
    put_off: VecDeque<Request>,
}

impl IdealLock {
    pub(crate) fn new(handoff: f64) -> Self {
        Self {
            handoff,
            ..Self::default()
        }
    }

    /// Takes the next request in order of arrival. A read or a write is granted in this call, and
    /// an upgradable one in this or a later call.
    #[inline]
    pub(crate) fn serve(&mut self, request: Request, mut granted: impl FnMut(Grant)) {
        match request.ask {
            Ask::Read => {
                if !self.put_off.is_empty() {
                    self.settle(request.arrival, &mut granted);
                }
                let grant =
                    self.grant(Mode::Read, request.arrival, self.writers_gone, request.hold);
                self.readers_gone = later(self.readers_gone, grant.release());
                granted(grant);
            }
            Ask::Write => {
                if !self.put_off.is_empty() {
                    self.finish(&mut granted);
                }
                let ready = later(
                    later(self.readers_gone, self.upgradables_gone),
                    self.writers_gone,
                );
                granted(self.grant_write(Mode::Write, request.arrival, ready, request.hold));
            }
            Ask::Upgradable | Ask::Upgrading { .. } => {
                self.put_off.push_back(request);
                self.settle(request.arrival, &mut granted);
            }
        }
    }

    /// Grants what has been put off, as if no more readers came.
    pub(crate) fn finish(&mut self, mut granted: impl FnMut(Grant)) {
        self.settle(f64::INFINITY, &mut granted);
    }

    /// When the last writer so far releases the lock.
    pub(crate) fn writers_gone(&self) -> f64 {
        self.writers_gone
    }

    /// When the last upgradable request that was granted has left, its upgrade included.
    pub(in crate::sim) fn upgradables_gone(&self) -> f64 {
        later(self.upgradables_gone, self.writers_gone)
    }

    /// Whether an upgrade is yet to be asked for at `now`, after granting those before it.
    pub(in crate::sim) fn awaits_readers(
        &mut self,
        now: f64,
        mut granted: impl FnMut(Grant),
    ) -> bool {
        self.settle(now, &mut granted);
        !self.put_off.is_empty()
    }

    /// Grants the upgradable requests whose upgrades no reader arriving from `now` on can precede.
    fn settle(&mut self, now: f64, granted: &mut impl FnMut(Grant)) {
        while let Some(&Request { arrival, ask, hold }) = self.put_off.front() {
            let ready = self.upgradables_gone();
            let grant = self.grant(Mode::Upgradable, arrival, ready, hold);
            let asks_at = grant.release();
            if ask != Ask::Upgradable && asks_at >= later(now, self.writers_gone) {
                return;
            }
            self.put_off.pop_front();
            self.upgradables_gone = asks_at;
            granted(grant);
            if let Ask::Upgrading { write_hold } = ask {
                granted(self.grant_write(Mode::Upgrade, asks_at, self.readers_gone, write_hold));
            }
        }
    }

    #[inline]
    fn grant(&self, mode: Mode, arrival: f64, ready: f64, hold: f64) -> Grant {
        let queued = ready - arrival;
        Grant {
            mode,
            arrival,
            wait: if queued > 0.0 {
                queued + self.handoff
            } else {
                0.0
            },
            hold,
            as_first_writer: 0.0,
        }
    }

    #[inline]
    fn grant_write(&mut self, mode: Mode, arrival: f64, ready: f64, hold: f64) -> Grant {
        let grant = self.grant(mode, arrival, ready, hold);
        let first_from = later(arrival, self.writers_gone);
        self.writers_gone = later(grant.release(), first_from);
        Grant {
            as_first_writer: self.writers_gone - first_from,
            ..grant
        }
    }
}

/// One instruction, where `f64::max` spends several on NaN.
#[inline]
fn later(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn waits(requests: &[(f64, Ask, f64)]) -> Vec<(Mode, f64)> {
        let mut grants = Vec::new();
        let mut lock = IdealLock::new(0.0);
        for &(arrival, ask, hold) in requests {
            lock.serve(Request { arrival, ask, hold }, |grant| grants.push(grant));
        }
        lock.finish(|grant| grants.push(grant));
        grants.sort_by(|a, b| a.arrival.total_cmp(&b.arrival));
        grants
            .iter()
            .map(|grant| (grant.mode, grant.wait))
            .collect()
    }

    #[test]
    fn readers_pass_a_waiting_upgradable_and_never_a_waiting_writer() {
        let requests = [
            (0.0, Ask::Upgradable, 10.0),
            (1.0, Ask::Upgradable, 10.0),
            (2.0, Ask::Read, 1.0),
            (3.0, Ask::Write, 5.0),
            (4.0, Ask::Read, 1.0),
        ];
        let waits: Vec<f64> = waits(&requests).iter().map(|grant| grant.1).collect();
        assert_eq!(waits, [0.0, 9.0, 0.0, 17.0, 21.0]);
    }

    #[test]
    fn an_upgrade_waits_for_later_readers_inside_and_goes_ahead_of_a_queued_writer() {
        let requests = [
            (0.0, Ask::Upgrading { write_hold: 2.0 }, 4.0),
            (1.0, Ask::Read, 6.0),
            (2.0, Ask::Write, 1.0),
            (3.0, Ask::Read, 1.0),
        ];
        let expected = [
            (Mode::Upgradable, 0.0),
            (Mode::Read, 0.0),
            (Mode::Write, 7.0),
            (Mode::Read, 7.0),
            (Mode::Upgrade, 3.0),
        ];
        assert_eq!(waits(&requests), expected);
    }
}
