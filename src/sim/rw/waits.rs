//! From the grants of a lock, ideal or real, to its metrics.

use std::marker::PhantomData;

use super::Grant;
use crate::meter::Mode;
use crate::model::{MetricSet, Probability, Rate, Time, ruw, rw};
use crate::sim::{Samples, Tally};

/// The metrics of one of the lock's systems.
pub(crate) trait LockMetrics: MetricSet {
    /// The names of the mean waits.
    const WAITS: &[&str];

    /// Which of [`WAITS`](Self::WAITS) a request of this mode counts towards.
    fn class(mode: Mode) -> usize;

    fn from_waits(waits: &Waits<Self>) -> Self;
}

/// The waits of one stretch of a run.
#[derive(Clone, Debug)]
pub(crate) struct Waits<M> {
    /// The length of the stretch in seconds, summed over the locks that it covers.
    pub(crate) span: f64,
    classes: Vec<Samples>,
    writer_time: f64,
    metrics: PhantomData<M>,
}

impl<M: LockMetrics> Waits<M> {
    pub(crate) fn new(span: f64) -> Self {
        Self {
            span,
            classes: M::WAITS.iter().map(|_| Samples::new()).collect(),
            writer_time: 0.0,
            metrics: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn record(&mut self, grant: Grant) {
        self.classes[M::class(grant.mode)].record(grant.wait);
        self.writer_time += grant.as_first_writer;
    }

    /// The waits behind each of [`LockMetrics::WAITS`].
    #[cfg(feature = "cli")]
    pub(crate) fn classes(&self) -> &[Samples] {
        &self.classes
    }

    fn per_second(&self, amount: f64) -> f64 {
        if self.span > 0.0 {
            amount / self.span
        } else {
            0.0
        }
    }

    /// The rate of the first two classes; a third is upgrades, which are not new requests.
    fn throughput(&self) -> Rate {
        Rate::of(self.per_second((self.classes[0].count() + self.classes[1].count()) as f64))
    }

    fn writer_presence(&self) -> Probability {
        Probability::of(self.per_second(self.writer_time))
    }

    fn mean(&self, class: usize) -> Time {
        Time::of(self.classes[class].mean())
    }

    fn percentile(&self, class: usize, percent: f64) -> Option<Time> {
        Some(Time::of(self.classes[class].percentile(percent)))
    }
}

impl<M: LockMetrics> Tally for Waits<M> {
    type Metrics = M;

    fn merge(&mut self, other: &Self) {
        self.span += other.span;
        self.writer_time += other.writer_time;
        for (mine, theirs) in self.classes.iter_mut().zip(&other.classes) {
            mine.merge(theirs);
        }
    }

    fn times(&self) -> Vec<(&'static str, &Samples)> {
        M::WAITS.iter().copied().zip(&self.classes).collect()
    }

    fn metrics(&self) -> M {
        M::from_waits(self)
    }
}

impl LockMetrics for rw::Metrics {
    const WAITS: &[&str] = &["read_wait", "write_wait"];

    #[inline]
    fn class(mode: Mode) -> usize {
        usize::from(matches!(mode, Mode::Write | Mode::Upgrade))
    }

    fn from_waits(waits: &Waits<Self>) -> Self {
        Self {
            read_wait: waits.mean(0),
            write_wait: waits.mean(1),
            writer_presence: waits.writer_presence(),
            throughput: waits.throughput(),
            read_wait_p90: waits.percentile(0, 90.0),
            read_wait_p99: waits.percentile(0, 99.0),
            write_wait_p90: waits.percentile(1, 90.0),
            write_wait_p99: waits.percentile(1, 99.0),
            capacity: None,
        }
    }
}

impl LockMetrics for ruw::Metrics {
    const WAITS: &[&str] = &["read_wait", "upgradable_wait", "write_wait"];

    #[inline]
    fn class(mode: Mode) -> usize {
        match mode {
            Mode::Read => 0,
            Mode::Upgradable => 1,
            Mode::Write | Mode::Upgrade => 2,
        }
    }

    fn from_waits(waits: &Waits<Self>) -> Self {
        Self {
            read_wait: waits.mean(0),
            upgradable_wait: waits.mean(1),
            write_wait: waits.mean(2),
            writer_presence: waits.writer_presence(),
            throughput: waits.throughput(),
            read_wait_p99: waits.percentile(0, 99.0),
            upgradable_wait_p99: waits.percentile(1, 99.0),
            write_wait_p99: waits.percentile(2, 99.0),
            upgradable_capacity: None,
        }
    }
}
