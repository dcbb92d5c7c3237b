//! Forecasts from a record, against what the same ideal program does after the change.

use serde_json::json;
use waitline::diagnosis::{Agreement, Finding, Limit, Method, Refusal, Scenario, WhatIf, diagnose};
use waitline::meter::{Mode, Snapshot};
use waitline::model::MetricSet;

use crate::ideal::{Dice, MS};
use crate::recorded::{Program, Who, executor, open};
use crate::{assert_alike, assert_near, fit, refusal, warns_of};

const REQUESTS: usize = 40_000;

pub(crate) fn finding(snapshot: &Snapshot) -> Finding {
    diagnose(snapshot).remove(0)
}

/// Checks today's prediction, and the forecast of `change` against the `outcome`.
#[track_caller]
fn assert_foretold(today: &Finding, change: WhatIf, outcome: &Finding) -> Scenario {
    let names = ["wait", "p_wait", "throughput"];
    assert_alike(&fit(today).predicted, &today.measured, &names, 0.1);
    assert_eq!(fit(today).agreement, Agreement::Close);
    let scenario = fit(today).what_if(&change).unwrap();
    assert_alike(&scenario.predicted, &outcome.measured, &names, 0.1);
    assert_alike(&scenario.predicted, &outcome.measured, &["wait_p99"], 0.2);
    for name in ["wait", "p_wait", "wait_p99"] {
        let [low, high] =
            [scenario.interval.low, scenario.interval.high].map(|it| it.get(name).unwrap());
        let outcome = outcome.measured.get(name).unwrap();
        assert!(
            low <= outcome && outcome <= high && high < 3.0 * low,
            "{name}: {low} {outcome} {high}"
        );
    }
    scenario
}

fn more_traffic(today: &Finding, outcome: &Finding) -> WhatIf {
    let rate = |finding: &Finding| finding.measured.get("throughput").unwrap();
    WhatIf::new().traffic(rate(outcome) / rate(today))
}

/// Tasks whose holds take 1 ms, and up to twice that. `place` moves each arrival.
fn tasks(
    count: usize,
    seed: u64,
    mut gap: impl FnMut(&mut Dice) -> f64,
    place: fn(f64) -> f64,
) -> Program {
    let (mut dice, mut now) = (Dice::new(seed), 0.0);
    Program::of_tasks((0..count).map(|_| {
        now += gap(&mut dice);
        (place(now), dice.exponential(MS))
    }))
}

fn poisson(rate: f64, count: usize, seed: u64) -> Program {
    tasks(count, seed, |dice| dice.exponential(1.0 / rate), |at| at)
}

/// Threads with holds of a millisecond, a third of them writes.
fn threads(count: usize, pause: f64, hold: f64, seed: u64) -> Finding {
    let mut dice = Dice::new(seed);
    let program = Program::of_threads(count, REQUESTS, |_| {
        let mode = if dice.chance(1.0 / 3.0) {
            Mode::Write
        } else {
            Mode::Read
        };
        (dice.exponential(pause), mode, dice.exponential(hold), -1.0)
    });
    finding(&program.snapshot())
}

#[test]
fn new_tasks_at_random_are_open_though_their_identities_recur() {
    let [today, outcome] = [(250.0, 1), (500.0, 2)]
        .map(|(rate, seed)| finding(&poisson(rate, REQUESTS, seed).snapshot()));
    let scenario = assert_foretold(&today, WhatIf::new().traffic(2.0), &outcome);
    assert_eq!(
        (scenario.method, fit(&today).is_closed()),
        (Method::Replay, false)
    );
    assert_alike(
        &scenario.analytic.unwrap(),
        &outcome.measured,
        &["wait", "p_wait"],
        0.1,
    );
    assert_near(fit(&today).headroom.unwrap(), 4.0, 0.05);
}

#[test]
fn a_short_record_that_meets_the_assumptions_is_left_to_the_formula() {
    let today = finding(&poisson(250.0, 5_000, 1).snapshot());
    assert_eq!(fit(&today).method, Method::Analytic);
    assert_eq!(
        fit(&today).predicted.wait,
        fit(&today).analytic.unwrap().wait
    );
    assert_eq!(
        fit(&today).predicted.wait_p99,
        fit(&today).replayed.unwrap().wait_p99
    );
}

#[test]
fn paced_arrivals_come_sooner() {
    let paced = |gap, seed| finding(&tasks(REQUESTS, seed, |_| gap, |at| at).snapshot());
    let today = paced(3.0 * MS, 1);
    assert_foretold(&today, WhatIf::new().traffic(2.0), &paced(1.5 * MS, 2));
    assert!(fit(&today).reason.contains("even pace"));
}

#[test]
fn bursts_keep_their_times_and_get_denser() {
    let squeeze = |at: f64| at - 0.75 * (at % 0.2);
    let bursts = |rate: f64, seed| {
        finding(&tasks(REQUESTS, seed, |dice| dice.exponential(1.0 / rate), squeeze).snapshot())
    };
    let today = bursts(200.0, 1);
    assert_foretold(&today, WhatIf::new().traffic(2.0), &bursts(400.0, 2));
    assert!(fit(&today).reason.contains("bursts"));
}

