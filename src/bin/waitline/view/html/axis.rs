//! The scales of a chart.

use waitline::model::MetricKind;

/// What an axis shows.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub(crate) title: String,
    pub(crate) kind: MetricKind,
    pub(crate) spacing: Spacing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Spacing {
    /// From zero.
    Linear,
    /// From zero, with ticks at whole numbers only.
    Whole,
    Logarithmic,
}

/// An axis fitted to its data. The first and last ticks are its ends.
#[derive(Debug)]
pub(super) struct Scale {
    pub(super) ticks: Vec<f64>,
    is_logarithmic: bool,
}

impl Axis {
    pub(crate) fn new(title: &str, kind: MetricKind, spacing: Spacing) -> Self {
        Self {
            title: title.replace('_', " "),
            kind,
            spacing,
        }
    }

    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale {
        let positive = values.filter(|value| value.is_normal() && *value > 0.0);
        let ends = positive
            .map(|v| (v, v))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = ends.unwrap_or((1.0, 1.0));
        let is_logarithmic = self.spacing == Spacing::Logarithmic;
        let ticks = if is_logarithmic {
            // The nudges keep a power of ten that has been rounded from costing a whole decade.
            let first = (low.log10() + 1e-9).floor() as i32;
            let decades = ((high.log10() - 1e-9).ceil() as i32 - first).max(1);
            let stride = (decades + 5) / 6;
            let steps = 0..=(decades + stride - 1) / stride;
            steps
                .map(|step| 10f64.powi(first + step * stride))
                .collect()
        } else {
            let decade = 10f64.powf((high / 6.0).log10().floor());
            let mut steps = [1.0, 2.0, 5.0].map(|digit| digit * decade).into_iter();
            let step = steps
                .find(|step| high / step <= 6.0)
                .unwrap_or(10.0 * decade);
            let step = if self.spacing == Spacing::Whole {
                step.max(1.0)
            } else {
                step
            };
            let count = (high / step - 1e-9).ceil().max(1.0) as u32;
            (0..=count).map(|index| f64::from(index) * step).collect()
        };
        Scale {
            ticks,
            is_logarithmic,
        }
    }
}

impl Scale {
    /// How far along the axis `value` lies, from 0 to 1.
    pub(super) fn share(&self, value: f64) -> f64 {
        let (low, high) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        let value = value.clamp(low, high);
        if self.is_logarithmic {
            return (value / low).ln() / (high / low).ln();
        }
        (value - low) / (high - low)
    }
}
