//! The real work queue, between threads that sleep for their production and consumption times.

mod endpoint;
mod local;
mod nats;
mod transport;

use std::time::Duration;

use parking_lot::Mutex;

use self::endpoint::{Turn, Worker};
use self::local::{Local, Medium};
use self::nats::Nats;
use self::transport::Transport;
use super::harness::{Conditions, MAX_THREADS, Rig, Windows, Work, side_by_side};
use super::{Experiment, LabError, Report, Source};
use crate::meter::Distribution;
use crate::model::work_queue::{Layout, Metrics, Workload, predict};
use crate::model::{ModelError, Time, TimeDistribution};
use crate::queue::nats::Server;
use crate::sim::work_queue::{QueueTally, simulate};
use crate::sim::{Estimate, Options, Random, Samples};

/// The most items in one experiment, all of which are kept in memory.
const MAX_ITEMS: u64 = 3_000_000;
/// Independent copies run side by side up to about this many items a second in all.
const TOTAL_RATE: f64 = 5000.0;

/// Runs the queue over tokio's channels, delaying each message by the workload's transit time, and
/// sets the result beside the prediction for the times that came about.
///
/// # Errors
///
/// If the workload is invalid or too large for real threads, or they cannot be started.
pub fn compare(workload: &Workload, experiment: &Experiment) -> Result<Report, LabError> {
    let transport = Local::new(Medium::Channels, workload.transit, !experiment.seed)?;
    Ok(compare_over(transport, workload, experiment)?.detail("transport", "channels"))
}

/// The same over shared memory.
///
/// # Errors
///
/// As for [`compare`].
pub fn compare_over_shared_memory(
    workload: &Workload,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    let transport = Local::new(Medium::SharedMemory, workload.transit, !experiment.seed)?;
    Ok(compare_over(transport, workload, experiment)?.detail("transport", "shared-memory"))
}

/// The same over a NATS server. The measured transit time replaces the workload's.
///
/// # Errors
///
/// As for [`compare`], and if the server cannot be used or the workload's weights are not even.
pub fn compare_over_nats(
    server: Server,
    workload: &Workload,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    let mut report = compare_over(Nats::connect(server, workload)?, workload, experiment)?;
    if let Some(transit) = report.details.get("realised_transit").cloned() {
        report.inputs = report.inputs.with("transit", transit);
    }
    Ok(report.detail("transport", "nats"))
}

/// The same over any transport. The transit time that it measures is what the model is given.
pub(crate) fn compare_over<T: Transport>(
    mut transport: T,
    workload: &Workload,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    let layout = Layout::new(workload)?;
    let threads = layout.producers() + layout.consumers();
    ModelError::check_limit("threads", threads as u64, MAX_THREADS as u64)?;
    let expected = predict(workload)?.predicted;
    let (rate, duration) = (expected.throughput.as_per_second(), experiment.duration());
    let copies = ((TOTAL_RATE / rate) as usize).min(MAX_THREADS / 4 / threads);
    let copies = copies.clamp(1, T::MOST_COPIES);
    let items = rate * copies as f64 * duration.as_secs_f64();
    ModelError::check_limit("items", items as u64, MAX_ITEMS)?;

    let mut random = Random::new(experiment.seed);
    let mut endpoints = Vec::new();
    for _ in 0..copies {
        let (producers, consumers) = transport.open(&layout, random.bits())?;
        let producers = producers.into_iter().map(Endpoint::<T>::Producer);
        let consumers = consumers.into_iter().map(Endpoint::<T>::Consumer);
        let both = producers.enumerate().chain(consumers.enumerate());
        endpoints.extend(both.map(|(index, end)| Mutex::new(Some((index, end, random.bits())))));
    }
    let rig = Rig::start(
        Work::Sleep,
        time_scale(workload, &expected),
        duration,
        &experiment.progress,
    )?;
    let timer = rig.timer().clone();
    let logs = side_by_side(endpoints.len(), |thread| {
        let taken = endpoints[thread].lock().take();
        let (index, endpoint, seed) = taken.expect("each endpoint has one thread");
        let worker = |time| Worker::start(&timer, duration, time, seed);
        match endpoint {
            Endpoint::Producer(producer) => {
                let class = layout.producer_class(index);
                let worker = worker(workload.producers[class].produce_time);
                (Role::Producer(class), worker.produce(producer))
            }
            Endpoint::Consumer(consumer) => {
                let class = layout.consumer_class(index);
                let worker = worker(workload.consumers[class].consume_time);
                (Role::Consumer(class), worker.consume(consumer))
            }
        }
    })?;
    let (stalls, transits) = (rig.finish(), transport.close());

    let span = duration / 10..duration;
    let (quiet, all) = (stalls.quiet_windows(span.clone()), Windows::whole(span));
    let kept = estimate(&layout, &logs, copies, &quiet)?.1.count();
    let conditions = Conditions::new(&stalls, &quiet, &all, kept, Distribution::new());
    let counted = conditions.counted(&quiet, &all);
    let transits = transits.iter();
    let transits = transits.map(|(posted, time)| (timer.offset(*posted), time.as_secs_f64()));
    let mut realised = realised(workload, &logs, counted);
    let throughout = with_mean_of(transits.clone(), &all, workload.transit);
    realised.transit = with_mean_of(transits, counted, throughout);

    let mut report = Report::predict(&realised, predict)?
        .detail("copies", copies)
        .detail("realised_load", realised.load())
        .detail("realised_transit", realised.transit.mean());
    if let ([producers], [consumers]) = (&realised.producers[..], &realised.consumers[..]) {
        report = report
            .detail("realised_produce_time", producers.produce_time.mean())
            .detail("realised_consume_time", consumers.consume_time.mean());
    }
    let simulated_items = (3e6 / f64::from(workload.max_hops + 3)) as u64;
    let options = Options::new()
        .seed(experiment.seed)
        .requests(simulated_items);
    if let Ok(mut simulated) = simulate(&realised, &options) {
        simulated.warnings.clear();
        report = report.estimate(Source::Simulated, &simulated);
    }
    for (source, windows) in [(Source::MeasuredAll, &all), (Source::Measured, counted)] {
        let (estimate, waits) = estimate(&layout, &logs, copies, windows)?;
        let tail = |percent| waits.percentile(percent);
        report = report
            .estimate(source, &estimate)
            .tail("wait", source, waits.count(), tail);
    }
    Ok(report.conditions(&conditions))
}

