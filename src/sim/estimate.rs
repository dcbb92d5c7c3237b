//! Confidence intervals by the method of batch means.

use std::sync::Arc;

use super::ranks::{Counts, Ranks};
use super::{Progress, Samples};
use crate::model::plan::Figures;
use crate::model::{
    Metric, MetricSet, ModelError, Percentile, Time, Warning, WarningKind, check_finite,
};

/// Few enough that long batches are nearly independent, and enough to estimate their variance.
pub(super) const BATCHES: u64 = 30;
/// The warm-up lasts as long as this many batches.
const WARM_UP_BATCHES: u64 = 2;

/// Metrics estimated from a finite run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate<M> {
    /// The estimate of each metric.
    pub value: M,
    /// The half-width of each metric's 95% confidence interval.
    pub ci95: M,
    /// Reasons to trust the figures less.
    pub warnings: Vec<Warning>,
    pub(crate) ranks: Arc<[Ranks]>,
}

impl<M> Estimate<M> {
    pub(super) fn plain(value: M, ci95: M) -> Self {
        Self {
            value,
            ci95,
            warnings: Vec::new(),
            ranks: Arc::default(),
        }
    }

    /// Any percentile of the time whose mean is called `metric`, such as `"read_wait"`. It is
    /// `None` if there is no such time, or the run had no samples of it.
    ///
    /// ```
    /// use std::time::Duration;
    /// use waitline::model::{Percentile, Rate, TimeDistribution, queue::Workload};
    /// use waitline::sim::{Options, queue};
    ///
    /// let service = TimeDistribution::new(Duration::from_millis(10), 4.0)?;
    /// let workload = Workload::open(Rate::per_second(50.0)?, service);
    /// let estimate = queue::simulate(&workload, &Options::new().requests(200_000))?;
    /// let p95 = estimate.percentile("wait", Percentile::new(95.0)?).unwrap();
    /// assert!(p95.value > estimate.value.wait);
    /// # Ok::<(), waitline::model::ModelError>(())
    /// ```
    #[must_use]
    pub fn percentile(&self, metric: &str, percentile: Percentile) -> Option<Estimate<Time>> {
        let ranks = self.ranks.iter().find(|ranks| ranks.metric == metric)?;
        ranks.percentile(percentile)
    }
}

impl<M: MetricSet> Figures for Estimate<M> {
    fn figure(&self, metric: &str, percentile: Option<Percentile>) -> Option<f64> {
        match percentile {
            Some(percentile) => Some(self.percentile(metric, percentile)?.value.as_secs_f64()),
            None => self.value.get(metric),
        }
    }
}

/// The raw sums of one stretch of a run, from which its metrics follow.
pub(crate) trait Tally {
    type Metrics: MetricSet;

    /// Adds another stretch to this one.
    fn merge(&mut self, other: &Self);

    /// A mean over no samples must come out as zero or `None`, not as NaN.
    fn metrics(&self) -> Self::Metrics;

    /// The samples behind each mean time, under its name.
    fn times(&self) -> Vec<(&'static str, &Samples)>;
}

impl<M: MetricSet> Estimate<M> {
    /// `value` is taken over the whole run, which keeps ratios and percentiles unbiased; the
    /// batches only give the spread.
    fn from_batches(value: M, batches: &[M]) -> Result<Self, ModelError> {
        let ci95 = M::from_fn(|name| {
            let values: Vec<f64> = batches.iter().filter_map(|b| b.get(name)).collect();
            value.get(name).and(half_width(&values))
        });
        check_finite(&value)?;
        check_finite(&ci95)?;
        Ok(Self::plain(value, ci95))
    }

