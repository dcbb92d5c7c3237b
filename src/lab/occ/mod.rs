//! The real executor, running transactions whose conflicts come from the data they update.

mod data;
mod replay;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use self::data::{Footprint, Table};
use super::harness::{Counted, MAX_THREADS, Rig, Timer, Work, issue, side_by_side};
use super::{Experiment, LabError, Report, Source};
use crate::meter::Distribution;
use crate::model::occ::{Workload, predict};
use crate::model::{ModelError, Probability, Rate, Time, TimeDistribution};
use crate::sim::occ::{OccTally, Served, simulate};
use crate::sim::{Options, Random, Sampler};
use crate::txn::{Executor, Optimism};

/// The most transactions in one experiment, all of which are kept in memory.
const MAX_TRANSACTIONS: u64 = 3_000_000;
/// Independent copies run side by side up to about this many transactions a second in all.
const TOTAL_RATE: f64 = 6000.0;
const MAX_COPIES: usize = 64;
/// How long after the last arrival the runs stop taking time, so that a backlog cannot hang.
const GRACE: Duration = Duration::from_secs(1);

/// Runs the executor with sleeping transactions, and sets the result beside the prediction for the
/// rate, execution time and conflict probability that came about.
///
/// # Errors
///
/// If the workload is invalid, unstable or too large for real threads, or they cannot be started.
pub fn compare(workload: &Workload, experiment: &Experiment) -> Result<Report, LabError> {
    let rate = workload.arrival_rate.as_per_second();
    let short_run = Options::new().seed(experiment.seed).requests(300_000);
    let simulate_limit = |workload: &Workload| {
        let limited = workload.rerun_limit.map(|_| simulate(workload, &short_run));
        limited.transpose()
    };
    if simulate_limit(workload)?.is_none() {
        predict(workload)?;
    }
    ModelError::check_positive("the arrival rate", rate)?;
    let duration = experiment.duration();
    let copies = copies(workload);
    let transactions = rate * copies as f64 * duration.as_secs_f64();
    ModelError::check_limit("transactions", transactions as u64, MAX_TRANSACTIONS)?;

    let footprint = Footprint::for_conflict(workload.conflict);
    let mut random = Random::new(experiment.seed);
    let plan = |_| Plan::draw(workload, footprint, duration, &mut random);
    let plans: Vec<Plan> = (0..copies).map(plan).collect::<Result<_, _>>()?;
    let time_scale = workload.execution.mean().into();
    let rig = Rig::start(Work::Sleep, time_scale, duration, &experiment.progress)?;
    let runs = side_by_side(copies, |copy| plans[copy].run(rig.timer(), duration))?;
    let stalls = rig.finish();

    let (mut records, mut lateness) = (Vec::new(), Distribution::new());
    for run in runs {
        let (mut run, late) = run?;
        replay::replay(workload, footprint, &mut run);
        lateness.merge(&late);
        records.append(&mut run);
    }
    let span = duration / 20..duration;
    let counted = Counted::new(&records, |record| record.arrival, span, &stalls, lateness);

    let mut realised = realised(
        workload,
        &counted.records(),
        counted.length() * copies as u32,
    );
    realised.conflict = Probability::of(footprint.conflict());
    let mut report = Report::new()
        .detail("copies", copies)
        .detail("variables", footprint.variables)
        .detail("variables_updated", footprint.updated)
        .detail("realised_arrival_rate", realised.arrival_rate)
        .detail("realised_execution", realised.execution.mean())
        .detail("realised_conflict", realised.conflict);
    report =
        match Report::predict(&realised, predict).or_else(|_| Report::predict(workload, predict)) {
            Ok(prediction) => report.merge(prediction),
            Err(error) => report.warn(format!("no prediction: {error}")),
        };
    if let Ok(Some(simulated)) = simulate_limit(&realised) {
        report = report.estimate(Source::Simulated, &simulated);
    }
    let tally = |length: Duration| OccTally::new(workload, copies as f64 * length.as_secs_f64());
    let add = |tally: &mut OccTally, source, record: &Record| match source {
        Source::Replayed => tally.record(record.ideal),
        _ => tally.record(record.real),
    };
    for (source, batches) in counted.batches(tally, add) {
        report = report.batches(source, batches, "response", |batch| &batch.responses)?;
    }
    let cut_short = records.iter().filter(|record| record.was_cut_short).count();
    if cut_short * 1000 > records.len() {
        report = report.warn(format!(
            "{cut_short} transactions were cut short when the time was up; give a longer --duration"
        ));
    }
    Ok(report.conditions(&counted.conditions))
}

