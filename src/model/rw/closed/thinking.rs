//! How clients come back from thinking while the lock is closed to them.

use crate::model::markov::add_scaled;

/// A binomial distribution is cut off after the first term below this share of its mode.
const CUT_OFF: f64 = 1e-9;

/// What happens in a stretch of time to a client that thinks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    /// The probability that one who thinks at the start is back by the end.
    pub(super) back: f64,
    /// That for one who starts to think at a random moment in the stretch. It is also the share
    /// of the stretch for which the former waits.
    pub(super) late_back: f64,
    /// One less `late_back`, without cancellation.
    pub(super) late_away: f64,
    /// The share of the stretch for which the latter waits.
    late_wait: f64,
}

impl Stretch {
    /// `length` is in mean think times.
    pub(super) fn new(length: f64) -> Self {
        let back = -(-length).exp_m1();
        let (late_back, late_away, late_wait) = if length < 1e-3 {
            let late_wait = length * (1.0 / 6.0 - length * (1.0 / 24.0 - length / 120.0));
            let late_back = length * (0.5 - late_wait);
            (late_back, 1.0 - late_back, late_wait)
        } else {
            let late_away = back / length;
            (1.0 - late_away, late_away, 0.5 - (1.0 - late_away) / length)
        };
        Self {
            back,
            late_back,
            late_away,
            late_wait,
        }
    }
}

/// A client at one moment of a drain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    /// The probability that it no longer reads, and its logarithm.
    pub(super) gone: f64,
    pub(super) ln_gone: f64,
    /// If so, the probability that it is back in the line.
    pub(super) back: f64,
    /// If so, the mean time that it has been there.
    pub(super) waited: f64,
}

/// Follows a client that is still `reading` with these probabilities at these `times`. At the
/// first of them it thinks unless it reads.
pub(super) fn follow(times: &[f64], reading: &[f64], think: f64) -> Vec<Progress> {
    let (mut now, mut inside) = (times[0], reading[0].clamp(0.0, 1.0));
    let (mut thinking, mut back, mut waited) = (1.0 - inside, 0.0, 0.0);
    let step = |(&time, &reading): (&f64, &f64)| {
        let (length, left) = (time - now, inside - reading.clamp(0.0, inside));
        let stretch = Stretch::new(length / think);
        waited += length * (back + thinking * stretch.late_back + left * stretch.late_wait);
        back += thinking * stretch.back + left * stretch.late_back;
        thinking = thinking * (1.0 - stretch.back) + left * stretch.late_away;
        (now, inside) = (time, inside - left);
        let gone = (thinking + back).max(1e-100);
        Progress {
            gone,
            ln_gone: (-inside).ln_1p().max(-700.0),
            back: back / gone,
            waited: waited / gone,
        }
    };
    times.iter().zip(reading).map(step).collect()
}

/// The distribution of a number of clients that think.
#[derive(Debug)]
pub(super) struct Thinkers {
    pub(super) fewest: usize,
    pub(super) mass: Vec<f64>,
}

impl Thinkers {
    /// Those who are left of `count`, if each is back in the line with this probability.
    pub(super) fn left_of(count: usize, back: f64) -> Self {
        let back = back.clamp(0.0, 1.0);
        let odds = back / (1.0 - back);
        let mode = count - count.min(((count + 1) as f64 * back) as usize);
        let (mut fewest, mut mass, mut term) = (mode, vec![1.0], 1.0);
        while fewest > 0 && term > CUT_OFF {
            term *= odds * fewest as f64 / (count - fewest + 1) as f64;
            mass.push(term);
            fewest -= 1;
        }
        mass.reverse();
        let (mut most, mut term) = (mode, 1.0);
        while most < count && term > CUT_OFF {
            term *= (count - most) as f64 / (odds * (most + 1) as f64);
            mass.push(term);
            most += 1;
        }
        let scale = 1.0 / mass.iter().sum::<f64>();
        mass.iter_mut().for_each(|term| *term *= scale);
        Self { fewest, mass }
    }

    /// Adds `weight` times the distribution of these and an independent number of `others`.
    pub(super) fn add_with(&self, others: &[f64], weight: f64, sums: &mut [f64]) {
        for (count, mass) in (self.fewest..).zip(&self.mass) {
            add_scaled(&mut sums[count..], weight * mass, others);
        }
    }
}

/// The time in which a writer is first in line and readers hold the lock, summed over the ways in
/// which it can go, each weighted by its probability.
#[derive(Debug)]
pub(super) struct Drain {
    /// The probability that so many think at its end, and the writer had to queue.
    pub(super) thinking: Vec<f64>,
    /// The probability that the writer finds the lock free.
    pub(super) unopposed: f64,
    pub(super) time: f64,
    /// The time that clients spend behind the writer, all together.
    pub(super) waited: f64,
}

impl Drain {
    pub(super) fn none(clients: usize) -> Self {
        Self {
            thinking: vec![0.0; clients],
            unopposed: 0.0,
            time: 0.0,
            waited: 0.0,
        }
    }
}
