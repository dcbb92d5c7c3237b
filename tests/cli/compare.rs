//! `waitline compare`. The machine may be busy, so these check what is reported, not how close.

use crate::{json, number, text};

#[test]
fn with_no_system_it_gives_one_object_with_four_reports() {
    let tour = json("compare --duration 500ms");
    let reports = tour["systems"].as_array().unwrap();
    let names: Vec<_> = reports.iter().map(|report| &report["system"]).collect();
    assert_eq!(names, ["rw", "ruw", "occ", "work-queue"]);
    for report in reports {
        for source in ["paper", "predicted", "measured", "measured_all"] {
            assert!(report["results"][source].is_object(), "{source}: {report}");
        }
        assert!(report["ci95"]["measured"].is_object(), "{report}");
    }
}

#[test]
fn with_no_system_it_ends_with_a_summary_table() {
    let output = text("compare --duration 200ms");
    let (_, summary) = output.split_once("\nSummary\n").unwrap();
    for system in ["rw ", "ruw ", "occ ", "work-queue "] {
        assert!(
            summary.lines().any(|row| row.starts_with(system)),
            "{summary}"
        );
    }
}

#[test]
fn real_servers_turn_requests_away_only_when_there_is_a_capacity() {
    let p_reject = |flags| {
        let report = json(&format!("compare queue --duration 500ms {flags}"));
        number(&report["results"]["measured_all"]["p_reject"])
    };
    assert!(p_reject("--arrival-rate 2000 --capacity 2") > 0.0);
    assert_eq!(p_reject("--clients 6"), 0.0);
}

#[test]
fn a_run_with_too_few_requests_is_inconclusive() {
    let report = json("compare queue --duration 100ms --service 1h");
    assert_eq!(report["conclusive"], false);
    assert!(
        report["verdict"]
            .as_str()
            .unwrap()
            .starts_with("Inconclusive")
    );
}

#[test]
fn an_inconclusive_run_is_measured_as_a_whole() {
    for system in ["queue", "rw", "occ", "work-queue --producers 2"] {
        // Too short for the requests that a verdict needs, whatever the machine does.
        let flags = match system {
            "queue" => "--service 50ms",
            "rw" => "--read-hold 100ms --write-hold 50ms",
            "occ" => "--execution 100ms",
            _ => "--produce-time 200ms --consume-time 200ms",
        };
        let report = json(&format!("compare {system} {flags} --duration 200ms"));
        assert_eq!(report["conclusive"], false, "{report}");
        assert_eq!(
            report["results"]["measured"],
            report["results"]["measured_all"]
        );
    }
}
