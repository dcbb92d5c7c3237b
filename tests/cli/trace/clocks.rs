//! A coarse clock is not taken for bursts, nor a spreadsheet's days for seconds.

use super::{Pattern, csv, report, warnings, with_trace};
use crate::{number, refusal_of};

const HOLDS: &str = "--read-hold 1ms --write-hold 1ms";

/// Poisson, at 50 a second.
fn slow(time: &str, show: impl Fn(f64) -> String) -> String {
    csv(time, &Pattern::Poisson.requests(20_000), |time| {
        show(20.0 * time)
    })
}

#[test]
fn a_coarse_clock_is_named_and_its_ties_can_be_spread() {
    let wait =
        |report: &serde_json::Value, source: &str| number(&report["results"][source]["write_wait"]);
    let truth = wait(
        &report(
            &format!("predict rw {HOLDS}"),
            slow("time_s", |time| time.to_string()),
        ),
        "predicted",
    );
    let clocks = [
        (1.0, "", slow("time_s", |time| time.floor().to_string())),
        (
            0.015_625,
            "",
            slow("time_ms", |time| {
                ((64.0 * time).floor() * 15.625).round().to_string()
            }),
        ),
        (
            1.0,
            "--time-unit days",
            slow("time", |time| {
                format!("{:.10}", 45_000.5 + time.floor() / 86_400.0)
            }),
        ),
    ];
    for (tick, flags, file) in clocks {
        let tied = report(&format!("simulate rw {HOLDS} {flags}"), &file);
        let said = warnings(&tied);
        assert!(
            said.contains("too coarse")
                && said.contains("--spread-ties")
                && !said.contains("bursts"),
            "{said}"
        );
        assert!((number(&tied["details"]["clock_resolution"]) / tick - 1.0).abs() < 0.01);
        assert!((wait(&tied, "predicted") / truth - 1.0).abs() < 0.01);
        assert!(wait(&tied, "simulated") > 5.0 * truth);

        let spread = |seed| {
            report(
                &format!("simulate rw {HOLDS} {flags} --spread-ties --spread-seed {seed}"),
                &file,
            )
        };
        let first = spread(1);
        assert_eq!(warnings(&first), "[]");
        let noise = number(&first["ci95"]["simulated"]["write_wait"]);
        assert!((wait(&first, "simulated") - truth).abs() < 2.0 * noise);
        assert_eq!(first["results"], spread(1)["results"]);
        assert_ne!(first["results"], spread(2)["results"]);
    }
}

#[test]
fn ties_under_a_fine_clock_are_bursts() {
    let file = csv("time_us", &Pattern::Batches.requests(5000), |time| {
        (1e6 * time).floor().to_string()
    });
    let said = warnings(&report(
        "predict rw --read-hold 100us --write-hold 100us",
        file,
    ));
    assert!(
        said.contains("come in bursts") && !said.contains("coarse"),
        "{said}"
    );
}

#[test]
fn serial_dates_are_read_as_days_and_never_advised_as_seconds() {
    let file = slow("time", |time| format!("{:.11}", 45_000.0 + time / 86_400.0));
    let advice = with_trace(&format!("predict rw {HOLDS}"), &file, refusal_of);
    assert!(
        advice.contains("give --time-unit days;") && advice.contains("Excel"),
        "{advice}"
    );
    let days = report(&format!("predict rw {HOLDS} --time-unit days"), &file);
    assert!((number(&days["inputs"]["read_rate"]) / 35.0 - 1.0).abs() < 0.03);

    let as_seconds = with_trace(
        &format!("predict rw {HOLDS} --time-unit s"),
        &file,
        refusal_of,
    );
    assert!(as_seconds.contains("86,400"), "{as_seconds}");
    let stable = report(
        "predict rw --read-hold 1ns --write-hold 1ns --time-unit s",
        &file,
    );
    assert!(warnings(&stable).contains("86,400"));
}