enum Endpoint<T: Transport> {
    Producer(T::Producer),
    Consumer(T::Consumer),
}

/// The side and the class of an endpoint.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Producer(usize),
    Consumer(usize),
}

/// A delay of the machine matters if it shows in a wait, or in an endpoint's own work.
fn time_scale(workload: &Workload, expected: &Metrics) -> Duration {
    let producing = workload.producers.iter().map(|class| class.produce_time);
    let consuming = workload.consumers.iter().map(|class| class.consume_time);
    let times = producing.chain(consuming).map(TimeDistribution::seconds);
    Time::of(times.fold(expected.wait.as_secs_f64() / 2.0, f64::min)).into()
}

/// The workload with each class's mean time as it came about in `windows`.
fn realised(workload: &Workload, logs: &[(Role, Vec<Turn>)], windows: &Windows) -> Workload {
    let realise = |role: Role, time: &mut TimeDistribution| {
        let logs = logs.iter().filter(|log| log.0 == role);
        let turns = logs.flat_map(|log| &log.1);
        *time = with_mean_of(turns.map(|turn| (turn.began, turn.worked)), windows, *time);
    };
    let mut realised = workload.clone();
    for (class, producers) in realised.producers.iter_mut().enumerate() {
        realise(Role::Producer(class), &mut producers.produce_time);
    }
    for (class, consumers) in realised.consumers.iter_mut().enumerate() {
        realise(Role::Consumer(class), &mut consumers.consume_time);
    }
    realised
}

/// `asked`, with the mean of those `samples` that began in `windows`, if there are any.
fn with_mean_of(
    samples: impl Iterator<Item = (Duration, f64)>,
    windows: &Windows,
    asked: TimeDistribution,
) -> TimeDistribution {
    let kept = samples.filter(|&(began, _)| windows.batch_of(began).is_some());
    match kept.fold((0.0, 0.0), |(count, sum), (_, time)| {
        (count + 1.0, sum + time)
    }) {
        (0.0, _) => asked,
        (count, sum) => TimeDistribution::fitted(sum / count, asked.scv()),
    }
}

/// The metrics of the items that were begun in `windows`, and the waits for them.
fn estimate(
    layout: &Layout<'_>,
    logs: &[(Role, Vec<Turn>)],
    copies: usize,
    windows: &Windows,
) -> Result<(Estimate<Metrics>, Samples), ModelError> {
    let mut tallies = windows.batches(|length| QueueTally {
        producers: layout.producers(),
        consumers: layout.consumers(),
        elapsed: copies as f64 * length.as_secs_f64(),
        ..QueueTally::default()
    });
    let mut waits = Samples::new();
    for (role, turns) in logs {
        for turn in turns {
            let Some(batch) = windows.batch_of(turn.began) else {
                continue;
            };
            let tally = &mut tallies[batch];
            if let Role::Producer(_) = role {
                tally.producing += turn.worked;
                continue;
            }
            tally.consuming += turn.worked;
            tally.items += 1;
            if let Some(request) = turn.request {
                waits.record(request.wait);
                tally.waits.record(request.wait);
                tally.probes += f64::from(request.probes);
                tally.parks += f64::from(request.has_parked);
            }
        }
    }
    Ok((Estimate::from_tallies(tallies)?, waits))
}
