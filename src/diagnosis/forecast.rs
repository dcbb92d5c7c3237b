//! Forecasts for a primitive that has a record: its replay, with the analytic model beside it.
//!
//! Which of the two is believed depends on the arrivals and the holds, and never on the waits.

use std::sync::Arc;

use super::candidate::Candidate;
use super::evidence::Noise;
use super::fit::{Basis, SATURATED};
use super::interval::Check;
use super::replay::{Played, Replay, Rhythm, Shape};
use super::{Agreement, Figures, Finding, Fit, Limit, Method, Refusal, Scenario, WhatIf, Workload};
use crate::model::{MetricSet, Warning, WarningKind, significant};

/// In seconds. With holds this long, hand-offs and the scheduler hardly matter.
const LONG_HOLD: f64 = 500e-6;
/// With more requests than this, a replay is as firm as a formula.
const AMPLE: usize = 20_000;
/// The relative error of a model whose assumptions the record cannot check.
const UNCHECKED: f64 = 0.25;

/// Why the analytic model is believed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Grounds {
    /// Its assumptions hold, and it has no sampling noise in the arrivals.
    ItFits,
    /// The record has missed the rare writes that cause the waits.
    ThinRecord,
}

/// What the analytic model makes of a primitive's statistics.
pub(super) struct Beside {
    pub(super) workload: Workload,
    /// Whether it has every mode that is in use.
    pub(super) is_whole: bool,
    /// The mean square of all holds, in which a stall shows, and how many were exclusive.
    pub(super) hold_square: f64,
    pub(super) exclusive: u64,
}

impl Beside {
    fn grounds(&self, replay: &Replay) -> Option<Grounds> {
        let (rhythm, holds) = (replay.rhythm, replay.holds);
        let is_thin =
            holds.exclusive < super::lock::LEAST_WRITES && self.exclusive > 2 * holds.exclusive;
        let fits = self.is_whole
            && rhythm.shape == Shape::Poisson
            && rhythm.clients.is_none()
            && holds.count < AMPLE
            && holds.mean >= LONG_HOLD
            && !holds.are_computing
            && self.hold_square <= 1.2 * holds.square;
        match (is_thin, fits) {
            (true, _) => Some(Grounds::ThinRecord),
            (_, true) => Some(Grounds::ItFits),
            _ => None,
        }
    }
}

pub(super) fn fit(replay: Replay, beside: Beside, finding: &mut Finding) -> Result<Fit, Refusal> {
    let played = replay
        .play(&WhatIf::new(), true)
        .map_err(|refusal| match refusal {
            Refusal::Unstable { highest, .. } => Refusal::beyond_capacity(highest),
            other => other,
        })?;
    let (grounds, rhythm) = (beside.grounds(&replay), replay.rhythm);
    let candidate = Candidate::new(beside.workload.clone()).ok();
    let grounds = grounds.filter(|_| candidate.is_some());
    let analytic = candidate.as_ref().map(|it| match beside.is_whole {
        true => it.predicted.only(&finding.measured),
        false => it.predicted.of_all_modes().only(&finding.measured),
    });
    let predicted = believed(grounds, analytic, &played).only(&finding.measured);
    let headroom = first_limit(grounds, &beside.workload, &played);
    if grounds.is_some() {
        (finding.warnings).extend(candidate.into_iter().flat_map(|it| it.warnings));
    }
    finding.warnings.extend(strain(headroom, rhythm));
    if rhythm.shape == Shape::Changing {
        let message = "the load changed, and the headroom is for its mean; diagnose the interval \
                       between two snapshots of its peak";
        finding.warn(WarningKind::Arrivals, message);
    }

    let noise = Noise {
        share: 1.96 * played.error(finding.kind.key().0),
        floor: 0.0,
    };
    noise.warn(finding);
    let check = Check::new(finding, predicted);
    let half_width = |name| Some(1.96 * played.error(name) * finding.measured.get(name)?);
    Ok(Fit {
        workload: beside.workload,
        method: method(grounds),
        reason: reason(grounds, rhythm),
        predicted,
        interval: check.interval(&predicted, 1.0, |name| doubts(grounds, &played, name)),
        analytic,
        replayed: Some(played.figures.only(&finding.measured)),
        ci95: Figures::from_fn(|name| half_width(name).filter(|&it| it > 0.0)),
        agreement: Agreement::of(
            finding,
            &predicted,
            Noise {
                floor: played.floor,
                ..noise
            },
        ),
        headroom: headroom.map(|it| it.0),
        limit: headroom.map(|it| it.1),
        check,
        basis: Basis::Record(Arc::new(replay), grounds),
    })
}

