//! One workload, predicted and simulated.

use std::fmt::Debug;
use std::time::{Duration, Instant};

use waitline::model::{MetricKind, MetricSet, ModelError, Prediction, WarningKind};
use waitline::sim::{Estimate, Options};

/// A simulation is made longer until its means are known to this share, or it is at its limit.
const PRECISION: f64 = 0.01;

/// The errors are those of the mean time that is furthest off, as a share of the simulated one.
pub(crate) struct Trial {
    pub(crate) error: f64,
    /// The part of it that is beyond the simulation's 95% interval.
    pub(crate) sure_error: f64,
    pub(crate) paper_error: f64,
    pub(crate) is_warned: bool,
    /// How long the prediction took.
    pub(crate) time: Duration,
    pub(crate) account: String,
}

pub(crate) struct System<W, M> {
    pub(crate) predict: fn(&W) -> Result<Prediction<M>, ModelError>,
    pub(crate) simulate: fn(&W, &Options) -> Result<Estimate<M>, ModelError>,
    /// The requests of the longest simulation.
    pub(crate) longest: u64,
}

impl<W: Debug, M: MetricSet> System<W, M> {
    /// `work` is the shortest mean hold or service time, in seconds. A wait of under 1% of it is
    /// left out if it is too rare for the simulation to give it to 5%.
    pub(crate) fn try_on(&self, workload: &W, work: f64, seed: u64) -> Result<Trial, ModelError> {
        let start = Instant::now();
        let prediction = (self.predict)(workload)?;
        let time = start.elapsed();

        let simulate =
            |requests| (self.simulate)(workload, &Options::new().seed(seed).requests(requests));
        let first = self.longest / 30;
        let mut estimate = simulate(first)?;
        let noise = means(&estimate).map(|(_, mean, noise)| noise / mean);
        let needed = (noise.fold(0.0, f64::max) / PRECISION).powi(2) * first as f64;
        if needed > first as f64 {
            estimate = simulate((needed as u64).min(self.longest))?;
        }

        let warnings = prediction.warnings.iter();
        let warnings: Vec<_> = warnings
            .filter(|it| it.kind() != WarningKind::Input)
            .collect();
        let mut trial = Trial {
            error: 0.0,
            sure_error: 0.0,
            paper_error: 0.0,
            is_warned: !warnings.is_empty(),
            time,
            account: String::new(),
        };
        for (name, mean, noise) in means(&estimate) {
            let [paper, predicted] =
                [&prediction.paper, &prediction.predicted].map(|it| it.get(name).unwrap_or(0.0));
            if mean.max(predicted) < 0.01 * work && noise >= 0.05 * mean {
                continue;
            }
            let (error, noise) = (predicted / mean - 1.0, noise / mean);
            trial.error = trial.error.max(error.abs());
            trial.sure_error = trial.sure_error.max(error.abs() - noise);
            trial.paper_error = trial.paper_error.max((paper / mean - 1.0).abs());
            trial.account += &format!("{name} {:+.1}% ±{:.1}%, ", 100.0 * error, 100.0 * noise);
        }
        trial.account += &format!("{workload:?}");
        trial
            .account
            .extend(warnings.iter().map(|it| format!("; warning: {it}")));
        Ok(trial)
    }
}

/// The name, value and half-width of each mean time.
fn means<M: MetricSet>(estimate: &Estimate<M>) -> impl Iterator<Item = (&'static str, f64, f64)> {
    let times = estimate
        .value
        .list()
        .into_iter()
        .filter(|it| it.kind == MetricKind::Time);
    let means = times.filter(|it| !it.name.ends_with(|c: char| c.is_ascii_digit()));
    means.filter_map(|it| Some((it.name, it.value?, estimate.ci95.get(it.name)?)))
}
