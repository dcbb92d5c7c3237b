//! Items, acknowledgements and leases, through the library.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use futures::{FutureExt, StreamExt};
use serde::{Deserialize, Serialize};
use waitline::queue::RecvTimeoutError;
use waitline::queue::nats::{Builder, Bytes, Consumer, Delivery, Lease, Producer, WorkQueue};

use crate::server::NatsServer;
use crate::{MS, soon, until};

/// Longer than a test may take, so that no item comes back by its lease running out.
const NEVER: Duration = Duration::from_secs(3600);

fn numbers() -> Builder<u64> {
    WorkQueue::builder("numbers").lease(NEVER)
}

async fn queue<T: Send + 'static>(builder: Builder<T>) -> (NatsServer, WorkQueue<T>) {
    let server = NatsServer::start();
    let queue = builder.connect(server.url()).await.unwrap();
    (server, queue)
}

async fn next<T>(consumer: &mut Consumer<T>) -> Delivery<T> {
    soon(consumer.recv()).await.unwrap()
}

async fn send_all(mut producer: Producer<u64>, items: std::ops::Range<u64>) {
    for item in items {
        producer.send(item).await.unwrap();
    }
    producer.close().await.unwrap();
}

#[test]
fn everything_can_cross_threads() {
    fn check<T: Send + Sync + Unpin>() {}
    check::<(WorkQueue<u64>, Producer<u64>, Consumer<u64>)>();
    check::<(Builder<u64>, Delivery<u64>, Lease)>();
}

#[tokio::test]
async fn serde_types_of_any_shape_arrive_whole() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Job {
        Resize {
            #[serde(default, skip_serializing_if = "Option::is_none")]
            width: Option<f64>,
            sizes: BTreeMap<(u8, u8), String>,
            extra: serde_json::Value,
        },
    }
    let job = Job::Resize {
        width: None,
        sizes: [((1, 2), "größe".to_owned())].into(),
        extra: serde_json::json!({"a": [1, null, 2.5]}),
    };
    let (_server, queue) = queue(WorkQueue::<Job>::builder("jobs")).await;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.send(job.clone()).await.unwrap();
    let (received, lease) = next(&mut consumer).await.into_parts();
    assert_eq!(received, job);
    assert_eq!(lease.id().to_string(), format!("{:016x}-0", producer.id()));
    assert_eq!(lease.attempt(), 1);
}

#[tokio::test]
async fn a_consumer_may_start_first_and_other_names_are_other_queues() {
    let (server, ours) = queue(WorkQueue::raw_builder("a")).await;
    let theirs = WorkQueue::raw_builder("a-b").connect(server.url());
    let mut stranger = theirs.await.unwrap().producer();
    stranger.send("not for a".into()).await.unwrap();
    let mut consumer = ours.consumer();
    let nothing = consumer.recv_timeout(100 * MS).await;
    assert_eq!(nothing.unwrap_err(), RecvTimeoutError::Timeout);

    let mut producer = ours.producer();
    for item in [&b""[..], b"\xff\r\n\0"] {
        producer.send(Bytes::from_static(item)).await.unwrap();
        let received = next(&mut consumer).await;
        assert_eq!(*received, item);
        received.ack();
    }
    soon(producer.close()).await.unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn many_endpoints_deliver_each_item_once_and_the_statistics_add_up() {
    let (server, sending) = queue(numbers().buffers(64)).await;
    let receiving = numbers().batch(16).connect(server.url()).await.unwrap();
    let producers =
        (0..4).map(|n| tokio::spawn(send_all(sending.producer(), n * 2500..(n + 1) * 2500)));
    let producers: Vec<_> = producers.collect();
    let consumers = futures::stream::select_all((0..5).map(|_| receiving.consumer()));
    let mut items = consumers.map(|item| (item.id(), *item, item.ack()));
    let received: Vec<_> = soon(items.by_ref().take(10_000).collect()).await;
    soon(futures::future::try_join_all(producers))
        .await
        .unwrap();

    let ids: BTreeSet<_> = received.iter().map(|item| item.0).collect();
    let values: BTreeSet<_> = received.iter().map(|item| item.1).collect();
    assert_eq!((ids.len(), values), (10_000, (0..10_000).collect()));
    let (sent, got) = (sending.stats(), receiving.stats());
    assert_eq!(
        (sent.producers.sent, got.consumers.received),
        (10_000, 10_000)
    );
    assert_eq!(
        (sent.redeliveries, sent.malformed, got.malformed),
        (0, 0, 0)
    );
    assert_eq!((sent.per_producer.len(), got.per_consumer.len()), (0, 5));
    assert!((625..10_000).contains(&got.consumers.requests));
    assert_eq!(got.consumers.wait.count(), got.consumers.requests);
    assert!(got.consumers.probes_per_request() >= 1.0);
    let snapshot = waitline::meter::snapshot();
    let mut listed = snapshot.queues.iter();
    assert!(listed.any(|queue| queue.consumers.received == 10_000));
}

#[tokio::test]
async fn close_waits_for_the_last_acknowledgement() {
    let (_server, queue) = queue(numbers()).await;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.send(1).await.unwrap();
    let item = next(&mut consumer).await;
    let mut closing = Box::pin(producer.close());
    queue.measure_transit().await.unwrap();
    assert!((&mut closing).now_or_never().is_none());
    // The lease outlives its consumer.
    drop(consumer);
    item.ack();
    soon(closing).await.unwrap();
}

#[tokio::test]
async fn an_item_is_offered_again_when_its_lease_runs_out() {
    let (_server, queue) = queue(numbers().lease(200 * MS)).await;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let began = Instant::now();
    producer.send(7).await.unwrap();
    let (first, second) = (next(&mut consumer).await, next(&mut consumer).await);
    assert!(began.elapsed() >= 200 * MS);
    assert_eq!((*second, second.id()), (7, first.id()));
    assert!(second.attempt() > first.attempt());
    assert!(queue.stats().redeliveries >= 1);
    first.ack();
    soon(producer.close()).await.unwrap();
}

#[tokio::test]
async fn a_long_job_keeps_its_item_by_extending() {
    let (_server, queue) = queue(numbers().lease(1000 * MS).batch(2)).await;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..2).for_each(|item| producer.try_send(item).unwrap());
    let (kept, neglected) = (next(&mut consumer).await, next(&mut consumer).await);
    // The other item is the clock: it runs out twice meanwhile.
    let job = async { [next(&mut consumer).await, next(&mut consumer).await] };
    let again = kept.lease().extend_while(job).await;
    assert_eq!(
        again.each_ref().map(|item| (**item, item.attempt())),
        [(1, 2), (1, 3)]
    );
    [kept, neglected].into_iter().for_each(Delivery::ack);
    soon(producer.close()).await.unwrap();
}

