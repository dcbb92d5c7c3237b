use std::sync::Arc;

use tokio::sync::oneshot;
use waitline::queue::*;

use super::support::*;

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
    stop_the_clock();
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
    let queue = builder_of().batch(2).rescue(false).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    (0..5).for_each(|_| producer.try_send(Arc::clone(&item)).unwrap());
    drop(consumer.try_recv().unwrap());
    assert_eq!(Arc::strong_count(&item), 5);
    drop((queue, producer, consumer));
    assert_eq!(Arc::strong_count(&item), 1);
}

#[test]
fn ten_thousand_producers_and_consumers_come_and_go() {
    stop_the_clock();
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

#[test]
fn any_handle_closes_the_queue_and_what_was_sent_is_still_received() {
    for (closer, rescue) in (0..4).flat_map(|closer| [(closer, true), (closer, false)]) {
        let queue = builder().buffers(2).rescue(rescue).build().unwrap();
        let (mut full, mut roomy, sender) = (queue.producer(), queue.producer(), queue.sender());
        let (mut consumer, other) = (queue.consumer(), queue.producer());
        (0..2).for_each(|item| full.try_send(item).unwrap());
        roomy.try_send(2).unwrap();
        let (send, closed) = (Task::waiting(full.send(7)), Task::waiting(other.closed()));
        assert!(!(queue.is_closed() || sender.is_closed() || consumer.is_closed()));
        match closer {
            0 => queue.close(),
            1 => other.close(),
            2 => sender.close(),
            _ => consumer.close(),
        }
        assert!(queue.is_closed() && sender.is_closed() && consumer.is_closed());
        closed.finish();
        assert_eq!(send.finish(), Err(SendError(7)));
        assert_eq!(roomy.try_send(8), Err(TrySendError::Closed(8)));
        assert_eq!(queue.producer().try_send(9), Err(TrySendError::Closed(9)));
        let mut items = Vec::from_iter(std::iter::from_fn(|| consumer.blocking_recv()));
        items.sort_unstable();
        assert_eq!(items, [0, 1, 2]);
        assert_eq!(queue.consumer().try_recv(), Err(TryRecvError::Closed));
        assert_eq!(full.stats().sent, 2);
    }
}

#[test]
fn closing_wakes_the_consumers_that_are_parked_at_live_producers() {
    for rescue in [true, false] {
        let queue = builder().rescue(rescue).build().unwrap();
        let (_producers, mut consumer) = (producers(&queue, 3), queue.consumer());
        let wait = Task::waiting(consumer.recv());
        queue.close();
        assert_eq!(wait.finish(), None);
    }
}

#[test]
fn a_producer_learns_that_the_last_consumer_has_left() {
    let queue = builder().build().unwrap();
    let (producer, sender, consumer) = (queue.producer(), queue.sender(), queue.consumer());
    let waits = (
        Task::waiting(producer.closed()),
        Task::waiting(sender.closed()),
    );
    drop(consumer);
    assert!(!waits.0.is_woken(), "another could still join");
    drop(queue);
    waits.0.finish();
    waits.1.finish();
    assert!(producer.is_closed() && Task::new(producer.closed()).poll().is_ready());
}

#[test]
fn callers_that_wait_on_items_learn_that_nobody_will_take_them() {
    for (is_closed, is_dropping) in [(false, true), (true, true), (false, false)] {
        let builder = builder_of::<oneshot::Sender<()>>().batch(2);
        let queue = builder.drop_when_closed(is_dropping).build().unwrap();
        let (mut alive, mut gone, mut consumer) =
            (queue.producer(), queue.producer(), queue.consumer());
        let call = |producer: &mut Producer<_>| {
            let (reply, answer) = oneshot::channel();
            producer.try_send(reply).unwrap();
            answer
        };
        let (_served, lent) = (call(&mut alive), call(&mut alive));
        consumer.try_recv().unwrap();
        let mut answers = [lent, call(&mut alive), call(&mut gone)].map(Task::waiting);
        let _kept = (
            queue.monitor(),
            is_closed.then(|| (queue.close(), queue.clone())),
        );
        drop((queue, gone));
        assert!(!answers.iter().any(Task::is_woken));
        drop(consumer);
        assert!(
            answers
                .iter_mut()
                .all(|answer| answer.poll().is_ready() == is_dropping)
        );
        assert_eq!(alive.take_buffered().len(), if is_dropping { 0 } else { 2 });
    }
}

#[test]
fn an_item_that_is_dropped_on_closing_may_hold_a_handle_to_its_own_queue() {
    struct Retry(#[allow(dead_code)] Sender<Retry>);
    let queue = builder_of().drop_when_closed(true).build().unwrap();
    let (sender, monitor) = (queue.sender(), queue.monitor());
    sender.try_send(Retry(sender.clone())).unwrap();
    drop((sender, queue));
    assert!(monitor.stats().per_producer.is_empty());
}

#[test]
fn taking_the_buffer_back_leaves_what_was_promised_to_a_consumer() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let wait = Task::waiting(consumer.recv());
    (1..4).for_each(|item| producer.try_send(item).unwrap());
    assert_eq!(producer.take_buffered(), [2, 3]);
    assert_eq!(wait.finish(), Some(1));
}

#[test]
fn a_consumer_can_tell_that_nobody_is_left_to_send() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.try_send(1).unwrap();
    drop(queue);
    assert!(!consumer.is_closed());
    drop(producer);
    assert!(consumer.is_closed());
    assert_eq!((consumer.try_recv(), consumer.is_closed()), (Ok(1), true));
}
