//! The drain when a release leaves a writer in the line.
//!
//! The readers ahead of that writer enter together, and the drain is a hand-off and the longest of
//! their holds. Given its length, the other readers and those who were thinking come back
//! independently of each other.

use super::Clients;
use super::hold::{Hold, all_weights, nodes};
use super::thinking::{Drain, Progress, Stretch, Thinkers, follow};
use crate::model::markov::add_scaled;

/// Longer runs of readers than one that is this likely are left out.
const UNLIKELY: f64 = 1e-10;

/// One length of the drain, and sums over the batches that have been counted.
struct Ending {
    time: f64,
    reader: Progress,
    probability: f64,
    /// The distribution of the number of the batch who think.
    thinking: Vec<f64>,
    /// The time that the batch spends back in the line, less the drain for each of it.
    waited: f64,
}

/// The drains of ever longer lines, which share the sums over their first readers.
pub(super) struct Batches<'a> {
    clients: &'a Clients,
    endings: Vec<Ending>,
    largest: usize,
}

impl<'a> Batches<'a> {
    pub(super) fn new(clients: &'a Clients, hold: &Hold) -> Self {
        let times = nodes(&hold.edges);
        let reading: Vec<f64> = times.iter().map(|&time| hold.survival(time)).collect();
        let ending = |(reader, time)| Ending {
            time: clients.handoff + time,
            reader,
            probability: 0.0,
            thinking: vec![0.0],
            waited: 0.0,
        };
        let readers = follow(&times, &reading, clients.think).into_iter();
        Self {
            clients,
            endings: readers.zip(times).map(ending).collect(),
            largest: 0,
        }
    }

    /// Adds the cases in which one of `waiting` is a writer. No call has fewer than the last.
    pub(super) fn add_to(&mut self, drain: &mut Drain, waiting: usize) {
        if waiting == 0 {
            return;
        }
        while self.largest + 1 < waiting && self.clients.all_read(self.largest) > UNLIKELY {
            self.count_next_batch();
        }
        let away = self.clients.count - waiting;
        drain.thinking[away] += self.clients.write_share;
        for ending in &self.endings {
            let stretch = Stretch::new(ending.time / self.clients.think);
            Thinkers::left_of(away, stretch.back).add_with(
                &ending.thinking,
                1.0,
                &mut drain.thinking,
            );
            let time = ending.probability * ending.time;
            let behind = (waiting - 1) as f64 + away as f64 * stretch.late_back;
            drain.time += time;
            drain.waited += (time * behind + ending.waited).max(0.0);
        }
    }

    fn count_next_batch(&mut self) {
        self.largest += 1;
        let size = self.largest as f64;
        let chance = self.clients.all_read(self.largest) * self.clients.write_share;
        let outlasts = |ending: &Ending| -(size * ending.reader.ln_gone).exp_m1();
        let weights = all_weights(&self.endings.iter().map(outlasts).collect::<Vec<_>>());
        for (ending, weight) in self.endings.iter_mut().zip(weights) {
            if weight == 0.0 {
                continue;
            }
            let probability = chance * weight;
            ending.probability += probability;
            ending.waited +=
                probability * ((size - 1.0) * ending.reader.waited - size * ending.time);
            // The last reader to leave has had no time to come back.
            let others = Thinkers::left_of(self.largest - 1, ending.reader.back);
            let end = others.fewest + 1 + others.mass.len();
            ending.thinking.resize(end.max(ending.thinking.len()), 0.0);
            add_scaled(
                &mut ending.thinking[others.fewest + 1..],
                probability,
                &others.mass,
            );
        }
    }
}
