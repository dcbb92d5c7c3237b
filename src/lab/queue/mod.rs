//! A classic queue on real threads: each request is a thread that takes a turn at a server.

mod servers;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::time::Duration;

use super::harness::{Counted, MAX_THREADS, Rig, Work, issue, side_by_side};
use super::{Experiment, Facts, LabError, Report, Source, Value};
use crate::meter::Distribution;
use crate::model::queue::{Arrivals, Workload, length_distribution, predict};
use crate::model::{ModelError, Rate, Time, TimeDistribution};
use crate::sim::queue::{IdealLine, QueueTally};
use crate::sim::{Random, Sampler};
use servers::{Record, Servers};

/// The most requests in one experiment, all of which are kept in memory.
const MAX_REQUESTS: u64 = 5_000_000;
/// Independent copies run side by side up to about this many requests a second in all.
const TOTAL_RATE: f64 = 4000.0;
const MAX_COPIES: usize = 8;

/// The prediction, with the distribution of the number in the system where that is known and short
/// enough to list.
///
/// # Errors
///
/// If the workload is invalid or unstable.
pub fn prediction(workload: &Workload) -> Result<Report, LabError> {
    const MOST_LISTED: u32 = 1000;
    const COVERED: f64 = 0.9999;
    let report = Report::predict(workload, predict)?;
    let mut lengths = length_distribution(workload, MOST_LISTED).unwrap_or_default();
    let mut covered = 0.0;
    let Some(last) = lengths.iter().position(|share| {
        covered += share.get();
        covered >= COVERED
    }) else {
        return Ok(report);
    };
    lengths.truncate(last + 1);
    Ok(report.detail("length_distribution", Value::Distribution(lengths)))
}

/// The workload under the names of its flags.
#[must_use]
pub fn inputs(workload: &Workload) -> Facts {
    let arrivals = match workload.arrivals {
        Arrivals::Open(rate) => Facts::new().with("arrival_rate", rate),
        Arrivals::Closed { clients, think } => {
            Facts::new().with("clients", clients).with("think", think)
        }
    };
    arrivals
        .with("service", workload.service.mean())
        .with("scv", workload.service.scv())
        .with("servers", workload.servers)
        .with_some("capacity", workload.capacity)
}

/// The most servers that a plan may give a queue with this capacity.
#[must_use]
pub fn most_servers(capacity: Option<u32>) -> u32 {
    capacity.unwrap_or(u32::MAX).clamp(1, Workload::MAX_SERVERS)
}

/// Runs the queue with sleeping servers, and sets the result beside the prediction for the rate
/// and service times that came about.
///
/// # Errors
///
/// If the workload is invalid, unstable or too large for real threads, or they cannot be started.
pub fn compare(workload: &Workload, experiment: &Experiment) -> Result<Report, LabError> {
    let expected = predict(workload)?.predicted;
    ModelError::check_positive("the arrival rate", workload.arrival_rate(0))?;
    let duration = experiment.duration();
    let (rate, threads) = match workload.arrivals {
        Arrivals::Open(rate) => {
            let enough = workload.servers + 32 + (6.0 * expected.queue_length) as u32;
            let threads = workload
                .capacity
                .map_or(enough, |most| enough.min(most + 4));
            (rate.as_per_second(), threads as usize)
        }
        Arrivals::Closed { clients, think } => {
            let idle = f64::from(clients) - expected.in_system;
            (idle / think.as_secs_f64(), clients as usize)
        }
    };
    ModelError::check_limit("threads", threads as u64, MAX_THREADS as u64)?;
    let copies = ((TOTAL_RATE / rate) as usize).min(MAX_THREADS / 4 / threads);
    let copies = copies.clamp(1, MAX_COPIES);
    let requests = rate * copies as f64 * duration.as_secs_f64();
    ModelError::check_limit("requests", requests as u64, MAX_REQUESTS)?;

    let mut seeds = Random::new(experiment.seed);
    let seeds: Vec<u64> = (0..copies).map(|_| seeds.bits()).collect();
    let drive = |copy: usize, servers: &Servers<'_>| drive(workload, servers, threads, seeds[copy]);
    let (report, realised) = measure(workload, copies, duration / 20..duration, experiment, drive)?;
    let prediction =
        Report::predict(&realised, predict).or_else(|_| Report::predict(workload, predict))?;
    Ok(prediction.merge(report))
}

