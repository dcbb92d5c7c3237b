//! `TQueue`.

use std::collections::VecDeque;
use std::thread;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use waitline::txn::{TQueue, atomically, try_atomically};

use crate::support::{counting_runs, meanwhile, panic_message};

#[test]
fn the_two_ends_do_not_conflict_at_any_length_between_empty_and_full() {
    for queue in [TQueue::new(), TQueue::bounded(4)] {
        atomically(|tx| queue.push(tx, 0));
        for _length in 1..4 {
            for _ in 0..10 {
                let ((), pushes) = counting_runs(|tx, _| {
                    queue.push(tx, 1)?;
                    Ok(_ = meanwhile(|tx| queue.pop(tx)))
                });
                let ((), pops) = counting_runs(|tx, _| {
                    queue.pop(tx)?;
                    Ok(meanwhile(|tx| queue.push(tx, 2)))
                });
                assert_eq!((pushes, pops), (1, 1));
            }
            atomically(|tx| queue.push(tx, 3));
        }
    }
}

#[test]
fn each_item_arrives_once_and_in_its_producers_order() {
    let queues = [TQueue::bounded(2), TQueue::new()];
    let pop = || atomically(|tx| tx.or_else(|tx| queues[0].pop(tx), |tx| queues[1].pop(tx)));
    let received = thread::scope(|scope| {
        for producer in 0..4 {
            let push = |item: usize| atomically(|tx| queues[item % 2].push(tx, item));
            scope.spawn(move || (producer..8_000).step_by(4).for_each(push));
        }
        let consumers = [(); 2].map(|()| scope.spawn(|| Vec::from_iter((0..4_000).map(|_| pop()))));
        consumers.map(|consumer| consumer.join().unwrap())
    });
    for (items, producer) in received
        .iter()
        .flat_map(|items| (0..4).map(move |n| (items, n)))
    {
        assert!(
            items
                .iter()
                .filter(|&item| item % 4 == producer)
                .is_sorted()
        );
    }
    let mut all = received.concat();
    all.sort_unstable();
    assert_eq!(all, Vec::from_iter(0..8_000));
}

#[test]
fn a_queue_with_no_room_is_refused() {
    assert!(panic_message(|| TQueue::<u8>::bounded(0)).contains("at least one item"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    /// Each transaction pushes and pops, and then commits or aborts.
    #[test]
    fn it_behaves_as_a_deque(
        capacity in prop::option::of(1..6_usize),
        transactions in prop::collection::vec(any::<(Vec<Option<u8>>, bool)>(), 0..10),
    ) {
        let queue = capacity.map_or_else(TQueue::new, TQueue::bounded);
        assert_eq!(queue.capacity(), capacity);
        let mut committed = VecDeque::new();
        for (steps, commits) in transactions {
            let ended = try_atomically::<_, ()>(|tx| {
                let mut deque = committed.clone();
                for &step in &steps {
                    match step {
                        None => assert_eq!(queue.try_pop(tx)?, deque.pop_front()),
                        Some(item) if Some(deque.len()) == capacity => {
                            assert_eq!(queue.try_push(tx, item)?, Err(item));
                        }
                        Some(item) => {
                            queue.push(tx, item)?;
                            deque.push_back(item);
                        }
                    }
                    let seen = (queue.len(tx)?, queue.is_empty(tx)?, queue.peek(tx)?);
                    assert_eq!(seen, (deque.len(), deque.is_empty(), deque.front().copied()));
                }
                Ok(commits.then_some(deque).ok_or(())?)
            });
            committed = ended.unwrap_or(committed);
        }
    }
}
