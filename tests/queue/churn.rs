//! Endpoints join, leave, cancel and stall at random, on real runtimes with the real timer. Each
//! item must arrive once, none may sit while a consumer waits, and everything must end.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, StreamExt};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use tokio::sync::watch;
use tokio::task::{JoinSet, yield_now};
use tokio::time::timeout;
use waitline::queue::{Consumer, Producer, WorkQueue};

use super::support::*;

const SEEDS: u64 = 400;

/// The items that were sent, and those that were received.
#[derive(Default)]
struct Record {
    made: u64,
    sent: BTreeSet<u64>,
    received: BTreeSet<u64>,
}

#[derive(Clone, Default)]
struct Ledger(Arc<watch::Sender<Record>>);

impl Ledger {
    fn make(&self, count: u64) -> Vec<u64> {
        let mut first = 0;
        self.0
            .send_modify(|it| (first, it.made) = (it.made, it.made + count));
        (first..first + count).collect()
    }

    fn sent(&self, items: &[u64]) {
        self.0.send_modify(|record| record.sent.extend(items));
    }

    fn received(&self, items: impl IntoIterator<Item = u64>) {
        for item in items {
            (self.0).send_modify(|it| assert!(it.received.insert(item), "{item} came twice"));
        }
    }
}

async fn send(producer: &mut Producer<u64>, ledger: &Ledger, random: &mut Random) {
    let items = ledger.make(random.random_range(1..5));
    let (first, mut unsent) = (items[0], items.clone());
    let sent = match random.random_range(0..5) {
        0 => usize::from(producer.try_send(first).is_ok()),
        1 => usize::from(producer.send(first).now_or_never() == Some(Ok(()))),
        2 => usize::from(producer.send(first).await.is_ok()),
        3 => {
            _ = timeout(Duration::from_millis(1), producer.send_many(&mut unsent)).await;
            items.len() - unsent.len()
        }
        _ => usize::from((producer.reserve().await).is_ok_and(|permit| permit.send(first).is_ok())),
    };
    ledger.sent(&items[..sent]);
}

/// One attempt to receive, which may be given up, or be left open.
async fn receive(consumer: &mut Consumer<u64>, ledger: &Ledger, random: &mut Random) {
    let (short, mut items) = (Duration::from_millis(random.random_range(0..3)), Vec::new());
    match random.random_range(0..6) {
        0 => items.extend(consumer.try_recv()),
        1 => items.extend(consumer.recv().now_or_never().flatten()),
        2 => items.extend(consumer.recv_timeout(short).await),
        3 => _ = timeout(short, consumer.recv_many(&mut items, 3)).await,
        _ => items.extend(consumer.next().now_or_never().flatten()),
    }
    ledger.received(items);
}

