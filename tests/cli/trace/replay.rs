use std::fmt::Write as _;
use std::thread;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;
use waitline::*;

use super::{report, with_trace};
use crate::{number, refusal_of};

#[track_caller]
fn assert_waits(report: &Value, expected: &[(&str, f64)]) {
    for (name, expected) in expected {
        let wait = number(&report["results"]["simulated"][name]);
        assert!((wait - expected).abs() < 1e-9, "{name}: {wait}");
    }
}

/// One request in four is a write.
fn trace_with_gaps(count: usize, mut gap: impl FnMut(usize) -> f64) -> String {
    let (mut text, mut time) = ("time_ms,mode\n".to_owned(), 0.0);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for index in 0..count {
        time += gap(index);
        writeln!(
            text,
            "{time},{}",
            if random.random_bool(0.25) { "w" } else { "r" }
        )
        .unwrap();
    }
    text
}

#[test]
fn simulate_gives_the_waits_of_the_ideal_queue() {
    // The reader at 2 s waits behind the writer that shares its time, and with it the last.
    let trace = "time_s,mode,hold_s\n0,read,4\n2,write,3\n2,read,2\n3,write,1\n4,read,1\n";
    assert_waits(
        &report("simulate rw", trace),
        &[("read_wait", 11.0 / 3.0), ("write_wait", 4.0)],
    );
    assert_waits(
        &report("simulate rw --slowdown 2", trace),
        &[("write_wait", 8.0)],
    );
    // A single writer asks again only at 7 s, so the last reader gets in ahead of it.
    assert_waits(
        &report("simulate one-writer", trace),
        &[("read_wait", 8.0 / 3.0), ("write_wait", 2.0)],
    );
}

#[test]
fn holds_come_from_the_flags_when_the_trace_has_none() {
    let trace = "time_s,mode\n0,write\n0,read\n1,write\n";
    let flags = "--read-hold 2s --write-hold 3s --read-scv 0 --write-scv 0 --slowdown 2";
    assert_waits(
        &report(&format!("simulate rw {flags}"), trace),
        &[("read_wait", 3.0), ("write_wait", 1.5)],
    );
    assert!(with_trace("simulate rw --read-hold 2s", trace, refusal_of).contains("--write-hold"));
}

#[test]
fn an_upgrade_is_matched_with_the_request_that_holds_the_lock() {
    let trace = "time_s,mode,hold_s,wait_s\n0,upgradable,2,0\n1,upgradable,1,5\n1,read,4,0\n\
                 2,upgrade,1,3\n3,read,1,3\n";
    let expected = [
        ("read_wait", 1.5),
        ("upgradable_wait", 2.5),
        ("write_wait", 3.0),
    ];
    assert_waits(&report("simulate ruw", trace), &expected);
}

#[test]
fn predict_fits_the_rates_and_warns_unless_arrivals_are_poisson() {
    let predict = |trace| report("predict rw --read-hold 1ms --write-hold 1ms", trace);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let poisson = predict(trace_with_gaps(20_000, |_| {
        -2.0 * (1.0 - random.random::<f64>()).ln()
    }));
    assert!((number(&poisson["inputs"]["read_rate"]) / 375.0 - 1.0).abs() < 0.03);
    assert!((number(&poisson["inputs"]["write_rate"]) / 125.0 - 1.0).abs() < 0.05);
    assert_eq!(poisson["warnings"], serde_json::json!([]));

    let bursts = predict(trace_with_gaps(2000, |index| {
        if index % 20 == 0 { 40.0 } else { 0.01 }
    }));
    assert!(
        bursts["warnings"]
            .to_string()
            .contains("far from Poisson: they come in bursts")
    );
    let regular = predict(trace_with_gaps(2000, |_| 2.0));
    assert!(regular["warnings"].to_string().contains("evenly spaced"));
}

#[test]
fn an_overloaded_trace_can_be_simulated_but_not_predicted_or_measured() {
    let trace = trace_with_gaps(5000, |_| 0.01);
    for verb in ["predict", "compare"] {
        let arguments = format!("{verb} rw --read-hold 1ms --write-hold 1ms");
        assert!(with_trace(&arguments, &trace, refusal_of).contains("unstable"));
    }
    let simulated = report("simulate rw --read-hold 1ms --write-hold 1ms", &trace);
    assert!(simulated["warnings"].to_string().contains("unstable"));
}

#[test]
fn compare_replays_every_request_on_the_real_lock() {
    let compared = report(
        "compare rw",
        "time_ms,mode,hold_ms\n0,write,900\n0,read,1\n0,read,1\n50,write,1\n",
    );
    let wait = |source: &str| number(&compared["results"][source]["read_wait"]);
    // The readers stand behind the first writer only if equal times kept their order.
    assert!(
        wait("replayed") > 0.3 && wait("measured_all") > 0.3,
        "{compared}"
    );
    assert_eq!(compared["conclusive"], false);
}

#[test]
fn what_a_metered_lock_records_reads_back() {
    let lock = MeteredRwLock::new(());
    lock.start_trace(1000);
    let upgradable = lock.upgradable_read();
    thread::scope(|scope| {
        let reader = lock.read();
        scope.spawn(|| drop(RwLockUpgradableReadGuard::upgrade(upgradable)));
        while lock.waiters() < 1 {
            thread::yield_now();
        }
        scope.spawn(|| drop(lock.read()));
        while lock.waiters() < 2 {
            thread::yield_now();
        }
        thread::sleep(std::time::Duration::from_millis(20));
        drop(reader);
    });
    let mut csv = Vec::new();
    lock.finish_trace().write_csv(&mut csv).unwrap();
    let replayed = report("simulate ruw", csv);
    assert_eq!(replayed["details"]["requests"], 3);
    let ideal = number(&replayed["results"]["simulated"]["write_wait"]);
    assert!(
        (0.019..=lock.stats().upgrade.wait.max().as_secs_f64() + 1e-3).contains(&ideal),
        "{ideal}"
    );
}
