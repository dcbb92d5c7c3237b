use std::task::Poll;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use super::support::*;

/// On the paused clock, where only the queue's own timer passes time.
const MILLISECONDS: Duration = Duration::from_millis(12);

#[test]
fn a_consumer_parked_at_a_silent_producer_is_served_at_once_by_one_that_sends() {
    let queue = builder().build().unwrap();
    let (mut producers, mut consumer) = (producers(&queue, 200), queue.consumer());
    for producer in &mut producers {
        let wait = Task::waiting(consumer.recv());
        producer.try_send(producer.id()).unwrap();
        assert_eq!(wait.finish(), Some(producer.id()));
    }
}

#[test]
fn a_consumer_does_not_stay_parked_while_another_producer_has_items() {
    let queue = builder().max_hops(1).build().unwrap();
    let (mut producers, mut consumer) = (producers(&queue, 200), queue.consumer());
    for producer in &mut producers {
        producer.try_send(producer.id()).unwrap();
        assert_eq!(
            Task::new(consumer.recv()).poll(),
            Poll::Ready(Some(producer.id()))
        );
    }
}

#[test]
fn without_rescue_a_consumer_stays_parked_until_its_producer_sends_or_ends() {
    let queue = builder().rescue(false).build().unwrap();
    let (mut producers, mut consumer) = (producers(&queue, 2), queue.consumer());
    let wait = Task::waiting(consumer.recv());
    producers.sort_by_key(|producer| producer.stats().parked);
    producers[0].try_send(1).unwrap();
    assert!(!wait.is_woken());
    producers.pop();
    assert_eq!(wait.finish(), Some(1));
}

#[test]
fn consumers_parked_at_different_silent_producers_all_get_their_turn() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let _silent = producers(&queue, 8);
    let mut consumers: Vec<_> = (0..8).map(|_| queue.consumer()).collect();
    consumers
        .iter_mut()
        .for_each(|consumer| assert!(poll_stream(consumer).is_pending()));
    let mut busy = queue.producer();
    for item in 0..800 {
        busy.try_send(item).unwrap();
        for consumer in &mut consumers {
            while poll_stream(consumer).is_ready() {}
        }
    }
    for consumer in consumers {
        assert!(consumer.stats().received >= 40, "{:?}", consumer.stats());
    }
}

#[tokio::test(start_paused = true)]
async fn an_item_sent_to_a_stream_that_is_no_longer_polled_goes_to_a_consumer_that_waits() {
    let queue = builder().build().unwrap();
    let (mut producer, mut idle, mut active) =
        (queue.producer(), queue.consumer(), queue.consumer());
    for item in 0..20 {
        assert!(poll_stream(&mut idle).is_pending());
        settled().await;
        producer.try_send(item).unwrap();
        assert_eq!(active.recv_timeout(MILLISECONDS).await, Ok(item));
    }
}

#[tokio::test(start_paused = true)]
async fn the_batch_of_a_busy_consumer_is_shared_among_those_that_wait() {
    let queue = builder().batch(5).build().unwrap();
    let (mut producer, mut busy) = (queue.producer(), queue.consumer());
    (0..5).for_each(|item| producer.try_send(item).unwrap());
    assert_eq!(busy.recv().await, Some(0));
    sleep(Duration::from_secs(1)).await;
    assert_eq!(producer.stats().returned, 0, "nobody else wanted them");

    let mut others: Vec<_> = (0..4).map(|_| queue.consumer()).collect();
    let start = Instant::now();
    let items = futures::future::join_all(others.iter_mut().map(|other| other.recv())).await;
    assert_eq!(items, [1, 2, 3, 4].map(Some));
    assert!(start.elapsed() <= MILLISECONDS);
}

#[tokio::test(start_paused = true)]
async fn consumers_that_are_all_slow_to_wake_do_not_pass_an_item_round_for_ever() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumers) = (queue.producer(), [queue.consumer(), queue.consumer()]);
    consumers
        .iter_mut()
        .for_each(|consumer| assert_eq!(consumer.next().now_or_never(), None));
    producer.try_send(1).unwrap();
    for turn in 0..6 {
        sleep(Duration::from_millis(50)).await;
        if consumers[turn % 2].next().now_or_never().is_some() {
            return;
        }
    }
    panic!("the item always left before its consumer woke");
}

