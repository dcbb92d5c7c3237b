//! `plan --trace` searches by replay.

use super::{Pattern, report, with_trace};
use crate::{assert_refused, json, number, refusal_of};

#[test]
fn the_replay_meets_the_target_at_the_answer_and_misses_it_just_above() {
    let file = Pattern::OnOff.csv(5000);
    let holds = "--read-hold 100us --write-hold 100us --read-scv 0 --write-scv 0";
    for (system, name, bound) in [
        (format!("rw {holds}"), "write_wait", 1e-3),
        (format!("ruw {holds}"), "read_wait_p95", 1e-3),
        (format!("one-writer {holds}"), "read_wait", 2e-5),
        (
            "queue --service 100us --scv 0 --servers 2".to_owned(),
            "wait_p99.9",
            1e-3,
        ),
    ] {
        let plan = report(&format!("plan {system} --target {name}={bound}s"), &file);
        assert_eq!(plan["plan"]["outcome"], "met", "{system}");
        let at_answer = number(&plan["results"]["replayed"][name]);
        assert!(at_answer <= bound, "{system}");
        let traffic = number(&plan["inputs"]["traffic"]);
        let replayed = |traffic: f64| {
            let arguments =
                format!("simulate {system} --percentile 95 --percentile 99.9 --traffic {traffic}");
            number(&report(&arguments, &file)["results"]["replayed"][name])
        };
        assert!(
            (replayed(traffic) / at_answer - 1.0).abs() < 1e-6,
            "{system}"
        );
        assert!(replayed(1.1 * traffic) > bound, "{system}");
    }
}

#[test]
fn a_plan_with_random_holds_suits_the_average_draw() {
    let file = Pattern::Poisson.csv(1000);
    for (system, name) in [
        (
            "rw --read-hold 100us --write-hold 100us --write-scv 9",
            "write_wait",
        ),
        ("queue --service 100us --scv 9 --servers 1", "wait"),
    ] {
        let plan = report(&format!("plan {system} --target {name}=200us"), &file);
        let traffic = &plan["plan"]["setting"]["traffic"];
        let others = format!("simulate {system} --traffic {traffic} --sweep seed=1001..1200:200");
        let others = report(&others, &file);
        let points = others["points"].as_array().unwrap().iter();
        let total: f64 = points
            .map(|point| number(&point["results"]["replayed"][name]))
            .sum();
        let share = total / 200.0 / 200e-6;
        assert!((0.75..1.25).contains(&share), "{system}: {share}");
    }
}

#[test]
fn a_queue_gets_the_fewest_servers_that_its_bursts_need() {
    let file = "time_s,service_s\n0,1\n0,1\n0,1\n100,1\n";
    let plan = report("plan queue --target wait=100ms", file);
    assert_eq!(plan["plan"]["setting"]["servers"], 3);
}

#[test]
fn a_loose_target_does_not_allow_an_overload() {
    let file = Pattern::Poisson.csv(2000);
    let plan = report(
        "plan queue --service 1ms --servers 1 --target wait=1h",
        &file,
    );
    assert!(number(&plan["inputs"]["arrival_rate"]) < 1000.0);
    let plan = report(
        "plan rw --read-hold 0 --write-hold 1ms --write-scv 0 --target write_wait=1h",
        &file,
    );
    assert!(number(&plan["inputs"]["write_rate"]) < 1000.0);
    let absent = "plan ruw --read-hold 1ms --write-hold 1ms --target upgradable_wait=1ms";
    assert!(with_trace(absent, &file, refusal_of).contains("no request in the trace"));
}

#[test]
fn a_mode_that_has_no_requests_needs_no_hold() {
    let upgrading =
        "--upgradable-rate 100 --upgrade-share 1 --hold-before-upgrade 1ms --write-hold 1ms";
    for (arguments, unused) in [
        (
            "predict rw --read-rate 0 --write-rate 100 --write-hold 1ms",
            "--read-hold",
        ),
        (
            "predict one-writer --read-rate 100 --write-rate 0 --read-hold 1ms",
            "--write-hold",
        ),
        (
            "predict rw --clients 2 --think 1ms --write-share 1 --write-hold 1ms",
            "--read-hold",
        ),
        (
            "predict ruw --read-rate 100 --read-hold 1ms --upgradable-rate 0",
            "--upgradable-hold",
        ),
        (
            "predict ruw --read-rate 0 --upgradable-rate 100 --upgradable-hold 1ms --upgrade-share 0",
            "--read-hold",
        ),
        (
            &format!("predict ruw --read-rate 100 --read-hold 1ms {upgrading}"),
            "--upgradable-hold",
        ),
        (
            "plan rw --read-rate 0 --write-hold 1ms --target write_wait=1ms",
            "--read-hold",
        ),
        (
            "plan rw --write-share 1 --write-hold 1ms --target write_wait=1ms",
            "--read-hold",
        ),
    ] {
        let [without, with] = [json(arguments), json(&format!("{arguments} {unused} 5ms"))]
            .map(|report| number(&report["results"]["predicted"]["write_wait"]));
        assert!(
            (without - with).abs() <= 0.01 * with,
            "{arguments}: {without} and {with}"
        );
    }
    assert_refused(
        "plan rw --write-rate 100 --write-hold 1ms --target write_wait=1ms",
        "--read-hold",
    );
}
