//! A distribution of times: exact moments, and a histogram for percentiles.

use std::fmt;
use std::time::Duration;

use serde::ser::SerializeSeq;
use serde::{Deserialize, Serialize, Serializer};

use super::buckets::{Buckets, bounds_of, bucket_of};

const LIMIT_NS: u64 = (1 << 50) - 1;

/// The place, from 1, of the least of `count` samples that `percent` of them do not exceed.
pub(crate) fn rank_of(percent: f64, count: u64) -> f64 {
    // 99.9% of 1,000 comes out a hair over 999, which must not round up to 1,000.
    let exact = percent / 100.0 * count as f64 * (1.0 - 4.0 * f64::EPSILON);
    exact.ceil().max(1.0)
}

fn from_ns(ns: f64) -> Duration {
    Duration::try_from_secs_f64(ns / 1e9).unwrap_or(Duration::MAX)
}

/// A distribution of measured times.
///
/// The count, total, mean, scv and maximum are exact. Percentiles come from a histogram and are
/// within about 3%. It takes no heap memory while empty, and never more than 12 KiB.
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
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(try_from = "Stored<Vec<(u64, u64)>>")]
pub struct Distribution {
    count: u64,
    clamped: u64,
    total_ns: f64,
    squares_ns2: f64,
    max_ns: u64,
    buckets: Buckets,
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
            buckets: Buckets::new(),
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
        self.record_nanos(time.as_nanos().try_into().unwrap_or(u64::MAX), count);
    }

    #[inline]
    pub(crate) fn record_nanos(&mut self, ns: u64, count: u64) {
        if count == 0 {
            return;
        }
        if ns > LIMIT_NS {
            self.clamped = self.clamped.saturating_add(count);
        }
        let ns = ns.min(LIMIT_NS);
        self.total_ns += ns as f64 * count as f64;
        self.squares_ns2 += (ns as f64).powi(2) * count as f64;
        self.max_ns = self.max_ns.max(ns);
        self.add_to_bucket(bucket_of(ns), count);
    }

    #[inline]
    fn add_to_bucket(&mut self, bucket: usize, count: u64) {
        self.buckets.add(bucket, count);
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
        let mut rank = rank_of(percent, self.count);
        if rank >= self.count as f64 {
            return self.max();
        }
        for (bucket, count) in self.buckets.filled() {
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
        for (bucket, count) in other.buckets.filled() {
            self.add_to_bucket(bucket, count);
        }
    }

    /// The samples recorded after `earlier`, an older copy of this distribution.
    ///
    /// If they set no new record, their maximum is known only to the histogram's precision.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let mut interval = Self::new();
        for (bucket, count) in self.buckets.filled() {
            let before = earlier.buckets.get(bucket);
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

    /// The sum of the samples that are longer than `limit`, to the histogram's precision.
    pub(crate) fn total_above(&self, limit: Duration) -> Duration {
        let part = |(bucket, count): (usize, u64)| {
            let (low, high) = bounds_of(bucket);
            let time = low.midpoint(high).min(self.max_ns) as f64 * count as f64;
            (Duration::from_nanos(low) > limit).then_some(time)
        };
        from_ns(
            self.buckets
                .filled()
                .filter_map(part)
                .fold(0.0, |sum, it| sum + it),
        )
    }

    /// How many samples are at most `limit`, to the histogram's precision.
    #[cfg(feature = "metrics")]
    pub(super) fn count_up_to(&self, limit: Duration) -> u64 {
        let is_within = |&(bucket, _): &(usize, u64)| {
            let (low, high) = bounds_of(bucket);
            Duration::from_nanos(low.midpoint(high).min(self.max_ns)) <= limit
        };
        let counts = self.buckets.filled().take_while(is_within);
        counts.fold(0, |sum, (_, count)| sum.saturating_add(count))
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

/// The stored form, whose order of fields is a part of it. Each bucket is its least time in nanoseconds and its count.
#[derive(Serialize, Deserialize)]
struct Stored<B> {
    count: u64,
    clamped: u64,
    total_ns: f64,
    squares_ns2: f64,
    max_ns: u64,
    buckets: B,
}

struct ByLeastTime<'a>(&'a Buckets);

impl Serialize for ByLeastTime<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        // With its length, which some formats need.
        let mut list = out.serialize_seq(Some(self.0.filled().count()))?;
        for (bucket, count) in self.0.filled() {
            list.serialize_element(&(bounds_of(bucket).0, count))?;
        }
        list.end()
    }
}

impl Distribution {
    /// The values of the stored form in their order, without their keys.
    pub(super) fn as_list(&self) -> impl Serialize {
        let (total, squares) = (self.total_ns, self.squares_ns2);
        let buckets = ByLeastTime(&self.buckets);
        (
            self.count,
            self.clamped,
            total,
            squares,
            self.max_ns,
            buckets,
        )
    }
}

impl Serialize for Distribution {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let stored = Stored {
            count: self.count,
            clamped: self.clamped,
            total_ns: self.total_ns,
            squares_ns2: self.squares_ns2,
            max_ns: self.max_ns,
            buckets: ByLeastTime(&self.buckets),
        };
        stored.serialize(out)
    }
}

impl TryFrom<Stored<Vec<(u64, u64)>>> for Distribution {
    type Error = &'static str;

    fn try_from(stored: Stored<Vec<(u64, u64)>>) -> Result<Self, Self::Error> {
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
