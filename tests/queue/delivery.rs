use std::thread;
use std::time::Duration;

use futures::StreamExt;
use tokio::time::timeout;
use waitline::queue::*;

use super::support::*;

/// Sends distinct items from many tasks to many, and checks that each arrives once.
async fn check_exactly_once(builder: Builder<u64>, senders: u64, receivers: u64, each: u64) {
    let queue = builder.clone().build().unwrap();
    for first in (0..senders).map(|sender| sender * each) {
        let mut producer = queue.producer();
        tokio::spawn(async move {
            for item in first..first + each {
                producer.send(item).await.unwrap();
            }
        });
    }
    let tasks: Vec<_> = (0..receivers)
        .map(|_| tokio::spawn(queue.consumer().collect::<Vec<_>>()))
        .collect();
    drop(queue);
    let mut items = Vec::new();
    for task in tasks {
        items.extend(
            timeout(PATIENCE, task)
                .await
                .unwrap_or_else(|_| panic!("{builder:?} hangs"))
                .unwrap(),
        );
    }
    items.sort_unstable();
    assert!(items.into_iter().eq(0..senders * each), "{builder:?}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn every_item_arrives_exactly_once_under_any_settings() {
    let settings = [
        builder(),
        builder().buffers(1).max_hops(1),
        builder().buffers(64).batch(16),
        builder().adaptive(true),
        builder().connectivity(2).batch(3),
        builder().weights([[1.0, 0.0, 3.0], [0.0, 1.0, 1.0]]),
    ];
    for builder in settings {
        for rescue in [true, false] {
            for (senders, receivers) in [(1, 1), (1, 9), (9, 1), (12, 12)] {
                check_exactly_once(builder.clone().rescue(rescue), senders, receivers, 2_000).await;
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_probe_that_is_moved_as_the_queue_drains_does_not_strand_its_consumer() {
    for _ in 0..3_000 {
        check_exactly_once(builder().buffers(1).max_hops(1), 12, 12, 5).await;
    }
}

#[test]
fn threads_and_tasks_share_a_queue() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    let queue = builder().batch(2).build().unwrap();
    let (mut thread_producer, mut task_producer) = (queue.producer(), queue.producer());
    let (mut thread_consumer, task_consumer) = (queue.consumer(), queue.consumer());
    drop(queue);
    thread::spawn(move || (0..5_000).for_each(|item| thread_producer.blocking_send(item).unwrap()));
    let by_thread = thread::spawn(move || {
        Vec::from_iter(std::iter::from_fn(|| thread_consumer.blocking_recv()))
    });
    runtime.spawn(async move {
        for item in 5_000..10_000 {
            task_producer.send(item).await.unwrap();
        }
    });
    let mut items: Vec<_> = runtime.block_on(task_consumer.collect());
    items.extend(by_thread.join().unwrap());
    items.sort_unstable();
    assert!(items.into_iter().eq(0..10_000));
}

#[test]
fn each_producer_has_its_own_bounded_buffer() {
    let queue = builder().build().unwrap();
    for (mut producer, buffers) in [
        (queue.producer(), 5),
        (queue.producer_with_buffers(2).unwrap(), 2),
    ] {
        (0..buffers).for_each(|item| producer.try_send(item).unwrap());
        assert_eq!(producer.try_send(99), Err(TrySendError::Full(99)));
    }
}

#[test]
fn a_blocked_send_resumes_when_an_item_is_taken() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.try_send(1).unwrap();
    let send = Task::waiting(producer.send(2));
    assert_eq!(consumer.try_recv(), Ok(1));
    send.finish().unwrap();
    assert_eq!(available(&mut consumer), [2]);
}

#[test]
fn parked_consumers_are_served_in_the_order_they_parked() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let mut producer = queue.producer();
    let mut consumers: Vec<_> = (0..5).map(|_| queue.consumer()).collect();
    let waits: Vec<_> = consumers
        .iter_mut()
        .rev()
        .map(|consumer| Task::waiting(consumer.recv()))
        .collect();
    for (item, wait) in (0..).zip(waits) {
        assert!(!wait.is_woken());
        producer.try_send(item).unwrap();
        assert_eq!(wait.finish(), Some(item));
    }
}

#[test]
fn a_reply_carries_up_to_a_batch_and_never_waits_to_fill() {
    let queue = builder().buffers(10).batch(4).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..6).for_each(|item| producer.try_send(item).unwrap());
    assert_eq!(consumer.blocking_recv(), Some(0));
    assert_eq!(producer.stats().buffered, 2);
    assert_eq!(available(&mut consumer), [1, 2, 3, 4, 5]);
    assert_eq!(consumer.stats().requests, 2);
}

#[test]
fn a_consumer_that_waits_before_any_producer_joins_is_served() {
    for rescue in [true, false] {
        let queue = builder().rescue(rescue).build().unwrap();
        let mut consumer = queue.consumer();
        for item in 0..3 {
            let wait = Task::waiting(consumer.recv());
            queue.producer().try_send(item).unwrap();
            assert_eq!(wait.finish(), Some(item));
        }
    }
}

#[test]
fn try_recv_finds_the_one_item_among_many_producers() {
    let queue = builder().rescue(false).build().unwrap();
    let (mut producers, mut consumer) = (producers(&queue, 100), queue.consumer());
    for producer in &mut producers {
        assert_eq!(consumer.try_recv(), Err(TryRecvError::Empty));
        producer.try_send(producer.id()).unwrap();
        assert_eq!(consumer.try_recv(), Ok(producer.id()));
    }
}

#[tokio::test(start_paused = true)]
async fn timeouts_expire_and_lose_nothing() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let second = Duration::from_secs(1);
    assert_eq!(
        consumer.recv_timeout(second).await,
        Err(RecvTimeoutError::Timeout)
    );
    producer.send_timeout(1, Duration::ZERO).await.unwrap();
    assert_eq!(
        producer.send_timeout(2, second).await,
        Err(SendTimeoutError::Timeout(2))
    );
    assert_eq!(consumer.recv_timeout(Duration::ZERO).await, Ok(1));
    producer.send_timeout(3, Duration::MAX).await.unwrap();
    assert_eq!(consumer.recv_timeout(Duration::MAX).await, Ok(3));
}

