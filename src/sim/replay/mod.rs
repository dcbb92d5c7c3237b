//! Plays recorded visits to a lock or an executor again, with clients, cores and real hand-offs.
//!
//! Unlike the other simulators it draws from no fitted distribution: every hold, pause and hand-off
//! is one that happened. All times are in seconds.

mod costs;
mod line;
mod world;

pub(crate) use self::costs::Costs;
pub(crate) use self::world::play;
use crate::meter::Mode;

/// What a client does from one request until it has let go, and before that.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Visit {
    /// The mode that it asks for, and its hold. A transaction is a write as long as one of its runs.
    pub(crate) hold: (Mode, f64),
    /// Those that it then upgrades or downgrades to.
    pub(crate) later_holds: Vec<(Mode, f64)>,
    /// The part of the pause before it that needs a core, and the rest.
    pub(crate) work: f64,
    pub(crate) idle: f64,
    /// Whether its holds need a core.
    pub(crate) is_computing: bool,
    /// Whether it had to wait when it was recorded.
    pub(crate) had_waited: bool,
}

impl Visit {
    pub(crate) fn holds(&self) -> impl Iterator<Item = (Mode, f64)> {
        std::iter::once(self.hold).chain(self.later_holds.iter().copied())
    }
}

/// A client that makes its visits in turn, again and again, and pauses after each.
#[derive(Clone, Debug)]
pub(crate) struct Regular<'a> {
    /// Places in the list of visits.
    pub(crate) visits: &'a [usize],
    /// The one of them that it begins with, and when.
    pub(crate) first: usize,
    pub(crate) first_at: f64,
    pub(crate) work_factor: f64,
    pub(crate) idle_factor: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Arrivals<'a> {
    Returning {
        clients: Vec<Regular<'a>>,
        /// The replay ends after so many visits.
        visits: usize,
    },
    Scheduled {
        /// Times in order, each with a place in the list of visits.
        times: Vec<(f64, usize)>,
        /// The threads that make the visits, if there are only so many.
        threads: Option<u32>,
        /// The most work that such a thread does between two visits, if it need not sleep.
        turnaround: f64,
    },
}

impl Arrivals<'_> {
    pub(crate) fn visits(&self) -> usize {
        match self {
            Self::Returning { visits, .. } => *visits,
            Self::Scheduled { times, .. } => times.len(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Server {
    Lock,
    Executor {
        workers: u32,
        /// The probability that a commit fails a run that is under way.
        conflict: f64,
        rerun_limit: Option<u32>,
    },
}

/// What is the same for every stretch of a replay.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stage<'a> {
    pub(crate) server: Server,
    /// For the clients of a lock, or the workers of an executor.
    pub(crate) cores: u32,
    /// The probability that a thread is on the same core as a holder, and so cannot ask until that
    /// has left.
    pub(crate) core_sharing: f64,
    /// Whether a client that has waited stays away until the line has drained, as the lock makes
    /// threads with short holds do. Otherwise those that never idle can form a convoy for good.
    pub(crate) steps_aside: bool,
    pub(crate) costs: &'a Costs,
    /// What shared and exclusive holds are multiplied by.
    pub(crate) read_factor: f64,
    pub(crate) write_factor: f64,
}

impl Stage<'_> {
    pub(crate) fn hold(&self, (mode, hold): (Mode, f64)) -> f64 {
        match mode {
            Mode::Read | Mode::Upgradable => hold * self.read_factor,
            Mode::Write | Mode::Upgrade => hold * self.write_factor,
        }
    }
}

/// What became of a request or an upgrade.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Served {
    pub(crate) visit: usize,
    pub(crate) mode: Mode,
    pub(crate) arrival: f64,
    /// Whether it found the lock, or every worker, taken.
    pub(crate) is_contended: bool,
    pub(crate) wait: f64,
    /// For a transaction, all its runs.
    pub(crate) hold: f64,
    pub(crate) runs: u32,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Random;
    use crate::sim::rw::{Ask, IdealLock, Request};

    #[test]
    fn with_no_costs_it_grants_as_the_ideal_lock_does() {
        let (mut random, mut now) = (Random::new(1), 0.0);
        let (mut visits, mut times) = (Vec::new(), Vec::new());
        let (mut ideal, mut expected) = (IdealLock::new(0.0), Vec::new());
        for index in 0..5_000 {
            now += 1.5 * random.exponential();
            let (hold, write_hold) = (random.exponential(), random.exponential());
            let (mode, ask, later_holds) = match random.below(6) {
                0 => (Mode::Write, Ask::Write, vec![]),
                1 => (Mode::Upgradable, Ask::Upgradable, vec![]),
                2 => (
                    Mode::Upgradable,
                    Ask::Upgrading { write_hold },
                    vec![(Mode::Upgrade, write_hold)],
                ),
                _ => (Mode::Read, Ask::Read, vec![]),
            };
            let request = Request {
                arrival: now,
                ask,
                hold,
            };
            ideal.serve(request, |it| expected.push((it.arrival, it.mode, it.wait)));
            times.push((now, index));
            visits.push(Visit {
                hold: (mode, hold),
                later_holds,
                work: 0.0,
                idle: 0.0,
                is_computing: false,
                had_waited: false,
            });
        }
        ideal.finish(|it| expected.push((it.arrival, it.mode, it.wait)));

        let stage = Stage {
            server: Server::Lock,
            cores: u32::MAX,
            core_sharing: 0.0,
            steps_aside: false,
            costs: &Costs::new(0.0),
            read_factor: 1.0,
            write_factor: 1.0,
        };
        let (arrivals, mut played) = (
            Arrivals::Scheduled {
                times,
                threads: None,
                turnaround: 0.0,
            },
            Vec::new(),
        );
        play(stage, &visits, &arrivals, &mut random, |it| {
            played.push((it.arrival, it.mode, it.wait))
        });
        for grants in [&mut expected, &mut played] {
            grants.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        assert_eq!(played.len(), expected.len());
        for (played, expected) in played.iter().zip(&expected) {
            assert!(
                played.1 == expected.1 && (played.2 - expected.2).abs() < 1e-6,
                "{played:?} {expected:?}"
            );
        }
    }
}
