//! Reduces the times lost to reruns, which span many scales, to a few exponential ones.

use crate::model::numeric::find_root;
use crate::model::occ::reruns::Loss;

pub(super) struct Setback {
    /// The share of the setbacks that are of this kind.
    pub(super) share: f64,
    pub(super) rate: f64,
}

impl Setback {
    /// How the logarithm of its duration grows with the hazard from the others that are running.
    ///
    /// It stands for runs of the length x for which x exp(hazard × x) is its duration, and a running
    /// worker commits during one of them with probability 1 − exp(−x). The time lost grows as
    /// exp(hazard × x) − 1, and the part of that which is in proportion to the hazard is left out,
    /// as setbacks also begin that much more often.
    pub(super) fn sensitivity(&self, hazard: f64) -> f64 {
        let excess = |length: f64| length * (hazard * length).exp() * self.rate - 1.0;
        let length = find_root(0.0, 1.0 / self.rate, excess);
        let exposure = (hazard * length).max(1e-6);
        -(-length).exp_m1() * (-1.0 / (-exposure).exp_m1() - 1.0 / exposure)
    }
}

/// Up to `kinds` setbacks that take as long in all as `losses`, and how many a transaction has.
///
/// The line notices durations up to its `memory`, and far longer ones are all alike to it. So the
/// setbacks are the nodes of the Gauss quadrature in duration / (duration + memory), which keeps
/// the Laplace transform of the losses and its first derivatives at 1 / memory.
pub(super) fn fit(losses: &[Loss], memory: f64, kinds: usize) -> (Vec<Setback>, f64) {
    let felt = |loss: &Loss| (1.0 / (1.0 + memory / loss.duration), loss.time);
    let losses = losses.iter().filter(|loss| loss.time > 1e-100);
    let points: Vec<_> = losses.map(felt).collect();
    if points.is_empty() {
        return (Vec::new(), 0.0);
    }
    let nodes = gauss_rule(&points, kinds);
    let rate = |node: f64| (1.0 / node - 1.0).clamp(1e-6, 1e3 * memory) / memory;
    let count: f64 = nodes.iter().map(|&(node, lost)| lost * rate(node)).sum();
    let setbacks = nodes.iter().map(|&(node, lost)| Setback {
        share: lost * rate(node) / count,
        rate: rate(node),
    });
    (setbacks.collect(), count)
}

/// The Gauss rule of at most `size` nodes for weighted points from 0 to 1, by Stieltjes's
/// recurrence for the orthonormal polynomials. The roots of each lie between those of the next.
fn gauss_rule(points: &[(f64, f64)], size: usize) -> Vec<(f64, f64)> {
    let total: f64 = points.iter().map(|point| point.1).sum();
    let mean = |f: &dyn Fn(f64) -> f64| points.iter().map(|&(x, w)| w * f(x)).sum::<f64>() / total;
    let mut recurrence = Recurrence(Vec::new());
    let (mut roots, mut spread) = (Vec::new(), 1.0);
    for _ in 0..size {
        let centre = mean(&|x| x * (recurrence.at(x).0 / spread).powi(2));
        recurrence.0.push((spread, centre));
        let ends = [&[0.0], &roots[..], &[1.0]].concat();
        let root = |ends: &[f64]| find_root(ends[0], ends[1], |x| recurrence.at(x).0);
        roots = ends.windows(2).map(root).collect();
        spread = mean(&|x| recurrence.at(x).0.powi(2)).sqrt();
        if spread < 1e-7 * centre {
            break;
        }
    }
    let weigh = |root| (root, total / recurrence.at(root).1);
    roots.into_iter().map(weigh).collect()
}

/// The norm and the centre of each polynomial so far.
struct Recurrence(Vec<(f64, f64)>);

impl Recurrence {
    /// The next polynomial before it is normalised, and the sum of the squares of those so far.
    fn at(&self, x: f64) -> (f64, f64) {
        let (mut before, mut next, mut squares) = (0.0, 1.0, 0.0);
        for &(norm, centre) in &self.0 {
            let value = next / norm;
            (before, next) = (value, (x - centre) * value - norm * before);
            squares += value * value;
        }
        (next, squares)
    }
}
