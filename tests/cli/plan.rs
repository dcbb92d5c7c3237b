//! `waitline plan`. Each answer is checked by asking `predict` or `simulate`.

use serde_json::Value;

use crate::{WORKLOADS, assert_refused, json, number, text};

fn predicted(arguments: &str, metric: &str) -> f64 {
    number(&json(&format!("predict {arguments}"))["results"]["predicted"][metric])
}

/// The setting that meets the target.
fn setting(arguments: &str, target: &str) -> Value {
    let report = json(&format!("plan {arguments} --target {target}"));
    assert_eq!(report["plan"]["outcome"], "met", "{report}");
    report["plan"]["setting"].clone()
}

#[test]
fn a_slightly_higher_rate_than_the_highest_misses_the_target() {
    for (workload, metric, bound) in [
        ("queue --service 20ms --servers 2", "wait_p99", 0.1),
        (WORKLOADS[1], "write_wait_p99", 0.02),
        (WORKLOADS[2], "read_wait", 0.0005),
        (WORKLOADS[3], "upgradable_wait", 0.002),
        (
            "occ --execution 10ms --workers 1 --conflict 0.1",
            "response",
            0.02,
        ),
    ] {
        let rates = setting(workload, &format!("{metric}={bound}s"));
        let at = |factor: f64| {
            let flags = rates.as_object().unwrap().iter();
            let flags = flags.map(|(name, rate)| {
                format!(" --{} {}", name.replace('_', "-"), factor * number(rate))
            });
            predicted(&format!("{workload}{}", flags.collect::<String>()), metric)
        };
        assert!(
            at(0.999_999) <= bound && at(1.002) > bound,
            "{workload}: {rates}"
        );
    }
}

#[test]
fn one_fewer_than_the_fewest_misses_the_target() {
    let queue = "queue --arrival-rate 9000 --service 1s";
    let occ = "occ --arrival-rate 200 --execution 10ms --conflict 0.02 --deadline 60ms";
    let work_queue = format!("{} --max-hops 3", WORKLOADS[5]);
    for (workload, flag, metric, bound, unit) in [
        (queue, "servers", "p_wait", 0.05, ""),
        (occ, "workers", "miss_probability", 0.02, ""),
        (&work_queue, "buffers", "wait", 0.0006, "s"),
    ] {
        let count = number(&setting(workload, &format!("{metric}={bound}{unit}"))[flag]);
        let with = |count: f64| predicted(&format!("{workload} --{flag} {count}"), metric);
        assert!(
            with(count) <= bound && with(count - 1.0) > bound,
            "{workload}: {count}"
        );
    }
}

#[test]
fn one_more_than_the_most_clients_misses_the_target() {
    for (workload, metric) in [
        ("queue --think 1s --service 20ms", "wait"),
        (
            "rw --think 1s --write-share 0.2 --read-hold 20ms --write-hold 20ms",
            "write_wait",
        ),
    ] {
        let clients = number(&setting(workload, &format!("{metric}=30ms"))["clients"]);
        let with = |count: f64| predicted(&format!("{workload} --clients {count}"), metric);
        assert!(
            with(clients) <= 0.03 && with(clients + 1.0) > 0.03,
            "{workload}"
        );
    }
}

#[test]
fn hops_and_buffers_are_found_together() {
    let found = setting(WORKLOADS[5], "throughput=940");
    let (hops, buffers) = (&found["max_hops"], &found["buffers"]);
    let workload = format!("{} --max-hops {hops} --buffers {buffers}", WORKLOADS[5]);
    assert!(predicted(&workload, "throughput") >= 940.0);
}

#[test]
fn four_calls_in_five_are_answered_within_twenty_seconds() {
    // Erlang C: 14 agents answer 88.8% in time, and 13 only 79.6%.
    let report = json("plan queue --arrival-rate 200/hour --service 3min --target wait_p80=20s");
    assert_eq!(report["plan"]["setting"]["servers"], 14);
    assert_eq!(report["plan"]["basis"], "exact");
    assert_eq!(report["plan"]["targets"][0]["metric"], "wait_p80");
}

#[test]
fn a_plan_from_an_approximate_model_holds_in_another_simulation() {
    let occ = "occ --execution 1ms --workers 4 --conflict 0.25";
    let clients = "rw --think 20ms --write-share 0.2 --read-hold 1ms --write-hold 1ms";
    for (workload, flag, metric, bound) in [
        (occ, "arrival_rate", "response_p99", 0.026),
        (
            "queue --service 1s --scv 9 --servers 3",
            "arrival_rate",
            "wait_p95",
            9.0,
        ),
        (clients, "clients", "write_wait_p95", 0.01),
    ] {
        let report = json(&format!("plan {workload} --target {metric}={bound}s"));
        assert!(["confirmed", "simulated"].contains(&report["plan"]["basis"].as_str().unwrap()));
        let setting = format!(
            "--{} {}",
            flag.replace('_', "-"),
            report["plan"]["setting"][flag]
        );
        let run = json(&format!(
            "simulate {workload} {setting} --seed 2 --percentile 95"
        ));
        let share = number(&run["results"]["simulated"][metric]) / bound;
        assert!((0.9..1.05).contains(&share), "{workload}: {share}");
    }
}

#[test]
fn an_unreachable_target_is_said_to_be_so() {
    for arguments in [
        "queue --service 20ms --target response=10ms",
        "queue --service 20ms --arrival-rate 400 --target response=10ms",
        "occ --arrival-rate 100 --execution 10ms --conflict 0.1 --target response=5ms",
        &format!("{} --target wait=1us", WORKLOADS[5]),
    ] {
        let answer = text(&format!("plan {arguments}"));
        assert!(
            answer.lines().last().unwrap().starts_with("Unreachable: "),
            "{answer}"
        );
    }
}

#[test]
fn a_target_that_cannot_be_checked_is_refused() {
    assert_refused("plan queue --service 1s", "--target");
    assert_refused("plan queue --service 1s --target speed=3", "wait_p99");
    assert_refused(
        &format!("plan {} --target miss_probability=1%", WORKLOADS[4]),
        "--deadline",
    );
}
