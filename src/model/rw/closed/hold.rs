//! A read hold as a table, and the rule that integrates over its panels.

use crate::model::Shape;
use crate::model::numeric::find_root;

/// How far the [`depth`] advances over one panel.
const PANEL: f64 = 1.3;
/// The table ends when the holds of all clients together have this share of a mean left.
const LEFT: f64 = 1e-4;

#[derive(Clone, Copy, Debug)]
struct Knot {
    at: f64,
    survival: f64,
    excess: f64,
}

/// A distribution with a density: a constant becomes a very narrow uniform one.
#[derive(Debug)]
pub(super) struct Hold {
    pub(super) mean: f64,
    /// Panels in which the hold, its residual and the longest of many are all smooth.
    pub(super) edges: Vec<f64>,
    knots: Vec<Knot>,
}

impl Hold {
    pub(super) fn new(shape: Shape, clients: usize) -> Self {
        let mean = shape.excess(0.0);
        let knot = |at| Knot {
            at,
            survival: shape.survival(at),
            excess: shape.excess(at),
        };
        let least = LEFT * mean / clients as f64;
        let mut far = mean;
        while shape.excess(far) > least {
            far *= 2.0;
        }
        let last = knot(find_root(0.0, far, |at| shape.excess(at) - least));

        let mut edges = vec![0.0];
        let mut from = knot(0.0);
        while from.at < last.at {
            // Past the longest hold of all the clients, little is left to resolve.
            let is_far = from.excess * (clients as f64) < 0.1 * mean;
            let goal = depth(from, mean) + if is_far { 2.0 * PANEL } else { PANEL };
            from = match depth(last, mean) > goal {
                true => knot(find_root(from.at, last.at, |at| {
                    depth(knot(at), mean) - goal
                })),
                false => last,
            };
            edges.push(from.at);
        }
        let mut knots: Vec<Knot> = nodes(&edges).into_iter().map(knot).collect();
        // What is left is spread evenly, which keeps the mean.
        let at = last.at + 2.0 * last.excess / last.survival;
        edges.push(at);
        knots.push(Knot {
            at,
            survival: 0.0,
            excess: 0.0,
        });
        Self { mean, edges, knots }
    }

    pub(super) fn longest(&self) -> f64 {
        self.edges[self.edges.len() - 1]
    }

    /// The first panel in which holds end in any number.
    pub(super) fn first_ends(&self) -> [f64; 2] {
        let next = (self.edges).partition_point(|&at| self.survival(at) > 0.999);
        [self.edges[next - 1], self.edges[next]]
    }

    /// `P(X > x)`.
    pub(super) fn survival(&self, x: f64) -> f64 {
        if x <= 0.0 {
            return 1.0;
        }
        self.cubic(x).map_or(0.0, |(from, past, [square, cube])| {
            (from.survival - past * (2.0 * square + 3.0 * past * cube)).clamp(0.0, 1.0)
        })
    }

    /// `E[max(X − x, 0)]`, for `x ≥ 0`.
    pub(super) fn excess(&self, x: f64) -> f64 {
        self.cubic(x).map_or(0.0, |(from, past, [square, cube])| {
            from.excess - past * (from.survival - past * (square + past * cube))
        })
    }

    /// The knot before `x`, the way from it, and the higher terms of Hermite's cubic for the excess.
    fn cubic(&self, x: f64) -> Option<(Knot, f64, [f64; 2])> {
        let next = self.knots.partition_point(|knot| knot.at <= x);
        let (to, from) = (self.knots.get(next)?, self.knots[next - 1]);
        let per_width = 1.0 / (to.at - from.at);
        let average = (from.excess - to.excess) * per_width;
        let square = (2.0 * from.survival + to.survival - 3.0 * average) * per_width;
        let cube = (2.0 * average - from.survival - to.survival) * per_width * per_width;
        Some((from, x - from.at, [square, cube]))
    }
}

/// Rises wherever the distribution of the hold or of its residual changes, in the body or the tail.
fn depth(knot: Knot, mean: f64) -> f64 {
    let residual = knot.excess / mean;
    let body = 3.0 * (1.0 - knot.survival).max(0.0).sqrt() + 4.0 * (1.0 - residual);
    body - (knot.survival * residual).ln()
}

/// The edges of panels, and their midpoints between them.
pub(super) fn nodes(edges: &[f64]) -> Vec<f64> {
    let rest = (edges.windows(2)).flat_map(|ends| [ends[0].midpoint(ends[1]), ends[1]]);
    std::iter::once(edges[0]).chain(rest).collect()
}

/// Simpson's rule for a distribution: the weights of a panel's three nodes, from the probability
/// of exceeding each. They keep the panel's mean, and its variance if none has to be negative.
pub(super) fn weights([start, middle, end]: [f64; 3]) -> [f64; 3] {
    let (early, late) = ((start - middle).max(0.0), (middle - end).max(0.0));
    let (first, last) = ((3.0 * early - late) / 6.0, (3.0 * late - early) / 6.0);
    let lack = first.min(last).min(0.0);
    let (first, last) = (first - lack, last - lack);
    [first, early + late - first - last, last]
}

/// The weights of all nodes, from the probability of exceeding each.
pub(super) fn all_weights(exceeds: &[f64]) -> Vec<f64> {
    let mut all = vec![0.0; exceeds.len()];
    for start in (0..exceeds.len() - 1).step_by(2) {
        let panel = weights(std::array::from_fn(|node| exceeds[start + node]));
        for (sum, weight) in all[start..].iter_mut().zip(panel) {
            *sum += weight;
        }
    }
    all
}
