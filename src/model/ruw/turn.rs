//! A *turn*: the time for which one upgradable request keeps the next one out.
//!
//! It is either a plain hold, or a hold, a wait for the drain and a write hold. Its length depends
//! on the [state of the readers](super::readers) at its start, and it changes that state. Below,
//! `A(t)` is the matrix that takes a state from the start to the end of the turns of length `t`.

use super::Workload;
use super::ladder::{Ladder, rungs};
use super::matrix::{Matrix, dot};
use super::readers::{Readers, steady_state, with_total};
use crate::model::one_writer::Stay;

/// The real and the imaginary part.
pub(super) type Complex<T> = [T; 2];

#[derive(Debug)]
pub(super) struct Turn {
    pub(super) workload: Workload,
    pub(super) readers: Readers,
    plain: Ladder,
    before_upgrade: Ladder,
    /// Its rows are those of the readers' `drains`.
    write: Ladder,
    /// From the start of a turn to the moment at which it asks to upgrade.
    pub(super) until_upgrade: Matrix,
    /// The mean of `write`.
    released: Matrix,
    /// `A - I`, where `A` sums `A(t)` over all lengths.
    pub(super) change: Matrix,
    /// `I - A`, made regular by [`with_total`].
    pub(super) balance: Matrix,
    /// The state at the start of a turn, and its mean length, while the line is never empty.
    pub(super) saturated: Vec<f64>,
    pub(super) saturated_mean: f64,
}

impl Turn {
    pub(super) fn new(workload: &Workload) -> Self {
        let readers = Readers::new(workload);
        let share = workload.upgrade_share.get();
        let detail = 0.25 * readers.hold..readers.end();
        let among_readers =
            |hold| Ladder::exponential(rungs(hold, detail.clone()), &readers.generator);
        let (plain, plain_change) = among_readers(workload.upgradable_hold);
        let (before_upgrade, before_change) = among_readers(workload.hold_before_upgrade);
        let until_upgrade = before_change.plus_identity(1.0);
        let detail = (0.5 / workload.rates().0).max(0.01 * workload.write_hold.seconds());
        let write = rungs(workload.write_hold, detail..f64::INFINITY);
        let write = Ladder::new(write, |hold| readers.released_after(hold));
        let released = write.expect(|_| 1.0);
        let upgrading = &(&until_upgrade * &readers.to_masses) * &released;
        let change = (plain_change.scaled(1.0 - share)).plus(share, &upgrading.plus_identity(-1.0));

        // Turns that take no time but for the drain can stay without readers for ever, or with
        // them for longer than any program runs. A faint pull to the readers' own steady state
        // picks the regime that they fall into.
        let pull = (1e-12 * share).max(1e-150);
        let mut balance = change.scaled(-1.0).plus_identity(pull);
        for (entry, steady) in balance[0].iter_mut().zip(steady_state(&readers.generator)) {
            *entry -= pull * steady;
        }
        let saturated = steady_state(&balance);
        let drain = dot(&until_upgrade.after(&saturated), &readers.moment(1));
        Self {
            workload: *workload,
            saturated_mean: workload.turn_moments(drain.max(0.0), 0.0).0,
            saturated,
            balance: with_total(balance),
            change: keeping_total(change),
            readers,
            plain,
            before_upgrade,
            write,
            until_upgrade,
            released,
        }
    }

    /// The upgrade of a turn that starts in this state.
    pub(super) fn stay(&self, state: &[f64]) -> Stay {
        let state = self.until_upgrade.after(state);
        let [wait, squared] = [1, 2].map(|n| dot(&state, &self.readers.moment(n)).max(0.0));
        Stay::new(wait, squared, self.workload.write_hold)
    }

    /// The second moment of a turn that starts in this state.
    pub(super) fn second_moment(&self, state: &[f64]) -> f64 {
        let stay = self.stay(state);
        let (_, if_independent) = self.workload.turn_moments(stay.wait, stay.wait_squared);
        let mean_before = self.workload.hold_before_upgrade.seconds();
        let by_deviation = self.before_upgrade.expect(|time| time - mean_before);
        let covariance = dot(&by_deviation.after(state), &self.readers.moment(1));
        if_independent + 2.0 * self.workload.upgrade_share.get() * covariance
    }

