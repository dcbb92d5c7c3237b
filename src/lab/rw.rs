//! The reader/writer lock on real threads.

use super::harness::{Work, cores, side_by_side};
use super::lock::{Queue, Run};
use super::{Experiment, Facts, LabError, Report};
use crate::meter::Distribution;
use crate::model::rw::{self, Arrivals, Workload};
use crate::model::{ModelError, Probability, Rate, Time, TimeDistribution};
use crate::sim::Random;
use crate::sim::rw::Source;

/// Runs the workload on metered locks, and sets their waits beside a replay of what happened and
/// beside the prediction for the rates and holds that came about.
///
/// # Errors
///
/// If the workload is invalid, unstable or too large for real threads, or they cannot be started.
pub fn compare(
    workload: &Workload,
    work: Work,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    rw::check_stable(workload)?;
    let Arrivals::Closed { clients, think, .. } = workload.arrivals else {
        let (reads, writes) = workload.mix();
        let run = Run::new(reads + writes, mean_hold(workload), work, experiment)?;
        let report = run.compare_open(Queue::Rw, &Source::rw(workload), experiment)?;
        return Ok(report.or_predicted(|| Report::predict(workload, rw::predict)));
    };
    let rate = rw::predict(workload)?.predicted.throughput.as_per_second();
    let mut run = Run::new(rate, mean_hold(workload), work, experiment)?;
    run.fit_threads(clients as usize)?;
    let randoms = run.randoms(experiment);
    let recording = run.record(experiment, |copy, driver| {
        let mut random = randoms[copy].clone();
        let seeds: Vec<u64> = (0..clients).map(|_| random.bits()).collect();
        side_by_side(seeds.len(), |client| {
            let (mut source, mut random) = (Source::rw(workload), Random::new(seeds[client]));
            driver.timer.sleep_until(driver.timer.started());
            while driver.think(think.as_secs_f64() * random.exponential()) {
                driver.serve(&source.at(0.0, &mut random));
            }
        })?;
        Ok(Distribution::new())
    })?;

    let report = recording.report(Queue::Rw, |fit, time_at_lock| {
        // A client thinks whenever it is not at the lock, which takes in the cost of the loop.
        let open = fit.rw();
        let (reads, writes) = open.mix();
        let think = Time::of(f64::from(clients) / (reads + writes) - time_at_lock);
        // The scv stays as drawn. One stall too short to see would inflate the realised one, and
        // a few clients hardly feel it.
        let hold = |real: TimeDistribution, asked: TimeDistribution| {
            TimeDistribution::fitted(real.seconds(), asked.scv())
        };
        let (read_hold, write_hold) = (
            hold(open.read_hold, workload.read_hold),
            hold(open.write_hold, workload.write_hold),
        );
        let realised = Workload::closed(clients, think, open.write_share(), read_hold, write_hold);
        Ok(Report::predict(&realised, rw::predict)?.detail("realised_think", think))
    })?;
    if work == Work::Busy && clients as usize > cores() {
        let cores = cores();
        return Ok(report.warn(format!(
            "{clients} busy clients share {cores} cores, so they also wait for a core, which the \
             model leaves out"
        )));
    }
    Ok(report)
}

/// The prediction, with `paper` in the given form of the approximation or else the advised one.
///
/// # Errors
///
/// If the workload is invalid or unstable, or a form is given for a fixed number of clients.
pub fn predict(workload: &Workload, form: Option<rw::johnson::Form>) -> Result<Report, ModelError> {
    let mut prediction = rw::predict(workload)?;
    if let Some(form) = form {
        prediction.paper = rw::johnson::predict(workload, form)?;
    }
    let mut report = Report::new()
        .prediction(&prediction)
        .curve(workload, rw::predict);
    if let Some(capacity) = prediction.predicted.capacity {
        let writes = workload.write_share().get() * capacity.as_per_second();
        report = report.detail("write_capacity", Rate::of(writes));
    }
    Ok(report)
}

/// The workload under the names of its flags.
#[must_use]
pub fn inputs(workload: &Workload) -> Facts {
    let arrivals = match workload.arrivals {
        Arrivals::Open {
            read_rate,
            write_rate,
        } => Facts::new()
            .with("read_rate", read_rate)
            .with("write_rate", write_rate),
        Arrivals::Closed {
            clients,
            think,
            write_share,
        } => Facts::new()
            .with("clients", clients)
            .with("think", think)
            .with("write_share", write_share),
    };
    arrivals
        .with("read_hold", workload.read_hold.mean())
        .with("write_hold", workload.write_hold.mean())
        .with("read_scv", workload.read_hold.scv())
        .with("write_scv", workload.write_hold.scv())
        .with_some(
            "handoff",
            Some(workload.handoff).filter(|&time| time > Time::ZERO),
        )
}

pub(super) fn mean_hold(workload: &Workload) -> f64 {
    let share = workload.write_share().get();
    (1.0 - share) * workload.read_hold.seconds() + share * workload.write_hold.seconds()
}

/// `workload` with Poisson arrivals. Of the read and write rates, one that is not `given` is `rate`
/// or, with a `write_share`, its share of `rate`.
#[must_use]
pub fn at_rate(
    workload: &Workload,
    rate: Rate,
    given: [Option<Rate>; 2],
    write_share: Option<Probability>,
) -> Workload {
    let shares = write_share.map_or([1.0; 2], |share| [1.0 - share.get(), share.get()]);
    let rate =
        |mode: usize| given[mode].map_or(shares[mode] * rate.as_per_second(), Rate::as_per_second);
    workload.at_rates(rate(0), rate(1))
}
