use std::sync::Arc;

use waitline::queue::*;

use crate::support::*;

#[test]
fn closing_drains_every_buffer_and_then_gives_none() {
    for rescue in [true, false] {
        let queue = builder().rescue(rescue).max_hops(1).build().unwrap();
        let mut consumer = queue.consumer();
        for mut producer in producers(&queue, 50) {
            producer.try_send(producer.id()).unwrap();
        }
        drop(queue);
        let mut items = Vec::from_iter(std::iter::from_fn(|| consumer.blocking_recv()));
        items.sort_unstable();
        assert!(items.into_iter().eq(0..50));
        assert_eq!(consumer.blocking_recv(), None);
        assert_eq!(consumer.try_recv(), Err(TryRecvError::Closed));
        assert_eq!(
            consumer.blocking_recv_timeout(PATIENCE),
            Err(RecvTimeoutError::Closed)
        );
    }
}

#[test]
fn recv_waits_while_a_producer_can_still_join() {
    let queue = builder().build().unwrap();
    let (copy, mut consumer) = (queue.clone(), queue.consumer());
    drop(queue.producer());
    let wait = Task::waiting(consumer.recv());
    drop(queue);
    assert!(!wait.is_woken());
    drop(copy);
    assert_eq!(wait.finish(), None);
}

#[test]
fn the_last_producer_to_leave_wakes_every_consumer() {
    for rescue in [true, false] {
        let queue = builder().rescue(rescue).build().unwrap();
        let mut producers = producers(&queue, 40);
        let mut consumers: Vec<_> = (0..40).map(|_| queue.consumer()).collect();
        drop(queue);
        let waits: Vec<_> = consumers
            .iter_mut()
            .map(|consumer| Task::waiting(consumer.recv()))
            .collect();
        producers.truncate(1);
        assert!(!waits.iter().any(Task::is_woken));
        producers.clear();
        waits
            .into_iter()
            .for_each(|wait| assert_eq!(wait.finish(), None));
    }
}

#[test]
fn send_returns_the_item_once_no_consumer_is_left_and_none_can_join() {
    for queue_goes_first in [true, false] {
        let queue = builder().build().unwrap();
        let (mut producer, consumer) = (queue.producer(), queue.consumer());
        let mut ends: Vec<Box<dyn Send>> = vec![Box::new(consumer), Box::new(queue)];
        ends.remove(usize::from(queue_goes_first));
        producer.try_send(1).unwrap();
        ends.clear();
        assert_eq!(producer.blocking_send(2), Err(SendError(2)));
        assert_eq!(producer.try_send(3), Err(TrySendError::Closed(3)));
        assert_eq!(
            producer.blocking_send_timeout(4, PATIENCE),
            Err(SendTimeoutError::Closed(4))
        );
        assert!(producer.blocking_reserve().is_err());
        assert_eq!(producer.take_buffered(), [1]);
    }
}

#[test]
fn a_blocked_send_gets_its_item_back_when_the_last_consumer_leaves() {
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, consumer) = (queue.producer(), queue.consumer());
    drop(queue);
    producer.try_send(1).unwrap();
    let send = Task::waiting(producer.send(2));
    drop(consumer);
    assert_eq!(send.finish(), Err(SendError(2)));
}

#[test]
fn a_permit_returns_the_item_if_the_last_consumer_left_meanwhile() {
    let queue = builder().build().unwrap();
    let mut producer = queue.producer();
    let permit = producer.blocking_reserve().unwrap();
    drop(queue);
    assert_eq!(permit.send(1), Err(SendError(1)));
}

#[test]
fn the_batch_of_a_dropped_consumer_goes_to_another_even_after_closing() {
    let _stopped = stop_the_clock();
    for rescue in [true, false] {
        let queue = builder().batch(5).rescue(rescue).build().unwrap();
        let (mut producer, mut leaver, mut stayer) =
            (queue.producer(), queue.consumer(), queue.consumer());
        (0..5).for_each(|item| producer.try_send(item).unwrap());
        drop((queue, producer));
        assert_eq!(leaver.try_recv(), Ok(0));
        let wait = Task::waiting(stayer.recv());
        drop(leaver);
        assert_eq!(wait.finish(), Some(1));
        assert_eq!(available(&mut stayer), [2, 3, 4]);
        assert_eq!(stayer.blocking_recv(), None);
    }
}

#[test]
fn closing_does_not_hang_on_a_consumer_that_sits_on_a_batch() {
    for rescue in [true, false] {
        let queue = builder().batch(5).rescue(rescue).build().unwrap();
        let (mut producer, mut idle, mut active) =
            (queue.producer(), queue.consumer(), queue.consumer());
        (0..3).for_each(|item| producer.try_send(item).unwrap());
        drop((queue, producer));
        assert_eq!(idle.try_recv(), Ok(0));
        for expected in [Ok(1), Ok(2), Err(RecvTimeoutError::Closed)] {
            assert_eq!(active.blocking_recv_timeout(PATIENCE), expected);
        }
    }
}

#[test]
fn items_that_nobody_received_are_dropped_with_the_queue() {
    let item = Arc::new(());
    let queue = WorkQueue::builder().batch(2).rescue(false).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..5).for_each(|_| producer.try_send(Arc::clone(&item)).unwrap());
    drop(consumer.try_recv().unwrap());
    assert_eq!(Arc::strong_count(&item), 5);
    drop((queue, producer, consumer));
    assert_eq!(Arc::strong_count(&item), 1);
}

#[test]
fn ten_thousand_producers_and_consumers_come_and_go() {
    let _stopped = stop_the_clock();
    let queue = builder().build().unwrap();
    let mut producers = producers(&queue, 10_000);
    let mut consumers: Vec<_> = (0..10_000).map(|_| queue.consumer()).collect();
    drop(queue);
    let waits: Vec<_> = consumers
        .iter_mut()
        .map(|consumer| Task::waiting(consumer.recv()))
        .collect();
    (0..5_000).for_each(|item| producers[0].try_send(item).unwrap());
    drop(producers);
    let mut items: Vec<_> = waits
        .into_iter()
        .filter_map(|mut wait| {
            // While others have yet to take their items, one may still come back.
            match wait.poll() {
                std::task::Poll::Ready(item) => item,
                std::task::Poll::Pending => None,
            }
        })
        .collect();
    items.extend(available(&mut consumers[0]));
    items.sort_unstable();
    assert!(items.into_iter().eq(0..5_000));
}
