//! The lock on real threads, with one of them writing.

use super::harness::{Work, side_by_side};
use super::lock::{Queue, Run};
use super::{Experiment, LabError, Report};
use crate::meter::Distribution;
use crate::model::one_writer::{self, Workload, Writer};
use crate::sim::Random;
use crate::sim::rw::Source;

/// Like [`rw::compare`](super::rw::compare), with one writer whose think time gives it the
/// workload's write rate.
///
/// # Errors
///
/// If the workload is invalid, unstable or too large for real threads, or they cannot be started.
pub fn compare(
    workload: &Workload,
    work: Work,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    let mut warnings = Vec::new();
    let Writer {
        workload, think, ..
    } = Writer::new(workload, &mut warnings)?;
    let (reads, writes) = workload.mix();
    let mut run = Run::new(
        reads + writes,
        super::rw::mean_hold(&workload),
        work,
        experiment,
    )?;
    let mut schedules = run.schedules(&Source::rw(&workload.at_rates(reads, 0.0)), experiment)?;

    // The schedules know nothing of the readers that pile up behind the writer's longest stay.
    let holds = [workload.read_hold, workload.write_hold];
    let longest_stay: f64 = holds
        .map(|hold| hold.shape().upper_quantile(1e-4))
        .iter()
        .sum();
    let piled_up = (reads * longest_stay).min(run.requests as f64) as usize;
    for schedule in &mut schedules {
        schedule.workers += piled_up;
        run.fit_threads(schedule.workers + 1)?;
    }

    let recording = run.record(experiment, |copy, driver| {
        let mut lateness = side_by_side(2, |role| {
            if role == 0 {
                return driver.follow(&schedules[copy]);
            }
            let mut source = Source::rw(&workload.at_rates(0.0, 1.0));
            let mut random = Random::new(!experiment.seed.wrapping_add(copy as u64));
            driver.timer.sleep_until(driver.timer.started());
            while writes > 0.0 && driver.think(think * random.exponential()) {
                driver.serve(&source.at(0.0, &mut random));
            }
            Ok(Distribution::new())
        })?;
        lateness.swap_remove(0)
    })?;
    let report = recording.report(Queue::OneWriter, |fit, _| Queue::OneWriter.predict(fit))?;
    let report = report.or_predicted(|| Report::predict(&workload, one_writer::predict));
    Ok(report.warnings(&warnings))
}

/// The prediction, with the paper's limit on the write rate.
///
/// # Errors
///
/// If the workload is invalid or unstable.
pub fn predict(workload: &Workload) -> Result<Report, LabError> {
    let mut report = Report::predict(workload, one_writer::predict)?;
    report.details = (report.details).with_some("write_capacity", one_writer::capacity(workload)?);
    Ok(report)
}