    /// The column that turns a state into the mean wait for the drain, over all turns.
    pub(super) fn drain(&self) -> Vec<f64> {
        let upgrading = self.until_upgrade.scaled(self.workload.upgrade_share.get());
        upgrading.before(&self.readers.moment(1))
    }

    /// The sum of `t A(t)`.
    pub(super) fn by_length(&self) -> Matrix {
        let (drains, write) = (&self.readers.drains, self.write.expect(|time| time));
        let stay = Matrix::from_fn(drains.len(), |row, column| {
            drains[row] * self.released[row][column] + write[row][column]
        });
        let before = self.before_upgrade.expect(|time| time);
        let before = &before * &(&self.readers.to_masses * &self.released);
        let upgrading = self.with_stay(before, &(&self.readers.to_masses * &stay));
        self.mix(&self.plain.expect(|time| time), &upgrading)
    }

    /// The sum of `A(t) (exp(generator * t) - I)`.
    pub(super) fn exp_m1(&self, generator: &Matrix) -> Matrix {
        let write = self.write.expect_exp_m1(None, generator);
        let held = self.released.clone().plus(1.0, &write);
        let drain = generator.exp_m1_by_row(&held, &self.readers.drains);
        let whole = &self.readers.to_masses * &held.plus(1.0, &drain);
        let before = self.before_upgrade.expect_exp_m1(Some(&whole), generator);
        let stay = &self.readers.to_masses * &write.plus(1.0, &drain);
        let plain = self.plain.expect_exp_m1(None, generator);
        keeping_total(self.mix(&plain, &self.with_stay(before, &stay)))
    }

    /// The sum of `A(t) (exp(-s t) - 1)`.
    pub(super) fn transform_m1(&self, s: Complex<f64>) -> Complex<Matrix> {
        let factor = |time: f64| {
            let (decay, angle) = ((-s[0] * time).exp_m1(), -s[1] * time);
            let real = decay * angle.cos() - 2.0 * (0.5 * angle).sin().powi(2);
            [real, (1.0 + decay) * angle.sin()]
        };
        let of = |ladder: &Ladder| [0, 1].map(|part| ladder.expect(|time| factor(time)[part]));
        let mut stay = of(&self.write);
        for (row, &drain) in self.readers.drains.iter().enumerate() {
            let [real, imaginary] = factor(drain);
            for (column, released) in self.released[row].iter().enumerate() {
                let held = [released + stay[0][row][column], stay[1][row][column]];
                stay[0][row][column] += real * held[0] - imaginary * held[1];
                stay[1][row][column] += real * held[1] + imaginary * held[0];
            }
        }
        let stay = stay.map(|part| &self.readers.to_masses * &part);
        let whole = (&self.readers.to_masses * &self.released).plus(1.0, &stay[0]);
        let (plain, before) = (of(&self.plain), of(&self.before_upgrade));
        let real = (&before[0] * &whole).plus(-1.0, &(&before[1] * &stay[1]));
        let imaginary = (&before[0] * &stay[1]).plus(1.0, &(&before[1] * &whole));
        [(0, real), (1, imaginary)]
            .map(|(part, before)| self.mix(&plain[part], &self.with_stay(before, &stay[part])))
    }

    /// Adds the term that an upgrade's stay contributes to the one from the hold before it.
    fn with_stay(&self, before: Matrix, stay: &Matrix) -> Matrix {
        before.plus(1.0, &(&self.until_upgrade * stay))
    }

    fn mix(&self, plain: &Matrix, upgrading: &Matrix) -> Matrix {
        let share = self.workload.upgrade_share.get();
        plain.scaled(1.0 - share).plus(share, upgrading)
    }
}

/// Clears what rounding has added to the total probability, which an exponential would magnify.
fn keeping_total(mut change: Matrix) -> Matrix {
    (0..change.size()).for_each(|row| change[row][0] = 0.0);
    change
}
