//! Endpoints come and go on long-lived queues, timing out, cancelling and panicking as they do.

#![cfg(feature = "queue")]

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use tokio::task::{JoinSet, yield_now};
use waitline::queue::{Consumer, Producer, WorkQueue};

const PAIRS: usize = 6;
const STEPS: usize = 300;

/// For each item of a round: the times it was sent, less the times it was received.
type Ledger = Arc<[AtomicU8]>;
/// On the heap, so that a leaked item shows.
type Item = Box<usize>;

fn short(random: &mut Random) -> Duration {
    Duration::from_micros(random.random_range(0..300))
}

/// Now and then unwinds, without the panic message.
fn maybe_panic(random: &mut Random) {
    if random.random_range(0..2 * STEPS) == 0 {
        resume_unwind(Box::new(()));
    }
}

async fn produce(mut producer: Producer<Item>, first: usize, ledger: Ledger, mut random: Random) {
    for id in first..first + STEPS {
        let item = Box::new(id);
        let sent = match random.random_range(0..40) {
            0 => producer
                .send_timeout(item, short(&mut random))
                .await
                .is_ok(),
            1..10 => producer.send(item).now_or_never().is_some(),
            10..20 => match producer.reserve().now_or_never() {
                Some(permit) => permit.unwrap().send(item).is_ok(),
                None => false,
            },
            20..25 => producer.send_many(&mut vec![item]).now_or_never().is_some(),
            _ => producer.try_send(item).is_ok(),
        };
        ledger[id].fetch_add(u8::from(sent), Relaxed);
        maybe_panic(&mut random);
        yield_now().await;
    }
}

async fn consume(mut consumer: Consumer<Item>, ledger: Ledger, mut random: Random) {
    for _ in 0..STEPS {
        let item = match random.random_range(0..40) {
            0 => consumer.recv_timeout(short(&mut random)).await.ok(),
            1..10 => consumer.next().now_or_never().flatten(),
            10..30 => tokio::select! {
                item = consumer.recv() => item,
                () = yield_now() => None,
            },
            _ => consumer.try_recv().ok(),
        };
        if let Some(id) = item {
            ledger[*id].fetch_sub(1, Relaxed);
        }
        maybe_panic(&mut random);
        yield_now().await;
    }
}

async fn churn(queue: &WorkQueue<Item>, mut random: Random) {
    let ledger: Ledger = (0..PAIRS * STEPS).map(|_| AtomicU8::new(0)).collect();
    let mut tasks = JoinSet::new();
    for pair in 0..PAIRS {
        let [first, second] = [(); 2].map(|()| Random::seed_from_u64(random.random()));
        tasks.spawn(produce(
            queue.producer(),
            pair * STEPS,
            Arc::clone(&ledger),
            first,
        ));
        let consumer = tasks.spawn(consume(queue.consumer(), Arc::clone(&ledger), second));
        if random.random_range(0..4) == 0 {
            let delay = short(&mut random);
            tasks.spawn(tokio::time::sleep(delay).map(move |()| consumer.abort()));
        }
    }
    while let Some(ended) = tasks.join_next().await {
        if let Err(error) = ended
            && let Ok(panic) = error.try_into_panic()
        {
            assert!(panic.is::<()>(), "an endpoint panicked by itself");
        }
    }

    // Another thread may still be ending a loan, so this waits for the producers to go.
    let mut last = queue.consumer();
    let drain = async {
        while !queue.stats().per_producer.is_empty() {
            while let Ok(id) = last.try_recv() {
                ledger[*id].fetch_sub(1, Relaxed);
            }
            yield_now().await;
        }
    };
    tokio::time::timeout(Duration::from_secs(30), drain)
        .await
        .expect("a producer is never drained");
    let wrong = ledger.iter().position(|balance| balance.load(Relaxed) != 0);
    assert_eq!(wrong, None, "an item was lost or repeated");
    let stats = queue.stats();
    assert_eq!(stats.producers.sent, stats.consumers.received);
    assert_eq!(stats.per_consumer.len(), 1);
}

#[test]
fn soak_the_work_queue() {
    let builder = WorkQueue::builder;
    let settings = [
        builder(),
        builder().buffers(16).batch(8).adaptive(true),
        builder().buffers(1).max_hops(1).rescue(false),
        builder().connectivity(2).batch(2),
        builder().weights([[1.0, 0.0], [0.0, 1.0]]).batch(3),
        builder().over_channels(),
        builder().over_channels().connectivity(2).batch(4),
    ];
    let mut running = None;
    crate::soak(|round| {
        // Started in the first round, so that it adds nothing to the heap during another's turn.
        let (runtime, queues) = running.get_or_insert_with(|| {
            let runtime = tokio::runtime::Builder::new_multi_thread()
                .worker_threads(3)
                .enable_time()
                .build()
                .unwrap();
            let _inside = runtime.enter();
            let queues = settings
                .clone()
                .map(|builder| builder.name("soak").build().unwrap());
            (runtime, queues)
        });
        for queue in queues {
            runtime.block_on(churn(queue, Random::seed_from_u64(round)));
        }
    });
}