#[test]
fn batches_that_come_all_at_once_grow() {
    let batches = |size: usize, seed| {
        let mut dice = Dice::new(seed);
        let at = |index: usize| (index / size) as f64 * 0.05 + (index % size + 1) as f64 * 2e-6;
        finding(
            &Program::of_tasks((0..REQUESTS).map(|it| (at(it), dice.exponential(MS)))).snapshot(),
        )
    };
    assert_foretold(&batches(8, 1), WhatIf::new().traffic(2.0), &batches(16, 2));
}

#[test]
fn returning_threads_come_back_sooner_or_in_greater_numbers_or_hold_for_less() {
    let today = threads(6, 12.0 * MS, MS, 1);
    assert!(fit(&today).is_closed() && fit(&today).reason.contains("6 threads"));
    let sooner = threads(6, 4.0 * MS, MS, 2);
    assert_foretold(&today, more_traffic(&today, &sooner), &sooner);
    assert_foretold(
        &today,
        WhatIf::new().workers(15),
        &threads(15, 12.0 * MS, MS, 3),
    );
    assert_foretold(
        &today,
        WhatIf::new().hold(0.5),
        &threads(6, 12.0 * MS, 0.5 * MS, 4),
    );
}

#[test]
fn returning_threads_that_cannot_reach_the_traffic_are_forecast_at_their_utmost() {
    let (today, utmost) = (threads(4, 4.0 * MS, MS, 1), threads(4, 0.0, MS, 2));
    let scenario = fit(&today).what_if(&WhatIf::new().traffic(10.0)).unwrap();
    assert_alike(
        &scenario.predicted,
        &utmost.measured,
        &["wait", "throughput"],
        0.1,
    );
    assert!(scenario.headroom.unwrap() < 1.0);
    assert!(
        scenario
            .warnings
            .iter()
            .any(|it| it.to_string().contains("reach only"))
    );
}

#[test]
fn a_timer_among_short_lookups_keeps_its_share() {
    let service = |factor: f64, seed| {
        let mut dice = Dice::new(seed);
        let program = Program::of_threads(5, REQUESTS, |thread| match thread {
            0 => (
                10.0 * MS / factor - 0.6 * MS,
                Mode::Write,
                0.6 * MS,
                0.6 * MS,
            ),
            _ => (dice.exponential(MS / factor), Mode::Read, 100e-9, 100e-9),
        });
        finding(&program.snapshot())
    };
    let (today, outcome) = (service(1.0, 1), service(2.0, 2));
    let scenario = fit(&today)
        .what_if(&more_traffic(&today, &outcome))
        .unwrap();
    assert_alike(
        &scenario.predicted,
        &outcome.measured,
        &["wait", "p_wait"],
        0.15,
    );
}

#[test]
fn callers_that_wait_for_each_transaction_are_closed_and_pay_for_the_wake() {
    let [today, sooner, wider] = [(2, 400e-6, 1), (2, 150e-6, 2), (1, 400e-6, 3)]
        .map(|(workers, pause, seed)| finding(&executor(workers, pause, seed)));
    assert!(fit(&today).is_closed());
    let scenario = assert_foretold(&today, more_traffic(&today, &sooner), &sooner);
    assert_alike(
        &scenario.predicted,
        &sooner.measured,
        &["response", "load"],
        0.05,
    );
    assert_foretold(&today, WhatIf::new().workers(1), &wider);
}

#[test]
fn the_choice_and_the_forecast_ignore_the_measured_waits() {
    for count in [5_000, REQUESTS] {
        let mut snapshot = poisson(250.0, count, 1).snapshot();
        let honest = finding(&snapshot);
        let waits = &mut snapshot.locks[0].write.wait;
        *waits = std::iter::repeat_n(waits.mean() * 50, count).collect();
        let tampered = finding(&snapshot);
        assert_eq!(fit(&tampered).agreement, Agreement::Mismatch);
        assert_eq!(fit(&tampered).method, fit(&honest).method);
        let [honest, tampered] =
            [honest, tampered].map(|it| fit(&it).what_if(&WhatIf::new().traffic(2.0)).unwrap());
        assert_eq!(honest.predicted, tampered.predicted);
        assert!(tampered.interval.high.wait > honest.interval.high.wait);
    }
}

#[test]
fn headroom_says_when_the_cpu_runs_out_first() {
    let mut json = poisson(100.0, 2_000, 1).json();
    assert_eq!(fit(&finding(&open(&json))).limit, Some(Limit::Primitive));
    json["machine"] = json!({"cores": 4, "elapsed": 20.0, "used": 32.0});
    let today = finding(&open(&json));
    assert_eq!(fit(&today).limit, Some(Limit::Cpu));
    assert_near(fit(&today).headroom.unwrap(), 2.5, 0.01);
    assert!(today.verdict().contains("The CPU runs out at about 2.5"));
    let scenario = fit(&today).what_if(&WhatIf::new().traffic(3.0)).unwrap();
    assert!(
        scenario
            .warnings
            .iter()
            .any(|it| it.to_string().contains("CPU"))
    );
}

