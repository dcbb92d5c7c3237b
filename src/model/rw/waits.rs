//! The waits that a grid gives, and the search for a grid that is fine enough.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::Metrics;
use crate::model::{Prediction, Probability, Rate, Time, Warning, WarningKind};

/// From a share of requests to the wait that so many exceed.
type ExceededBy = Arc<dyn Fn(f64) -> f64 + Send + Sync + RefUnwindSafe>;

/// The figures that come from one solution of the chain, in seconds.
pub(in crate::model) struct Waits {
    pub(in crate::model) read: f64,
    pub(in crate::model) write: f64,
    pub(in crate::model) writer_presence: f64,
    pub(in crate::model) read_exceeded_by: ExceededBy,
    pub(in crate::model) write_exceeded_by: ExceededBy,
    /// The variance that the grid adds to each step of a long line, which stretches percentiles.
    pub(in crate::model) rounding: f64,
}

impl Waits {
    /// Nobody waits.
    pub(in crate::model) fn zero() -> Self {
        Self {
            read: 0.0,
            write: 0.0,
            writer_presence: 0.0,
            read_exceeded_by: Arc::new(|_| 0.0),
            write_exceeded_by: Arc::new(|_| 0.0),
            rounding: 0.0,
        }
    }

    /// Doubles the resolution until two in a row agree. Gives a warning too if the finest two are
    /// far apart.
    pub(in crate::model) fn refined(at: impl Fn(f64) -> Self) -> (Self, Option<Warning>) {
        let (mut coarse, mut fine) = (at(1.0), at(2.0));
        if fine.difference(&coarse) > 0.005 {
            (coarse, fine) = (fine, at(4.0));
        }
        let difference = fine.difference(&coarse);
        if difference > 0.1 {
            let message = format!(
                "the two finest grids of the exact model differ by {:.0}%; simulate to be sure",
                100.0 * difference,
            );
            let warning = Warning::new(WarningKind::Approximation, message);
            return (fine, Some(warning));
        }
        let to_come = fine.rounding / (coarse.rounding - fine.rounding).max(fine.rounding);
        let unrounded = |coarse: ExceededBy, fine: ExceededBy| -> ExceededBy {
            if !to_come.is_finite() {
                return fine;
            }
            Arc::new(move |tail| {
                let wait = fine(tail);
                // A greater change is a jump from one kind of wait to another, and no trend.
                let change = (wait - coarse(tail)).max(-0.1 * wait).min(0.1 * wait);
                wait + to_come * change
            })
        };
        let extrapolated = Self {
            read_exceeded_by: unrounded(coarse.read_exceeded_by, fine.read_exceeded_by),
            write_exceeded_by: unrounded(coarse.write_exceeded_by, fine.write_exceeded_by),
            read: extrapolate(coarse.read, fine.read),
            write: extrapolate(coarse.write, fine.write),
            ..fine
        };
        (extrapolated, None)
    }

    fn difference(&self, other: &Self) -> f64 {
        // A percentile far below the mean is near the jump to zero, where it is ill-conditioned.
        let gap = |a: f64, b: f64, floor: f64| (a - b).abs() / a.max(b).max(floor).max(1e-300);
        let (mine, theirs) = (self.exceeded_by(0.01), other.exceeded_by(0.01));
        let gaps = [
            gap(self.read, other.read, 0.0),
            gap(self.write, other.write, 0.0),
            gap(mine[0], theirs[0], self.read),
            gap(mine[1], theirs[1], self.write),
        ];
        gaps.into_iter().fold(0.0, f64::max)
    }

    fn exceeded_by(&self, tail: f64) -> [f64; 2] {
        [&self.read_exceeded_by, &self.write_exceeded_by].map(|wait| wait(tail))
    }

    pub(in crate::model) fn metrics(&self, throughput: f64) -> Metrics {
        let [
            [read_wait_p90, write_wait_p90],
            [read_wait_p99, write_wait_p99],
        ] = [0.1, 0.01].map(|tail| self.exceeded_by(tail).map(|x| Some(Time::of(x))));
        Metrics {
            read_wait: Time::of(self.read),
            write_wait: Time::of(self.write),
            writer_presence: Probability::of(self.writer_presence),
            throughput: Rate::of(throughput),
            read_wait_p90,
            read_wait_p99,
            write_wait_p90,
            write_wait_p99,
            capacity: None,
        }
    }

    /// Lets a prediction with these waits give any of their percentiles.
    pub(in crate::model) fn add_percentiles(self, to: Prediction<Metrics>) -> Prediction<Metrics> {
        let (read, write) = (self.read_exceeded_by, self.write_exceeded_by);
        to.with_percentiles("read_wait", move |tail| read(tail))
            .with_percentiles("write_wait", move |tail| write(tail))
    }
}

/// The limit of a mean, from one resolution and twice that. Its error falls with the square of the
/// spacing, so a third of the change is still to come.
pub(in crate::model) fn extrapolate(coarse: f64, fine: f64) -> f64 {
    fine + (fine - coarse) / 3.0
}
