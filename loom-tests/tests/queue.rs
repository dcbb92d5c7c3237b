//! The work queue's shipped transport, with every interleaving of its ring, locks, sets and timer.
//!
//! A lost wake-up or a stranded consumer shows as a deadlock.

#![cfg(waitline_loom)]

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use loom::future::block_on;
use loom::thread;
use waitline::queue::{Builder, Consumer, Producer, SendError, TrySendError, WorkQueue};

/// Runs `scenario` with seeds that send the first probe to different producers.
fn check(scenario: impl Fn(Builder<u8>) + Copy + Send + Sync + 'static) {
    for seed in 0..3 {
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(3);
        model.check(move || scenario(WorkQueue::builder().max_hops(1).seed(seed)));
    }
}

fn drain(mut consumer: Consumer<u8>) -> Vec<u8> {
    std::iter::from_fn(|| block_on(consumer.recv())).collect()
}

/// Polls once, with a waker that does nothing.
fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    std::pin::Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// Leaves a request open that nobody will come back for.
fn abandon(consumer: &mut Consumer<u8>) {
    let mut recv = Box::pin(consumer.recv());
    assert!(poll_once(&mut recv).is_pending());
    std::mem::forget(recv);
}

/// Leaves item 1 in a ring of two cells, so that the next send needs no lock.
fn warm_up(producer: &mut Producer<u8>, consumer: &mut Consumer<u8>) {
    producer.blocking_send_many(&mut vec![0, 0]).unwrap();
    assert_eq!((consumer.try_recv(), consumer.try_recv()), (Ok(0), Ok(0)));
    producer.try_send(1).unwrap();
}

#[test]
fn a_park_and_a_send_at_different_producers_find_each_other() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (_silent, mut producer, mut consumer) =
            (queue.producer(), queue.producer(), queue.consumer());
        let sender = thread::spawn(move || {
            producer.try_send(1).unwrap();
            producer.try_send(2).unwrap();
            producer
        });
        assert_eq!(block_on(consumer.recv()), Some(1));
        assert_eq!(block_on(consumer.recv()), Some(2));
        sender.join().unwrap();
    });
}

#[test]
fn a_probe_that_parks_while_its_window_moves_is_still_found() {
    check(|builder| {
        let queue = builder.connectivity(1).build().unwrap();
        let (_silent, mut producer) = (queue.producer(), queue.producer());
        let (mut consumer, leaver) = (queue.consumer(), queue.consumer());
        let sender = thread::spawn(move || {
            producer.try_send(1).unwrap();
            drop(leaver);
            producer
        });
        assert_eq!(block_on(consumer.recv()), Some(1));
        sender.join().unwrap();
    });
}

#[test]
fn a_producer_that_joins_is_found_by_a_consumer_that_has_none_to_probe() {
    check(|builder| {
        let queue = builder.rescue(false).build().unwrap();
        let mut consumer = queue.consumer();
        let sender = thread::spawn(move || {
            let mut producer = queue.producer();
            producer.try_send(1).unwrap();
            (queue, producer)
        });
        assert_eq!(block_on(consumer.recv()), Some(1));
        sender.join().unwrap();
    });
}

#[test]
fn a_blocked_producer_is_woken_and_closing_drains() {
    check(|builder| {
        let queue = builder.buffers(1).build().unwrap();
        let (mut producer, consumer) = (queue.producer(), queue.consumer());
        drop(queue);
        let sender = thread::spawn(move || {
            block_on(producer.send(1)).unwrap();
            block_on(producer.send(2)).unwrap();
        });
        assert_eq!(drain(consumer), [1, 2]);
        sender.join().unwrap();
    });
}

#[test]
fn a_blocked_producer_learns_that_the_last_consumer_left() {
    check(|builder| {
        let queue = builder.buffers(1).build().unwrap();
        let (mut producer, consumer) = (queue.producer(), queue.consumer());
        producer.try_send(1).unwrap();
        let leaving = [
            thread::spawn(move || drop(queue)),
            thread::spawn(move || drop(consumer)),
        ];
        assert_eq!(block_on(producer.send(2)), Err(SendError(2)));
        leaving
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    });
}

