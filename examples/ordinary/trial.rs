//! Runs a service at two loads, and sets the forecast from the first beside the second.

use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::{env, fmt};

use waitline::diagnosis::{Figures, Finding, WhatIf, diagnose};
use waitline::meter::Snapshot;
use waitline::model::{MetricKind, MetricSet};

/// The services whose holds take milliseconds. They need longer for as many requests, and so little
/// CPU that they can run side by side.
const SLOW: [&str; 3] = ["poisson", "paced", "bursts"];
const SLOW_SECONDS: &str = "60";
const QUICK_SECONDS: &str = "4";

pub(crate) fn is_slow(service: &str) -> bool {
    SLOW.contains(&service)
}

/// The figure that a service is judged by. With holds of microseconds, stalls rule the mean wait.
pub(crate) fn figure(service: &str) -> (&'static str, MetricKind) {
    match is_slow(service) {
        true => ("wait", MetricKind::Time),
        false => ("p_wait", MetricKind::Probability),
    }
}

/// A service that runs in a process of its own.
pub(crate) struct Run {
    child: Child,
    file: PathBuf,
}

impl Run {
    pub(crate) fn start(
        service: &str,
        factor: u64,
        trial: u64,
        folder: &Path,
    ) -> Result<Self, String> {
        let file = folder.join(format!("{service}{trial}-{factor}.json"));
        let seconds = if is_slow(service) {
            SLOW_SECONDS
        } else {
            QUICK_SECONDS
        };
        let [factor, seed] = [factor, 2 * trial + factor].map(|number| number.to_string());
        let child = env::current_exe().and_then(|program| {
            let arguments = ["serve", service, &factor, seconds, &seed];
            Command::new(program).args(arguments).arg(&file).spawn()
        });
        let child = child.map_err(|error| format!("cannot start {service}: {error}"))?;
        Ok(Self { child, file })
    }

    pub(crate) fn finish(mut self) -> Result<Snapshot, String> {
        match self.child.wait() {
            Ok(status) if status.success() => {
                Snapshot::open(&self.file).map_err(|it| it.to_string())
            }
            _ => Err(format!(
                "the run that was to write {} failed",
                self.file.display()
            )),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Trial {
    kind: MetricKind,
    /// What the second load came to, as a multiple of the first. Clients that pause for half as long
    /// make less than twice the requests.
    traffic: f64,
    before: f64,
    low: f64,
    forecast: f64,
    high: f64,
    outcome: f64,
    /// The greater share of the CPU that the hypervisor took in the two runs.
    pub(crate) stolen: f64,
}

impl Trial {
    /// The error is a refusal.
    pub(crate) fn new(service: &str, snapshots: &[Snapshot; 2]) -> Result<Self, String> {
        let [before, after] = snapshots.each_ref().map(|it| diagnose(it).remove(0));
        let rate = |finding: &Finding| finding.measured.get("throughput").unwrap_or(0.0);
        let traffic = rate(&after) / rate(&before);
        let change = match service {
            "kv" => WhatIf::new().scale_workers(2.0),
            // For threads that never idle, this halves the work between requests, as the service does.
            "tight" => WhatIf::new().traffic(2.0),
            _ => WhatIf::new().traffic(traffic),
        };
        let scenario = before.fit.clone().and_then(|fit| fit.what_if(&change));
        let scenario = scenario.map_err(|refusal| refusal.to_string())?;
        let (name, kind) = figure(service);
        let get = |figures: &Figures| figures.get(name).unwrap_or(f64::NAN);
        let stolen = |finding: &Finding| finding.stalls.map_or(0.0, |it| it.stolen.get());
        Ok(Self {
            kind,
            traffic,
            before: get(&before.measured),
            low: get(&scenario.interval.low),
            forecast: get(&scenario.predicted),
            high: get(&scenario.interval.high),
            outcome: get(&after.measured),
            stolen: stolen(&before).max(stolen(&after)),
        })
    }

    pub(crate) fn error(&self) -> f64 {
        self.forecast / self.outcome - 1.0
    }

    pub(crate) fn is_held(&self) -> bool {
        (self.low..=self.high).contains(&self.outcome)
    }

    pub(crate) fn width(&self) -> f64 {
        self.high / self.low
    }
}

/// The cells of a table.
impl fmt::Display for Trial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = [
            self.before,
            self.forecast,
            self.low,
            self.high,
            self.outcome,
        ];
        let [before, forecast, low, high, outcome] = figures.map(|value| match self.kind {
            MetricKind::Time => format!("{:.2} ms", 1e3 * value),
            _ => format!("{:.1}%", 100.0 * value),
        });
        let (traffic, error) = (self.traffic, 100.0 * self.error());
        write!(
            f,
            "{traffic:.2} | {before} | {forecast} ({low} to {high}) | {outcome} | {error:+.0}%"
        )
    }
}
