//! Whether a measurement can be trusted.

use std::time::Duration;

use super::{Stalls, Windows, Work};
use crate::meter::Distribution;
use crate::model::{Probability, Time, Warning, WarningKind};

/// With less of the run than this, the stalls that were seen suggest many that were not.
const LEAST_SHARE: f64 = 0.1;
/// Busy threads that lose more than half of the run are taking turns on a core, so even what is
/// left was not parallel.
const LEAST_BUSY_SHARE: f64 = 0.5;
/// Fewer requests than this give no usable mean wait.
const LEAST_REQUESTS: u64 = 200;

/// How well the machine and the load generator behaved during an experiment.
#[derive(Clone, Debug)]
pub struct Conditions {
    /// The share of the run that was quiet.
    pub share_kept: Probability,
    /// The requests that arrived in the quiet windows.
    pub requests_kept: u64,
    /// How often the machine stalled.
    pub stalls: usize,
    /// How late requests were issued. Empty if they had no schedule.
    pub lateness: Distribution,
    time_scale: Duration,
    least_share: f64,
}

impl Conditions {
    /// Sums up a run whose counted part was `all`, with `requests_kept` arrivals in `quiet`.
    #[must_use]
    pub fn new(
        stalls: &Stalls,
        quiet: &Windows,
        all: &Windows,
        requests_kept: u64,
        lateness: Distribution,
    ) -> Self {
        let whole = all.length().max(Duration::from_nanos(1));
        Self {
            share_kept: Probability::of(quiet.length().div_duration_f64(whole)),
            requests_kept,
            stalls: stalls.count(),
            lateness,
            time_scale: stalls.time_scale,
            least_share: match stalls.work {
                Work::Sleep => LEAST_SHARE,
                Work::Busy => LEAST_BUSY_SHARE,
            },
        }
    }

    /// True if the typical request was late by more than a typical hold, which stalls alone do
    /// not bring about: the load that was asked for is not the load that was offered.
    #[must_use]
    pub fn fell_behind(&self) -> bool {
        self.lateness.percentile(50.0) > self.time_scale.max(Duration::from_micros(100))
    }

    /// Why no verdict can be given, if none can.
    #[must_use]
    pub fn inconclusive(&self) -> Option<String> {
        if self.fell_behind() {
            Some(format!(
                "the load generator fell behind its schedule, by {} on average and {} at worst",
                Time::from(self.lateness.mean()),
                Time::from(self.lateness.max()),
            ))
        } else if self.share_kept.get() < self.least_share {
            Some(format!(
                "the machine stalled so often that only {:.0}% of the run was quiet; stop \
                 whatever else is running",
                100.0 * self.share_kept.get(),
            ))
        } else if self.requests_kept < LEAST_REQUESTS {
            Some(format!(
                "only {} requests arrived in quiet windows, and {LEAST_REQUESTS} are needed",
                self.requests_kept,
            ))
        } else {
            None
        }
    }

    /// The windows that `measured` covers. With too little left, the whole run says more than
    /// the remains.
    #[must_use]
    pub fn counted<'a>(&self, quiet: &'a Windows, all: &'a Windows) -> &'a Windows {
        if self.inconclusive().is_some() {
            all
        } else {
            quiet
        }
    }

    /// A warning if the run is inconclusive, or if a part of it was issued far behind schedule.
    #[must_use]
    pub fn warning(&self) -> Option<Warning> {
        let late = self.lateness.percentile(90.0);
        let message = match self.inconclusive() {
            Some(reason) => format!("inconclusive: {reason}"),
            None if late > self.time_scale.max(Duration::from_millis(1)) => {
                format!(
                    "one request in ten was issued {} late or more",
                    Time::from(late)
                )
            }
            None => return None,
        };
        Some(Warning::new(WarningKind::Measurement, message))
    }
}
