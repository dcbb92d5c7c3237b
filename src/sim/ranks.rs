//! What a run keeps of a time's samples, so that any percentile can be asked for afterwards.

use std::fmt;

use super::estimate::half_width;
use super::{Estimate, Samples};
use crate::meter::rank_of;
use crate::model::{Percentile, Time, Warning, WarningKind};

/// With fewer samples than this beyond a percentile, its interval means little.
const FEWEST_BEYOND: f64 = 20.0;

/// The distribution behind one mean time.
#[derive(Clone, PartialEq)]
pub(crate) struct Ranks {
    pub(crate) metric: &'static str,
    /// Of the whole run: the buckets, and the mean of the samples in each.
    whole: Counts,
    times: Vec<f64>,
    batches: Vec<Counts>,
}

/// The number of each bucket that has samples, with the count in it and in those below.
#[derive(Clone, PartialEq)]
pub(super) struct Counts(Vec<(usize, u64)>);

impl Counts {
    pub(super) fn of(samples: &Samples) -> Self {
        let running = samples.filled().scan(0, |seen, (index, count, _)| {
            *seen += count;
            Some((index, *seen))
        });
        Self(running.collect())
    }

    fn up_to(&self, bucket: usize) -> u64 {
        let end = self.0.partition_point(|&(index, _)| index <= bucket);
        self.0[..end].last().map_or(0, |&(_, seen)| seen)
    }

    fn total(&self) -> u64 {
        self.up_to(usize::MAX)
    }
}

impl Ranks {
    pub(super) fn new(metric: &'static str, whole: &Samples, batches: Vec<Counts>) -> Self {
        let mean = |(_, count, sum): (usize, u64, f64)| sum / count as f64;
        Self {
            metric,
            whole: Counts::of(whole),
            times: whole.filled().map(mean).collect(),
            batches,
        }
    }

    /// `None` if there are no samples.
    ///
    /// The interval is Woodruff's: the batches say how sure the share of samples beyond the
    /// percentile is, and the distribution turns that into times. It holds even where one batch
    /// has too few samples for a percentile of its own.
    pub(crate) fn percentile(&self, percentile: Percentile) -> Option<Estimate<Time>> {
        let total = Some(self.whole.total()).filter(|&total| total > 0)?;
        let place = |percent: f64| {
            let rank = rank_of(percent.clamp(0.0, 100.0), total) as u64;
            self.whole.0.partition_point(|&(_, seen)| seen < rank)
        };
        let percent = percentile.percent();
        let (bucket, within) = self.whole.0[place(percent)];
        let share = within as f64 / total as f64;
        let surplus = |batch: &Counts| batch.up_to(bucket) as f64 - share * batch.total() as f64;
        let surpluses: Vec<_> = self.batches.iter().map(surplus).collect();
        let doubt = half_width(&surpluses).unwrap_or(0.0) * surpluses.len() as f64 / total as f64;
        let [low, value, high] =
            [-100.0, 0.0, 100.0].map(|side| self.times[place(percent + side * doubt)]);

        let (name, noise) = (percentile.of(self.metric), 0.5 * (high - low));
        let problem = if total as f64 * percentile.tail() < FEWEST_BEYOND {
            Some(format!("{total} samples are too few for {name}"))
        } else if value > 0.0 && noise > 0.1 * value {
            Some(format!(
                "{name} is known only to ±{:.0}%",
                100.0 * noise / value
            ))
        } else {
            None
        };
        let warn = |problem| Warning::new(WarningKind::FewSamples, problem);
        let mut estimate = Estimate::plain(Time::of(value), Time::of(noise));
        estimate.warnings.extend(problem.map(warn));
        Some(estimate)
    }
}

impl fmt::Debug for Ranks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.metric.fmt(f)
    }
}
