//! What the machine does to a program is set apart from what the program does.

use serde_json::json;
use waitline::diagnosis::{Agreement, Finding};
use waitline::meter::Mode;

use crate::ideal::{Dice, MS};
use crate::recorded::{Program, open};
use crate::replay::finding;
use crate::{assert_alike, assert_near, fit};

/// Threads with holds of 25 µs, but for one in 2,000 that is as given, with its CPU time.
fn service(rare: (f64, f64)) -> Program {
    let (mut dice, mut count) = (Dice::new(1), 0);
    Program::of_threads(8, 30_500, |_| {
        count += 1;
        let (hold, cpu) = if count % 2_000 == 0 {
            rare
        } else {
            (25e-6, 25e-6)
        };
        (dice.exponential(MS), Mode::Write, hold, cpu)
    })
}

fn stalled_share(finding: &Finding) -> f64 {
    (finding.stalls.unwrap().time_lost).div_duration_f64(finding.time_lost)
}

#[test]
fn descheduled_holders_are_set_apart_and_leave_the_forecast_alone() {
    let [calm, stalled] =
        [25e-6, 20.0 * MS].map(|hold| finding(&service((hold, 25e-6)).snapshot()));
    assert_eq!(
        (stalled_share(&calm), calm.verdict().contains("Stalls")),
        (0.0, false)
    );
    assert_eq!(stalled.stalls.unwrap().recorded, 15);
    assert_near(
        stalled_share(&stalled),
        1.0 - calm.time_lost.div_duration_f64(stalled.time_lost),
        0.02,
    );
    assert_alike(
        &fit(&stalled).predicted,
        &calm.measured,
        &["wait", "p_wait"],
        0.1,
    );
    assert_eq!(fit(&stalled).agreement, Agreement::Close);
    let high = |finding| fit(finding).interval.high.wait.unwrap().as_secs_f64();
    assert!((high(&calm)..2.0 * high(&calm)).contains(&high(&stalled)));
    assert!(stalled.verdict().contains("Stalls of the machine"));
}

#[test]
fn a_rare_hold_that_computes_or_sleeps_for_long_is_the_programs_own() {
    for cpu in [20.0 * MS, -1.0] {
        let slow = finding(&service((20.0 * MS, cpu)).snapshot());
        assert_eq!(stalled_share(&slow), 0.0);
        assert_alike(&fit(&slow).predicted, &slow.measured, &["wait"], 0.2);
    }
}

/// Tasks at a quarter of the capacity, which stand still for a second and then catch up.
fn frozen() -> serde_json::Value {
    let (mut dice, mut now) = (Dice::new(1), 0.0);
    let requests = (0..5_000).map(|_| {
        now += dice.exponential(4.0 * MS);
        (if (5.0..6.0).contains(&now) { 6.0 } else { now }, MS)
    });
    let mut json = Program::of_tasks(requests).json();
    json["machine"] = json!({"cores": 2, "elapsed": 20.0, "throttled": 1.0});
    json
}

#[test]
fn a_standstill_and_its_backlog_are_set_apart() {
    let mut json = frozen();
    json["locks"][0]["record"]["windows"][0]["freezes"] =
        json!([[5_000_000_000u64, 6_000_000_000u64]]);
    let finding = finding(&open(&json));
    assert!(stalled_share(&finding) > 0.95);
    // The M/D/1 queue.
    assert_near(
        fit(&finding).predicted.wait.unwrap().as_secs_f64(),
        MS / 6.0,
        0.15,
    );
    assert!(finding.verdict().contains("throttled 5% of the time"));
}

#[test]
fn a_stall_that_the_record_missed_is_found_by_its_waits_if_the_machine_owns_up() {
    let mut json = frozen();
    let requests = &mut json["locks"][0]["record"]["windows"][0]["requests"];
    requests.as_array_mut().unwrap().truncate(1_000);
    assert!(stalled_share(&finding(&open(&json))) > 0.95);
    json["machine"]["throttled"] = 0.into();
    assert_eq!(stalled_share(&finding(&open(&json))), 0.0);
}

#[test]
fn a_wait_for_somebody_who_is_not_in_the_record_is_no_stall() {
    let mut json = service((20.0 * MS, 20.0 * MS)).json();
    let requests = &mut json["locks"][0]["record"]["windows"][0]["requests"];
    (requests.as_array_mut().unwrap()).retain(|row| row[2].as_u64() < Some(1_000_000));
    assert_eq!(finding(&open(&json)).stalls.unwrap().recorded, 0);
}
