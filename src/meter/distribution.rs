//! A distribution of times: exact moments, and a histogram for percentiles.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Each doubling of the time is split into this many buckets. The layout is part of the stored
/// format, which is why it is ours and not a histogram crate's.
const STEPS: u64 = 32;
const LIMIT_NS: u64 = (1 << 50) - 1;

fn bucket_of(ns: u64) -> usize {
    let shift = (ns | STEPS).ilog2() - STEPS.ilog2();
    (u64::from(shift) * STEPS + (ns >> shift)) as usize
}

/// The least and the greatest number of nanoseconds in a bucket.
fn bounds_of(bucket: usize) -> (u64, u64) {
    let shift = (bucket as u64 / STEPS).saturating_sub(1);
    let low = (bucket as u64 - shift * STEPS) << shift;
    (low, low + ((1 << shift) - 1))
}

fn from_ns(ns: f64) -> Duration {
    Duration::try_from_secs_f64(ns / 1e9).unwrap_or(Duration::MAX)
}

/// A distribution of measured times.
///
/// The count, total, mean, scv and maximum are exact. Percentiles come from a histogram and are
/// within about 3%. It takes no heap memory while empty, and never more than 24 KiB.
///
/// ```
/// use std::time::Duration;
/// use waitline::meter::Distribution;
///
/// let waits: Distribution = (1..=100).map(Duration::from_millis).collect();
/// assert_eq!(waits.mean(), Duration::from_micros(50_500));
/// assert_eq!(waits.max(), Duration::from_millis(100));
/// assert!(waits.percentile(90.0).abs_diff(Duration::from_millis(90)).as_millis() < 3);
/// ```
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Distribution {
    count: u64,
    clamped: u64,
    total_ns: f64,
    squares_ns2: f64,
    max_ns: u64,
    /// Counts by bucket. The last one is never zero.
    buckets: Vec<u64>,
}

impl Distribution {
    /// The longest time that is recorded as it is, about 13 days. See [`clamped`](Self::clamped).
    pub const LIMIT: Duration = Duration::from_nanos(LIMIT_NS);

    /// A distribution with no samples.
    #[must_use]
    pub const fn new() -> Self {
        Self {
            count: 0,
            clamped: 0,
            total_ns: 0.0,
            squares_ns2: 0.0,
            max_ns: 0,
            buckets: Vec::new(),
        }
    }

    /// Adds one sample.
    #[inline]
    pub fn record(&mut self, time: Duration) {
        self.record_many(time, 1);
    }

    /// Adds `count` equal samples.
    #[inline]
    pub(crate) fn record_many(&mut self, time: Duration, count: u64) {
        if count == 0 {
            return;
        }
        if time > Self::LIMIT {
            self.clamped = self.clamped.saturating_add(count);
        }
        let ns = time.min(Self::LIMIT).as_nanos() as u64;
        self.total_ns += ns as f64 * count as f64;
        self.squares_ns2 += (ns as f64).powi(2) * count as f64;
        self.max_ns = self.max_ns.max(ns);
        self.add_to_bucket(bucket_of(ns), count);
    }

    #[inline]
    fn add_to_bucket(&mut self, bucket: usize, count: u64) {
        if bucket >= self.buckets.len() {
            self.buckets.resize(bucket + 1, 0);
        }
        self.buckets[bucket] = self.buckets[bucket].saturating_add(count);
        self.count = self.count.saturating_add(count);
    }

    /// The number of samples.
    #[must_use]
    pub fn count(&self) -> u64 {
        self.count
    }

    /// How many samples exceeded [`LIMIT`](Self::LIMIT) and were recorded as that.
    #[must_use]
    pub fn clamped(&self) -> u64 {
        self.clamped
    }

    /// The sum of the samples.
    #[must_use]
    pub fn total(&self) -> Duration {
        from_ns(self.total_ns)
    }

    /// The mean, or zero without samples.
    #[must_use]
    pub fn mean(&self) -> Duration {
        from_ns(self.total_ns / self.count.max(1) as f64)
    }

    /// The squared coefficient of variation, variance / mean²: 0 for constant times and 1 for
    /// exponential ones. Zero without samples.
    #[must_use]
    pub fn scv(&self) -> f64 {
        if self.total_ns < 1.0 {
            return 0.0;
        }
        let count = self.count as f64;
        (self.squares_ns2 / self.total_ns * (count / self.total_ns) - 1.0).clamp(0.0, count)
    }

