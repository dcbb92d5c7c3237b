//! A queue of `c` servers as a single server that is `c` times as fast.
//!
//! That holds while all are busy. A window that starts with some of them idle first has to fill
//! them, and how many are idle follows from the ages of the requests before it, as if there were
//! no end of servers. With constant service each server takes every `c`-th request, which makes
//! `c` separate lines. For an scv between 0 and 1 the two are interpolated.
//!
//! A capacity cuts waits short, and turns away the surplus of a window that would overfill it.

use super::backlog::{Backlog, PROBES, Probe, probes};
use super::survival::{Table, ages};
use super::waits::{Wait, Waits};
use super::work::{Excess, Work, normal};
use crate::model::queue::{Metrics, Solution, TAILS, Workload};
use crate::model::{Time, Warning, WarningKind};

struct Line {
    arrivals: Vec<f64>,
    /// The work of the requests before each, and then of all.
    sums: Vec<Work>,
    servers: usize,
    in_service: Table,
    /// The mean time between departures while all servers are busy.
    spacing: f64,
    /// The longest wait that the capacity allows.
    longest: Option<f64>,
}

/// `requests` are arrivals in order, in seconds, each with its service time. `workload` has their
/// mean rate and the distribution of their service times.
pub(crate) fn solve(
    requests: impl Iterator<Item = (f64, Work)>,
    workload: &Workload,
) -> (Metrics, Vec<Warning>) {
    let (service, servers) = (workload.service, workload.servers);
    let spacing = service.seconds() / f64::from(servers);
    let mut line = Line {
        arrivals: Vec::new(),
        sums: vec![Work::default()],
        servers: servers as usize,
        in_service: Table::new(service, |beyond| beyond),
        spacing,
        longest: workload
            .capacity
            .map(|most| f64::from(most - servers) * spacing),
    };
    for (arrival, work) in requests {
        line.sums.push(line.sums[line.arrivals.len()] + work);
        line.arrivals.push(arrival);
    }

    let constancy = if servers > 1 {
        (1.0 - service.scv()).max(0.0)
    } else {
        0.0
    };
    let (mut waits, mut responses) = (Waits::default(), Waits::default());
    for probe in probes(line.arrivals.len(), PROBES) {
        let (mut wait, rejected) = line.pooled(probe);
        if constancy > 0.0 {
            let apart = line.apart(probe);
            let chance = (1.0 - constancy) * wait.chance + constancy * apart.chance;
            wait = Wait {
                chance,
                ..wait * (1.0 - constancy) + apart * constancy
            };
        }
        if let Some(longest) = line.longest {
            wait = wait * f64::from(longest > 0.0);
            wait.mean = wait.mean.min(wait.chance * longest);
            wait.floor = wait.floor.min(wait.mean);
            wait.deviation = wait
                .deviation
                .min((longest * spacing * service.scv()).sqrt());
        }
        let service = line.sums[probe.index + 1] - line.sums[probe.index];
        waits.each.push((wait, 1.0 - rejected));
        responses.each.push((wait + service.into(), 1.0 - rejected));
    }

    let (waits, responses) = (waits.bounded(), responses.bounded());
    let admitted = waits.requests() / waits.each.len() as f64;
    let tails = |waits: &Waits| {
        Some(TAILS.map(|tail| waits.exceeded_by(tail).map_or(0.0, Time::as_secs_f64)))
    };
    let solution = Solution {
        throughput: workload.arrival_rate(0) * admitted,
        p_wait: waits.average(|wait| wait.chance),
        p_reject: 1.0 - admitted,
        wait: waits.average(|wait| wait.mean),
        wait_tail: tails(&waits),
        response_tail: tails(&responses),
    };
    let rough = |reason: &str| {
        let message =
            format!("{reason}, so the prediction is rough; `simulate` replays the trace itself");
        Warning::new(WarningKind::Approximation, message)
    };
    let warning = if admitted < 0.999 {
        Some(rough("the trace's bursts fill the queue to its capacity"))
    } else if servers > 1 && solution.wait > 0.0 && solution.p_wait < 0.05 {
        Some(rough("few requests find all the servers busy"))
    } else if servers > 1 && service.scv() > 2.0 {
        Some(rough(
            "service times vary widely, and a long one holds up only one of the servers",
        ))
    } else {
        waits.doubt("wait")
    };
    (
        solution.metrics(service.seconds(), servers),
        warning.into_iter().collect(),
    )
}

impl Line {
    /// The work for each server, and the span, of the `length` requests before `index`.
    fn window(&self, index: usize, length: usize) -> (Work, f64) {
        let work = (self.sums[index] - self.sums[index - length]) * (1.0 / self.servers as f64);
        (work, self.arrivals[index] - self.arrivals[index - length])
    }

    /// The wait at one fast server, and the probability of being turned away.
    fn pooled(&self, probe: Probe) -> (Wait, f64) {
        let mut rejected = 0.0_f64;
        let backlog = Backlog::sum(probe, probe.index, |length| {
            let (work, span) = self.window(probe.index, length);
            let mut left = work.beyond(span);
            if left.chance < 1e-6 {
                return Excess::default();
            }
            let (is_full, idle) = self.idle_at(probe.index - length);
            let filling = idle * self.spacing;
            if is_full < 1.0 {
                let later = work.beyond(span + filling);
                // Only the requests that come once the servers are full make up the window.
                let share = (1.0 - is_full) * (1.0 - idle / length as f64).max(0.0);
                left.mean = is_full * left.mean + share * later.mean;
                left.chance = is_full * left.chance + share * later.chance;
            }
            if let Some(longest) = self.longest {
                let overfull = |filling: f64| work.beyond(span + filling + longest).chance;
                let chance = is_full * overfull(0.0) + (1.0 - is_full) * overfull(filling);
                rejected = rejected.max(chance * (1.0 - span / work.mean));
            }
            left
        });
        (backlog.wait, rejected)
    }

    /// The wait in one of the separate lines.
    fn apart(&self, probe: Probe) -> Wait {
        let backlog = Backlog::sum(probe, probe.index / self.servers, |turns| {
            let (work, span) = self.window(probe.index, turns * self.servers);
            Work::exactly(work.mean).beyond(span)
        });
        backlog.wait
    }

    /// The probability that the request `index` leaves no server idle, and how many it leaves
    /// otherwise. The number in service is taken as normal.
    fn idle_at(&self, index: usize) -> (f64, f64) {
        let others = (self.servers - 1) as f64;
        let (mut mean, mut variance) = (0.0, 0.0_f64);
        for (size, age) in ages(&self.arrivals[..index], self.arrivals[index], 8) {
            let chance = self.in_service.at(age);
            if others == 0.0 || size * chance < 1e-3 || mean > others + 3.0 * variance.sqrt() {
                break;
            }
            mean += size * chance;
            variance += size * chance * (1.0 - chance);
        }
        let deviation = variance.sqrt().max(1e-3);
        let z = (others - 0.5 - mean) / deviation;
        let (is_full, density) = normal(z);
        match is_full {
            0.999.. => (1.0, 0.0),
            _ => (
                is_full,
                (0.5 + deviation * (z + density / (1.0 - is_full))).clamp(1.0, others),
            ),
        }
    }
}
