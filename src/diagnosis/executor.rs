//! Diagnoses a transaction executor.

use super::candidate::Candidate;
use super::evidence::{self, LEAST_REQUESTS, Moments, Noise, Traffic, percent, ratio};
use super::fit::SATURATED;
use super::forecast::{self, Beside};
use super::machine::Cpu;
use super::replay::{Replay, Setting};
use super::{Figures, Finding, Fit, Kind, Refusal, Stalls, Workload};
use crate::meter::{ExecutorStats, Machine};
use crate::model::{MetricSet, Probability, TimeDistribution, WarningKind, occ};
use crate::sim::replay::Server;

/// The share of transactions that may be shed or held back before that counts as overload.
const MOST_SHED: f64 = 0.05;

fn traffic(stats: &ExecutorStats) -> Traffic {
    Traffic::new(&stats.interarrival, stats.elapsed, stats.service.max())
}

pub(super) fn observe(index: usize, stats: &ExecutorStats) -> Finding {
    let traffic = traffic(stats);
    let busy_workers = traffic.rate(stats.service.total().as_secs_f64());
    let ran = stats.execution.count() as f64;
    let mut finding = Finding {
        measured: Figures {
            wait: evidence::mean(&stats.queue_wait),
            p_wait: (stats.contended.filter(|_| stats.submitted > 0))
                .map(|contended| Probability::of(contended as f64 / stats.submitted as f64)),
            wait_p99: evidence::p99(&stats.queue_wait),
            service: evidence::mean(&stats.service),
            response: evidence::mean(&stats.response),
            response_p99: evidence::p99(&stats.response),
            runs: (ran > 0.0).then(|| stats.runs as f64 / ran),
            load: Some(Probability::of(ratio(
                busy_workers.as_per_second(),
                stats.workers as f64,
            ))),
            miss_probability: stats.miss_probability().map(Probability::of),
            throughput: Some(traffic.rate(stats.response.count() as f64)),
            ..Figures::default()
        },
        ..Finding::new(Kind::Executor, index, &stats.name, stats.elapsed)
    };
    let lost = stats.time_lost();
    if lost.unfinished > lost.total() / 2 {
        let message = format!(
            "most of the time lost is that of transactions that have not ended, which the measured \
             times leave out ({} running and {} in line; {} reruns and {} retries so far)",
            stats.running, stats.queued, stats.reruns, stats.retries
        );
        finding.warn(WarningKind::Input, message);
    }
    finding
}

pub(super) fn fit(
    stats: &ExecutorStats,
    machine: Machine,
    finding: &mut Finding,
) -> Result<Fit, Refusal> {
    let traffic = traffic(stats);
    let setting = Setting {
        server: Server::Executor {
            workers: stats.workers.clamp(1, u32::MAX as usize) as u32,
            conflict: stats.conflict_probability().unwrap_or(0.0),
            rerun_limit: stats.rerun_limit,
        },
        cpu: Cpu::of(&machine),
        rate: finding.measured.get("throughput").unwrap_or(0.0),
        handoff: 0.0,
        deadline: stats.deadline.mean().as_secs_f64(),
    };
    let replay = Replay::new(&stats.record, setting).map(|(replay, stalled)| {
        let line = stats.longest_line as u64;
        finding.stalls = Some(Stalls::new(
            stalled,
            machine,
            &stats.queue_wait,
            line,
            finding,
        ));
        replay
    });
    // A stall fills the line too. Then the replay says whether the workers can keep up.
    let overload = check_overload(stats).err();
    if let Some(overload) = overload.clone().filter(|_| !finding.has_mostly_stalled()) {
        return Err(overload);
    }
    let ran = stats.execution.count();
    Refusal::check_samples("finished transactions", ran, LEAST_REQUESTS)?;
    traffic.check(finding)?;
    let workload = Workload::Occ(workload(stats, traffic, finding));
    let Some(replay) = replay else {
        return fit_model(stats, workload, traffic, finding);
    };
    let beside = Beside {
        workload,
        is_whole: true,
        hold_square: Moments::of(&stats.execution).mean_square(),
        exclusive: 0,
    };
    let fit = forecast::fit(replay, beside, finding)?;
    let is_saturated = fit.headroom.is_some_and(|it| it < SATURATED);
    overload.filter(|_| is_saturated).map_or(Ok(fit), Err)
}

fn workload(stats: &ExecutorStats, traffic: Traffic, finding: &mut Finding) -> occ::Workload {
    let conflict = stats.conflict_probability().unwrap_or_else(|| {
        let message = "no run has overlapped a commit, so conflicts are assumed not to happen";
        finding.warn(WarningKind::Input, message);
        0.0
    });
    let mut workload = occ::Workload::new(
        traffic.rate(stats.submitted as f64),
        execution(stats),
        stats.workers.try_into().unwrap_or(u32::MAX),
        Probability::of(conflict),
    );
    workload.rerun_limit = stats.rerun_limit;
    workload.deadline = evidence::mean(&stats.deadline);
    if stats.deadline.scv() > 0.01 {
        let message = "deadlines differ, and the predicted misses are for their mean";
        finding.warn(WarningKind::Approximation, message);
    }
    if stats.retries > stats.execution.count() / 100 {
        let message = "transactions wait in `retry`, which keeps a worker and is not in the model";
        finding.warn(WarningKind::Approximation, message);
    }
    workload
}

fn fit_model(
    stats: &ExecutorStats,
    workload: Workload,
    traffic: Traffic,
    finding: &mut Finding,
) -> Result<Fit, Refusal> {
    traffic.doubt_poisson(finding);
    let load = finding.measured.load.map_or(0.0, Probability::get);
    let doubt = |times, load| {
        let moments = Moments::of(times);
        moments.mean() * evidence::noise_share(times.scv(), moments.count, load)
    };
    let half_width = doubt(&stats.queue_wait, load) + doubt(&stats.service, load / 2.0);
    let noise = Noise {
        share: ratio(half_width, Moments::of(&stats.response).mean()),
        floor: 0.0,
    };
    let reason = "an executor's line takes whatever is submitted".to_owned();
    Candidate::new(workload)?.confirm(reason, noise, traffic.gap_scv, finding)
}

fn check_overload(stats: &ExecutorStats) -> Result<(), Refusal> {
    let offered = stats.submitted as f64 + stats.rejected as f64;
    let signs = [
        (stats.rejected, "were rejected because the line was full"),
        (stats.held_back, "had to wait for room in the line"),
        (stats.expired, "expired"),
        (stats.queued as u64, "were still in line"),
    ];
    for (count, fate) in signs {
        let share = ratio(count as f64, offered);
        if share > MOST_SHED && count >= LEAST_REQUESTS / 10 {
            let evidence = format!("{} of transactions {fate}", percent(share));
            return Err(Refusal::overloaded(evidence));
        }
    }
    Ok(())
}

/// The time of one run. The meter times the closure alone, so while reruns are too rare to favour
/// long transactions, the time on a worker is the better measure: it includes the commit.
fn execution(stats: &ExecutorStats) -> TimeDistribution {
    let closure = Moments::of(&stats.execution).fitted();
    if stats.reruns.saturating_add(stats.retries) > stats.runs / 50 {
        return closure;
    }
    let run = ratio(stats.service.total().as_secs_f64(), stats.runs as f64);
    TimeDistribution::fitted(run.max(closure.seconds()), closure.scv())
}
