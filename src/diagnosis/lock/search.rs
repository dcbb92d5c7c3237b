//! Finds the analytic model of a lock that has no record: the one nearest to its measured wait.

use super::{Lock, MOST_CLIENTS, all, mix};
use crate::diagnosis::candidate::Candidate;
use crate::diagnosis::evidence::{self, Moments, Noise, ratio};
use crate::diagnosis::fit::SATURATED;
use crate::diagnosis::{Figures, Finding, Fit, LockModel, Refusal};
use crate::model::{MetricSet, Time, WarningKind};

/// Up to this many threads are taken for a closed system unless the waits clearly say otherwise.
const FEW_THREADS: u64 = 8;
/// Past this many requests a second the meter samples, which hides the scv of arrivals.
const SAMPLING_RATE: f64 = 50_000.0;

pub(super) fn fit(
    lock: &Lock<'_>,
    model: LockModel,
    finding: &mut Finding,
) -> Result<Fit, Refusal> {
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

impl Lock<'_> {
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
                let candidates = self
                    .mixes
                    .iter()
                    .map(|mix| mix.candidate(mix.open(self.traffic)));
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
        let candidates =
            (self.mixes.iter()).map(|mix| mix.candidate(mix.closed(clients, cycle, self.wait)?));
        self.nearest(candidates).expect("there is always a mix")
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