#[test]
fn an_item_that_races_a_cancellation_reaches_the_other_consumer() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (_silent, mut producer) = (queue.producer(), queue.producer());
        let (mut quitter, mut stayer) = (queue.consumer(), queue.consumer());
        let mut cancelled = Box::pin(quitter.recv());
        let mut waiting = pin!(stayer.recv());
        let mut context = Context::from_waker(Waker::noop());
        assert!(cancelled.as_mut().poll(&mut context).is_pending());
        assert!(waiting.as_mut().poll(&mut context).is_pending());
        let sender = thread::spawn(move || {
            producer.try_send(1).unwrap();
            producer
        });
        drop(cancelled);
        assert_eq!(block_on(waiting), Some(1));
        sender.join().unwrap();
    });
}

#[test]
fn the_batch_of_a_consumer_that_leaves_while_closing_is_not_lost() {
    check(|builder| {
        let queue = builder.batch(2).rescue(false).build().unwrap();
        let (mut producer, mut leaver, stayer) =
            (queue.producer(), queue.consumer(), queue.consumer());
        producer.try_send(1).unwrap();
        producer.try_send(2).unwrap();
        drop(queue);
        assert_eq!(leaver.try_recv(), Ok(1));
        let leaving = thread::spawn(move || drop((producer, leaver)));
        assert_eq!(drain(stayer), [2]);
        leaving.join().unwrap();
    });
}

#[test]
fn items_that_are_sent_without_the_lock_arrive_whole_as_cells_are_reused_and_the_ring_grows() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        warm_up(&mut producer, &mut consumer);
        let sender = thread::spawn(move || {
            (2..5).for_each(|item| producer.try_send(item).unwrap());
            producer
        });
        (1..5).for_each(|item| assert_eq!(block_on(consumer.recv()), Some(item)));
        sender.join().unwrap();
    });
}

#[test]
fn a_send_without_the_lock_is_found_by_a_probe_that_parks_elsewhere() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (_silent, mut producer, mut consumer) =
            (queue.producer(), queue.producer(), queue.consumer());
        warm_up(&mut producer, &mut consumer);
        assert_eq!(consumer.try_recv(), Ok(1));
        let sender = thread::spawn(move || {
            producer.try_send(2).unwrap();
            producer
        });
        assert_eq!(block_on(consumer.recv()), Some(2));
        sender.join().unwrap();
    });
}

#[test]
fn a_send_that_races_the_close_is_received_or_handed_back() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        warm_up(&mut producer, &mut consumer);
        let sender = thread::spawn(move || (producer.try_send(2), producer));
        queue.close();
        let received = drain(consumer);
        match sender.join().unwrap().0 {
            Ok(()) => assert_eq!(received, [1, 2]),
            Err(error) => assert_eq!((error, received), (TrySendError::Closed(2), vec![1])),
        }
    });
}

#[test]
fn a_consumer_whose_item_is_taken_by_another_as_the_queue_drains_is_not_stranded() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (silent, mut producer) = (queue.producer(), queue.producer());
        let (mut parked, mut quick) = (queue.consumer(), queue.consumer());
        drop(queue);
        abandon(&mut parked);
        let thief = thread::spawn(move || {
            drop(silent);
            producer.try_send(1).unwrap();
            drop(producer);
            Vec::from_iter(quick.try_recv())
        });
        assert_eq!([drain(parked), thief.join().unwrap()].concat(), [1]);
    });
}

#[test]
fn a_probe_that_is_on_its_way_as_the_last_producer_finishes_is_answered() {
    for rescue in [true, false] {
        check(move |builder| {
            let queue = builder.rescue(rescue).build().unwrap();
            let (silent, mut producer) = (queue.producer(), queue.producer());
            let (first, second) = (queue.consumer(), queue.consumer());
            producer.try_send(1).unwrap();
            drop((queue, producer));
            let other = thread::spawn(move || {
                drop(silent);
                drain(second)
            });
            assert_eq!([drain(first), other.join().unwrap()].concat(), [1]);
        });
    }
}

