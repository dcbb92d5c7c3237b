//! Units, bad input and limits.

use crate::{WORKLOADS, assert_refused, json, refusal_of, waitline};

#[test]
fn every_way_to_write_a_value_means_the_same() {
    let inputs = |rate, time| {
        json(&format!(
            "predict queue --arrival-rate {rate} --service {time}"
        ))["inputs"]
            .clone()
    };
    for (rate, time) in [
        ("2000/s", "0.00025s"),
        ("2/ms", "0.25ms"),
        ("120000/min", "250µs"),
        ("2e3", "250\u{3bc}s"),
        ("7200000/h", "250000ns"),
        ("2k", "0.000_25s"),
        ("2_000/second", "250usec"),
        ("7,200,000/hour", "0ms250us"),
        ("0.12M/min", "250us"),
    ] {
        assert_eq!(inputs(rate, time), inputs("2000", "250us"));
    }
}

#[test]
fn counts_and_long_times_are_read_as_people_write_them() {
    for servers in ["1000", "1,000", "1_000", "1k", "1e3"] {
        let flags = format!("--arrival-rate 100/hour --service 1m30s --servers {servers}");
        let inputs = &json(&format!("predict queue {flags}"))["inputs"];
        assert_eq!(
            (&inputs["servers"], &inputs["service"]),
            (&1000.into(), &90.0.into())
        );
        assert_eq!(inputs["arrival_rate"], 100.0 / 3600.0);
    }
}

#[test]
fn bad_input_names_its_cause() {
    for (flags, cause) in [
        ("--service 20", "unit"),
        ("--service 20parsecs", "unit"),
        ("--service -20ms", "negative"),
        ("--service 0s", "greater than zero"),
        ("--service 1e400s", "1e15"),
        ("--arrival-rate -4", "negative"),
        ("--arrival-rate 40ms", "per second"),
        ("--arrival-rate 1,000", "write 1000 or 1.000"),
        ("--arrival-rate 0,5", "a point for its decimals"),
        ("--arrival-rate 10m", "thousandth or a million"),
        ("--arrival-rate 10/week", "is per one of"),
        ("--service 1,500ms", "write 1500 or 1.500"),
        ("--service 1m30", "unit"),
        ("--service 30s1m", "from large to small"),
        ("--service -1m30s", "negative"),
        ("--servers 1,5", "no comma"),
        ("--scv -1", "negative"),
        ("--servers 0", "at least 1"),
        ("--servers -2", "negative"),
        ("--servers 1.5", "whole number"),
        ("--servers 4 --capacity 3", "capacity"),
        ("--clients 3", "cannot be used with"),
        ("--servrs 3", "--servers"),
        ("--csv", "--sweep"),
        ("--service", "a value is required"),
    ] {
        assert_refused(&format!("predict {} {flags}", WORKLOADS[0]), cause);
    }
    assert_refused("predict queue --service 1s", "--arrival-rate");
    assert_refused("predict queue --clients 2 --service 1s", "--think");
    assert_refused("predict stack", "work-queue");
    assert_refused("compare --duration 5", "unit");
}

#[test]
fn no_flag_of_any_system_takes_a_value_that_is_negative_or_no_number() {
    for workload in WORKLOADS {
        for flag in workload.split(' ').filter(|word| word.starts_with("--")) {
            for value in ["-1", "-1ms", "NaN", "inf", "NaNs", "x"] {
                assert_refused(&format!("predict {workload} {flag} {value}"), flag);
            }
        }
    }
}

#[test]
fn overload_is_called_unstable_and_gives_the_highest_stable_load() {
    let overloads = [
        "--arrival-rate 50",
        "--write-rate 5000",
        "--write-rate 5000",
    ];
    let overloads = overloads
        .into_iter()
        .chain(["--upgradable-rate 5000", "--arrival-rate 5000"]);
    for (workload, overload) in WORKLOADS.into_iter().zip(overloads) {
        for verb in ["predict", "simulate", "compare"] {
            let message = refusal_of(&mut waitline(&format!("{verb} {workload} {overload}")));
            assert!(
                message.contains("unstable") && message.contains("highest stable"),
                "{message}"
            );
        }
    }
    assert_refused(
        "predict queue --arrival-rate 16 --service 1s --servers 14",
        "14/s",
    );
}

#[test]
fn sizes_past_a_limit_are_refused() {
    for workload in WORKLOADS {
        assert_refused(&format!("simulate {workload} --requests 1e13"), "limit");
    }
    for arguments in [
        "predict queue --arrival-rate 1 --service 1s --servers 1000000000",
        "predict queue --arrival-rate 1 --service 1s --servers 1e30",
        "predict queue --arrival-rate 1 --service 1s --capacity 4000000000",
        "predict queue --service 1s --sweep arrival-rate=0..1:1000000000000",
        "simulate queue --service 1s --requests 1e9 --sweep arrival-rate=0.1..0.5",
        "compare queue --duration 2h",
        "compare queue --duration 1h --sweep servers=1,2",
        "compare queue --clients 100000",
        "compare queue --service 1ns",
        "compare rw --clients 1000000",
        "compare occ --workers 1000000",
        "compare work-queue --producers 1000000",
    ] {
        assert_refused(arguments, "limit");
    }
}

#[test]
fn control_characters_in_an_argument_do_not_reach_the_terminal() {
    let message = refusal_of(waitline("plan queue --service 1s --target").arg("a\x1b[2J\nb=1s"));
    assert!(!message.contains('\x1b'), "{message:?}");
}
