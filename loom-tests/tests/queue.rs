//! The work queue's shipped transport, with every interleaving of its locks and flags.
//!
//! A lost wake-up or a stranded consumer shows as a deadlock.

#![cfg(waitline_loom)]

use std::pin::pin;
use std::task::{Context, Waker};

use loom::future::block_on;
use loom::thread;
use waitline::queue::{Builder, Consumer, SendError, WorkQueue};

/// Runs `scenario` with seeds that send the first probe to different producers.
fn check(scenario: fn(Builder<u8>)) {
    for seed in 0..3 {
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(3);
        model.check(move || scenario(WorkQueue::builder().max_hops(1).seed(seed)));
    }
}

fn drain(mut consumer: Consumer<u8>) -> Vec<u8> {
    std::iter::from_fn(|| block_on(consumer.recv())).collect()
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
fn a_producer_that_joins_is_found_by_a_consumer_on_its_way_to_the_lobby() {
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
