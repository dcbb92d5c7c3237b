//! What a meter's counts and times can be trusted to say.

use std::ops::Add;
use std::time::Duration;

use super::fit::CLOSE;
use super::{Figures, Finding};
use crate::meter::Distribution;
use crate::model::{
    MetricKind, MetricSet, ModelError, Rate, Time, TimeDistribution, WarningKind, significant,
};

/// The fewest requests to fit a model to. They give a rate and a mean hold to within about 15%.
pub(super) const LEAST_REQUESTS: u64 = 200;
/// Gaps between arrivals with a higher scv than this are bursts. Poisson arrivals have 1.
pub(super) const BURSTY: f64 = 2.0;

/// A number of times with their sum and the sum of their squares, in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Moments {
    pub(super) count: f64,
    pub(super) total: f64,
    squares: f64,
}

impl Moments {
    pub(super) fn of(times: &Distribution) -> Self {
        Self::like(times, times.count())
    }

    /// `count` times that are distributed like `times`.
    pub(super) fn like(times: &Distribution, count: u64) -> Self {
        let mean = times.total().as_secs_f64() / times.count().max(1) as f64;
        let count = count as f64;
        Self {
            count,
            total: count * mean,
            squares: count * mean * mean * (1.0 + times.scv()),
        }
    }

    /// Each time with an independent one from `next` added.
    pub(super) fn then(self, next: Self) -> Self {
        let next_square = next.squares / next.count.max(1.0);
        Self {
            count: self.count,
            total: self.total + self.count * next.mean(),
            squares: self.squares + 2.0 * self.total * next.mean() + self.count * next_square,
        }
    }

    fn without(self, time: f64) -> Self {
        Self {
            count: self.count - 1.0,
            total: self.total - time,
            squares: self.squares - time * time,
        }
    }

    pub(super) fn mean(self) -> f64 {
        self.total / self.count.max(1.0)
    }

    pub(super) fn mean_square(self) -> f64 {
        self.squares / self.count.max(1.0)
    }

    fn scv(self) -> f64 {
        if self.total <= 0.0 {
            return 0.0;
        }
        (self.squares / self.total / self.mean() - 1.0).max(0.0)
    }

    pub(super) fn fitted(self) -> TimeDistribution {
        TimeDistribution::fitted(self.mean(), self.scv())
    }
}

impl Add for Moments {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            total: self.total + other.total,
            squares: self.squares + other.squares,
        }
    }
}

/// When, and how regularly, requests came.
#[derive(Clone, Copy, Debug)]
pub(super) struct Traffic {
    /// The time in which there was any.
    seconds: f64,
    idle: f64,
    pub(super) gap_scv: f64,
}

impl Traffic {
    /// Leaves out the time before the first request and after the last, and one long pause, as
    /// between a program's start and its load. A pause that `longest_service` could have caused
    /// is part of the load.
    pub(super) fn new(gaps: &Distribution, elapsed: Duration, longest_service: Duration) -> Self {
        let (elapsed, pause) = (elapsed.as_secs_f64(), gaps.max().as_secs_f64());
        let mut busy = Moments::of(gaps);
        if (0.1 * busy.total..busy.total).contains(&pause)
            && pause > 2.0 * longest_service.as_secs_f64()
        {
            busy = busy.without(pause);
        }
        let is_known = gaps.count() >= LEAST_REQUESTS / 2;
        let was_idle = is_known && (1e-9..0.9 * elapsed).contains(&busy.total);
        let seconds = if was_idle { busy.total } else { elapsed };
        Self {
            seconds,
            idle: elapsed - seconds,
            gap_scv: if is_known { busy.scv() } else { 1.0 },
        }
    }

    pub(super) fn rate(self, count: f64) -> Rate {
        Rate::of(ratio(count, self.seconds))
    }

    /// Refuses statistics that cover no time, and says what was left out.
    pub(super) fn check(self, finding: &mut Finding) -> Result<(), ModelError> {
        if self.idle > 0.0 {
            let idle = Time::of(self.idle);
            let message = format!("rates leave out {idle} in which no requests came");
            finding.warn(WarningKind::Input, message);
        }
        ModelError::check_positive("the time that the statistics cover", self.seconds)
    }

    /// Warns of arrivals that are not quite the Poisson process of an open model.
    pub(super) fn doubt_poisson(self, finding: &mut Finding) {
        let (how, effect) = match self.gap_scv {
            ..0.6 => ("steadier", "shorter"),
            1.4..=BURSTY => ("burstier", "longer"),
            _ => return,
        };
        let message = format!(
            "arrivals are {how} than the model assumes (their gaps have an scv of {}, not 1), \
             so real waits will be {effect} than predicted",
            significant(self.gap_scv, 2)
        );
        finding.warn(WarningKind::Arrivals, message);
    }
}

/// How far a measured mean may be from the true one by chance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Noise {
    /// The half-width of its 95% confidence interval, as a share of it.
    pub(super) share: f64,
    /// A difference, in seconds, that is too small to mean anything.
    pub(super) floor: f64,
}

impl Noise {
    pub(super) fn warn(self, finding: &mut Finding) {
        if self.share > CLOSE && finding.key_times().0 > self.floor {
            let message = format!(
                "{} is measured only to within about {:.0}%; measure for longer",
                finding.kind.key().1,
                100.0 * self.share
            );
            finding.warn(WarningKind::FewSamples, message);
        }
    }

    /// Of the measured means.
    pub(super) fn half_widths(self, finding: &Finding) -> Figures {
        let (key, metrics) = (finding.kind.key().0, finding.measured.list());
        Figures::from_fn(|name| {
            let metric = metrics.iter().find(|metric| metric.name == name)?;
            let is_mean = metric.kind == MetricKind::Time && name.ends_with(key);
            Some(self.share * metric.value.filter(|_| is_mean)?)
        })
    }

    /// The standard error of a figure, as a share of it. Only the waits are this noisy.
    pub(super) fn error(self, name: &str) -> f64 {
        let is_wait = name.contains("wait") || name.contains("response");
        f64::from(is_wait) * self.share / 1.96
    }
}

/// The half-width of the 95% confidence interval of a mean, as a share of it.
///
/// A snapshot has no batches to compare. So this takes successive waits to be as correlated as in
/// an M/M/1 queue at the same `load`, for which that is known.
pub(super) fn noise_share(scv: f64, samples: f64, load: f64) -> f64 {
    let load = load.clamp(0.0, 0.95);
    let correlation =
        (2.0 + load * (5.0 + load * (load - 4.0))) / ((2.0 - load) * (1.0 - load) * (1.0 - load));
    1.96 * (scv * correlation / samples.max(1.0)).sqrt()
}

/// Zero where there is no whole.
pub(super) fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

pub(super) fn mean(times: &Distribution) -> Option<Time> {
    (times.count() > 0).then(|| Time::of(Moments::of(times).mean()))
}

/// Only with enough samples for it to differ from the maximum.
pub(super) fn p99(times: &Distribution) -> Option<Time> {
    (times.count() > 100).then(|| times.percentile(99.0).into())
}

pub(super) fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share.min(1.0), 2))
}
