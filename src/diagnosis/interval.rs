//! The range in which a forecast expects its outcome.

use super::{Figures, Finding};
use crate::model::MetricSet;

/// The normal quantile of a 90% interval.
const QUANTILE: f64 = 1.645;
/// Holds and arrivals are taken not to change with the load, and do. So whatever the samples say,
/// the logarithm of a forecast has an error of these shares of that of its own change, or of that of
/// the change in traffic.
const DRIFT: [f64; 2] = [0.07, 0.2];
/// Stalls stretch an interval by this factor at most.
const MOST_STALLED: f64 = 1.5;

/// The ends of an estimated 90% interval for each figure, in a run as long as the one measured.
///
/// It allows for chance in both runs, for holds that drift with the load, and for whatever the
/// forecast misses of today's measurement. Stalls count towards that only up to a half.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The lower ends.
    pub low: Figures,
    /// The upper ends.
    pub high: Figures,
}

/// Today's figures, which every interval is checked against.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Check {
    pub(super) measured: Figures,
    predicted: Figures,
    /// The share of the time lost that stalls caused, and of the CPU that was stolen.
    stalled: f64,
    stolen: f64,
}

impl Check {
    pub(super) fn new(finding: &Finding, predicted: Figures) -> Self {
        Self {
            measured: finding.measured,
            predicted,
            stalled: finding.stalled_share(),
            stolen: finding.stalls.map_or(0.0, |it| it.stolen.get()),
        }
    }

    /// What was measured of a figure that is predicted as `today`. One long stall can make a time
    /// anything, so stalls count only up to a point.
    fn target(&self, name: &str, today: f64) -> f64 {
        let measured = self.measured.get(name).unwrap_or(today);
        let calm = match name {
            "p_wait" => measured,
            _ if name.ends_with("p99") && self.stalled >= 0.25 => today,
            _ => measured * (1.0 - self.stalled),
        };
        measured.min(MOST_STALLED * calm.max(today))
    }

    /// `error` gives a figure's relative errors, by chance and by bias. `traffic` is a multiple of today's.
    pub(super) fn interval(
        &self,
        forecast: &Figures,
        traffic: f64,
        error: impl Fn(&str) -> [f64; 2],
    ) -> Interval {
        let traffic = traffic.max(1e-6);
        let ends = |name: &str| {
            let value = forecast.get(name)?;
            // It is what was asked for, unless it is what returning clients come to.
            if name == "throughput" && error(name) == [0.0; 2] {
                return Some([value; 2]);
            }
            let today = self.predicted.get(name).unwrap_or(value);
            let measured = self.target(name, today);
            let growth = if today > 0.0 && value > 0.0 {
                value / today
            } else {
                traffic
            };
            let [chance, bias] = error(name);
            let chance = chance * (1.0 + traffic.recip().min(4.0)).sqrt();
            let drift =
                f64::max(DRIFT[0] * growth.ln().abs(), DRIFT[1] * traffic.ln().abs()).min(1.0);
            // Steal lengthens holds unseen, and is seldom the same twice.
            let steal = f64::from(name.contains("wait")) * self.stolen / 2.0;
            let factor = (QUANTILE * chance.hypot(bias).hypot(drift).hypot(steal))
                .min(5.0)
                .exp();
            // What is missed today need not grow as fast as what is understood.
            let missed = (measured - today).max(0.0) * growth.min(traffic.max(1.0).powi(2));
            let overstated = if measured < today {
                measured / today
            } else {
                1.0
            };
            let shifted = [value * overstated, value + missed];
            // A miss that chance explains is in the interval already.
            let half = factor.sqrt();
            Some([
                (value / factor).min(shifted[0] / half),
                (value * factor).max(shifted[1] * half),
            ])
        };
        Interval {
            low: Figures::from_fn(|name| Some(ends(name)?[0].max(f64::from(name == "runs")))),
            high: Figures::from_fn(|name| Some(ends(name)?[1])),
        }
    }
}
