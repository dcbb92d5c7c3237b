//! `predict --trace` allows for the pattern of the arrivals.

use serde_json::Value;

use super::{Pattern, csv, report, warnings};
use crate::{json, number};

const LOCK: &str = "--read-hold 300us --write-hold 200us";

#[track_caller]
fn assert_near_replay(arguments: &str, file: &str, names: &[&str]) -> Value {
    let report = report(&format!("simulate {arguments}"), file);
    for name in names {
        let [predicted, replayed] =
            ["predicted", "replayed"].map(|source| number(&report["results"][source][name]));
        assert!(
            (0.5..=2.0).contains(&(predicted / replayed)),
            "{arguments}: {name} is {predicted} for {replayed}"
        );
    }
    report
}

#[test]
fn the_prediction_is_within_a_factor_of_two_of_the_replay() {
    for pattern in [Pattern::Batches, Pattern::OnOff, Pattern::HeavyTailed] {
        let file = pattern.csv(8000);
        let waits = ["read_wait", "write_wait"];
        let rw = assert_near_replay(
            &format!("rw {LOCK}"),
            &file,
            &["read_wait", "write_wait", "write_wait_p99"],
        );
        let [paper, replayed] =
            ["paper", "replayed"].map(|source| number(&rw["results"][source]["read_wait"]));
        assert!(replayed > 4.0 * paper, "{pattern:?}");
        assert_near_replay(&format!("one-writer {LOCK}"), &file, &waits);
        assert_near_replay(
            &format!("ruw {LOCK} --read-scv 0 --write-scv 4"),
            &file,
            &waits,
        );
        for queue in [
            "--service 400us",
            "--service 3ms --servers 8",
            "--service 1ms --servers 4 --scv 0",
        ] {
            assert_near_replay(
                &format!("queue {queue}"),
                &file,
                &["wait", "wait_p99", "p_wait"],
            );
        }

        // Two in three of the writes become upgradable reads, and the third an upgrade.
        let mut turn = ["u", "u", "upgrade"].into_iter().cycle();
        let lines = file.lines().map(|line| match line.strip_suffix('w') {
            Some(time) => format!("{time}{}\n", turn.next().unwrap()),
            None => format!("{line}\n"),
        });
        let all = ["read_wait", "upgradable_wait", "write_wait"];
        assert_near_replay(&format!("ruw {LOCK}"), &lines.collect::<String>(), &all);
    }
    assert_near_replay("queue --service 600us", &Pattern::Even.csv(8000), &["wait"]);
}

#[test]
fn bursts_that_each_drain_before_the_next_are_exact() {
    // Ten at once wait for 0 to 9 services.
    let requests: Vec<_> = (0..1000)
        .map(|index| (f64::from(index / 10) + 1e-9 * f64::from(index % 10), true))
        .collect();
    let file = csv("time_s", &requests, |time| format!("{time:.9}"));
    for (system, name) in [
        ("queue --service 1ms --scv 0", "wait"),
        ("rw --write-hold 1ms --write-scv 0", "write_wait"),
    ] {
        let wait =
            number(&report(&format!("predict {system}"), &file)["results"]["predicted"][name]);
        assert!((wait / 4.5e-3 - 1.0).abs() < 0.01, "{wait}");
    }
}

#[test]
fn a_poisson_trace_gets_the_poisson_model_and_any_trace_its_paper() {
    for (pattern, source) in [(Pattern::Poisson, "predicted"), (Pattern::OnOff, "paper")] {
        let file = pattern.csv(20_000);
        for system in ["rw", "one-writer"] {
            let traced = report(&format!("predict {system} {LOCK}"), &file);
            let [reads, writes] = ["read_rate", "write_rate"].map(|rate| &traced["inputs"][rate]);
            let poisson = json(&format!(
                "predict {system} {LOCK} --read-rate {reads} --write-rate {writes}"
            ));
            let [a, b] =
                [traced, poisson].map(|report| number(&report["results"][source]["read_wait"]));
            assert!((a / b - 1.0).abs() < 1e-6, "{system} {source}");
        }
    }
}

#[test]
fn a_burst_that_starts_with_its_longest_hold_is_warned_of() {
    // Its reverse would hardly wait at all.
    let mut file = "time_us,mode,hold_us\n".to_owned();
    for index in 0..5000 {
        let hold = if index % 50 == 0 { 100_000 } else { 100 };
        file += &format!("{},w,{hold}\n", index / 50 * 1_000_000 + index % 50 * 70);
    }
    assert!(warnings(&report("predict queue", file)).contains("start much more sharply"));
}

#[test]
fn a_prediction_that_may_be_far_off_says_so() {
    // Steady requests at 97% of capacity, then a hundred at once, then a silence.
    let time = |index: u32| {
        f64::from(index / 3500) * 10.0
            + 1e-3 * f64::from((index % 3500).min(3400))
            + 1e-9 * f64::from(index)
    };
    let requests: Vec<_> = (0..14_000).map(|index| (time(index), true)).collect();
    let topped = report(
        "predict queue --service 970us --scv 0",
        csv("time_s", &requests, |time| format!("{time:.9}")),
    );
    assert!(warnings(&topped).contains("near capacity"), "{topped}");

    let full = report(
        "predict queue --service 400us --capacity 10",
        Pattern::OnOff.csv(5000),
    );
    assert!(warnings(&full).contains("to its capacity"));
    let few = report(
        "predict rw --read-hold 100ns --write-hold 100ns",
        Pattern::OnOff.csv(500),
    );
    assert!(warnings(&few).contains("a few requests"), "{few}");
}

#[test]
fn extreme_holds_give_sound_figures() {
    let file = Pattern::Batches.csv(300);
    for flags in [
        "--read-hold 0 --write-hold 0",
        "--read-hold 1e-15s --write-hold 1ms --write-scv 1000",
        "--read-hold 1us --write-hold 0 --read-scv 1000",
        "--read-hold 1e12s --write-hold 1e12s --read-scv 0.0001 --slowdown 1e9 --traffic 1e-9",
    ] {
        for system in ["rw", "one-writer", "ruw"] {
            let report = report(&format!("predict {system} {flags}"), &file);
            assert!(number(&report["results"]["predicted"]["read_wait"]) >= 0.0);
        }
    }
}