#[tokio::test]
async fn releasing_is_free_and_retrying_later_waits() {
    let (_server, queue) = queue(numbers()).await;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.send(7).await.unwrap();
    next(&mut consumer).await.release();
    let item = next(&mut consumer).await;
    assert_eq!(item.attempt(), 1);
    let began = Instant::now();
    item.retry_after(150 * MS);
    assert_eq!(next(&mut consumer).await.attempt(), 2);
    assert!(began.elapsed() >= 150 * MS);
}

#[tokio::test]
async fn an_item_that_keeps_failing_is_handed_back_and_its_neighbours_are_not() {
    let (_server, queue) = queue(numbers().max_attempts(3).batch(8)).await;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..5).for_each(|item| producer.try_send(item).unwrap());
    let mut attempts = Vec::new();
    for _ in 0..7 {
        let item = next(&mut consumer).await;
        if *item != 2 {
            item.ack();
            continue;
        }
        attempts.push(item.attempt());
        let job = tokio::spawn(async move { std::panic::resume_unwind(Box::new(*item)) });
        assert!(job.await.is_err_and(|error| error.is_panic()));
    }
    let error = soon(producer.close()).await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "1 item was not acknowledged: every attempt failed"
    );
    let failed = &error.into_inner()[0];
    assert_eq!(
        (failed.item, failed.id.sequence(), failed.attempts),
        (2, 2, 3)
    );
    assert_eq!((attempts, queue.stats().redeliveries), (vec![1, 2, 3], 2));
}

#[tokio::test]
async fn items_that_a_consumer_does_not_take_go_to_another_for_free() {
    let (_server, queue) = queue(numbers().batch(8).max_attempts(1)).await;
    let mut producer = queue.producer();
    let [mut stalled, mut leaving, mut cancelled, mut last] = [(); 4].map(|()| queue.consumer());
    (0..4).for_each(|item| producer.try_send(item).unwrap());
    next(&mut stalled).await.ack();
    next(&mut leaving).await.ack();
    leaving.close().await.unwrap();
    assert!(cancelled.recv().now_or_never().is_none());
    for _ in 0..2 {
        next(&mut last).await.ack();
    }
    soon(producer.close()).await.unwrap();
    assert!(stalled.next_at_hand().is_none());
}

#[tokio::test]
async fn a_dropped_producer_is_still_served() {
    let (_server, queue) = queue(numbers()).await;
    queue.producer().send(7).await.unwrap();
    let (mut consumer, monitor) = (queue.consumer(), queue.monitor());
    drop(queue);
    let item = next(&mut consumer).await;
    assert_eq!((*item, monitor.stats().per_producer.len()), (7, 1));
    item.ack();
    until(|| monitor.stats().per_producer.is_empty()).await;
}

#[tokio::test]
async fn a_consumer_parked_at_a_silent_producer_moves_to_one_with_items() {
    let (_server, queue) = queue(numbers().max_hops(1)).await;
    let _silent: Vec<_> = (0..100).map(|_| queue.producer()).collect();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    // By renewing its request alone, it would need minutes for each item.
    soon(async {
        for item in 0..20 {
            assert!(consumer.recv_timeout(5 * MS).await.is_err());
            producer.send(item).await.unwrap();
            next(&mut consumer).await.ack();
        }
    })
    .await;
    assert_eq!(consumer.stats().received, 20);
}

#[test]
fn plain_threads_can_share_a_queue_and_hear_when_its_runtime_ends() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (_server, queue) = runtime.block_on(queue(numbers().buffers(2)));
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let sender = std::thread::spawn(move || {
        (0..50).for_each(|item| producer.blocking_send(item).unwrap());
        producer.blocking_close()
    });
    for _ in 0..50 {
        consumer
            .blocking_recv_timeout(crate::PATIENCE)
            .unwrap()
            .ack();
    }
    sender.join().unwrap().unwrap();

    drop(consumer);
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.blocking_reserve().unwrap().send(7).unwrap();
    drop(runtime);
    assert!(consumer.blocking_recv().is_none());
    assert_eq!(producer.blocking_send(8).unwrap_err().into_inner(), 8);
    let error = producer.blocking_close().unwrap_err();
    assert!(error.to_string().ends_with("closed for good"));
    assert_eq!(error.into_inner()[0].item, 7);
}
