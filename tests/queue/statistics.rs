use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::advance;
use tracing::field::Field;
use tracing::{Event, Subscriber};
use waitline::meter::{self, QueueStats};
use waitline::queue::Monitor;

use super::support::*;
use crate::listener::Listener;

const MS: Duration = Duration::from_millis(1);

#[tokio::test(start_paused = true)]
async fn a_hundred_consumers_that_each_wait_10_ms_wait_a_second_in_total() {
    let queue = builder().build().unwrap();
    let mut producer = queue.producer();
    let mut consumers: Vec<_> = (0..100).map(|_| queue.consumer()).collect();
    let waits: Vec<_> = consumers
        .iter_mut()
        .map(|consumer| Task::waiting(tokio::task::unconstrained(consumer.recv())))
        .collect();
    settled().await;
    advance(10 * MS).await;
    (0..100).for_each(|item| producer.try_send(item).unwrap());
    waits
        .into_iter()
        .for_each(|wait| assert!(wait.finish().is_some()));

    let stats = queue.stats();
    assert_eq!(stats.consumers.wait.total(), 1_000 * MS);
    assert_eq!(stats.per_consumer[&7].wait.total(), 10 * MS);
    assert_eq!(
        (stats.consumers.requests, stats.consumers.parks),
        (100, 100)
    );
    assert_eq!(stats.consumers.probes_per_request(), 3.0);
    let producer = &stats.per_producer[&0];
    assert_eq!(
        (producer.probes, producer.empty_probes, producer.parks),
        (300, 300, 100)
    );
    assert_eq!(stats.throughput(), 10_000.0);
}

#[tokio::test(start_paused = true)]
async fn a_producer_that_is_still_blocked_has_lost_that_time() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, _consumer) = (queue.producer(), queue.consumer());
    producer.send(1).await.unwrap();
    let _send = Task::waiting(producer.send(2));
    let lost = |stats| {
        let mut snapshot = meter::Snapshot::default();
        snapshot.queues.push(stats);
        waitline::diagnosis::diagnose(&snapshot)[0]
            .causes
            .unfinished
    };
    advance(30 * MS).await;
    let earlier = queue.stats();
    advance(20 * MS).await;
    assert_eq!(
        [&queue.stats() - &earlier, earlier].map(lost),
        [20 * MS, 30 * MS]
    );
}

#[tokio::test(start_paused = true)]
async fn blocking_is_timed_whether_it_succeeds_or_is_given_up() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.send(1).await.unwrap();
    producer.send_timeout(2, 30 * MS).await.unwrap_err();
    advance(500 * MS).await;
    let send = Task::waiting(producer.send(3));
    advance(20 * MS).await;
    consumer.recv().await.unwrap();
    send.finish().unwrap();
    let stats = producer.stats();
    assert_eq!(
        (stats.sent, stats.blocked.count(), stats.blocked.total()),
        (2, 2, 50 * MS)
    );
}

#[test]
fn occupancy_is_what_probes_find_and_an_immediate_item_is_a_wait_of_zero() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..5).for_each(|item| producer.try_send(item).unwrap());
    (0..3).for_each(|item| assert_eq!(consumer.blocking_recv(), Some(item)));
    let stats = queue.stats();
    assert_eq!(
        (stats.producers.occupancy(), stats.producers.buffered),
        (4.0, 2)
    );
    let waits = stats.consumers.wait;
    assert_eq!(waits.count(), 3);
    // A reply over a channel may have to be waited for.
    assert!(OVER_CHANNELS || waits.max().is_zero());
}

