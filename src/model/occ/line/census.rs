//! A Markov chain that counts the busy workers by what they are doing.
//!
//! Each commit sets back each of the running workers by chance, so the chain knows both that
//! commits put off others and that long transactions clog the workers.

use super::levels::{Level, Levels};
use super::worker::Worker;
use crate::model::markov::Matrix;

/// How many workers are in each run, and then in each setback.
type Census = Vec<u8>;

/// Every census of so many workers over so many states, in ascending order.
fn censuses(workers: usize, states: usize) -> Vec<Census> {
    if states == 1 {
        return vec![vec![workers as u8]];
    }
    let with_first = |first: usize| {
        let rests = censuses(workers - first, states - 1).into_iter();
        rests.map(move |rest| [vec![first as u8], rest].concat())
    };
    (0..=workers).flat_map(with_first).collect()
}

/// For each of `fewer` and each state, the place in `more` after adding a worker in that state.
fn additions(fewer: &[Census], more: &[Census]) -> Vec<Vec<usize>> {
    let place = |census: &Census, state: usize| {
        let mut census = census.clone();
        census[state] += 1;
        more.partition_point(|other| *other < census)
    };
    let places = |census: &Census| (0..census.len()).map(|s| place(census, s)).collect();
    fewer.iter().map(places).collect()
}

/// The chain for this many workers. Each level is built from the one below, by singling out one
/// worker from the rest.
pub(super) fn levels(worker: &Worker, workers: usize) -> Levels {
    let still = |size| Level {
        up: Matrix::zero(size, 1),
        within: Matrix::zero(size, size),
        down: Matrix::zero(size, 1),
    };
    let mut levels = vec![still(1)];
    let mut rests = censuses(0, worker.states());
    // What a commit does to the rest.
    let mut shock = Matrix::diagonal(1, 1.0);
    for busy in 1..=workers {
        let all = censuses(busy, worker.states());
        let places = additions(&rests, &all);
        let mut up = Matrix::zero(rests.len(), all.len());
        let mut level = Level {
            down: Matrix::zero(all.len(), rests.len()),
            ..still(all.len())
        };
        for (rest, place) in places.iter().enumerate() {
            let count = |state: usize| f64::from(rests[rest][state] + 1);
            let recoveries = worker.recoveries(&rests[rest]);
            for (state, run) in worker.runs.iter().enumerate() {
                up[rest][place[state]] = run.share;
                for (to, chance) in level.down[place[state]].iter_mut().zip(&shock[rest]) {
                    *to += count(state) * run.rate * chance;
                }
                for &(from, recovery) in &recoveries {
                    let rate = count(from) * recovery * run.resumed;
                    level.within[place[from]][place[state]] += rate;
                }
            }
        }
        levels[busy - 1].up = up;
        levels.push(level);
        shock = widen(&shock, worker, &places, all.len());
        rests = all;
    }
    Levels(levels)
}

/// What a commit does to one more worker than `shock` covers.
fn widen(shock: &Matrix, worker: &Worker, places: &[Vec<usize>], size: usize) -> Matrix {
    let mut wider = Matrix::zero(size, size);
    for state in 0..worker.states() {
        let outcomes = worker.after_commit(state);
        for (rest, place) in places.iter().enumerate() {
            // Any of a census's workers may be the one singled out, and each gives the same row.
            let row = &mut wider[place[state]];
            row.fill(0.0);
            for (shocked, chance) in places.iter().zip(&shock[rest]) {
                for &(to, outcome) in &outcomes {
                    row[shocked[to]] += chance * outcome;
                }
            }
        }
    }
    wider
}