    /// The longest sample, or zero without samples.
    #[must_use]
    pub fn max(&self) -> Duration {
        Duration::from_nanos(self.max_ns)
    }

    /// The time that `percent` of the samples do not exceed, such as `percentile(99.9)`.
    ///
    /// `percent` is clamped to the range from 0 to 100. Zero without samples.
    #[must_use]
    pub fn percentile(&self, percent: f64) -> Duration {
        let mut rank = (percent / 100.0 * self.count as f64).ceil().max(1.0);
        if rank >= self.count as f64 {
            return self.max();
        }
        for (bucket, count) in self.filled() {
            if rank <= count as f64 {
                let (low, high) = bounds_of(bucket);
                let into = (high - low) as f64 * (rank - 0.5) / count as f64;
                return Duration::from_nanos((low + into.round() as u64).min(self.max_ns));
            }
            rank -= count as f64;
        }
        self.max()
    }

    /// Adds every sample of `other`.
    pub fn merge(&mut self, other: &Self) {
        self.clamped = self.clamped.saturating_add(other.clamped);
        self.total_ns += other.total_ns;
        self.squares_ns2 += other.squares_ns2;
        self.max_ns = self.max_ns.max(other.max_ns);
        for (bucket, count) in other.filled() {
            self.add_to_bucket(bucket, count);
        }
    }

    /// The samples recorded after `earlier`, an older copy of this distribution.
    ///
    /// If they set no new record, their maximum is known only to the histogram's precision.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let mut interval = Self::new();
        for (bucket, count) in self.filled() {
            let before = earlier.buckets.get(bucket).copied().unwrap_or(0);
            if count > before {
                interval.add_to_bucket(bucket, count - before);
                interval.max_ns = bounds_of(bucket).1.min(self.max_ns);
            }
        }
        if interval.count > 0 {
            interval.clamped = self.clamped.saturating_sub(earlier.clamped);
            interval.total_ns = (self.total_ns - earlier.total_ns).max(0.0);
            interval.squares_ns2 = (self.squares_ns2 - earlier.squares_ns2).max(0.0);
        }
        interval
    }

    fn filled(&self) -> impl Iterator<Item = (usize, u64)> {
        let counts = self.buckets.iter().copied();
        counts.enumerate().filter(|&(_, count)| count > 0)
    }
}

impl FromIterator<Duration> for Distribution {
    fn from_iter<I: IntoIterator<Item = Duration>>(times: I) -> Self {
        let mut distribution = Self::new();
        times.into_iter().for_each(|time| distribution.record(time));
        distribution
    }
}

impl fmt::Debug for Distribution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Distribution")
            .field("count", &self.count)
            .field("mean", &self.mean())
            .field("p99", &self.percentile(99.0))
            .field("max", &self.max())
            .finish_non_exhaustive()
    }
}

/// The stored form. Each bucket is its least time in nanoseconds and its count.
#[derive(Serialize, Deserialize)]
struct Stored {
    count: u64,
    clamped: u64,
    total_ns: f64,
    squares_ns2: f64,
    max_ns: u64,
    buckets: Vec<(u64, u64)>,
}

impl From<Distribution> for Stored {
    fn from(from: Distribution) -> Self {
        let by_least_time = |(bucket, count)| (bounds_of(bucket).0, count);
        Self {
            count: from.count,
            clamped: from.clamped,
            total_ns: from.total_ns,
            squares_ns2: from.squares_ns2,
            max_ns: from.max_ns,
            buckets: from.filled().map(by_least_time).collect(),
        }
    }
}

impl TryFrom<Stored> for Distribution {
    type Error = &'static str;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        let most = stored.count as f64 * LIMIT_NS as f64 * 2.0;
        if !(0.0..=most).contains(&stored.total_ns)
            || !(0.0..=most * LIMIT_NS as f64).contains(&stored.squares_ns2)
            || stored.max_ns > LIMIT_NS
        {
            return Err("a distribution's total, squares or maximum is out of range");
        }
        let mut distribution = Self {
            clamped: stored.clamped,
            total_ns: stored.total_ns,
            squares_ns2: stored.squares_ns2,
            max_ns: stored.max_ns,
            ..Self::new()
        };
        for (ns, count) in stored.buckets.into_iter().filter(|&(_, count)| count > 0) {
            if ns > stored.max_ns {
                return Err("a distribution has a bucket above its maximum");
            }
            distribution.add_to_bucket(bucket_of(ns), count);
        }
        if distribution.count != stored.count {
            return Err("a distribution's buckets do not add up to its count");
        }
        Ok(distribution)
    }
}
