//! The `work-queue` commands. The machine may be busy, so `compare` is checked for counts, not for
//! times.

use crate::{assert_refused, json, number};

const CONSUMERS: &str = "--consumers 100 --consume-time 100ms --transit 1ms";
/// A tenth of the producers make half of the items. A setting of the fast class may follow.
const UNBALANCED: &str = "--producer-class 90:180ms --producer-class 10:20ms";

fn predicted_wait(flags: &str) -> f64 {
    let report = json(&format!("predict work-queue {flags}"));
    number(&report["results"]["predicted"]["wait"])
}

#[test]
fn weights_can_be_given_by_producer_or_by_consumer_or_learned() {
    let by_producer = predicted_wait(&format!("{CONSUMERS} {UNBALANCED}:weight=9"));
    let own = "--transit 1ms --consumer-class 100:100ms:weights=1,9";
    let by_consumer = predicted_wait(&format!("{own} {UNBALANCED}"));
    let learned = predicted_wait(&format!("{CONSUMERS} {UNBALANCED} --adaptive"));
    assert_eq!(by_producer, by_consumer);
    assert!((learned / by_producer - 1.0).abs() < 1e-6);
    assert!(predicted_wait(&format!("{CONSUMERS} {UNBALANCED}")) > 7.0 * by_producer);
}

#[test]
fn each_setting_moves_the_wait_its_own_way() {
    let wait = |flags| predicted_wait(&format!("{CONSUMERS} --producer-class 100:100ms{flags}"));
    let usual = wait("");
    for better in [" --rescue", " --max-hops 5", " --buffers 20", ":buffers=20"] {
        assert!(wait(better) < usual, "{better}");
    }
    for worse in [" --connectivity 4", " --batch 4", ":buffers=1"] {
        assert!(wait(worse) > usual, "{worse}");
    }
}

#[test]
fn a_bad_class_is_refused_with_its_cause() {
    for (class, cause) in [
        ("10", "a count and a time"),
        ("ten:1ms", "whole number"),
        ("10:1", "unit"),
        ("10:1ms:speed=2", "weight=, buffers=, scv="),
        ("10:1ms:weight=heavy", "must be a number"),
        ("10:1ms:weight=-1", "cannot be negative"),
        ("10:1ms:weight=0", "unreachable"),
        ("10:1ms:buffers=0", "buffers must be at least 1"),
        ("10:1ms --producers 3", "cannot be used with"),
    ] {
        let command = format!("predict work-queue {CONSUMERS} --producer-class {class}");
        assert_refused(&command, cause);
    }
}

#[test]
fn the_real_queue_is_given_the_workloads_settings() {
    let measured = |flags, metric: &str| {
        let report = json(&format!("compare work-queue --duration 400ms {flags}"));
        number(&report["results"]["measured_all"][metric])
    };
    let starved = "--producers 2 --consumers 8 --produce-time 5ms";
    assert_eq!(measured(format!("{starved} --max-hops 1"), "probes"), 1.0);
    assert!(measured(format!("{starved} --transit 0s"), "probes") > 2.0);

    let flooded = "--producer-class 4:1ms --producer-class 4:2ms:weight=3 --consumers 2 \
                   --consume-time 5ms --connectivity 5 --adaptive";
    assert_eq!(measured(flooded.to_owned(), "items_per_reply"), 1.0);
    assert!(measured(format!("{flooded} --batch 4"), "items_per_reply") > 2.0);
}

#[test]
fn the_queue_is_measured_over_channels_unless_shared_memory_is_asked_for() {
    for (flag, transport) in [("", "channels"), ("--shared-memory", "shared-memory")] {
        for transit in ["0s", "1ms"] {
            let flags = format!("--producers 4 --duration 200ms --transit {transit} {flag}");
            let report = json(&format!("compare work-queue {flags}"));
            assert_eq!(report["details"]["transport"], transport);
            assert!(number(&report["results"]["measured_all"]["throughput"]) > 0.0);
        }
    }
    assert_refused(
        "compare work-queue --shared-memory --nats nats://127.0.0.1:1",
        "cannot be used with",
    );
}

#[test]
fn work_and_messages_longer_than_the_experiment_do_not_hold_it_up() {
    for slow in [
        "--produce-time 1h",
        "--consume-time 1h --produce-time 1ms",
        "--transit 1h",
    ] {
        let report = json(&format!(
            "compare work-queue --duration 100ms --producers 2 {slow}"
        ));
        assert_eq!(report["conclusive"], false, "{slow}");
    }
}

#[test]
fn an_experiment_too_large_for_real_threads_is_refused() {
    assert_refused("compare work-queue --producers 10000", "too many threads");
    assert_refused(
        "compare work-queue --produce-time 1ns --transit 0s",
        "too many items",
    );
}