#[test]
fn totals_keep_the_counts_of_endpoints_that_have_left() {
    let queue = builder().build().unwrap();
    for item in 0..1_000 {
        queue.producer().try_send(item).unwrap();
        assert_eq!(queue.consumer().try_recv(), Ok(item));
    }
    let stats = queue.stats();
    assert_eq!(
        (stats.producers.sent, stats.consumers.received),
        (1_000, 1_000)
    );
    assert_eq!(
        (
            stats.per_producer.len(),
            stats.per_consumer.len(),
            stats.producers.buffers
        ),
        (0, 0, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn two_readings_subtract_to_the_interval_between_them() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..3).for_each(|item| producer.try_send(item).unwrap());
    advance(10 * MS).await;
    let earlier = queue.stats();
    producer.try_send(3).unwrap();
    assert_eq!(available(&mut consumer).len(), 4);
    drop(producer);
    advance(20 * MS).await;
    let interval = &queue.stats() - &earlier;
    assert_eq!(
        (interval.elapsed, interval.producers.present),
        (20 * MS, Duration::ZERO)
    );
    assert_eq!(
        (interval.producers.sent, interval.per_consumer[&0].received),
        (1, 4)
    );
    assert_eq!(interval.per_consumer[&0].present, 20 * MS);
}

#[test]
fn a_named_queue_is_in_snapshots_while_it_lives_and_survives_json() {
    let name = &*format!("statistics \"{OVER_CHANNELS}\"");
    let find = || {
        meter::snapshot()
            .queues
            .into_iter()
            .find(|queue| queue.name.as_deref() == Some(name))
    };
    let queue = builder().name(name).rescue(false).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    drop(queue);
    producer.try_send(1).unwrap();
    consumer.try_recv().unwrap();
    let stats = find().unwrap();
    let read: QueueStats = serde_json::from_str(&serde_json::to_string(&stats).unwrap()).unwrap();
    assert_eq!(
        (read.per_producer[&0].sent, &read.consumers.wait),
        (1, &stats.consumers.wait)
    );
    drop((consumer, producer));
    assert_eq!(find(), None);
}

/// Keeps the queue's messages. It reads the statistics each time, which would deadlock if an event
/// were emitted under a lock.
fn recorder(monitor: Monitor, messages: Arc<Mutex<Vec<String>>>) -> impl Subscriber {
    Listener(move |event: &Event<'_>| {
        _ = monitor.stats();
        event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            if field.name() == "message" && event.metadata().target() == "waitline::queue" {
                messages.lock().unwrap().push(format!("{value:?}"));
            }
        });
    })
}

#[test]
fn events_are_emitted_outside_the_locks() {
    let queue = builder().buffers(1).build().unwrap();
    let messages = Arc::default();
    // With a single subscriber, tracing would let another test's thread turn these events off.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    tracing::subscriber::with_default(recorder(queue.monitor(), Arc::clone(&messages)), || {
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        let wait = Task::waiting(consumer.recv());
        producer.try_send(1).unwrap();
        drop(wait);
        drop(Task::waiting(producer.send(2)));
    });
    assert!(meter::flush_events(Duration::from_secs(60)));
    let mut expected = vec![
        "producer joined",
        "consumer joined",
        "consumer parked",
        "items returned",
        "producer blocked",
        "consumer left",
        "producer left",
    ];
    // There a task parks the probe, on a thread that does not have this subscriber.
    expected.retain(|&message| !OVER_CHANNELS || message != "consumer parked");
    assert_eq!(*messages.lock().unwrap(), expected);
}

#[test]
fn a_probe_that_is_rescued_has_parked_once_and_made_one_more_hop() {
    stop_the_clock();
    let queue = builder().max_hops(2).build().unwrap();
    let (mut producers, mut consumer) = (producers(&queue, 20), queue.consumer());
    for item in 0..500 {
        producers[0].try_send(item).unwrap();
        assert!(Task::new(consumer.recv()).poll().is_ready());
    }
    let QueueStats {
        producers,
        consumers,
        ..
    } = queue.stats();
    assert_eq!(
        (producers.probes, producers.parks),
        (consumers.probes, consumers.parks)
    );
    assert_eq!(producers.probes - producers.empty_probes, 500);
    // Two draws both miss with a chance of 0.95².
    assert!((420..480).contains(&consumers.parks), "{}", consumers.parks);
    let hops = 3 * consumers.parks + (500 - consumers.parks);
    assert!((hops..=hops + 500 - consumers.parks).contains(&consumers.probes));
}
