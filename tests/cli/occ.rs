//! The `occ` commands. The machine may be busy, so `compare` is checked for counts, not for times.

use crate::{assert_refused, json, number};

const BUSY: &str = "occ --arrival-rate 1000 --execution 2ms --workers 4 --conflict 0.1";

#[test]
fn optimism_is_pure_unless_a_rerun_limit_is_given() {
    let runs = |flags| {
        let report = json(&format!("simulate {BUSY} --requests 50000 {flags}"));
        number(&report["results"]["simulated"]["runs"])
    };
    assert!(runs("--rerun-limit 1") < runs(""));
    assert_eq!(runs("--rerun-limit 1000000"), runs(""));
}

#[test]
fn a_miss_probability_is_given_only_for_a_deadline() {
    let miss = |flags| {
        json(&format!("predict {BUSY} {flags}"))["results"]["predicted"]["miss_probability"].take()
    };
    assert!(miss("").is_null());
    assert!(number(&miss("--deadline 5ms")) > number(&miss("--deadline 50ms")));
}

#[test]
fn real_transactions_run_again_only_when_they_share_variables() {
    let runs = |flags| {
        let report = json(&format!("compare occ --duration 400ms {flags}"));
        number(&report["results"]["measured_all"]["runs"])
    };
    assert_eq!(runs("--conflict 0"), 1.0);
    assert!(runs("--conflict 0.5") > 1.0);
    let limited = runs("--conflict 1 --arrival-rate 250 --rerun-limit 1");
    assert!(limited > 1.0 && limited <= 2.0, "{limited}");
}

#[test]
fn transactions_longer_than_the_experiment_do_not_hold_it_up() {
    let report = json("compare occ --duration 100ms --execution 1h --workers 512 --conflict 0");
    assert_eq!(report["conclusive"], false);
}

#[test]
fn an_experiment_that_cannot_work_is_refused() {
    assert_refused("compare occ --arrival-rate 5000", "unstable");
    assert_refused(
        "compare occ --rerun-limit 0 --conflict 1 --arrival-rate 600",
        "unstable",
    );
    assert_refused("compare occ --workers 0", "workers must be at least 1");
    assert_refused("compare occ --execution 1ns", "too many transactions");
}