fn copies(workload: &Workload) -> usize {
    // A process makes one guaranteed run at a time, so copies that make them would not be apart.
    if workload.rerun_limit.is_some() {
        return 1;
    }
    let by_rate = TOTAL_RATE / workload.arrival_rate.as_per_second();
    let by_threads = MAX_THREADS / 8 / (workload.workers as usize + 2);
    (by_rate as usize).min(by_threads).clamp(1, MAX_COPIES)
}

/// One transaction that was run.
struct Record {
    arrival: Duration,
    /// The indices of the variables that it updated.
    updates: Arc<[u32]>,
    /// The length of its last run, in seconds.
    length: f64,
    was_cut_short: bool,
    real: Served,
    ideal: Served,
}

/// One copy of the experiment, ready to start.
struct Plan {
    executor: Executor,
    table: Arc<Table>,
    due: Vec<Duration>,
    /// Each transaction's run length and variables.
    transactions: Vec<(Duration, Arc<[u32]>)>,
}

impl Plan {
    fn draw(
        workload: &Workload,
        footprint: Footprint,
        duration: Duration,
        random: &mut Random,
    ) -> Result<Self, LabError> {
        let execution = Sampler::new(workload.execution);
        let (mut due, mut transactions, mut now) = (Vec::new(), Vec::new(), 0.0);
        loop {
            now += random.exponential() / workload.arrival_rate.as_per_second();
            if now >= duration.as_secs_f64() {
                break;
            }
            due.push(Time::of(now).into());
            let length = Time::of(execution.sample(random)).into();
            transactions.push((length, footprint.draw(random)));
        }
        let optimism = workload
            .rerun_limit
            .map_or(Optimism::Pure, Optimism::Limited);
        let executor = Executor::builder()
            .workers(workload.workers as usize)
            .capacity(due.len() + 1)
            .optimism(optimism)
            .build();
        Ok(Self {
            executor: executor.map_err(|error| LabError::Failed(error.to_string()))?,
            table: Arc::new(Table::new(footprint)),
            due,
            transactions,
        })
    }

    /// Gives the transactions in order of arrival, and how late they were submitted.
    fn run(&self, timer: &Timer, end: Duration) -> Result<(Vec<Record>, Distribution), LabError> {
        let give_up = end + GRACE;
        let handles = Mutex::new(Vec::with_capacity(self.due.len()));
        let lateness = issue(timer, &self.due, 1, end, |index| {
            let (length, updates) = self.transactions[index].clone();
            let (table, timer) = (Arc::clone(&self.table), timer.clone());
            let handle = self.executor.submit(move |tx| {
                let work = || timer.work(length.min(give_up.saturating_sub(timer.elapsed())));
                table.update(tx, &updates, work)
            });
            handles.lock().push((index, handle));
        })?;

        let mut records = Vec::new();
        for (index, handle) in handles.into_inner() {
            let failed = |error: String| LabError::Failed(format!("a transaction failed: {error}"));
            let outcome = handle.map_err(|error| failed(error.to_string()))?.wait();
            outcome.result.map_err(|error| failed(error.to_string()))?;
            let arrival = timer.offset(outcome.submitted_at);
            records.push(Record {
                arrival,
                updates: Arc::clone(&self.transactions[index].1),
                length: outcome.execution.as_secs_f64(),
                was_cut_short: arrival + outcome.response >= give_up,
                real: Served {
                    wait: outcome.queue_wait.as_secs_f64(),
                    service: outcome.service.as_secs_f64(),
                    runs: outcome.runs,
                },
                ideal: Served::default(),
            });
        }
        let updates: usize = records.iter().map(|record| record.updates.len()).sum();
        if self.table.total() != updates as u64 {
            return Err(LabError::Failed("the executor lost an update".into()));
        }
        Ok((records, lateness))
    }
}

/// The workload with the rate and the mean run length of `kept`, which arrived within `watched`.
fn realised(workload: &Workload, kept: &[&Record], watched: Duration) -> Workload {
    let mut realised = workload.clone();
    if !kept.is_empty() {
        let count = kept.len() as f64;
        let length = kept.iter().map(|record| record.length).sum::<f64>() / count;
        realised.arrival_rate = Rate::of(count / watched.as_secs_f64());
        realised.execution = TimeDistribution::fitted(length, workload.execution.scv());
    }
    realised
}
