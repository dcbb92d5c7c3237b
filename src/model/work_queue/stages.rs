//! Random times as exponential stages, and a producer whose items take such a time.

use crate::model::Shape;

/// Rates and odds are kept within this factor of 1, so that their products stay in range.
const RANGE: f64 = 1e40;

#[derive(Clone, Copy, Debug)]
pub(super) struct Stage {
    /// The chance that the time starts here.
    pub(super) start: f64,
    pub(super) rate: f64,
    /// Whether the time ends with this stage. If not, the next one follows.
    pub(super) is_last: bool,
}

/// The crate's [`Shape`] as a phase-type distribution.
#[derive(Clone, Debug)]
pub(super) struct Stages(pub(super) Vec<Stage>);

impl Stages {
    /// A time that is steadier than `most` stages allow gets that many.
    pub(super) fn new(mean: f64, scv: f64, most: usize) -> Self {
        let stage = |start, rate, is_last| Stage {
            start,
            rate,
            is_last,
        };
        Self(match Shape::fit(mean, scv.max(1.0 / most as f64)) {
            Shape::Constant(_) => Vec::new(),
            Shape::Exponential { rate } => vec![stage(1.0, rate, true)],
            Shape::Hyperexponential { p_fast, fast, slow } => {
                vec![stage(p_fast, fast, true), stage(1.0 - p_fast, slow, true)]
            }
            Shape::Erlangs {
                phases,
                p_fewer,
                rate,
            } => {
                let starts = [1.0 - p_fewer, p_fewer].into_iter();
                let starts = starts.chain(std::iter::repeat(0.0)).zip(1..=phases);
                starts.map(|(p, n)| stage(p, rate, n == phases)).collect()
            }
        })
    }

    /// The stages, in runs that have one rate.
    pub(super) fn runs(&self) -> impl Iterator<Item = &[Stage]> {
        self.0.chunk_by(|a, b| a.rate == b.rate)
    }

    /// Turns the flows into each stage into the time spent there, when arrivals at `rate` cut the
    /// stay short. Gives the flow that gets to the end.
    fn stay(&self, flows: &mut [f64], rate: f64) -> f64 {
        let (mut onward, mut finished) = (0.0, 0.0);
        for (stage, flow) in self.0.iter().zip(flows) {
            *flow = (*flow + onward) * (stage.rate + rate).recip();
            onward = *flow * stage.rate;
            if stage.is_last {
                finished += std::mem::take(&mut onward);
            }
        }
        finished
    }
}

/// One producer under Poisson probes whose rate depends on its state: the λ(n)/PH/1 queue.
///
/// Its *depth* is its number of free buffers plus its number of parked requests. Depth falls by
/// one at a time, so the flows across each cut balance, and give one depth after another.
pub(super) struct Producer<'a> {
    pub(super) stages: &'a Stages,
    pub(super) buffers: usize,
    pub(super) batch: usize,
}

/// A [`Producer`] at one depth.
#[derive(Clone, Copy, Debug)]
pub(super) struct Depth {
    /// The logarithm of its probability, less that of depth 0.
    pub(super) ln_weight: f64,
    /// The rate at which items are finished, given this depth.
    pub(super) pace: f64,
}

impl Producer<'_> {
    /// The steady state. `arrivals` has the rate of going deeper from each depth but the greatest.
    pub(super) fn depths(&self, arrivals: &[f64]) -> Vec<Depth> {
        let starts: Vec<f64> = self.stages.0.iter().map(|stage| stage.start).collect();
        let (stages, batch) = (starts.len(), self.batch.min(self.buffers));
        // The flows, by stage, that land on each of the next depths, round a ring.
        let mut landing = vec![0.0; batch * stages];
        let slot = |depth: usize| depth % batch * stages..(depth % batch + 1) * stages;
        let (mut here, mut anew) = (starts.clone(), starts.clone());
        let (mut rate, mut ends_anew) = (f64::NAN, 0.0);
        let mut depths = Vec::with_capacity(arrivals.len() + 1);
        let mut ln_weight = 0.0;
        depths.push(Depth {
            ln_weight,
            pace: 0.0,
        });
        for (from, &leaving) in arrivals.iter().enumerate() {
            let to = (from + batch).min(self.buffers).max(from + 1);
            for (landing, here) in landing[slot(to)].iter_mut().zip(&here) {
                *landing += leaving.clamp(RANGE.recip(), RANGE) * here;
            }
            here.copy_from_slice(&landing[slot(from + 1)]);
            landing[slot(from + 1)].fill(0.0);
            // Whatever passes this depth comes back to it, with a new item just begun.
            let passing: f64 = landing.iter().sum();
            let crossing = passing + here.iter().sum::<f64>();
            for (here, start) in here.iter_mut().zip(&starts) {
                *here += passing * start;
            }
            let next = arrivals.get(from + 1).map_or(0.0, |rate| rate.min(RANGE));
            if rate != next {
                rate = next;
                anew.copy_from_slice(&starts);
                ends_anew = self.stages.stay(&mut anew, rate).max(RANGE.recip());
            }
            self.stages.stay(&mut here, rate);
            let restarts = rate * here.iter().sum::<f64>() / ends_anew;
            for (here, anew) in here.iter_mut().zip(&anew) {
                *here += restarts * anew;
            }
            let weight: f64 = here.iter().sum();
            let scale = weight.recip();
            here.iter_mut()
                .chain(&mut landing)
                .for_each(|x| *x *= scale);
            ln_weight += weight.ln();
            depths.push(Depth {
                ln_weight,
                pace: crossing * scale,
            });
        }
        depths
    }
}
