//! From a [`Snapshot`] of a running program to an answer: where time is lost, how much more
//! traffic each primitive can take, and what a change would do.
//!
//! [`diagnose`] replays each busy lock's and executor's record of real requests, fits a
//! [model](crate::model) to its rates and holds, and checks both against the waits that were
//! measured. With too few samples, or under overload, it gives a [`Refusal`] in place of a number.
//!
//! ```
//! use waitline::diagnosis::{WhatIf, diagnose};
//! use waitline::{MeteredExt, MeteredMutex, meter};
//!
//! let orders = MeteredMutex::named("orders", Vec::new());
//! orders.lock().push(1);
//!
//! for finding in diagnose(&meter::snapshot()) {
//!     println!("{} {:?}: {}", finding.kind, finding.name, finding.verdict());
//!     let Ok(fit) = &finding.fit else { continue };
//!     match fit.what_if(&WhatIf::new().traffic(2.0)) {
//!         Ok(doubled) => println!("at twice the traffic: {:?}", doubled.predicted.wait),
//!         Err(refusal) => println!("at twice the traffic: {refusal}"),
//!     }
//! }
//! ```

mod candidate;
mod evidence;
mod executor;
mod finding;
mod fit;
mod forecast;
mod interval;
mod lock;
mod machine;
mod queue;
mod ranking;
mod refusal;
pub(crate) mod replay;
mod what_if;
mod workload;

use std::time::Duration;

pub use self::finding::{Figures, Finding, Hottest, Kind};
pub use self::fit::{Agreement, Fit, Limit, Method, Scenario};
pub use self::interval::Interval;
pub use self::machine::Stalls;
pub use self::refusal::Refusal;
pub use self::what_if::WhatIf;
pub use self::workload::Workload;
use crate::meter::Snapshot;

/// Which model to fit to locks. Any but `Auto` is analytic, and leaves the record aside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LockModel {
    /// For each lock, whichever its record points to, or without one its statistics.
    #[default]
    Auto,
    /// Requests come at a rate that does not depend on how long they wait.
    Open,
    /// Requests come from so many threads or tasks, each with one at a time.
    Closed(u32),
}

/// The settings of [`diagnose_with`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Which model to fit to locks.
    pub lock_model: LockModel,
    /// How many primitives to fit, from the top of the ranking: 20 unless set. This bounds the
    /// work, since a fit takes from a millisecond to a few seconds.
    pub top: usize,
    /// How long a hold or a wait must have lasted for its lock to be stuck: a second unless set.
    pub stuck_after: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            lock_model: LockModel::Auto,
            top: 20,
            stuck_after: Duration::from_secs(1),
        }
    }
}

/// Diagnoses the primitives in `snapshot`, with one finding for each name. What is stuck comes
/// first, and then the most time lost. [`Snapshot::hangs`] lists every lock that is stuck.
///
/// The models describe a steady load, so the best input is the
/// [interval](Snapshot::since) between two snapshots over which the load was steady.
#[must_use]
pub fn diagnose(snapshot: &Snapshot) -> Vec<Finding> {
    diagnose_with(snapshot, &Options::default())
}

/// Like [`diagnose`], with other settings.
#[must_use]
pub fn diagnose_with(snapshot: &Snapshot, options: &Options) -> Vec<Finding> {
    let mut findings = ranking::rank(snapshot, options.stuck_after);
    let machine = snapshot.machine.unwrap_or_default();
    for finding in findings.iter_mut().take(options.top) {
        let index = finding.index;
        finding.fit = match finding.kind {
            Kind::Lock => lock::fit(&snapshot.locks[index], options.lock_model, machine, finding),
            Kind::Executor => executor::fit(&snapshot.executors[index], machine, finding),
            Kind::Queue => queue::fit(&snapshot.queues[index], finding),
        };
    }
    findings
}
