use futures::{FutureExt, StreamExt};

use super::support::*;

#[test]
fn an_item_that_arrives_as_recv_is_cancelled_is_delivered_once_later() {
    for rescue in [true, false] {
        let queue = builder().rescue(rescue).build().unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        let wait = Task::waiting(consumer.recv());
        producer.try_send(1).unwrap();
        producer.try_send(2).unwrap();
        assert!(wait.is_woken());
        drop(wait);
        assert_eq!(available(&mut consumer), [1, 2]);
    }
}

#[test]
fn an_item_that_arrives_as_recv_is_cancelled_goes_to_a_consumer_that_waits() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let (mut producer, mut first, mut second) =
        (queue.producer(), queue.consumer(), queue.consumer());
    let (cancelled, wait) = (Task::waiting(first.recv()), Task::waiting(second.recv()));
    producer.try_send(1).unwrap();
    drop(cancelled);
    assert_eq!(wait.finish(), Some(1));
}

#[test]
fn a_cancelled_recv_gives_up_its_place() {
    let queue = builder().rescue(false).build().unwrap();
    let (mut producer, mut first, mut second) =
        (queue.producer(), queue.consumer(), queue.consumer());
    drop(Task::waiting(first.recv()));
    let wait = Task::waiting(second.recv());
    producer.try_send(1).unwrap();
    assert_eq!(wait.finish(), Some(1));
}

#[test]
fn an_item_on_its_way_to_a_dropped_consumer_goes_to_another() {
    stop_the_clock();
    let queue = builder().rescue(false).build().unwrap();
    let (mut producer, mut leaver, mut stayer) =
        (queue.producer(), queue.consumer(), queue.consumer());
    assert!(poll_stream(&mut leaver).is_pending());
    let wait = Task::waiting(stayer.recv());
    producer.try_send(1).unwrap();
    drop(leaver);
    assert_eq!(wait.finish(), Some(1));
}

#[test]
fn a_cancelled_send_sends_nothing_and_reserving_first_keeps_the_item() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.try_send(1).unwrap();
    let send = Task::waiting(producer.send(2));
    assert_eq!(consumer.try_recv(), Ok(1));
    drop(send);
    assert!(available(&mut consumer).is_empty());

    producer.try_send(3).unwrap();
    drop(Task::waiting(producer.reserve()));
    let reserve = Task::waiting(producer.reserve());
    assert_eq!(consumer.try_recv(), Ok(3));
    reserve.finish().unwrap().send(4).unwrap();
    assert_eq!(available(&mut consumer), [4]);
}

#[test]
fn a_permit_holds_even_if_returned_items_fill_the_buffer() {
    let queue = builder().buffers(2).batch(2).build().unwrap();
    let (mut producer, mut leaver, mut stayer) =
        (queue.producer(), queue.consumer(), queue.consumer());
    (0..2).for_each(|item| producer.try_send(item).unwrap());
    assert_eq!(leaver.try_recv(), Ok(0));
    producer.try_send(2).unwrap();
    let permit = producer.blocking_reserve().unwrap();
    drop(leaver);
    permit.send(3).unwrap();
    assert_eq!(available(&mut stayer), [1, 2, 3]);
}

#[test]
fn a_million_abandoned_polls_leave_nothing_behind() {
    let queue = builder().build().unwrap();
    let (_producers, mut consumer) = (producers(&queue, 4), queue.consumer());
    for _ in 0..1_000_000 {
        assert_eq!(consumer.recv().now_or_never(), None);
    }
    settle();
    assert_eq!(queue.stats().producers.parked, 0);
    for _ in 0..1_000 {
        assert_eq!(consumer.next().now_or_never(), None);
        assert_eq!(queue.consumer().next().now_or_never(), None);
    }
    settle();
    let stats = queue.stats();
    assert_eq!((stats.producers.parked, stats.per_consumer.len()), (1, 1));
}

#[test]
fn a_leaked_recv_does_no_harm() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    std::mem::forget(Task::waiting(consumer.recv()));
    let wait = Task::waiting(consumer.recv());
    producer.try_send(1).unwrap();
    assert_eq!(wait.finish(), Some(1));
}

#[test]
fn a_leaked_send_does_no_harm() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.try_send(1).unwrap();
    std::mem::forget(Task::waiting(producer.send(2)));
    assert_eq!(consumer.try_recv(), Ok(1));
    producer.try_send(3).unwrap();
    std::mem::forget(Task::waiting(producer.send(4)));
    let sender = producer.into_sender();
    assert_eq!(consumer.try_recv(), Ok(3));
    sender.try_send(5).unwrap();
    assert_eq!(available(&mut consumer), [5]);
}

#[test]
fn a_recv_that_is_always_cancelled_at_once_still_gets_items() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..5).for_each(|item| producer.try_send(item).unwrap());
    let received = (0..10).filter_map(|_| consumer.recv().now_or_never().flatten());
    assert!(received.eq(0..5));
}
