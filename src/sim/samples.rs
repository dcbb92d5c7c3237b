//! The mean and percentiles of simulated times, in constant memory.

/// A bucket is the exponent and the first 7 bits of a float, so it is at most 0.8% wide.
const SHIFT: u32 = 52 - 7;
/// Times below 2⁻⁶⁰ s, zero among them, share the first bucket; those from 2⁶⁰ s the last.
const FIRST: u64 = (1023 - 60) << 7;
const BUCKETS: usize = 120 << 7;

/// A histogram of times in seconds. Means are exact, and percentiles within 0.8%.
#[derive(Clone, Debug)]
pub(crate) struct Samples {
    /// The count and the sum of each bucket. The sum makes a percentile exact when it falls on a
    /// value that recurs, as with constant service times.
    buckets: Vec<(u64, f64)>,
}

impl Samples {
    pub(crate) fn new() -> Self {
        Self {
            buckets: vec![(0, 0.0); BUCKETS],
        }
    }

    /// A time that rounding has left below zero counts as zero.
    #[inline]
    pub(crate) fn record(&mut self, seconds: f64) {
        let seconds = if seconds > 0.0 { seconds } else { 0.0 };
        let index = (seconds.to_bits() >> SHIFT).saturating_sub(FIRST) as usize;
        let (count, sum) = &mut self.buckets[index.min(BUCKETS - 1)];
        *count += 1;
        *sum += seconds;
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for (mine, theirs) in self.buckets.iter_mut().zip(&other.buckets) {
            *mine = (mine.0 + theirs.0, mine.1 + theirs.1);
        }
    }

    /// The number, the count and the sum of each bucket that is not empty, rising.
    pub(super) fn filled(&self) -> impl Iterator<Item = (usize, u64, f64)> {
        let buckets = self.buckets.iter().enumerate();
        buckets.filter_map(|(index, &(count, sum))| (count > 0).then_some((index, count, sum)))
    }

    /// Walks every bucket, so it does not belong in a simulation's inner loop.
    pub(crate) fn count(&self) -> u64 {
        self.buckets.iter().map(|bucket| bucket.0).sum()
    }

    pub(crate) fn sum(&self) -> f64 {
        self.buckets.iter().map(|bucket| bucket.1).sum()
    }

    /// Zero if there are no samples.
    pub(crate) fn mean(&self) -> f64 {
        self.sum() / self.count().max(1) as f64
    }

    /// The time that `percent` in 100 samples do not exceed; zero if there are none.
    pub(crate) fn percentile(&self, percent: f64) -> f64 {
        let rank = crate::meter::rank_of(percent, self.count()) as u64;
        let mut seen = 0;
        let bucket = self.buckets.iter().find(|bucket| {
            seen += bucket.0;
            seen >= rank
        });
        bucket.map_or(0.0, |&(count, sum)| sum / count as f64)
    }
}

impl Default for Samples {
    fn default() -> Self {
        Self::new()
    }
}
