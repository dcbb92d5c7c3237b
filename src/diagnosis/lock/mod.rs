//! Diagnoses a lock: what it measured, and whether there is enough of that to predict from.

mod mix;
mod search;

use self::mix::Mix;
use super::evidence::{self, LEAST_REQUESTS, Moments, Traffic, percent, ratio};
use super::forecast::{self, Beside};
use super::machine::Cpu;
use super::replay::{Replay, Rhythm, Setting};
use super::{Figures, Finding, Fit, Kind, LockModel, Refusal, Stalls};
use crate::meter::{Distribution, LockStats, Machine, ModeStats};
use crate::model::{MetricSet, Probability, Time, WarningKind};
use crate::sim::replay::Server;

/// The fewest exclusive requests whose holds say anything about the next.
pub(super) const LEAST_WRITES: u64 = 30;
/// More clients than this behave like open traffic until the lock saturates, and are slow to solve.
const MOST_CLIENTS: u64 = 256;
/// In seconds. A timed hold includes a reading of the clock, which takes tens of nanoseconds.
const SHORTEST_HOLD: f64 = 200e-9;

/// A sum over reads, upgradable reads and writes. An upgrade is a part of its upgradable read.
fn sum(stats: &LockStats, count: impl Fn(&ModeStats) -> u64) -> u64 {
    let counts = [&stats.read, &stats.upgradable, &stats.write].map(count);
    counts.into_iter().fold(0, u64::saturating_add)
}

fn all(stats: &LockStats, times: fn(&ModeStats) -> &Distribution) -> Distribution {
    let mut all = Distribution::new();
    for mode in [&stats.read, &stats.upgradable, &stats.write, &stats.upgrade] {
        all.merge(times(mode));
    }
    all
}

fn traffic(stats: &LockStats) -> Traffic {
    let longest_hold = all(stats, |mode| &mode.hold).max();
    Traffic::new(&stats.interarrival, stats.elapsed, longest_hold)
}

pub(super) fn requests(stats: &LockStats) -> u64 {
    sum(stats, |mode| mode.requests)
}

pub(super) fn observe(index: usize, stats: &LockStats) -> Finding {
    let waits = all(stats, |mode| &mode.wait);
    let (waited, requests) = (
        waits.total(),
        sum(stats, |mode| mode.requests.saturating_sub(mode.refused)),
    );
    let contended = sum(stats, |mode| mode.contended.saturating_sub(mode.refused));
    let entered = sum(stats, |mode| mode.wait.count()) as f64;
    Finding {
        measured: Figures {
            wait: (entered > 0.0).then(|| Time::of(waited.as_secs_f64() / entered)),
            p_wait: (requests > 0).then(|| Probability::of(contended as f64 / requests as f64)),
            wait_p99: evidence::p99(&waits.since(&stats.upgrade.wait)),
            read_wait: evidence::mean(&stats.read.wait),
            upgradable_wait: evidence::mean(&stats.upgradable.wait),
            write_wait: evidence::mean(&stats.write.wait),
            upgrade_wait: evidence::mean(&stats.upgrade.wait),
            read_wait_p99: evidence::p99(&stats.read.wait),
            write_wait_p99: evidence::p99(&stats.write.wait),
            throughput: Some(traffic(stats).rate(entered)),
            ..Figures::default()
        },
        holders: stats.holders.clone(),
        waiters: stats.waiters.clone(),
        ..Finding::new(Kind::Lock, index, &stats.name, stats.elapsed)
    }
}

pub(super) fn fit(
    stats: &LockStats,
    model: LockModel,
    machine: Machine,
    finding: &mut Finding,
) -> Result<Fit, Refusal> {
    let lock = Lock::new(stats, finding);
    let setting = Setting {
        server: Server::Lock,
        cpu: Cpu::of(&machine),
        rate: lock.rate(),
        handoff: stats.handoff.percentile(50.0).as_secs_f64(),
        deadline: 0.0,
    };
    let replay = Replay::new(&stats.record, setting).map(|(replay, stalled)| {
        let waits = all(stats, |mode| &mode.wait);
        finding.stalls = Some(Stalls::new(
            stalled,
            machine,
            &waits,
            stats.longest_line,
            finding,
        ));
        replay
    });
    lock.check(finding)?;
    match replay.filter(|_| model == LockModel::Auto) {
        Some(replay) => {
            let beside = lock.beside(replay.rhythm);
            forecast::fit(replay, beside, finding)
        }
        None => search::fit(&lock, model, finding),
    }
}

