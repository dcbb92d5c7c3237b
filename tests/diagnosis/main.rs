//! The diagnosis, on statistics from ideal systems whose true waits are known.

mod executors;
mod fuzz;
mod ideal;
mod locks;
mod queues;
mod recorded;
mod replay;
mod stalls;

use waitline::diagnosis::{Figures, Finding, Fit, Refusal, WhatIf, diagnose};
use waitline::meter::Snapshot;
use waitline::model::MetricSet;

/// The diagnosis of the one primitive that `add` puts in a snapshot.
fn finding_of(add: impl FnOnce(&mut Snapshot)) -> Finding {
    let mut snapshot = Snapshot::default();
    add(&mut snapshot);
    diagnose(&snapshot).remove(0)
}

#[track_caller]
fn fit(finding: &Finding) -> &Fit {
    finding.fit.as_ref().unwrap()
}

#[track_caller]
fn refusal(finding: &Finding) -> &Refusal {
    finding.fit.as_ref().unwrap_err()
}

#[track_caller]
fn what_if(finding: &Finding, change: WhatIf) -> Figures {
    fit(finding).what_if(&change).unwrap().predicted
}

fn warns_of(finding: &Finding, words: &str) -> bool {
    let mut warnings = finding.warnings.iter();
    warnings.any(|warning| warning.to_string().contains(words))
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, share: f64) {
    let is_near = (actual - expected).abs() <= share * expected;
    assert!(is_near, "{actual} is not within {share} of {expected}");
}

#[track_caller]
fn assert_alike(predicted: &Figures, measured: &Figures, names: &[&str], share: f64) {
    for name in names {
        assert_near(
            predicted.get(name).unwrap(),
            measured.get(name).unwrap(),
            share,
        );
    }
}