/// Runs `requests`, each an arrival and a service time in seconds, that come within `length`.
pub(super) fn compare_requests(
    workload: &Workload,
    requests: &[(f64, f64)],
    length: Duration,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    // A thread for each request that is ever in the ideal queue at once, and some to spare.
    let (mut line, mut departures, mut most) = (IdealLine::new(workload), BinaryHeap::new(), 0);
    for &(arrival, service) in requests {
        while departures
            .peek()
            .is_some_and(|&Reverse(departure)| departure <= time(arrival))
        {
            departures.pop();
        }
        departures.extend(
            line.admit(arrival, service)
                .map(|wait| Reverse(time(arrival + wait + service))),
        );
        most = most.max(departures.len());
    }
    let threads = most + most / 2 + 8;
    ModelError::check_limit("threads", threads as u64, MAX_THREADS as u64)?;
    let due: Vec<_> = requests.iter().map(|request| time(request.0)).collect();
    let end = departures
        .into_iter()
        .map(|departure| departure.0)
        .fold(length, Duration::max);
    let end = end.min(2 * length + Experiment::DEFAULT_DURATION);
    let drive = |_, servers: &Servers<'_>| {
        issue(servers.timer, &due, threads, end, |index| {
            servers.serve(time(requests[index].1))
        })
    };
    Ok(measure(workload, 1, Duration::ZERO..end, experiment, drive)?.0)
}

fn time(seconds: f64) -> Duration {
    Time::of(seconds).into()
}

/// Has `drive` make the requests of each copy, and counts those that arrive within `span`. Gives
/// the workload that came about too.
fn measure(
    workload: &Workload,
    copies: usize,
    span: Range<Duration>,
    experiment: &Experiment,
    drive: impl Fn(usize, &Servers<'_>) -> std::io::Result<Distribution> + Sync,
) -> Result<(Report, Workload), LabError> {
    let duration = span.end;
    let time_scale = workload.service.mean().into();
    let rig = Rig::start(Work::Sleep, time_scale, duration, &experiment.progress)?;
    let runs = side_by_side(copies, |copy| {
        let servers = Servers::new(workload, rig.timer(), duration);
        drive(copy, &servers).map(|lateness| (servers.into_records(), lateness))
    })?;
    let stalls = rig.finish();

    let (mut records, mut lateness) = (Vec::new(), Distribution::new());
    for run in runs {
        let (mut run, late) = run?;
        lateness.merge(&late);
        replay(workload, &mut run);
        records.append(&mut run);
    }
    let counted = Counted::new(&records, |record| record.arrival, span, &stalls, lateness);

    let realised = realised(
        workload,
        &counted.records(),
        counted.length() * copies as u32,
    );
    let mut report = Report::new()
        .detail("copies", copies)
        .detail("realised_service", realised.service.mean());
    let tally =
        |length: Duration| QueueTally::new(workload.servers, copies as f64 * length.as_secs_f64());
    let add = |tally: &mut QueueTally, source, record: &Record| match source {
        Source::Replayed => tally.record(record.ideal_wait, record.service),
        _ => tally.record(record.wait, record.service),
    };
    for (source, batches) in counted.batches(tally, add) {
        report = report.batches(source, batches, "wait", |batch| &batch.waits)?;
    }
    Ok((report.conditions(&counted.conditions), realised))
}

/// Makes one copy's requests, and gives how late they were.
fn drive(
    workload: &Workload,
    servers: &Servers<'_>,
    threads: usize,
    seed: u64,
) -> std::io::Result<Distribution> {
    let (timer, end) = (servers.timer, servers.end);
    let service = Sampler::new(workload.service);
    let mut random = Random::new(seed);
    match workload.arrivals {
        Arrivals::Open(rate) => {
            let mut now = 0.0;
            let requests = std::iter::repeat_with(|| {
                now += random.exponential() / rate.as_per_second();
                (time(now), time(service.sample(&mut random)))
            });
            let (due, work): (Vec<_>, Vec<_>) = requests.take_while(|(at, _)| *at < end).unzip();
            issue(timer, &due, threads, end, |index| {
                servers.serve(work[index])
            })
        }
        Arrivals::Closed { think, .. } => {
            let seeds: Vec<u64> = (0..threads).map(|_| random.bits()).collect();
            side_by_side(threads, |client| {
                let mut random = Random::new(seeds[client]);
                loop {
                    let pause = time(think.as_secs_f64() * random.exponential());
                    let due = timer.elapsed().saturating_add(pause);
                    if due >= end {
                        break;
                    }
                    timer.sleep_until(timer.started() + due);
                    servers.serve(time(service.sample(&mut random)));
                }
            })?;
            Ok(Distribution::new())
        }
    }
}

/// Puts one copy's arrivals and service times through the ideal queue.
fn replay(workload: &Workload, records: &mut [Record]) {
    let mut line = IdealLine::new(workload);
    for record in records {
        record.ideal_wait = line.admit(record.arrival.as_secs_f64(), record.service);
    }
}

/// The workload with the rate and mean service time of `records`, which arrived in `time`.
fn realised(workload: &Workload, records: &[&Record], time: Duration) -> Workload {
    let mut realised = *workload;
    let count = records.len() as f64;
    if count > 0.0 {
        let mean = Time::of(records.iter().map(|record| record.service).sum::<f64>() / count);
        realised.service =
            TimeDistribution::new(mean, workload.service.scv()).unwrap_or(workload.service);
        if let Arrivals::Open(rate) = &mut realised.arrivals {
            *rate = Rate::of(count / time.as_secs_f64());
        }
    }
    realised
}
