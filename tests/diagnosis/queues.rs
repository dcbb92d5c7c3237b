//! The real queue, on a clock that jumps, so that its statistics are those of an ideal machine.

#![cfg(feature = "queue")]

use tokio::time::{Instant, sleep};
use waitline::diagnosis::{Agreement, Finding, WhatIf, Workload};
use waitline::model::MetricSet;
use waitline::queue::WorkQueue;

use crate::ideal::{Dice, time};
use crate::{assert_alike, assert_near, finding_of, fit, warns_of, what_if};

/// Runs a producer for each of `produce_times`, and consumers that take a second an item.
async fn run(produce_times: &[f64], consumers: u64) -> Finding {
    let queue = WorkQueue::builder().seed(1).build().unwrap();
    let (mut tasks, start) = (tokio::task::JoinSet::new(), Instant::now());
    for (&mean, seed) in produce_times.iter().zip(0..) {
        let (mut producer, mut dice) = (queue.producer(), Dice::new(seed));
        tasks.spawn(async move {
            while let Ok(permit) = producer.reserve().await {
                sleep(time(dice.exponential(mean))).await;
                permit.send(()).unwrap();
            }
        });
    }
    for seed in 0..consumers {
        let (mut consumer, mut dice) = (queue.consumer(), Dice::new(100 + seed));
        tasks.spawn(async move {
            while consumer.recv().await.is_some() {
                sleep(time(dice.exponential(1.0))).await;
            }
        });
    }
    tokio::time::sleep_until(start + time(4000.0)).await;
    let stats = queue.stats();
    tasks.shutdown().await;
    finding_of(|snapshot| snapshot.queues.push(stats))
}

#[tokio::test(start_paused = true)]
async fn more_traffic_and_more_consumers_predict_the_queue_that_has_them() {
    let today = run(&[2.0; 8], 8).await;
    assert!(fit(&today).is_closed());
    assert_eq!(fit(&today).agreement, Agreement::Close);
    assert_near(fit(&today).headroom.unwrap(), 2.0, 0.05);
    let flooded = fit(&today).what_if(&WhatIf::new().traffic(4.0)).unwrap();
    assert!(flooded.warnings[0].to_string().contains("cannot keep up"));
    assert_near(flooded.predicted.get("throughput").unwrap(), 8.0, 0.05);
    for (change, changed) in [
        (WhatIf::new().traffic(1.5), run(&[2.0 / 1.5; 8], 8).await),
        (WhatIf::new().workers(12), run(&[2.0; 8], 12).await),
    ] {
        let names = ["wait", "throughput"];
        assert_alike(&what_if(&today, change), &changed.measured, &names, 0.15);
    }
}

#[tokio::test(start_paused = true)]
async fn idle_consumers_lose_no_time_and_blocked_producers_do() {
    let (idle, full) = (run(&[8.0; 4], 4).await, run(&[1.0; 4], 2).await);
    assert!(idle.measured.get("wait") > Some(5.0) && idle.time_lost < time(10.0));
    assert_eq!(fit(&idle).remedies(), []);

    assert_near(full.time_lost.as_secs_f64(), 2.0 * 4000.0, 0.05);
    assert!(warns_of(&full, "producers were blocked"));
    assert_near(fit(&full).headroom.unwrap(), 0.5, 0.05);
    assert!(fit(&full).remedies()[0].predicted.get("throughput") > Some(3.5));
}

#[tokio::test(start_paused = true)]
async fn producers_of_different_speeds_are_fitted_as_classes() {
    let finding = run(&[0.5, 0.5, 4.0, 4.0, 4.0, 4.0], 8).await;
    let Workload::WorkQueue(workload) = &fit(&finding).workload else {
        panic!("{finding:?}");
    };
    let classes = workload.producers.iter();
    assert_eq!(Vec::from_iter(classes.map(|class| class.count)), [2, 4]);
    assert_alike(&fit(&finding).predicted, &finding.measured, &["wait"], 0.15);
}
