//! `--percentile`.

use crate::{WORKLOADS, assert_refused, json, number, text};

const TIMES: [&str; 6] = [
    "wait",
    "write_wait",
    "write_wait",
    "upgradable_wait",
    "response",
    "wait",
];

#[test]
fn every_system_has_every_percentile_and_a_formula_agrees_with_the_simulator() {
    for (workload, time) in WORKLOADS.into_iter().zip(TIMES) {
        let flags = "--requests 1M --percentile 95 --percentile 99.9";
        let report = json(&format!("simulate {workload} {flags}"));
        let [low, high] = ["p95", "p99.9"].map(|rank| {
            let name = format!("{time}_{rank}");
            let simulated = number(&report["results"]["simulated"][&name]);
            if let Some(predicted) = report["results"]["predicted"][&name].as_f64() {
                let allowed = 2.0 * number(&report["ci95"]["simulated"][&name]) + 0.02 * simulated;
                assert!(
                    (predicted - simulated).abs() <= allowed,
                    "{workload}: {name}"
                );
            }
            simulated
        });
        assert!(0.0 < low && low < high, "{workload}");
    }
}

#[test]
fn predict_simulates_only_where_there_is_no_formula() {
    let exact = json(&format!("predict {} --percentile 50", WORKLOADS[0]));
    let median = number(&exact["results"]["predicted"]["response_p50"]);
    assert!((median - 0.1 * 2_f64.ln()).abs() < 1e-9);
    assert!(exact["results"]["simulated"].is_null());

    let report = json(&format!("predict {} --percentile 99.9", WORKLOADS[5]));
    let simulated = &report["results"]["simulated"];
    assert!(number(&simulated["wait_p99.9"]) > number(&simulated["wait_p99"]));
}

#[test]
fn the_verdict_gives_a_simulated_percentile() {
    let report = json(&format!(
        "simulate {} --requests 100k --percentile 95",
        WORKLOADS[4]
    ));
    assert!(
        report["verdict"]
            .as_str()
            .unwrap()
            .contains("response p95 ")
    );
}

#[test]
fn a_sweep_shows_the_percentile() {
    let command = "predict queue --service 20ms --percentile 95 --sweep arrival-rate=10,40";
    assert!(text(command).contains("response_p95"));
    let mixed =
        text("predict queue --arrival-rate 400 --service 1ms --percentile 95 --sweep scv=1,4");
    let last = mixed
        .lines()
        .find(|row| row.trim_start().starts_with("4 "))
        .unwrap();
    assert!(
        last.split_whitespace().take(9).all(|cell| cell != "-"),
        "{mixed}"
    );
    assert!(text(&format!("{command} --csv")).contains(",predicted_wait_p95,"));
}

#[test]
fn a_percentile_that_could_mean_two_things_is_refused() {
    for (value, cause) in [
        ("0.99", "in percent"),
        ("999", "99.9"),
        ("99,9", "99.9"),
        ("100", "99.9999"),
    ] {
        assert_refused(
            &format!("predict {} --percentile {value}", WORKLOADS[0]),
            cause,
        );
    }
}
