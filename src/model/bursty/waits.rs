//! The waits of a kind of request, as a mixture over its probes.

use std::ops::{Add, Mul};

use super::work::{Excess, Work};
use crate::model::numeric::find_root;
use crate::model::{Time, Warning, WarningKind};

/// The wait at one probe, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Wait {
    pub(super) mean: f64,
    /// The probability that it is not zero.
    pub(super) chance: f64,
    /// How far it varies when it is not.
    pub(super) deviation: f64,
    /// The mean that the fullest window alone gives, which the true one cannot be below.
    pub(super) floor: f64,
}

impl Wait {
    /// Beyond its least value, it is taken as exponential.
    fn exceeds(&self, time: f64) -> f64 {
        let mean = self.mean / self.chance;
        let deviation = self.deviation.min(mean);
        match time - (mean - deviation) {
            beyond if beyond < 0.0 => self.chance,
            beyond if beyond < 30.0 * deviation => self.chance * (-beyond / deviation).exp(),
            _ => 0.0,
        }
    }
}

impl From<Excess> for Wait {
    fn from(
        Excess {
            mean,
            chance,
            deviation,
        }: Excess,
    ) -> Self {
        Self {
            mean,
            chance,
            deviation,
            floor: mean,
        }
    }
}

impl From<Work> for Wait {
    /// Work that varies more than an exponential time is taken as one that is sometimes absent.
    fn from(work: Work) -> Self {
        if work.mean <= 0.0 {
            return Self::default();
        }
        let chance = (2.0 * work.mean * work.mean / work.square()).min(1.0);
        let deviation = work.variance.sqrt() / chance;
        Self {
            mean: work.mean,
            chance,
            deviation,
            floor: work.mean,
        }
    }
}

/// One wait after another.
impl Add for Wait {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            mean: self.mean + other.mean,
            chance: self.chance + other.chance - self.chance * other.chance,
            deviation: self.deviation.hypot(other.deviation),
            floor: self.floor + other.floor,
        }
    }
}

/// The wait with this probability, and otherwise none.
impl Mul<f64> for Wait {
    type Output = Self;

    fn mul(self, share: f64) -> Self {
        Self {
            mean: self.mean * share,
            chance: self.chance * share,
            deviation: if share > 0.0 { self.deviation } else { 0.0 },
            floor: self.floor * share,
        }
    }
}

/// Waits, each with the number of requests that it stands for.
#[derive(Clone, Debug, Default)]
pub(crate) struct Waits {
    pub(super) each: Vec<(Wait, f64)>,
    /// Whether Spitzer's sum was under half of the floor, so that neither is to be trusted.
    is_lopsided: bool,
}

impl Waits {
    /// The `waits` of some probes among `count` requests.
    pub(super) fn new(count: usize, waits: impl Iterator<Item = Wait>) -> Self {
        let waits: Vec<_> = waits.collect();
        let weight = count as f64 / waits.len() as f64;
        let each = waits.into_iter().map(|wait| (wait, weight)).collect();
        Self {
            each,
            is_lopsided: false,
        }
        .bounded()
    }

    /// The same waits, or their floors if the mean of those is the higher.
    pub(super) fn bounded(mut self) -> Self {
        self.is_lopsided = self.average(|wait| wait.floor - 2.0 * wait.mean) > 0.0;
        if self.average(|wait| wait.floor - wait.mean) > 0.0 {
            self.each
                .iter_mut()
                .for_each(|(wait, _)| wait.mean = wait.floor);
        }
        self
    }

    /// The waits of two kinds of request, taken as one kind.
    pub(super) fn and(mut self, other: Self) -> Self {
        self.each.extend(other.each);
        self.is_lopsided |= other.is_lopsided;
        self
    }

    pub(super) fn requests(&self) -> f64 {
        self.each.iter().map(|(_, weight)| weight).sum()
    }

    pub(super) fn average(&self, of: impl Fn(&Wait) -> f64) -> f64 {
        let total: f64 = self
            .each
            .iter()
            .map(|(wait, weight)| weight * of(wait))
            .sum();
        total / self.requests().max(f64::MIN_POSITIVE)
    }

    /// `None` if there are no such requests.
    pub(crate) fn mean(&self) -> Option<Time> {
        (!self.each.is_empty()).then(|| Time::of(self.average(|wait| wait.mean)))
    }

    /// The wait that this share of the requests exceed.
    pub(crate) fn exceeded_by(&self, tail: f64) -> Option<Time> {
        // By Markov's inequality it is below this.
        let highest = self.mean()?.as_secs_f64() / tail;
        let surplus = |time: f64| {
            let surplus = self.average(|wait| {
                if wait.mean > 0.0 && wait.chance > 0.0 {
                    wait.exceeds(time)
                } else {
                    0.0
                }
            }) - tail;
            // The model is not good enough to deserve a finer root.
            surplus * f64::from(surplus.abs() > 2e-3 * tail)
        };
        Some(Time::of(if surplus(0.0) > 0.0 {
            find_root(0.0, highest, surplus)
        } else {
            0.0
        }))
    }

    /// A warning, if the mean `name` may be off by more than a factor of two.
    pub(crate) fn doubt(&self, name: &str) -> Option<Warning> {
        let mean = self.average(|wait| wait.mean);
        // The chance in a replay's holds, and in the choice of probes, is that of a sum of this
        // many equal terms.
        let square = |wait: &Wait| wait.mean * wait.mean / wait.chance.max(f64::MIN_POSITIVE);
        let terms =
            self.each.len() as f64 * mean * mean / self.average(square).max(f64::MIN_POSITIVE);
        let (kind, reason) = if mean > 0.0 && terms < 20.0 {
            (
                WarningKind::FewSamples,
                "it rests on the waits of a few requests",
            )
        } else if self.is_lopsided {
            (
                WarningKind::Approximation,
                "the trace's bursts start much more sharply than they end",
            )
        } else if mean > 2.0 * self.average(|wait| wait.floor + wait.chance * wait.deviation) {
            (
                WarningKind::Approximation,
                "the trace's bursts come on top of a load that is near capacity",
            )
        } else {
            return None;
        };
        let message = format!(
            "the predicted {name} may be off by more than a factor of 2, as {reason}; `simulate` \
             replays the trace itself"
        );
        Some(Warning::new(kind, message))
    }
}
