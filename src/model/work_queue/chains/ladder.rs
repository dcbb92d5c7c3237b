//! A Markov chain on a line, which climbs by one rung and falls by up to a batch of them.

use super::{SLOWEST, Transient};

#[derive(Clone)]
pub(in super::super) struct Ladder {
    batch: usize,
    pub(in super::super) up: Vec<f64>,
    /// For each rung, the rates of falling by 1, 2 and so on up to `batch`.
    down: Vec<f64>,
    /// Once reduced, this holds the time spent on a rung before falling or leaving.
    leave: Vec<f64>,
}

impl Ladder {
    pub(in super::super) fn new(rungs: usize, batch: usize) -> Self {
        Self {
            batch,
            up: vec![0.0; rungs],
            down: vec![0.0; rungs * batch],
            leave: vec![0.0; rungs],
        }
    }

    pub(in super::super) fn down(&mut self, rung: usize) -> &mut [f64] {
        &mut self.down[rung * self.batch..][..self.batch]
    }

    /// Turns flows into rates, given the probability of each rung.
    pub(in super::super) fn divide_by(&mut self, masses: &[f64]) {
        for (rung, mass) in masses.iter().enumerate() {
            let scale = if *mass > 0.0 { mass.recip() } else { 0.0 };
            self.up[rung] *= scale;
            self.down(rung).iter_mut().for_each(|rate| *rate *= scale);
        }
    }
}

impl Transient for Ladder {
    fn leave(&mut self) -> &mut [f64] {
        &mut self.leave
    }

    fn reduce(&mut self) {
        let batch = self.batch;
        for rung in (0..self.up.len()).rev() {
            let (below, here) = self.down.split_at_mut(rung * batch);
            let falls = &mut here[..batch.min(rung)];
            let leave = self.leave[rung];
            let stay = (leave + falls.iter().sum::<f64>()).max(SLOWEST).recip();
            falls.iter_mut().for_each(|fall| *fall *= stay);
            self.leave[rung] = stay;
            if rung > 0 {
                let up = self.up[rung - 1];
                self.leave[rung - 1] += up * leave * stay;
                for (lower, fall) in below[(rung - 1) * batch..].iter_mut().zip(&falls[1..]) {
                    *lower += up * fall;
                }
            }
        }
    }

    fn fill(&self, flows: &mut [f64]) {
        let Ladder {
            batch,
            up,
            down,
            leave: stay,
        } = self;
        for (rung, falls) in down.chunks_exact(*batch).enumerate().rev() {
            let (below, here) = flows.split_at_mut(rung);
            for (lower, fall) in below.iter_mut().rev().zip(falls) {
                *lower += here[0] * fall;
            }
        }
        let mut climbing = 0.0;
        for ((flow, up), stay) in flows.iter_mut().zip(up).zip(stay) {
            *flow = (*flow + climbing) * stay;
            climbing = *flow * up;
        }
    }
}