#[tokio::test]
async fn a_zero_timeout_never_fails_when_there_is_no_need_to_wait() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    for item in 0..1_000 {
        producer.send_timeout(item, Duration::ZERO).await.unwrap();
        assert_eq!(consumer.recv_timeout(Duration::ZERO).await, Ok(item));
    }
}

#[test]
fn blocking_timeouts_expire_and_lose_nothing() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let short = Duration::from_millis(2);
    assert_eq!(
        consumer.blocking_recv_timeout(short),
        Err(RecvTimeoutError::Timeout)
    );
    producer.blocking_send_timeout(1, Duration::ZERO).unwrap();
    assert_eq!(
        producer.blocking_send_timeout(2, short),
        Err(SendTimeoutError::Timeout(2))
    );
    let sender = thread::spawn(move || producer.blocking_send_timeout(3, Duration::MAX));
    assert_eq!(consumer.blocking_recv_timeout(Duration::ZERO), Ok(1));
    assert_eq!(consumer.blocking_recv_timeout(Duration::MAX), Ok(3));
    sender.join().unwrap().unwrap();
}

#[tokio::test]
async fn endpoints_that_never_have_to_wait_still_let_other_tasks_run() {
    let queue = builder()
        .buffers(usize::MAX)
        .batch(usize::MAX)
        .build()
        .unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let other = tokio::spawn(async {});
    for item in 0..10_000 {
        producer.send(item).await.unwrap();
    }
    assert!(other.is_finished());
    let other = tokio::spawn(async {});
    for item in 0..10_000 {
        assert_eq!(consumer.recv().await, Some(item));
    }
    assert!(other.is_finished());
}

#[test]
fn handles_and_futures_are_send_for_a_payload_that_is_not_sync() {
    fn shareable(_: &(impl Send + Sync + Unpin + std::fmt::Debug)) {}
    fn sendable(_: impl Send) {}
    struct Payload(#[allow(dead_code)] std::cell::Cell<u8>);
    let queue = WorkQueue::<Payload>::builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    shareable(&queue);
    shareable(&queue.monitor());
    shareable(&producer);
    shareable(&consumer);
    sendable(producer.send(Payload(0.into())));
    sendable(producer.reserve());
    sendable(consumer.recv());
    assert_eq!(format!("{producer:?}"), "Producer { id: 0, .. }");
}
