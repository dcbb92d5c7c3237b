//! The histogram of a [`Distribution`](super::Distribution).

/// Each doubling of the time is split into this many buckets. The layout is part of the stored
/// format, which is why it is ours and not a histogram crate's.
const STEPS: u64 = 32;
/// With more filled buckets than this, a list of them saves too little to be worth searching.
const MOST_LISTED: usize = 96;

#[inline]
pub(super) fn bucket_of(ns: u64) -> usize {
    let shift = (ns | STEPS).ilog2() - STEPS.ilog2();
    (u64::from(shift) * STEPS + (ns >> shift)) as usize
}

/// The least and the greatest number of nanoseconds in a bucket.
pub(super) fn bounds_of(bucket: usize) -> (u64, u64) {
    let shift = (bucket as u64 / STEPS).saturating_sub(1);
    let low = (bucket as u64 - shift * STEPS) << shift;
    (low, low + ((1 << shift) - 1))
}

/// Counts by bucket, in memory that follows the number of filled ones.
#[derive(Clone)]
pub(super) enum Buckets {
    /// The filled buckets with their counts, in order.
    Sparse(Vec<(usize, u64)>),
    Dense(Box<[u64]>),
}

impl Buckets {
    pub(super) const fn new() -> Self {
        Self::Sparse(Vec::new())
    }

    /// Adds a `count` that is not zero.
    #[inline]
    pub(super) fn add(&mut self, bucket: usize, count: u64) {
        if let Self::Dense(counts) = self
            && let Some(total) = counts.get_mut(bucket)
        {
            *total = total.saturating_add(count);
        } else {
            self.add_slowly(bucket, count);
        }
    }

    fn add_slowly(&mut self, bucket: usize, count: u64) {
        if let Self::Sparse(list) = self {
            match list.binary_search_by_key(&bucket, |filled| filled.0) {
                Ok(at) => return list[at].1 = list[at].1.saturating_add(count),
                Err(at) if list.len() < MOST_LISTED => return list.insert(at, (bucket, count)),
                Err(_) => {}
            }
        }
        let last = self.filled().last().map_or(0, |filled| filled.0);
        let length = (last.max(bucket) + 1).next_multiple_of(STEPS as usize);
        let mut counts = vec![0; length].into_boxed_slice();
        for (bucket, count) in self.filled().chain([(bucket, count)]) {
            counts[bucket] = count;
        }
        *self = Self::Dense(counts);
    }

    pub(super) fn get(&self, bucket: usize) -> u64 {
        match self {
            Self::Sparse(list) => {
                let found = list.binary_search_by_key(&bucket, |filled| filled.0);
                found.map_or(0, |at| list[at].1)
            }
            Self::Dense(counts) => counts.get(bucket).copied().unwrap_or(0),
        }
    }

    /// The buckets that are not empty, in order, with their counts.
    pub(super) fn filled(&self) -> impl Iterator<Item = (usize, u64)> {
        let (list, counts): (&[_], &[_]) = match self {
            Self::Sparse(list) => (list, &[]),
            Self::Dense(counts) => (&[], counts),
        };
        let counts = counts.iter().copied().enumerate();
        (list.iter().copied()).chain(counts.filter(|&(_, count)| count > 0))
    }
}

impl Default for Buckets {
    fn default() -> Self {
        Self::new()
    }
}

impl PartialEq for Buckets {
    fn eq(&self, other: &Self) -> bool {
        self.filled().eq(other.filled())
    }
}
