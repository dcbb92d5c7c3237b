//! The queue over NATS: endpoints that come and go, jobs that fail, and a server that is killed.

#[path = "../nats/server.rs"]
mod server;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tokio::task::JoinSet;
use waitline::queue::nats::{SendErrorKind, WorkQueue};

use self::server::{NatsServer, PATIENCE};

const PRODUCERS: u64 = 3;
const ITEMS: u64 = 400;
const LEASE: Duration = Duration::from_millis(30);

/// Its size varies, so that a leak of items shows.
type Item = (u64, String);
type Done = Arc<Mutex<BTreeSet<u64>>>;

fn micros(random: &mut Xoshiro256PlusPlus) -> Duration {
    Duration::from_micros(random.random_range(0..2000))
}

/// Sends its share of the round's numbers, and gives those that were handed back.
async fn produce(queue: WorkQueue<Item>, first: u64) -> Vec<u64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(first);
    let mut producer = queue.producer();
    for number in first..first + ITEMS {
        let mut item = (number, "x".repeat(random.random_range(0..500)));
        while let Err(error) = producer.send_timeout(item, micros(&mut random)).await {
            assert_eq!(*error.kind(), SendErrorKind::Timeout);
            item = error.into_inner();
        }
    }
    let failed = producer.close().await.err().map(|error| error.into_inner());
    failed
        .iter()
        .flatten()
        .map(|failed| failed.item.0)
        .collect()
}

/// One consumer's life, which ends with a panic or a close.
async fn consume(queue: WorkQueue<Item>, done: Done, seed: u64) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (mut consumer, mut neglected) = (queue.consumer(), Vec::new());
    loop {
        let Ok(item) = consumer.recv_timeout(micros(&mut random)).await else {
            continue;
        };
        assert!((1..=3).contains(&item.attempt()));
        match random.random_range(0..200) {
            0 => std::panic::resume_unwind(Box::new("a job that panics")),
            1 => return drop(consumer.close().await),
            2..8 => neglected.push(item),
            8..20 => drop(item),
            20..26 => item.release(),
            26..32 => item.retry_after(micros(&mut random)),
            choice => {
                if choice < 36 {
                    let job = tokio::time::sleep(micros(&mut random));
                    item.lease().extend_while(job).await;
                }
                done.lock().insert(item.0);
                item.ack();
            }
        }
    }
}

async fn run_round(queue: &WorkQueue<Item>, round: u64, midway: impl FnOnce()) {
    let (done, first) = (Done::default(), round * PRODUCERS * ITEMS);
    let (mut producers, mut consumers) = (JoinSet::new(), JoinSet::new());
    for producer in 0..PRODUCERS {
        producers.spawn(produce(queue.clone(), first + producer * ITEMS));
    }
    let mut seeds = first..;
    let mut consumer = || consume(queue.clone(), Arc::clone(&done), seeds.next().unwrap());
    (0..4).for_each(|_| drop(consumers.spawn(consumer())));
    tokio::time::sleep(Duration::from_millis(10)).await;
    midway();
    while !producers.is_empty() {
        tokio::select! {
            Some(failed) = producers.join_next() => done.lock().extend(failed.unwrap()),
            Some(ended) = consumers.join_next() => {
                if let Err(error) = ended {
                    assert_eq!(error.into_panic().downcast_ref(), Some(&"a job that panics"));
                }
                consumers.spawn(consumer());
            }
        }
    }
    consumers.shutdown().await;
    let numbers = first..first + PRODUCERS * ITEMS;
    assert!(done.lock().iter().copied().eq(numbers), "round {round}");
}

#[test]
fn soak_the_queue_over_nats() {
    let mut set_up = None;
    crate::soak(|round| {
        // Made here, so that it is not on the heap while another test has its turn.
        let (queue, runtime, server, idle_tasks) = set_up.get_or_insert_with(|| {
            let (server, runtime) = (NatsServer::start(), tokio::runtime::Runtime::new().unwrap());
            let builder = WorkQueue::builder("soak").buffers(16).batch(8);
            let connecting = builder.lease(LEASE).max_attempts(3).connect(server.url());
            let queue = runtime.block_on(connecting).unwrap();
            let idle_tasks = runtime.metrics().num_alive_tasks();
            (queue, runtime, server, idle_tasks)
        });
        let crash = || {
            if round % 10 == 1 {
                server.process.kill();
                server.restart();
            }
        };
        runtime.block_on(async {
            let outcome = tokio::time::timeout(PATIENCE, run_round(queue, round, crash)).await;
            outcome.expect("a round hangs");
        });
        server::wait_until("every endpoint's task has ended", || {
            runtime.metrics().num_alive_tasks() <= *idle_tasks
        });
        let stats = queue.stats();
        assert_eq!(stats.producers.sent, (round + 1) * PRODUCERS * ITEMS);
        assert!(stats.per_producer.is_empty() && stats.per_consumer.is_empty());
        assert!(stats.redeliveries > 0 && stats.malformed == 0);
    });
}
