//! The lock on real threads, with upgradable readers.

use super::harness::Work;
use super::lock::{Queue, Run};
use super::{Experiment, Facts, LabError, Report};
use crate::model::ruw::Workload;
use crate::sim::rw::Source;

/// Like [`rw::compare`](super::rw::compare), for readers and upgradable readers.
///
/// # Errors
///
/// If the workload is invalid, unstable or too large for real threads, or they cannot be started.
pub fn compare(
    workload: &Workload,
    work: Work,
    experiment: &Experiment,
) -> Result<Report, LabError> {
    workload.check_stable()?;
    let (reads, upgradables) = workload.rates();
    let share = workload.upgrade_share.get();
    let upgrading = workload.hold_before_upgrade.seconds() + workload.write_hold.seconds();
    let upgradable_hold = (1.0 - share) * workload.upgradable_hold.seconds() + share * upgrading;
    let rate = reads + upgradables;
    let mean_hold = (reads * workload.read_hold.seconds() + upgradables * upgradable_hold) / rate;
    let report = Run::new(rate, mean_hold, work, experiment)?.compare_open(
        Queue::Ruw,
        &Source::ruw(workload),
        experiment,
    )?;
    Ok(report.or_predicted(|| Report::predict(workload, crate::model::ruw::predict)))
}

/// The workload under the names of its flags.
#[must_use]
pub fn inputs(workload: &Workload) -> Facts {
    Facts::new()
        .with("read_rate", workload.read_rate)
        .with("upgradable_rate", workload.upgradable_rate)
        .with("upgrade_share", workload.upgrade_share)
        .with("read_hold", workload.read_hold.mean())
        .with("upgradable_hold", workload.upgradable_hold.mean())
        .with("hold_before_upgrade", workload.hold_before_upgrade.mean())
        .with("write_hold", workload.write_hold.mean())
        .with("read_scv", workload.read_hold.scv())
        .with("upgradable_scv", workload.upgradable_hold.scv())
        .with("write_scv", workload.write_hold.scv())
}