struct World {
    queue: WorkQueue<u64>,
    ledger: Ledger,
    random: Random,
    producers: Vec<Producer<u64>>,
    /// They are polled only when a step picks them, and so are late.
    consumers: Vec<Consumer<u64>>,
    tasks: JoinSet<()>,
    /// Whether any consumer that waits is owed any item.
    is_fully_rescued: bool,
    is_restricted: bool,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let (rescue, access) = (random.random_bool(0.7), random.random_range(0..7));
        let builder = (builder().seed(seed).rescue(rescue))
            .buffers(random.random_range(1..6))
            .max_hops(random.random_range(1..4))
            .batch(random.random_range(1..5));
        let builder = match access {
            0 => builder.connectivity(2),
            1 => builder.weights([[1.0, 0.0, 2.0], [0.0, 1.0, 0.0]]),
            2 => builder.weights([[1.0, 9.0]]),
            3 => builder.adaptive(true),
            _ => builder,
        };
        Self {
            queue: builder.build().unwrap(),
            ledger: Ledger::default(),
            random,
            producers: Vec::new(),
            consumers: Vec::new(),
            tasks: JoinSet::new(),
            is_fully_rescued: rescue && access > 1,
            is_restricted: access <= 1,
        }
    }

    async fn step(&mut self) {
        let (queue, ledger) = (&self.queue, self.ledger.clone());
        let mut random = Random::seed_from_u64(self.random.random());
        let (producers, consumers) = (&mut self.producers, &mut self.consumers);
        let producer = random.random_range(0..producers.len() + 1).checked_sub(1);
        let consumer = random.random_range(0..consumers.len() + 1).checked_sub(1);
        match (random.random_range(0..20), producer, consumer) {
            (0..6, None, _) => producers.push(queue.producer()),
            (0, Some(index), _) => drop(producers.swap_remove(index)),
            (1..6, Some(index), _) => {
                let item = ledger.make(1);
                if producers[index].try_send(item[0]).is_ok() {
                    ledger.sent(&item);
                }
            }
            (6..13, _, None) => consumers.push(queue.consumer()),
            (6, _, Some(index)) => drop(consumers.swap_remove(index)),
            (7..13, _, Some(index)) => receive(&mut consumers[index], &ledger, &mut random).await,
            (13, ..) => {
                let mut producer = queue.producer();
                self.tasks.spawn(async move {
                    for _ in 0..random.random_range(0..12) {
                        send(&mut producer, &ledger, &mut random).await;
                    }
                });
            }
            (14, ..) => {
                let mut consumer = queue.consumer();
                self.tasks.spawn(async move {
                    for _ in 0..random.random_range(0..12) {
                        receive(&mut consumer, &ledger, &mut random).await;
                        yield_now().await;
                    }
                });
            }
            (15..19, ..) if self.is_fully_rescued => self.demand_what_was_sent().await,
            _ => yield_now().await,
        }
    }

    /// A new consumer waits until every item so far has been received, and leaves.
    async fn demand_what_was_sent(&self) {
        let (mut consumer, mut changes) = (self.queue.consumer(), self.ledger.0.subscribe());
        let sent = changes.borrow().sent.clone();
        while !changes.borrow_and_update().received.is_superset(&sent) {
            tokio::select! {
                biased;
                item = consumer.next() => self.ledger.received(item),
                _ = changes.changed() => {}
            }
        }
    }

    /// Ends the queue while the late consumers stay, unless they alone reach some producer.
    async fn end(mut self) {
        for mut consumer in [(); 2].map(|()| self.queue.consumer()) {
            let ledger = self.ledger.clone();
            self.tasks.spawn(async move {
                while let Some(item) = consumer.recv().await {
                    ledger.received([item]);
                }
                assert_eq!(consumer.recv().await, None);
            });
        }
        let monitor = self.queue.monitor();
        if self.is_restricted {
            self.consumers.clear();
        }
        if self.random.random() {
            self.queue.close();
        } else {
            drop((self.queue, self.producers));
        }
        self.tasks.join_all().await;
        let (record, stats) = (self.ledger.0.borrow(), monitor.stats());
        assert_eq!(record.received, record.sent);
        let count = record.sent.len() as u64;
        assert_eq!(
            (stats.producers.sent, stats.consumers.received),
            (count, count)
        );
    }
}

async fn check_all_seeds() {
    let run = |seed| async move {
        let mut world = World::new(seed);
        let life = async move {
            for _ in 0..100 {
                world.step().await;
            }
            world.end().await;
        };
        timeout(PATIENCE, life).await.err().map(|_| seed)
    };
    let outcomes = JoinSet::from_iter((0..SEEDS).map(run)).join_all().await;
    let hung = BTreeSet::from_iter(outcomes.into_iter().flatten());
    assert!(hung.is_empty(), "these seeds hang: {hung:?}");
}

#[tokio::test(start_paused = true)]
async fn on_one_thread_each_item_arrives_once_and_everything_ends() {
    check_all_seeds().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn on_several_threads_each_item_arrives_once_and_everything_ends() {
    check_all_seeds().await;
}