#[test]
fn a_request_that_takes_over_the_probe_of_a_cancelled_one_is_answered() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        let mut cancelled = Box::pin(consumer.recv());
        assert!(poll_once(&mut cancelled).is_pending());
        let sender = thread::spawn(move || {
            producer.try_send(1).unwrap();
            producer
        });
        drop(cancelled);
        assert_eq!(block_on(consumer.recv()), Some(1));
        sender.join().unwrap();
    });
}

#[test]
fn room_that_a_cancelled_send_was_given_passes_to_the_next() {
    check(|builder| {
        let queue = builder.buffers(1).build().unwrap();
        let (sender, mut consumer) = (queue.sender(), queue.consumer());
        sender.try_send(1).unwrap();
        let clone = sender.clone();
        let mut cancelled = Box::pin(sender.send(2));
        assert!(poll_once(&mut cancelled).is_pending());
        let next = thread::spawn(move || block_on(clone.send(3)).unwrap());
        let taker = thread::spawn(move || [(); 2].map(|()| block_on(consumer.recv())));
        drop(cancelled);
        assert_eq!(taker.join().unwrap(), [Some(1), Some(3)]);
        next.join().unwrap();
    });
}

/// Runs `act` on one thread and ticks on another while `patient` starts to wait. Then it ticks for
/// as long as the timer is set, and gives what `patient` has received.
fn with_timer(
    queue: &WorkQueue<u8>,
    mut patient: Consumer<u8>,
    act: impl FnOnce() -> Box<dyn Send> + 'static,
) -> Option<u8> {
    let (tick, early_tick) = (queue.timer(), queue.timer());
    let (actor, timer) = (thread::spawn(act), thread::spawn(early_tick));
    let mut recv = Box::pin(patient.recv());
    let early = poll_once(&mut recv);
    let (_kept, _) = (actor.join().unwrap(), timer.join().unwrap());
    if let Poll::Ready(item) = early {
        return item;
    }
    while tick() {}
    match poll_once(&mut recv) {
        Poll::Ready(item) => item,
        Poll::Pending => None,
    }
}

#[test]
fn the_timer_is_set_for_an_item_that_goes_to_a_consumer_that_does_not_come() {
    check(|builder| {
        let queue = builder.build().unwrap();
        let (_silent, mut producer, mut late) =
            (queue.producer(), queue.producer(), queue.consumer());
        abandon(&mut late);
        let send = move || {
            producer.try_send(1).unwrap();
            Box::new(producer) as _
        };
        assert_eq!(with_timer(&queue, queue.consumer(), send), Some(1));
    });
}

#[test]
fn the_timer_is_set_for_a_batch_that_is_borrowed_as_it_stops() {
    check(|builder| {
        let queue = builder.batch(2).build().unwrap();
        let (mut producer, mut busy) = (queue.producer(), queue.consumer());
        // Sets the timer, with nothing for it to do.
        warm_up(&mut producer, &mut busy);
        assert_eq!(busy.try_recv(), Ok(1));
        assert!(poll_once(&mut Box::pin(busy.recv())).is_pending());
        let borrow = move || {
            producer.blocking_send_many(&mut vec![2, 2]).unwrap();
            _ = poll_once(&mut Box::pin(busy.recv()));
            Box::new((producer, busy)) as _
        };
        assert_eq!(with_timer(&queue, queue.consumer(), borrow), Some(2));
    });
}

#[test]
fn without_rescue_a_send_without_the_lock_is_found_by_a_probe_that_parks_there() {
    check(|builder| {
        let queue = builder.rescue(false).build().unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        warm_up(&mut producer, &mut consumer);
        let sender = thread::spawn(move || {
            producer.try_send(2).unwrap();
            producer
        });
        (1..3).for_each(|item| assert_eq!(block_on(consumer.recv()), Some(item)));
        sender.join().unwrap();
    });
}
