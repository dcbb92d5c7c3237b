//! Diagnoses a lock: what it measured, and whether the open or the closed model describes it.

mod mix;

use self::mix::Mix;
use super::evidence::{self, LEAST_REQUESTS, Moments, Noise, Traffic, percent, ratio};
use super::fit::{Candidate, SATURATED};
use super::{Figures, Finding, Fit, Kind, LockModel, Refusal};
use crate::meter::{Distribution, LockStats, ModeStats};
use crate::model::{MetricSet, Time, WarningKind};

/// The fewest exclusive requests whose holds say anything about the next.
const LEAST_WRITES: u64 = 30;
/// More clients than this behave like open traffic until the lock saturates, and are slow to solve.
const MOST_CLIENTS: u64 = 256;
/// Up to this many threads are taken for a closed system unless the waits clearly say otherwise.
const FEW_THREADS: u64 = 8;
/// Past this many requests a second the meter samples, which hides the scv of arrivals.
const SAMPLING_RATE: f64 = 50_000.0;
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
    let waited = all(stats, |mode| &mode.wait).total();
    let entered = sum(stats, |mode| mode.wait.count()) as f64;
    Finding {
        measured: Figures {
            wait: (entered > 0.0).then(|| Time::of(waited.as_secs_f64() / entered)),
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
    finding: &mut Finding,
) -> Result<Fit, Refusal> {
    let lock = Lock::new(stats, finding);
    lock.check(finding)?;
    let (choice, reason) = match model {
        LockModel::Auto => lock.choose()?,
        LockModel::Open => (lock.open()?, "that was asked for".to_owned()),
        LockModel::Closed(clients) => (lock.closed(clients)?, "that was asked for".to_owned()),
    };
    let is_closed = choice.workload.is_closed();
    let can_wait = lock.exclusive > 0;
    if can_wait && finding.measured.get("throughput") > Some(SAMPLING_RATE) {
        let message = "at this rate the meter samples, so short bursts may go unnoticed";
        finding.warn(WarningKind::Arrivals, message);
    } else if can_wait && !is_closed {
        lock.traffic.doubt_poisson(finding);
    }
    let gap_scv = if can_wait { lock.traffic.gap_scv } else { 1.0 };
    let noise = lock.noise(&choice);
    let mut fit = choice.confirm(reason, noise, gap_scv, finding)?;
    lock.widen(&mut fit.ci95);
    if is_closed && fit.headroom.is_some_and(|headroom| headroom < SATURATED) {
        let message = "the clients keep the lock saturated; if they serve outside requests, a \
                       backlog may be growing in front of them that the lock cannot see";
        finding.warn(WarningKind::HeavyLoad, message);
    }
    Ok(fit)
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
        if gave_up > 0.2 && requests(self.stats) >= LEAST_REQUESTS {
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

    /// Ten waits more or less, which is all that a lightly loaded lock may have seen.
    fn floor(&self) -> f64 {
        let holds = Moments::of(&all(self.stats, |mode| &mode.hold)).fitted();
        let wait = holds.seconds() * (1.0 + holds.scv()).min(10.0) / 2.0;
        10.0 * (wait + self.stats.handoff.mean().as_secs_f64()) / self.entered as f64
    }

    fn noise(&self, candidate: &Candidate) -> Noise {
        let headroom = candidate.workload.headroom().ok().flatten();
        let mut load = headroom.map_or(0.0, f64::recip);
        if let Some(clients) = candidate.workload.workers() {
            // A line that is bounded forgets sooner.
            load = load.min(1.0 - f64::from(clients).sqrt().recip());
        }
        // All who wait behind one writer are one sample.
        let waits = all(self.stats, |mode| &mode.wait);
        let spread = waits.scv() * ratio(self.waited as f64, self.entered as f64).min(1.0);
        Noise {
            share: evidence::noise_share(spread, self.waited.min(self.exclusive) as f64, load),
            floor: self.floor(),
        }
    }

    /// Widens the intervals of the modes in which few requests waited.
    fn widen(&self, ci95: &mut Figures) {
        let samples = self.waited.min(self.exclusive) as f64;
        for (half_width, mode) in [
            (&mut ci95.read_wait, &self.stats.read),
            (&mut ci95.upgradable_wait, &self.stats.upgradable),
            (&mut ci95.write_wait, &self.stats.write),
            (&mut ci95.upgrade_wait, &self.stats.upgrade),
        ] {
            let wider = ratio(samples, mode.contended as f64).max(1.0).sqrt();
            *half_width = half_width.map(|time| Time::of(wider * time.as_secs_f64()));
        }
    }

    /// The logarithm of the factor by which `candidate` misses the measured wait.
    fn misfit(&self, candidate: &Candidate) -> f64 {
        let floor = (0.1 * self.floor()).max(1e-15);
        ((wait_of(candidate) + floor) / (self.wait + floor))
            .ln()
            .abs()
    }

    /// The candidate that is nearest to the measured wait, or else the first refusal.
    fn nearest(
        &self,
        candidates: impl Iterator<Item = Result<Candidate, Refusal>>,
    ) -> Option<Result<Candidate, Refusal>> {
        let misfit = |candidate: &Result<Candidate, Refusal>| {
            (candidate.as_ref()).map_or(f64::INFINITY, |candidate| self.misfit(candidate))
        };
        candidates.min_by(|a, b| misfit(a).total_cmp(&misfit(b)))
    }

    fn open(&self) -> Result<Candidate, Refusal> {
        let candidate = match mix::with_upgrades(self.stats, self.traffic) {
            Some(workload) => Candidate::new(workload),
            None => {
                let candidates = self.mixes.iter().map(|mix| mix.open(self.traffic));
                self.nearest(candidates).expect("there is always a mix")
            }
        };
        let is_line_short = self.rate() * self.wait < 0.5;
        match candidate {
            // Overload that leaves no line is an error of the model, as with holds too short to time.
            Err(Refusal::Overloaded { .. }) if is_line_short => Err(Refusal::Mismatch),
            other => other,
        }
    }

    fn closed(&self, clients: u32) -> Result<Candidate, Refusal> {
        let cycle = f64::from(clients) / self.rate();
        let candidates = (self.mixes.iter()).map(|mix| mix.closed(clients, cycle, self.wait));
        self.nearest(candidates).expect("there is always a mix")
    }

    fn rate(&self) -> f64 {
        self.traffic.rate(self.entered as f64).as_per_second()
    }

    /// The number of threads, if each has one request at a time.
    fn threads(&self) -> Option<u64> {
        let are_tasks = self.stats.contended_async > self.waited / 2;
        let threads = self.stats.threads;
        // Not `>`: the line counts a waiter until it runs again, by when its releaser may be back.
        (!are_tasks && threads >= self.stats.longest_line.max(1)).then_some(threads)
    }

    /// The number of clients that the longest line suggests, if the line is often near that long.
    /// This finds a fixed number of tasks, and threads among which some only set the lock up.
    fn regulars(&self) -> Option<u64> {
        let (waiting, holding) = (self.rate() * self.wait, self.rate() * self.hold);
        let longest = self.stats.longest_line;
        let is_often_full = 4.0 * (waiting + holding.min(1.0)) > longest as f64 + 1.0;
        let holders = (holding.round() as u64).max(1);
        (longest > 0 && is_often_full).then(|| longest.saturating_add(holders))
    }

    fn choose(&self) -> Result<(Candidate, String), Refusal> {
        let open = self.open();
        if self.exclusive == 0 {
            return Ok((
                open?,
                "it is only read, so nobody waits under either".to_owned(),
            ));
        }
        let threads = self.threads();
        let regulars = (self.regulars()).filter(|&count| threads.is_none_or(|all| count < all));
        let counts = threads.into_iter().chain(regulars);
        // With upgradable reads the closed model is the cruder one, so it needs a plainer case.
        let is_crude = open.is_ok() && self.mixes[0].is_folded();
        let most = if is_crude {
            2 * FEW_THREADS
        } else {
            MOST_CLIENTS
        };
        let counts = counts.filter(|&count| count <= most);
        let Some(Ok(closed)) = self.nearest(counts.map(|count| self.closed(count as u32))) else {
            return Ok((
                open?,
                "no small, fixed number of clients was seen".to_owned(),
            ));
        };
        let count = u64::from(closed.workload.workers().unwrap_or(0));
        let clients = match threads {
            Some(1) => "1 thread".to_owned(),
            Some(threads) if threads == count => format!("{count} threads"),
            _ => format!("about {count} clients (judged by the longest line)"),
        };
        let open = match open {
            Ok(open) => open,
            // A line that only grew is overload, however few have joined it so far.
            Err(refusal) if threads.is_none() && self.misfit(&closed) > 0.2 => return Err(refusal),
            Err(_) => return Ok((closed, format!("only having {clients} bounds the line"))),
        };
        let are_few = threads == Some(count) && count <= FEW_THREADS;
        let benefit_of_doubt = f64::from(are_few) * self.noise(&closed).share;
        let [if_open, if_closed] = [&open, &closed].map(|model| Time::of(wait_of(model)));
        Ok(if wait_of(&open) <= 1.2 * wait_of(&closed) {
            (
                open,
                format!("{clients} are enough to act like open traffic"),
            )
        } else if self.misfit(&closed) <= self.misfit(&open) + benefit_of_doubt {
            let reason = format!("requests come from {clients}; open traffic would wait {if_open}");
            (closed, reason)
        } else {
            let reason = format!("a closed loop of {clients} would wait only {if_closed}");
            (open, reason)
        })
    }
}

fn wait_of(candidate: &Candidate) -> f64 {
    candidate.predicted.get("wait").unwrap_or(0.0)
}
