//! The waits that a grid gives, and the search for a grid that is fine enough.

use super::Metrics;
use crate::model::{Probability, Rate, Time, Warning, WarningKind};

/// The figures that come from one solution of the chain, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::model) struct Waits {
    pub(in crate::model) read: f64,
    pub(in crate::model) write: f64,
    pub(in crate::model) writer_presence: f64,
    /// The 90th and the 99th.
    pub(in crate::model) read_percentiles: [f64; 2],
    pub(in crate::model) write_percentiles: [f64; 2],
}

impl Waits {
    /// The tails beyond the 90th and the 99th percentile.
    pub(in crate::model) const TAILS: [f64; 2] = [0.1, 0.01];

    /// Doubles the resolution until two in a row agree, and warns if the finest two do not.
    pub(in crate::model) fn refined(at: impl Fn(f64) -> Self, warnings: &mut Vec<Warning>) -> Self {
        let (mut coarse, mut fine) = (at(1.0), at(2.0));
        if fine.difference(&coarse) > 0.005 {
            (coarse, fine) = (fine, at(4.0));
        }
        let difference = fine.difference(&coarse);
        if difference > 0.05 {
            let message = format!(
                "the two finest grids of the exact model differ by {:.0}%; simulate to be sure",
                100.0 * difference,
            );
            warnings.push(Warning::new(WarningKind::Approximation, message));
            return fine;
        }
        // The error of a mean falls with the square of the spacing, so a third of the last
        // change is still to come.
        Self {
            read: fine.read + (fine.read - coarse.read) / 3.0,
            write: fine.write + (fine.write - coarse.write) / 3.0,
            ..fine
        }
    }

    fn difference(&self, other: &Self) -> f64 {
        // A percentile far below the mean is near the jump to zero, where it is ill-conditioned.
        let gap = |a: f64, b: f64, floor: f64| (a - b).abs() / a.max(b).max(floor).max(1e-300);
        let gaps = [
            gap(self.read, other.read, 0.0),
            gap(self.write, other.write, 0.0),
            gap(
                self.read_percentiles[1],
                other.read_percentiles[1],
                self.read,
            ),
            gap(
                self.write_percentiles[1],
                other.write_percentiles[1],
                self.write,
            ),
        ];
        gaps.into_iter().fold(0.0, f64::max)
    }

    pub(in crate::model) fn metrics(&self, throughput: f64) -> Metrics {
        let [read_wait_p90, read_wait_p99] = self.read_percentiles.map(|x| Some(Time::of(x)));
        let [write_wait_p90, write_wait_p99] = self.write_percentiles.map(|x| Some(Time::of(x)));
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
}
