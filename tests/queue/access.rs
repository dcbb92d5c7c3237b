use std::collections::BTreeSet;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use rand::SeedableRng;
use rand_distr::{Distribution, Exp1};
use rand_xoshiro::Xoshiro256PlusPlus;
use tokio::time::sleep;
use waitline::meter::QueueStats;
use waitline::queue::*;

use super::support::*;

/// The producers that `draws` first probes went to, when none is ever empty.
fn first_probes(
    producers: &mut [Producer<u64>],
    consumer: &mut Consumer<u64>,
    draws: usize,
) -> Vec<u64> {
    let draw = |_| {
        for producer in producers.iter_mut() {
            _ = producer.try_send(producer.id());
        }
        consumer.blocking_recv().unwrap()
    };
    (0..draws).map(draw).collect()
}

fn reach(producers: &mut [Producer<u64>], consumer: &mut Consumer<u64>) -> BTreeSet<u64> {
    first_probes(producers, consumer, 300).into_iter().collect()
}

#[test]
fn each_consumer_probes_in_proportion_to_its_own_weights() {
    let rows = [[6.0, 3.0, 1.0], [0.0, 1e300, 1e300]];
    let queue = builder().weights(rows).build().unwrap();
    let mut producers = producers(&queue, 3);
    for shares in [[0.6, 0.3, 0.1], [0.0, 0.5, 0.5], [0.6, 0.3, 0.1]] {
        let mut consumer = queue.consumer();
        let drawn = first_probes(&mut producers, &mut consumer, 20_000);
        for (id, share) in (0..).zip(shares) {
            let found = drawn.iter().filter(|&&from| from == id).count() as f64 / 20_000.0;
            assert!(
                (found - share).abs() < 0.02,
                "producer {id}: {found} for {share}"
            );
        }
        std::mem::forget(consumer);
    }
}

#[test]
fn the_seed_decides_the_probes() {
    let run = |seed| {
        let queue = builder().seed(seed).build().unwrap();
        first_probes(&mut producers(&queue, 10), &mut queue.consumer(), 100)
    };
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}

#[test]
fn a_consumer_never_gets_items_from_beyond_its_reach() {
    let queue = builder().weights([[1.0, 0.0], [0.0, 1.0]]).build().unwrap();
    let (mut producers, mut first) = (producers(&queue, 2), queue.consumer());
    let wait = Task::waiting(first.recv());
    producers[1].try_send(1).unwrap();
    assert!(!wait.is_woken());
    assert_eq!(available(&mut queue.consumer()), [1]);
}

#[test]
fn a_producer_whose_consumers_are_gone_is_adopted() {
    for joined in [true, false] {
        let queue = builder().weights([[1.0, 0.0], [0.0, 1.0]]).build().unwrap();
        let (mut producers, mut first) = (producers(&queue, 2), queue.consumer());
        let wait = Task::waiting(first.recv());
        producers[1].try_send(1).unwrap();
        if joined {
            drop(queue.consumer());
        } else {
            drop(queue);
        }
        assert_eq!(wait.finish(), Some(1));
    }
}

#[test]
fn limited_connectivity_covers_every_producer_as_consumers_leave() {
    let queue = builder().connectivity(3).build().unwrap();
    let mut producers = producers(&queue, 12);
    let mut consumers: Vec<_> = (0..12).map(|_| queue.consumer()).collect();
    while !consumers.is_empty() {
        let width = 12_usize.div_ceil(consumers.len()).max(3);
        let mut covered = BTreeSet::new();
        for consumer in &mut consumers {
            let reach = reach(&mut producers, consumer);
            assert_eq!(reach.len(), width);
            covered.extend(reach);
        }
        assert_eq!(covered.len(), 12);
        consumers.remove(consumers.len() / 2);
    }
}

#[test]
fn a_parked_consumer_gets_items_that_come_within_its_reach() {
    let queue = builder().connectivity(1).build().unwrap();
    let (mut producers, mut stayer, leaver) =
        (producers(&queue, 2), queue.consumer(), queue.consumer());
    producers[1].try_send(1).unwrap();
    assert_eq!(stayer.recv().now_or_never(), None);
    let wait = Task::waiting(stayer.recv());
    drop(leaver);
    assert_eq!(wait.finish(), Some(1));
}