    /// Merges the tallies of consecutive stretches of about equal length.
    pub(crate) fn from_tallies<T: Tally<Metrics = M>>(
        tallies: impl IntoIterator<Item = T>,
    ) -> Result<Self, ModelError> {
        let (mut batches, mut counts) = (Vec::new(), Vec::new());
        let mut whole: Option<T> = None;
        for tally in tallies {
            batches.push(tally.metrics());
            let times = tally.times();
            counts.resize(times.len(), Vec::new());
            for (counts, (_, samples)) in counts.iter_mut().zip(times) {
                counts.push(Counts::of(samples));
            }
            match &mut whole {
                Some(whole) => whole.merge(&tally),
                None => whole = Some(tally),
            }
        }
        let whole = whole.ok_or_else(|| ModelError::invalid("the run", "has no samples"))?;
        let times = whole.times().into_iter().zip(counts);
        Ok(Self {
            ranks: (times.map(|((name, all), counts)| Ranks::new(name, all, counts))).collect(),
            ..Self::from_batches(whole.metrics(), &batches)?
        })
    }

    /// Warns if the interval of one of the metrics `names` is wider than ±10%.
    pub(crate) fn warn_if_noisy(mut self, names: &[&str]) -> Self {
        let noisy = names.iter().find_map(|name| {
            let share = self.ci95.get(name)? / self.value.get(name)?;
            (share > 0.1).then_some((name, 100.0 * share))
        });
        if let Some((name, percent)) = noisy {
            let message = format!("{name} is known only to ±{percent:.0}%; simulate more requests");
            self.warnings
                .push(Warning::new(WarningKind::FewSamples, message));
        }
        self
    }
}

/// Warms a simulation up, then counts `requests` in batches.
///
/// `advance(n)` carries the simulation on for `n` more requests and tallies only those.
pub(crate) fn run_batches<T: Tally>(
    requests: u64,
    progress: &Progress,
    mut advance: impl FnMut(u64) -> T,
) -> Result<Estimate<T::Metrics>, ModelError> {
    let (steps, mut batches) = (WARM_UP_BATCHES + BATCHES, Vec::new());
    let tallies = (0..steps).filter_map(|step| {
        let tally = advance(requests / BATCHES + u64::from(step % BATCHES < requests % BATCHES));
        progress.report((step + 1) as f64 / steps as f64);
        (step >= WARM_UP_BATCHES).then_some(tally)
    });
    let mut estimate =
        Estimate::from_tallies(tallies.inspect(|tally| batches.push(tally.metrics())))?;
    let drifts = |mean: &Metric| {
        let values: Vec<_> = batches.iter().filter_map(|it| it.get(mean.name)).collect();
        mean.is_mean_time() && is_drifting(&values)
    };
    if let Some(Metric { name, .. }) = estimate.value.list().into_iter().find(drifts) {
        let message = format!("the run is too short for {name} to settle; simulate more requests");
        estimate
            .warnings
            .push(Warning::new(WarningKind::HeavyLoad, message));
    }
    Ok(estimate)
}

/// Whether each batch follows on from the last, so that their spread understates the error.
fn is_drifting(values: &[f64]) -> bool {
    // Thirty independent batches reach this correlation about once in ten thousand runs.
    const CORRELATED: f64 = 0.6;
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    let products: f64 = values
        .windows(2)
        .map(|pair| (pair[0] - mean) * (pair[1] - mean))
        .sum();
    // A constant time differs between batches only by rounding.
    products > CORRELATED * squares && squares > (1e-6 * mean).powi(2)
}

/// The half-width of the 95% confidence interval for the mean of independent `values`, if there
/// are at least two.
pub(super) fn half_width(values: &[f64]) -> Option<f64> {
    let freedom = values.len().checked_sub(1).filter(|&n| n > 0)?;
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    Some(student_t_975(freedom) * (squares / freedom as f64 / count).sqrt())
}

/// The 97.5th percentile of Student's t: a table, then its expansion in `1 / freedom`.
fn student_t_975(freedom: usize) -> f64 {
    const FEW: [f64; 5] = [12.706, 4.303, 3.182, 2.776, 2.571];
    let x = 1.0 / freedom as f64;
    let expansion = 1.959_964 + x * (2.372_27 + x * (2.822_5 + x * 2.555_8));
    FEW.get(freedom - 1).copied().unwrap_or(expansion)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_use_students_t() {
        assert!((student_t_975(6) - 2.447).abs() < 2e-3);
        assert!((student_t_975(29) - 2.045).abs() < 1e-3);
        assert_eq!(half_width(&[1.0]), None);
        assert_eq!(half_width(&[1.0, 3.0]), Some(12.706));
    }
}
