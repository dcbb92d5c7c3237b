//! The reference figures in `reference.txt`.

use crate::{json, number};

/// Checks the `sources` of every case of `system` against what `verb` prints.
fn check(verb: &str, system: &str, sources: &[&str]) {
    let cases = include_str!("reference.txt").split("\n\n");
    let cases: Vec<_> = cases
        .filter(|case| case.split(' ').next() == Some(system))
        .collect();
    assert!(!cases.is_empty());
    for case in cases {
        let (arguments, lines) = case.split_once('\n').unwrap();
        let report = json(&format!("{verb} {arguments}"));
        let lines = lines.lines().filter_map(|line| line.trim().split_once(' '));
        for (source, figures) in lines.filter(|(source, _)| sources.contains(source)) {
            for figure in figures.split(' ') {
                let (metric, expected) = figure.split_once('=').unwrap();
                let tolerance = match source {
                    "paper" if metric.ends_with("_p90") => 0.01,
                    "paper" => 0.005,
                    "predicted" => 0.02,
                    _ => 0.04,
                };
                let found = number(&report["results"][source][metric]);
                let error = found / expected.parse::<f64>().unwrap() - 1.0;
                assert!(
                    error.abs() <= tolerance,
                    "{arguments}: {source} {figure}, not {found}"
                );
            }
        }
    }
}

#[test]
fn predictions_match() {
    for system in ["rw", "ruw", "occ", "work-queue"] {
        check("predict", system, &["paper", "predicted"]);
    }
}

#[test]
fn rw_simulations_match() {
    check("simulate", "rw", &["simulated"]);
}

#[test]
fn ruw_simulations_match() {
    check("simulate", "ruw", &["simulated"]);
}

#[test]
fn occ_simulations_match() {
    check("simulate", "occ", &["simulated"]);
}

#[test]
fn work_queue_simulations_match() {
    check("simulate", "work-queue", &["simulated"]);
}