/// Unless it is to be `thorough`, it leaves out whatever `predicted` does not need.
pub(super) fn scenario(
    fit: &Fit,
    replay: &Replay,
    grounds: Option<Grounds>,
    change: &WhatIf,
    thorough: bool,
) -> Result<Scenario, Refusal> {
    let played = replay.play(change, thorough)?;
    let shown = &fit.predicted;
    let rate = played.figures.get("throughput").unwrap_or(0.0);
    let workload = fit.workload.changed_to(
        change,
        rate,
        played.traffic,
        played.figures.get("wait").unwrap_or(0.0),
    );
    let candidate = (thorough || grounds.is_some())
        .then(|| Candidate::new(workload.clone()).ok())
        .flatten();
    let known = fit.analytic.unwrap_or(*shown);
    let analytic = candidate.map(|it| it.predicted.only(&known));
    let grounds = grounds.filter(|_| analytic.is_some());
    let predicted = believed(grounds, analytic, &played).only(shown);
    let headroom = first_limit(grounds, &workload, &played);

    let mut warnings = change.ignored(workload.kind(), replay.rhythm.clients.is_some());
    if played.traffic < 0.95 * change.traffic && change.traffic != 1.0 {
        let message = format!(
            "the clients reach only {} times today's traffic, though they no longer idle",
            significant(played.traffic, 3)
        );
        warnings.push(Warning::new(WarningKind::HeavyLoad, message));
    }
    warnings.extend(strain(headroom, replay.rhythm));
    Ok(Scenario {
        change: *change,
        workload,
        method: method(grounds),
        predicted,
        interval: (fit.check).interval(&predicted, played.traffic, |name| {
            doubts(grounds, &played, name)
        }),
        analytic,
        replayed: Some(played.figures.only(&fit.check.measured)),
        headroom: headroom.map(|it| it.0),
        limit: headroom.map(|it| it.1),
        warnings,
    })
}

/// The relative errors of a figure by chance, and by bias.
fn doubts(grounds: Option<Grounds>, played: &Played, name: &str) -> [f64; 2] {
    match grounds {
        Some(Grounds::ThinRecord) if name.contains("wait") => [0.0, UNCHECKED],
        _ => played.doubts(name),
    }
}

fn method(grounds: Option<Grounds>) -> Method {
    grounds.map_or(Method::Replay, |_| Method::Analytic)
}

fn believed(grounds: Option<Grounds>, analytic: Option<Figures>, played: &Played) -> Figures {
    match (grounds, analytic) {
        (Some(Grounds::ThinRecord), Some(analytic)) => analytic,
        // Two moments of the holds give the means, but not the tail.
        (Some(Grounds::ItFits), Some(analytic)) => Figures::from_fn(|name| {
            let mean = analytic.get(name).filter(|_| !name.ends_with("p99"));
            mean.or(played.figures.get(name))
        }),
        _ => played.figures,
    }
}

fn first_limit(
    grounds: Option<Grounds>,
    workload: &Workload,
    played: &Played,
) -> Option<(f64, Limit)> {
    let own = match grounds {
        Some(_) => workload.headroom().ok().flatten(),
        None => played.headroom,
    };
    match (own?, played.cpu_headroom) {
        // A replay that is short of cores saturates a little before they are all in use.
        (own, Some(cpu)) if cpu < 1.1 * own => Some((own.min(cpu), Limit::Cpu)),
        (own, _) => Some((own, Limit::Primitive)),
    }
}

fn strain(headroom: Option<(f64, Limit)>, rhythm: Rhythm) -> Option<Warning> {
    let message = match headroom.filter(|it| it.0 < SATURATED)? {
        (_, Limit::Cpu) => {
            "the CPU runs out, so requests also queue for a core, which no meter sees"
        }
        _ if rhythm.clients.is_some() => {
            "the clients keep it saturated; if they serve outside requests, a backlog may be \
             growing in front of them that it cannot see"
        }
        _ => "it is nearly saturated, so waits depend on how long that lasts",
    };
    Some(Warning::new(WarningKind::HeavyLoad, message))
}

fn reason(grounds: Option<Grounds>, rhythm: Rhythm) -> String {
    let who = |count: u32| match (count, rhythm.are_tasks) {
        (1, true) => "1 task".to_owned(),
        (1, false) => "1 thread".to_owned(),
        (_, true) => format!("{count} tasks"),
        (_, false) => format!("{count} threads"),
    };
    let shape = match rhythm.shape {
        Shape::Paced => "at an even pace",
        Shape::Poisson => "at random",
        Shape::Bursts => "in bursts",
        Shape::Changing => "at a rate that changed",
        Shape::Other => "on a schedule of their own",
    };
    let arrivals = match rhythm.clients {
        Some(count) if rhythm.is_returning => format!(
            "requests come from {}, each back after its own pause",
            who(count)
        ),
        Some(count) => format!("requests come {shape}, through {}", who(count)),
        None => format!("requests come {shape}"),
    };
    match grounds {
        Some(Grounds::ItFits) => format!("{arrivals}, as the formulas assume"),
        Some(Grounds::ThinRecord) => {
            format!("{arrivals}, and the record has too few of the writes")
        }
        None => arrivals,
    }
}
