//! The distribution of the run length, whose mean is the unit of time.

use crate::model::Shape;
use crate::model::numeric::ln_factorial;

/// Five-point Gauss–Legendre quadrature on (−1, 1): nodes and weights.
const GAUSS: [(f64, f64); 5] = [
    (-0.906_179_845_938_664, 0.236_926_885_056_189_1),
    (-0.538_469_310_105_683_1, 0.478_628_670_499_366_5),
    (0.0, 0.568_888_888_888_888_9),
    (0.538_469_310_105_683_1, 0.478_628_670_499_366_5),
    (0.906_179_845_938_664, 0.236_926_885_056_189_1),
];

/// A share of the transactions, whose lengths are a sum of exponential phases.
#[derive(Clone, Copy)]
pub(super) struct Erlang {
    pub(super) share: f64,
    pub(super) phases: u64,
    pub(super) rate: f64,
}

impl Erlang {
    /// `ln E[exp(hazard × x)]`.
    fn ln_runs(self, hazard: f64) -> f64 {
        -(self.phases as f64) * (-hazard / self.rate).max(-1.0).ln_1p()
    }

    /// `share × E[x exp(hazard × x)]`.
    fn service(self, hazard: f64) -> f64 {
        self.share * self.ln_runs(hazard).exp() * self.phases as f64 / (self.rate - hazard).abs()
    }

    /// `share` times the density.
    fn density(self, length: f64) -> f64 {
        let scaled = self.rate * length;
        let ln = (self.phases - 1) as f64 * scaled.ln() - scaled - ln_factorial(self.phases - 1);
        self.share * self.rate * ln.exp()
    }

    /// The ends of panels that hold all but a negligible part, each narrow enough for [`GAUSS`].
    fn panels(self) -> Vec<f64> {
        let root = (self.phases as f64).sqrt();
        let (low, high) = ((root - 6.0).max(0.0), root + 5.0);
        let end = |step| (low + (high - low) * f64::from(step) / 24.0).powi(2) / self.rate;
        (0..=24).map(end).collect()
    }

    /// Lengths and their shares, for taking expectations of a function that may jump at `jumps`.
    fn quadrature(self, jumps: &[f64]) -> Vec<(f64, f64)> {
        let mut panels = self.panels();
        let (low, high) = (panels[0], panels[panels.len() - 1]);
        panels.extend(jumps.iter().filter(|&&jump| low < jump && jump < high));
        panels.sort_by(f64::total_cmp);
        let points = panels.windows(2).flat_map(|ends| gauss(ends[0], ends[1]));
        let weigh = |(length, width)| (length, width * self.density(length));
        points.map(weigh).collect()
    }
}

/// The nodes and weights of [`GAUSS`] between `low` and `high`.
pub(super) fn gauss(low: f64, high: f64) -> [(f64, f64); 5] {
    let half = (high - low) / 2.0;
    GAUSS.map(|(node, weight)| (low + half * (1.0 + node), half * weight))
}

/// The lengths that the simulator draws for an scv.
#[derive(Clone)]
pub(super) struct Lengths {
    /// None for constant lengths.
    parts: Vec<Erlang>,
    scv: f64,
}

impl Lengths {
    pub(super) fn new(scv: f64) -> Self {
        let parts = match Shape::fit(1.0, scv) {
            Shape::Constant(_) => vec![],
            Shape::Exponential { rate } => vec![(1.0, 1, rate)],
            Shape::Erlangs {
                phases,
                p_fewer,
                rate,
            } => vec![(p_fewer, phases - 1, rate), (1.0 - p_fewer, phases, rate)],
            Shape::Hyperexponential { p_fast, fast, slow } => {
                vec![(p_fast, 1, fast), (1.0 - p_fast, 1, slow)]
            }
        };
        let parts = parts.into_iter().filter(|part| part.0 > 0.0);
        let parts = parts.map(|(share, phases, rate)| Erlang {
            share,
            phases,
            rate,
        });
        Self {
            parts: parts.collect(),
            scv,
        }
    }

    pub(super) fn scv(&self) -> f64 {
        self.scv
    }

    /// The two exponential parts, for an scv over 1.
    pub(super) fn branches(&self) -> Option<[Erlang; 2]> {
        let branches: [Erlang; 2] = self.parts[..].try_into().ok()?;
        (branches[1].phases == 1).then_some(branches)
    }

    pub(super) fn is_constant(&self) -> bool {
        self.parts.is_empty()
    }

    /// The hazard from which the mean service is infinite.
    pub(super) fn critical_hazard(&self) -> f64 {
        let rates = self.parts.iter().map(|part| part.rate);
        rates.fold(f64::INFINITY, f64::min)
    }

    /// The mean number of runs after the first, if runs are invalidated at the rate `hazard`.
    pub(super) fn reruns(&self, hazard: f64) -> f64 {
        if self.is_constant() {
            return hazard.exp_m1();
        }
        let reruns = |part: &Erlang| part.share * part.ln_runs(hazard).exp_m1();
        self.parts.iter().map(reruns).sum()
    }

    /// The mean time that all the runs take.
    pub(super) fn service(&self, hazard: f64) -> f64 {
        if self.is_constant() {
            return hazard.exp();
        }
        self.parts.iter().map(|part| part.service(hazard)).sum()
    }

    /// Lengths, each with the share of the transactions that it stands for. No panel of the
    /// quadrature spans any of `jumps`.
    pub(super) fn by_count(&self, jumps: &[f64]) -> Vec<(f64, f64)> {
        if self.is_constant() {
            return vec![(1.0, 1.0)];
        }
        let parts = self.parts.iter();
        parts.flat_map(|part| part.quadrature(jumps)).collect()
    }

    /// Lengths, each with the part of the mean service that it stands for.
    ///
    /// An Erlang density times x exp(hazard × x) is another Erlang density, so the points follow
    /// the time to wherever it is spent, however rare such lengths are.
    pub(super) fn by_time(&self, hazard: f64) -> Vec<(f64, f64)> {
        if self.is_constant() {
            return vec![(1.0, hazard.exp())];
        }
        let tilted = self.parts.iter().map(|part| Erlang {
            share: part.service(hazard),
            phases: part.phases + 1,
            rate: part.rate - hazard,
        });
        tilted.flat_map(|part| part.quadrature(&[])).collect()
    }
}

/// With constant runs the distribution jumps at whole numbers, so rounding must not leave a time
/// just short of one.
pub(super) fn snap(time: f64) -> f64 {
    if (time - time.round()).abs() < 1e-11 * time {
        return time.round();
    }
    time
}
