//! Distributions of times, held as masses on a set of points.

/// The points and weights of the three-point Gauss–Legendre rule on the unit interval.
pub(in crate::model) const GAUSS: [(f64, f64); 3] = [
    (0.112_701_665_379_258_31, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// Points from zero to some end, whose spacing grows with the time until it reaches a limit.
/// Short holds and long tails are then both resolved.
#[derive(Clone, Debug)]
pub(super) struct Grid {
    pub(super) points: Vec<f64>,
}

impl Grid {
    /// The spacing near `x` is `growth * (x + smallest)`, and at most `end / cells`.
    pub(super) fn new(smallest: f64, end: f64, growth: f64, cells: f64) -> Self {
        // Bounds the number of points when two times differ by many orders of magnitude.
        let smallest = smallest.max(1e-7 * end);
        let mut points = vec![0.0];
        let mut x = 0.0;
        while x < end {
            let step = (growth * (x + smallest)).min(end / cells);
            x = if x + 1.3 * step < end { x + step } else { end };
            points.push(x);
        }
        Self { points }
    }

    /// Adds a point at `x`, if that lies inside a cell.
    pub(super) fn with_point(mut self, x: f64) -> Self {
        let above = self.points.partition_point(|&point| point < x);
        if above > 0 && self.points.get(above).is_some_and(|&point| point > x) {
            self.points.insert(above, x);
        }
        self
    }

    pub(super) fn len(&self) -> usize {
        self.points.len()
    }

    pub(super) fn end(&self) -> f64 {
        self.points[self.len() - 1]
    }

    /// The start and the end of each cell.
    pub(super) fn cells(&self) -> impl Iterator<Item = (f64, f64)> {
        self.points.windows(2).map(|pair| (pair[0], pair[1]))
    }

    /// The integral of a smooth `f` over the grid, by three-point Gauss–Legendre rules.
    pub(super) fn integrate(&self, f: impl Fn(f64) -> f64) -> f64 {
        let cell = |(from, to): (f64, f64)| {
            let terms = GAUSS.map(|(x, weight)| weight * f(from + x * (to - from)));
            (to - from) * terms.iter().sum::<f64>()
        };
        self.cells().map(cell).sum()
    }

    /// Adds `(time, mass)` pairs, which come in order of time, to `masses`. Each is split between
    /// its two neighbouring points so as to keep its mean; one past the end goes to the end.
    pub(super) fn spread(&self, masses: &mut [f64], pairs: impl Iterator<Item = (f64, f64)>) {
        let points = &self.points[..];
        let mut pairs = pairs.peekable();
        let first = pairs.peek().map_or(0.0, |pair| pair.0);
        let mut above = points.partition_point(|&point| point <= first).max(1);
        for (time, mass) in pairs {
            while above < points.len() && points[above] <= time {
                above += 1;
            }
            let mut upper = 0.0;
            if above < points.len() {
                upper = mass * ((time - points[above - 1]) / (points[above] - points[above - 1]));
                masses[above] += upper;
            }
            masses[above - 1] += mass - upper;
        }
    }

    /// Spreading a short step over wide cells adds variance. This takes mass back to `point` from
    /// its two neighbours, keeping the mean, until they add only `squared` to the mean square of
    /// the step or one of them is empty. Returns the excess that is left.
    pub(super) fn sharpen(&self, masses: &mut [f64], point: usize, squared: f64) -> f64 {
        let below = self.points[point] - self.points[point - 1];
        let above = self.points[point + 1] - self.points[point];
        let (down, up) = (masses[point - 1] * below, masses[point + 1] * above);
        let excess = (down * below + up * above - squared).max(0.0);
        let taken = (excess / (below + above)).min(down).min(up);
        masses[point - 1] = (down - taken) / below;
        masses[point + 1] = (up - taken) / above;
        masses[point] += taken / below + taken / above;
        if taken < down.min(up) {
            return 0.0;
        }
        (excess - taken * (below + above)).max(0.0)
    }

    /// The sum of `f(point) * mass`.
    pub(super) fn expect(&self, masses: &[f64], f: impl Fn(f64) -> f64) -> f64 {
        let terms = self.points.iter().zip(masses);
        terms.map(|(&point, mass)| f(point) * mass).sum()
    }

    /// The value at `x` on the straight lines between `values`, and zero from the end on.
    pub(super) fn interpolate(&self, values: &[f64], x: f64) -> f64 {
        let above = self.points.partition_point(|&point| point <= x).max(1);
        self.points.get(above).map_or(0.0, |to| {
            let share_before = (to - x) / (to - self.points[above - 1]);
            values[above] + share_before * (values[above - 1] - values[above])
        })
    }

    /// The mass above `x`, with the mass of each point smeared halfway to its neighbours.
    pub(super) fn mass_above(&self, masses: &[f64], x: f64) -> f64 {
        let share_above = |index: usize| {
            let point = self.points[index];
            let from = 0.5 * (point + self.points[index.saturating_sub(1)]);
            let to = 0.5 * (point + self.points.get(index + 1).unwrap_or(&point));
            ((to - x) / (to - from).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0)
        };
        (0..self.len()).map(|i| masses[i] * share_above(i)).sum()
    }
}

/// The masses on a grid's points of a time that exceeds the middle of each cell with the given
/// probabilities.
pub(super) fn masses_from_survival(survival: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut above = 1.0;
    let mass = |next: f64| {
        let next = next.clamp(0.0, above);
        std::mem::replace(&mut above, next) - next
    };
    survival.chain([0.0]).map(mass).collect()
}
