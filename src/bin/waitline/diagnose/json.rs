//! A diagnosis as JSON, in the shape of the other commands' reports.

use serde_json::{Map, Value, json};
use waitline::diagnosis::{Agreement, Figures, Fit, Interval, Limit, Refusal, Scenario, Stalls};
use waitline::lab::Report;
use waitline::meter::{Cycle, Link, StuckLock};
use waitline::model::{MetricSet, Warning};

use super::{Diagnosis, Entry, NAME, view};
use crate::systems;

pub(super) fn of(diagnosis: &Diagnosis) -> Value {
    json!({
        "format": Report::FORMAT,
        "system": NAME,
        "inputs": {
            "file": diagnosis.file,
            "since": diagnosis.since,
            "what_if": diagnosis.change.map(|change| change.to_string()),
        },
        "cycles": diagnosis.hangs.cycles.iter().map(cycle).collect::<Value>(),
        "stuck": diagnosis.hangs.locks.iter().map(stuck).collect::<Value>(),
        "findings": diagnosis.entries.iter().map(finding).collect::<Value>(),
        "verdict": diagnosis.verdict(),
    })
}

fn cycle(cycle: &Cycle) -> Value {
    let link = |link: &Link| {
        json!({
            "name": link.name,
            "index": link.index,
            "waiter": link.waiter,
            "blocker": link.blocker,
            "is_blocker_waiting": link.is_blocker_waiting,
        })
    };
    let links: Value = cycle.links().iter().map(link).collect();
    json!({"is_tentative": cycle.is_tentative(), "links": links})
}

fn stuck(lock: &StuckLock) -> Value {
    json!({
        "name": lock.name,
        "index": lock.index,
        "holders": lock.holders,
        "waiters": lock.waiters,
    })
}

fn finding(entry: &Entry) -> Value {
    let (finding, fit) = (&entry.finding, entry.finding.fit.as_ref().ok());
    let mut results = json!({"measured": figures(&finding.measured)});
    let mut ci95 = json!({});
    if let Some(fit) = fit {
        results["predicted"] = figures(&fit.predicted);
        ci95["measured"] = figures(&fit.ci95);
        for (source, given) in [("analytic", fit.analytic), ("replayed", fit.replayed)] {
            if let Some(given) = given {
                results[source] = figures(&given);
            }
        }
    }
    let what_if = entry.what_if.as_ref().map(|outcome| match outcome {
        Ok(outcome) => scenario(outcome),
        Err(cause) => json!({"refusal": refusal(cause)}),
    });
    let causes = finding.causes.by_cause();
    let causes = causes.map(|(cause, time)| (cause.to_owned(), time.as_secs_f64().into()));
    json!({
        "rank": entry.rank,
        "name": finding.name,
        "kind": finding.kind.to_string(),
        "elapsed": finding.elapsed.as_secs_f64(),
        "requests": finding.requests,
        "time_lost": finding.time_lost.as_secs_f64(),
        "causes": causes.collect::<Map<_, _>>(),
        "instances": finding.instances,
        "hottest": {
            "place": finding.hottest.place,
            "id": finding.hottest.id,
            "requests": finding.hottest.requests,
            "time_lost": finding.hottest.time_lost.as_secs_f64(),
        },
        "is_stuck": entry.is_stuck(),
        "holders": finding.holders,
        "waiters": finding.waiters,
        "stalls": finding.stalls.map(stalls),
        "method": fit.map(|fit| view::method(fit.method)),
        "model": fit.map(view::model),
        "model_reason": fit.map(|fit| &fit.reason),
        "system": fit.map(|fit| systems::describe(&fit.workload).0),
        "inputs": fit.map(|fit| systems::describe(&fit.workload).1),
        "results": results,
        "ci95": ci95,
        "interval": fit.map(|fit| interval(&fit.interval)),
        "agreement": fit.map(agreement),
        "headroom": fit.and_then(|fit| fit.headroom),
        "limit": fit.and_then(|fit| fit.limit).map(limit),
        "refusal": finding.fit.as_ref().err().map(refusal),
        "what_if": what_if,
        "remedies": entry.remedies.iter().map(scenario).collect::<Value>(),
        "long_holds": finding.long_holds,
        "warnings": sentences(&finding.warnings),
        "verdict": finding.verdict(),
    })
}

fn scenario(scenario: &Scenario) -> Value {
    json!({
        "change": scenario.change.to_string(),
        "inputs": systems::describe(&scenario.workload).1,
        "predicted": figures(&scenario.predicted),
        "method": view::method(scenario.method),
        "interval": interval(&scenario.interval),
        "analytic": scenario.analytic.as_ref().map(figures),
        "replayed": scenario.replayed.as_ref().map(figures),
        "limit": scenario.limit.map(limit),
        "headroom": scenario.headroom,
        "warnings": sentences(&scenario.warnings),
    })
}

fn interval(interval: &Interval) -> Value {
    json!({"low": figures(&interval.low), "high": figures(&interval.high)})
}

fn limit(limit: Limit) -> &'static str {
    if limit == Limit::Cpu {
        "cpu"
    } else {
        "primitive"
    }
}

fn stalls(stalls: Stalls) -> Value {
    json!({
        "time_lost": stalls.time_lost.as_secs_f64(),
        "recorded": stalls.recorded,
        "stolen": stalls.stolen.get(),
        "throttled": stalls.throttled.get(),
    })
}

/// A figure that is not known is left out, so that every value is a number.
fn figures(figures: &Figures) -> Value {
    let known = figures.list().into_iter();
    let known = known.filter_map(|metric| Some((metric.name.to_owned(), metric.value?.into())));
    known.collect::<Map<_, _>>().into()
}

fn sentences(warnings: &[Warning]) -> Value {
    warnings.iter().map(Warning::to_string).collect()
}

fn agreement(fit: &Fit) -> &'static str {
    match fit.agreement {
        Agreement::Close => "close",
        Agreement::Rough => "rough",
        _ => "mismatch",
    }
}

fn refusal(refusal: &Refusal) -> Value {
    json!({"kind": view::cause(refusal).replace(' ', "_"), "message": refusal.to_string()})
}