#[test]
fn a_batch_is_taken_back_while_the_runtime_is_not_running() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    let queue = builder().batch(2).build().unwrap();
    let (mut producer, mut busy, mut idle) = (queue.producer(), queue.consumer(), queue.consumer());
    (0..2).for_each(|item| producer.try_send(item).unwrap());
    assert_eq!(runtime.block_on(busy.recv()), Some(0));
    assert_eq!(idle.blocking_recv_timeout(PATIENCE), Ok(1));
}

#[tokio::test(start_paused = true)]
async fn an_idle_queue_sets_no_timer_and_sends_no_probe() {
    let queue = builder().build().unwrap();
    let _producers = producers(&queue, 10);
    let mut consumers: Vec<_> = (0..10).map(|_| queue.consumer()).collect();
    let waits: Vec<_> = consumers
        .iter_mut()
        .map(|consumer| Task::waiting(consumer.recv()))
        .collect();
    sleep(MILLISECONDS).await;
    let tasks = Handle::current().metrics().num_alive_tasks();
    assert_eq!(
        tasks,
        if OVER_CHANNELS { 10 } else { 0 },
        "the timer is still set"
    );
    sleep(Duration::from_secs(3_600)).await;
    assert_eq!(queue.stats().producers.probes, 30);
    assert!(!waits.iter().any(Task::is_woken));
}

#[tokio::test(start_paused = true)]
async fn an_item_arrives_however_often_and_however_many_consumers_are_late() {
    for late in 1..5 {
        let queue = builder().build().unwrap();
        let mut producer = queue.producer();
        let mut idle: Vec<_> = (0..late).map(|_| queue.consumer()).collect();
        for item in 0..5 {
            for consumer in &mut idle {
                assert!(poll_stream(consumer).is_pending());
            }
            settled().await;
            producer.try_send(item).unwrap();
            let received = queue.consumer().recv_timeout(late * MILLISECONDS).await;
            assert_eq!(received, Ok(item));
        }
        let mut last = queue.consumer();
        drop((queue, producer));
        assert_eq!(last.recv().await, None);
    }
}

#[test]
fn try_recv_takes_from_the_batch_of_a_busy_consumer() {
    stop_the_clock();
    for rescue in [true, false] {
        let queue = builder()
            .buffers(8)
            .batch(8)
            .rescue(rescue)
            .build()
            .unwrap();
        let (mut producer, mut busy, mut other) =
            (queue.producer(), queue.consumer(), queue.consumer());
        (0..8).for_each(|item| producer.try_send(item).unwrap());
        assert_eq!(Task::new(busy.recv()).poll(), Poll::Ready(Some(0)));
        assert_eq!((other.try_recv(), busy.try_recv()), (Ok(1), Ok(2)));
        assert_eq!(available(&mut other), [3, 4, 5, 6, 7]);
        assert!(available(&mut busy).is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_loan_ends_even_while_a_blocking_task_holds_the_test_clock_still() {
    let queue = builder().batch(2).build().unwrap();
    let (mut producer, mut busy, mut idle) = (queue.producer(), queue.consumer(), queue.consumer());
    (0..2).for_each(|item| producer.try_send(item).unwrap());
    assert_eq!(busy.try_recv(), Ok(0));
    let wait = tokio::task::spawn_blocking(move || idle.blocking_recv_timeout(PATIENCE));
    assert_eq!(wait.await.unwrap(), Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_consumer_that_never_waits_a_whole_tick_still_gets_a_lent_item() {
    for rescue in [true, false] {
        let queue = builder().batch(2).rescue(rescue).build().unwrap();
        let (mut producer, mut busy, mut brief) =
            (queue.producer(), queue.consumer(), queue.consumer());
        (0..2).for_each(|item| producer.try_send(item).unwrap());
        assert_eq!(busy.recv().await, Some(0));
        drop(producer);
        let mut received = Vec::new();
        for _ in 0..3 {
            received.extend(brief.recv().now_or_never().flatten());
            sleep(Duration::from_secs(1)).await;
        }
        assert_eq!(received, [1]);
    }
}
