//! The measuring harness. Its tests assert only what a slow machine cannot change.

use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use waitline::lab::Report;
use waitline::lab::harness::{Conditions, Rig, Stalls, Windows, Work, issue};
use waitline::meter::Distribution;
use waitline::sim::Progress;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn rig() -> Rig {
    Rig::start(Work::Sleep, ms(1), ms(100), &Progress::default()).unwrap()
}

#[test]
fn a_load_generator_that_falls_behind_shows_its_backlog() {
    // Requests are due every millisecond, but the only worker needs five for each.
    let (rig, schedule) = (rig(), Vec::from_iter((0..60).map(ms)));
    let lateness = issue(rig.timer(), &schedule, 1, Duration::MAX, |_| {
        thread::sleep(ms(5))
    })
    .unwrap();
    assert_eq!(lateness.count(), 60);
    assert!(lateness.max() >= ms(4 * 59) && lateness.mean() >= ms(2 * 59));

    let all = Windows::whole(ms(0)..ms(60));
    let conditions = Conditions::new(&rig.finish(), &all, &all, 1000, lateness);
    let report = Report::new().conditions(&conditions);
    assert!(
        report
            .verdict()
            .starts_with("Inconclusive: the load generator fell behind")
    );
    assert!(report.details.get("lateness").is_some());
}

#[test]
fn requests_that_are_given_up_still_count_as_late() {
    let (rig, made) = (rig(), Mutex::new(0));
    let lateness = issue(rig.timer(), &[ms(0); 50], 1, ms(20), |_| {
        *made.lock().unwrap() += 1;
        thread::sleep(ms(30));
    });
    assert!(made.into_inner().unwrap() <= 1);
    assert!(lateness.unwrap().total() >= 49 * ms(20));
}

#[test]
fn a_slow_request_delays_no_other_while_a_worker_is_free() {
    // Each request lasts until all have been made.
    let (rig, barrier) = (rig(), std::sync::Barrier::new(8));
    let schedule = Vec::from_iter((0..8).map(ms));
    let lateness = issue(rig.timer(), &schedule, 8, Duration::MAX, |index| {
        assert!(rig.timer().elapsed() >= schedule[index]);
        barrier.wait();
    });
    assert_eq!(lateness.unwrap().count(), 8);
}

#[test]
fn a_stall_is_set_aside_with_its_surroundings() {
    let stalls = Stalls::new(vec![ms(502)..ms(510), ms(500)..ms(505)], ms(1), Work::Sleep);
    let quiet = stalls.quiet_windows(ms(0)..ms(1000));
    assert_eq!((stalls.count(), quiet.length()), (1, ms(950)));
    let batches = [0, 489, 490, 539, 540, 999, 1000].map(|at| quiet.batch_of(ms(at)));
    assert_eq!(
        batches,
        [Some(0), Some(10), None, None, Some(10), Some(19), None]
    );
}

#[test]
fn too_little_quiet_time_is_inconclusive() {
    let verdict = |every: usize, requests, work| {
        let stalls = (0..1000).step_by(every).map(|at| ms(at)..ms(at + 1));
        let stalls = Stalls::new(stalls.collect(), ms(1), work);
        let (quiet, all) = (
            stalls.quiet_windows(ms(0)..ms(1000)),
            Windows::whole(ms(0)..ms(1000)),
        );
        Conditions::new(&stalls, &quiet, &all, requests, Distribution::new()).inconclusive()
    };
    assert_eq!(verdict(40, 1000, Work::Sleep), None);
    assert!(verdict(40, 1000, Work::Busy).unwrap().contains("stalled"));
    assert_eq!(verdict(100, 1000, Work::Sleep), None);
    assert!(verdict(20, 1000, Work::Sleep).unwrap().contains("stalled"));
    assert!(
        verdict(100, 50, Work::Sleep)
            .unwrap()
            .contains("only 50 requests")
    );
}

#[test]
fn compare_shows_the_backlog_of_a_load_that_no_machine_can_issue() {
    let flags = "--read-rate 1e9 --write-rate 1000 --read-hold 1ns --write-hold 1ns --duration 1ms";
    let report = crate::json(&format!("compare rw {flags}"));
    assert!(
        report["verdict"].to_string().contains("fell behind"),
        "{report}"
    );
    assert!(crate::number(&report["details"]["lateness"]) > 1e-3);
}

#[test]
fn a_backlog_of_many_workers_clears() {
    // All 2,000 requests are overdue at the start, as after a long stall.
    let rig = rig();
    rig.timer().sleep_until(rig.timer().started() + ms(2));
    let schedule = Vec::from_iter((0..2000).map(Duration::from_micros));
    let made = Mutex::new(0);
    let give_up = Duration::from_secs(30);
    issue(rig.timer(), &schedule, 500, give_up, |_| {
        *made.lock().unwrap() += 1
    })
    .unwrap();
    assert_eq!(made.into_inner().unwrap(), 2000);
}