/// The paper's bad case at a load of 90%: a tenth of the producers make half of the items.
async fn unbalanced_run(builder: Builder<u64>) -> QueueStats {
    let queue = builder.rescue(false).build().unwrap();
    let pause = |rng: &mut Xoshiro256PlusPlus, mean: f64| {
        let time: f64 = Exp1.sample(rng);
        sleep(Duration::from_secs_f64(mean * time))
    };
    let mut tasks = tokio::task::JoinSet::new();
    for mut producer in producers(&queue, 50) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(producer.id());
        let mean = if producer.id() < 5 { 0.2 } else { 1.8 };
        tasks.spawn(async move {
            while let Ok(permit) = producer.reserve().await {
                pause(&mut rng, mean).await;
                _ = permit.send(0);
            }
        });
    }
    for id in 0..45 {
        let (mut consumer, mut rng) = (
            queue.consumer(),
            Xoshiro256PlusPlus::seed_from_u64(100 + id),
        );
        tasks.spawn(async move {
            while consumer.recv().await.is_some() {
                pause(&mut rng, 1.0).await;
            }
        });
    }
    sleep(Duration::from_secs(100)).await;
    let warm = queue.stats();
    sleep(Duration::from_secs(1_000)).await;
    queue.stats().since(&warm)
}

#[tokio::test(start_paused = true)]
async fn adaptive_weights_mend_the_case_where_a_tenth_of_the_producers_make_half_the_items() {
    let ideal_weights = (0..50).map(|id| if id < 5 { 9.0 } else { 1.0 });
    let uniform = unbalanced_run(builder()).await;
    let adaptive = unbalanced_run(builder().adaptive(true)).await;
    let ideal = unbalanced_run(builder().weights([ideal_weights])).await;
    let summary =
        [&uniform, &adaptive, &ideal].map(|run| (run.consumers.wait.mean(), run.throughput()));
    println!("wait and throughput with uniform, adaptive and ideal weights: {summary:?}");
    assert!(adaptive.consumers.wait.mean() * 5 < uniform.consumers.wait.mean());
    assert!(adaptive.throughput() > 0.98 * ideal.throughput());
}

#[tokio::test]
async fn a_large_queue_with_limited_connectivity_drains() {
    let queue = builder().connectivity(4).build().unwrap();
    let producers = producers(&queue, 2_000);
    let counts: Vec<_> = (0..2_000)
        .map(|_| tokio::spawn(queue.consumer().count()))
        .collect();
    drop(queue);
    for mut producer in producers {
        tokio::spawn(async move {
            for item in 0..20 {
                producer.send(item).await.unwrap();
            }
        });
    }
    let counts = futures::future::try_join_all(counts).await.unwrap();
    assert_eq!(counts.into_iter().sum::<usize>(), 40_000);
}

#[test]
fn none_is_final_and_waits_for_items_that_may_yet_be_adopted() {
    for is_taken in [true, false] {
        let queue = builder().weights([[1.0, 0.0], [0.0, 1.0]]).build().unwrap();
        let mut producers = producers(&queue, 2);
        let (mut first, mut second) = (queue.consumer(), queue.consumer());
        producers[1].try_send(1).unwrap();
        drop((queue, producers));
        assert_eq!(first.try_recv(), Err(TryRecvError::Empty));
        let wait = Task::waiting(first.recv());
        if is_taken {
            assert_eq!(second.try_recv(), Ok(1));
        }
        drop(second);
        assert_eq!(wait.finish(), (!is_taken).then_some(1));
        assert_eq!(first.try_recv(), Err(TryRecvError::Closed));
    }
}

#[test]
fn a_producer_that_takes_the_place_of_another_is_not_within_that_ones_reach() {
    stop_the_clock();
    for rescue in [true, false] {
        let weights = [[1.0, 0.0], [0.0, 1.0]];
        let queue = builder().weights(weights).rescue(rescue).build().unwrap();
        let (mut first, mut second) = (queue.consumer(), queue.consumer());
        let leaver = queue.producer();
        assert!(poll_stream(&mut first).is_pending());
        drop(leaver);
        queue.producer().try_send(1).unwrap();
        assert!(poll_stream(&mut first).is_pending());
        assert_eq!(
            (available(&mut first), available(&mut second)),
            (vec![], vec![1])
        );
    }
}