struct Lock<'a> {
    stats: &'a LockStats,
    traffic: Traffic,
    mixes: Vec<Mix>,
    entered: u64,
    /// The writes and upgradable reads that entered. Without them nobody waits.
    exclusive: u64,
    waited: u64,
    gave_up: u64,
    /// The mean wait and the mean hold of a request, in seconds.
    wait: f64,
    hold: f64,
}

impl<'a> Lock<'a> {
    fn new(stats: &'a LockStats, finding: &Finding) -> Self {
        let (mixes, entered) = (Mix::all(stats), sum(stats, |mode| mode.wait.count()));
        Self {
            stats,
            traffic: traffic(stats),
            entered,
            exclusive: entered.saturating_sub(stats.read.wait.count()),
            waited: sum(stats, |mode| mode.contended.saturating_sub(mode.refused)),
            gave_up: sum(stats, |mode| mode.timeouts.saturating_add(mode.cancelled)),
            wait: finding.measured.get("wait").unwrap_or(0.0),
            hold: mixes[0].mean_hold(),
            mixes,
        }
    }

    fn check(&self, finding: &mut Finding) -> Result<(), Refusal> {
        let share = |count: u64| ratio(count as f64, requests(self.stats) as f64);
        let gave_up = share(self.gave_up);
        let refused = share(sum(self.stats, |mode| mode.refused));
        if gave_up > 0.2 && requests(self.stats) >= LEAST_REQUESTS && !finding.has_mostly_stalled()
        {
            let evidence = format!("{} of requests gave up waiting", percent(gave_up));
            return Err(Refusal::overloaded(evidence));
        }
        Refusal::check_samples("granted requests", self.entered, LEAST_REQUESTS)?;
        if gave_up + refused > 0.02 {
            let message = format!(
                "{} of requests gave up or were failed tries; they do not count as load",
                percent(gave_up + refused)
            );
            finding.warn(WarningKind::Input, message);
        }

        let holds = sum(self.stats, |mode| mode.hold.count());
        Refusal::check_samples("finished holds", holds, LEAST_REQUESTS / 2)?;
        if self.exclusive > 0 {
            Refusal::check_samples("writes or upgradable reads", self.exclusive, LEAST_WRITES)?;
        }
        if self.hold < SHORTEST_HOLD && self.exclusive > 0 {
            let message = "holds this short are largely the time it takes to measure them, so \
                           waits are overstated and the headroom understated";
            finding.warn(WarningKind::Measurement, message);
        }
        Ok(self.traffic.check(finding)?)
    }

    fn rate(&self) -> f64 {
        self.traffic.rate(self.entered as f64).as_per_second()
    }

    /// The analytic model that goes with the `rhythm` of its record.
    fn beside(&self, rhythm: Rhythm) -> Beside {
        let (mix, clients) = (&self.mixes[0], rhythm.clients);
        let clients =
            clients.filter(|&count| rhythm.is_returning && u64::from(count) <= MOST_CLIENTS);
        let closed = clients.and_then(|count| {
            mix.closed(count, f64::from(count) / self.rate(), self.wait)
                .ok()
        });
        let upgrading = mix::with_upgrades(self.stats, self.traffic).filter(|_| closed.is_none());
        Beside {
            is_whole: upgrading.is_some() || !mix.is_folded(),
            workload: closed
                .or(upgrading)
                .unwrap_or_else(|| mix.open(self.traffic)),
            hold_square: Moments::of(&all(self.stats, |mode| &mode.hold)).mean_square(),
            exclusive: self.exclusive,
        }
    }
}