#[test]
fn only_overload_and_too_few_samples_are_refused() {
    let overloaded = finding(&poisson(1200.0, 2_000, 1).snapshot());
    assert!(matches!(refusal(&overloaded), Refusal::Overloaded { .. }));
    let short = finding(&poisson(250.0, 150, 1).snapshot());
    assert!(matches!(refusal(&short), Refusal::TooFewSamples { .. }));
    let calm = finding(&poisson(250.0, 25_000, 1).snapshot());
    let Err(Refusal::Unstable { highest, .. }) = fit(&calm).what_if(&WhatIf::new().traffic(5.0))
    else {
        panic!("five times a quarter is more than it can serve");
    };
    assert_near(highest, 4.0, 0.05);
}

#[test]
fn far_denser_bursts_of_far_shorter_holds_still_wait() {
    let squeeze = |at: f64| at - 0.75 * (at % 0.2);
    let today = finding(&tasks(5_000, 1, |dice| dice.exponential(5.0 * MS), squeeze).snapshot());
    let scenario = fit(&today).what_if(&WhatIf::new().traffic(12.0).hold(1.0 / 12.0));
    // Inside a burst it is busy for the same share of the time.
    assert_near(scenario.unwrap().predicted.p_wait.unwrap().get(), 0.8, 0.1);
}

#[test]
fn short_lived_threads_count_by_how_many_are_there_at_once() {
    let mut program = Program::default();
    for index in 0..8_000 {
        let who = Who {
            client: 2 * (index / 5) + 2,
            ..Who::default()
        };
        program.request(who, (index + 1) as f64 * 4.0 * MS, Mode::Write, MS);
    }
    let today = finding(&program.snapshot());
    let two = fit(&today).what_if(&WhatIf::new().workers(2)).unwrap();
    assert!((0.0..MS).contains(&two.predicted.get("wait").unwrap()));
    let refusal = fit(&today)
        .what_if(&WhatIf::new().workers(1000))
        .unwrap_err();
    assert!(refusal.to_string().contains("short-lived"), "{refusal}");
}

#[test]
fn batches_keep_their_size_though_the_gaps_inside_them_vary_widely() {
    let batches = |size: usize, seed| {
        let (mut dice, mut at) = (Dice::new(seed), 0.0);
        let requests = (0..6_000).map(|index| {
            let inside = if dice.chance(0.05) { 100e-6 } else { 1e-6 };
            at = f64::max(at, (index / size) as f64 * 0.2) + dice.exponential(inside);
            (at, 3.0 * MS)
        });
        finding(&Program::of_tasks(requests).snapshot())
    };
    assert_foretold(&batches(10, 1), WhatIf::new().traffic(2.0), &batches(20, 2));
}

#[test]
fn clients_with_a_fixed_pause_are_closed_though_they_fall_into_step() {
    let mut dice = Dice::new(1);
    let program = Program::of_threads(8, 4_000, |_| {
        (
            80.0 * MS + dice.exponential(20e-6),
            Mode::Write,
            3.0 * MS,
            -1.0,
        )
    });
    let today = finding(&program.snapshot());
    assert!(fit(&today).is_closed());
    let doubled = fit(&today).what_if(&WhatIf::new().traffic(2.0)).unwrap();
    assert!(doubled.predicted.get("wait").unwrap() < 0.5 * MS);
}

#[test]
fn a_load_that_changed_is_pointed_out() {
    let step = |at: f64| {
        if at < 60.0 {
            at
        } else {
            60.0 + (at - 60.0) / 4.0
        }
    };
    let today = finding(&tasks(6_000, 1, |dice| dice.exponential(20.0 * MS), step).snapshot());
    assert!(warns_of(&today, "the load changed"));
}

#[test]
fn a_record_of_nothing_but_a_burst_is_no_overload() {
    let at = |index: usize| (index / 500) as f64 * 2.0 + (index % 500 + 1) as f64 * 0.2 * MS;
    let mut json = Program::of_tasks((0..10_000).map(|index| (at(index), MS))).json();
    let window = &mut json["locks"][0]["record"]["windows"][0];
    window["requests"].as_array_mut().unwrap().truncate(500);
    window["end"] = 101_000_000.into();
    let today = finding(&open(&json));
    assert_near(fit(&today).headroom.unwrap(), 4.0, 0.1);
    assert_alike(&fit(&today).predicted, &today.measured, &["wait"], 0.05);
}

#[test]
fn identities_that_recur_in_rotation_do_not_hide_bursts() {
    let (mut program, mut dice, mut now) = (Program::default(), Dice::new(1), 0.0);
    for index in 0..8_000 {
        now += dice.exponential(8.0 * MS);
        let at = now - 0.6 * (now % 0.2);
        program.request(Who::task(index % 200), at, Mode::Write, 2.0 * MS);
    }
    let today = finding(&program.snapshot());
    assert!(!fit(&today).is_closed() && fit(&today).reason.contains("bursts"));
}
