//! Random sequences of operations, checked against what any queue must do.

use std::collections::BTreeSet;
use std::task::Poll;

use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::{BoxFuture, Either, select};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use waitline::meter::QueueStats;
use waitline::queue::*;

use super::support::*;

#[derive(Clone, Copy, Debug)]
enum Step {
    AddProducer,
    AddConsumer,
    DropProducer(usize),
    DropConsumer(usize),
    Send(usize),
    Recv(usize),
    TryRecv(usize),
    Cancel(usize),
    /// Polls the consumers that were woken.
    Run,
}

fn step() -> impl Strategy<Value = Step> {
    let which = || 0..16_usize;
    prop_oneof![
        2 => Just(Step::AddProducer),
        2 => Just(Step::AddConsumer),
        1 => which().prop_map(Step::DropProducer),
        1 => which().prop_map(Step::DropConsumer),
        6 => which().prop_map(Step::Send),
        6 => which().prop_map(Step::Recv),
        1 => which().prop_map(Step::TryRecv),
        2 => which().prop_map(Step::Cancel),
        2 => Just(Step::Run),
    ]
}

/// A `recv` in progress, which gives its consumer back when it ends or is cancelled.
struct Wait {
    task: Task<BoxFuture<'static, (Consumer<u64>, Option<u64>)>>,
    cancel: oneshot::Sender<()>,
    consumer: u64,
}

#[derive(Default)]
struct World {
    producers: Vec<Producer<u64>>,
    idle: Vec<Consumer<u64>>,
    waits: Vec<Wait>,
    sent: u64,
    undelivered: BTreeSet<u64>,
}

fn pick<T>(from: &mut Vec<T>, which: usize) -> Option<T> {
    (!from.is_empty()).then(|| from.swap_remove(which % from.len()))
}

impl World {
    fn receive(&mut self, consumer: Consumer<u64>, item: Option<u64>) {
        assert!(
            item.is_none_or(|item| self.undelivered.remove(&item)),
            "{item:?} came twice"
        );
        self.idle.push(consumer);
    }

    fn poll(&mut self, mut wait: Wait) {
        match wait.task.poll() {
            Poll::Ready((consumer, item)) => self.receive(consumer, item),
            Poll::Pending => self.waits.push(wait),
        }
    }

    fn start_recv(&mut self, mut consumer: Consumer<u64>) {
        let (cancel, cancelled) = oneshot::channel();
        let id = consumer.id();
        let recv = async move {
            let item = match select(cancelled, consumer.recv().boxed()).await {
                Either::Left(_) => None,
                Either::Right((item, _)) => item,
            };
            (consumer, item)
        };
        let task = Task::new(tokio::task::unconstrained(recv).boxed());
        self.poll(Wait {
            task,
            cancel,
            consumer: id,
        });
    }

    fn run(&mut self) {
        while let Some(woken) = self.waits.iter().position(|wait| wait.task.is_woken()) {
            let wait = self.waits.swap_remove(woken);
            self.poll(wait);
        }
    }

    fn apply(&mut self, queue: &WorkQueue<u64>, step: Step) -> Option<()> {
        match step {
            Step::AddProducer => self.producers.push(queue.producer()),
            Step::AddConsumer => self.idle.push(queue.consumer()),
            Step::DropProducer(which) => drop(pick(&mut self.producers, which)),
            Step::DropConsumer(which) => drop(pick(&mut self.idle, which)),
            Step::Send(which) => {
                let mut producer = pick(&mut self.producers, which)?;
                if producer.try_send(self.sent).is_ok() {
                    self.undelivered.insert(self.sent);
                    self.sent += 1;
                }
                self.producers.push(producer);
            }
            Step::Recv(which) => {
                let consumer = pick(&mut self.idle, which)?;
                self.start_recv(consumer);
            }
            Step::TryRecv(which) => {
                let mut consumer = pick(&mut self.idle, which)?;
                let item = consumer.try_recv().ok();
                self.receive(consumer, item);
            }
            Step::Cancel(which) => {
                let Wait {
                    mut task, cancel, ..
                } = pick(&mut self.waits, which)?;
                drop(cancel);
                let Poll::Ready((consumer, item)) = task.poll() else {
                    panic!("it was cancelled")
                };
                self.receive(consumer, item);
            }
            Step::Run => self.run(),
        }
        Some(())
    }

    /// Checks that no consumer waits while its window of the ring holds an item.
    fn check_windows(&self, stats: &QueueStats, reach: usize) {
        let ring: Vec<_> = stats
            .per_producer
            .values()
            .map(|producer| producer.buffered)
            .collect();
        let consumers = stats.per_consumer.len();
        for wait in self.waits.iter().filter(|wait| !wait.task.is_woken()) {
            let start = stats.per_consumer.range(..wait.consumer).count() * ring.len() / consumers;
            let window = ring
                .iter()
                .cycle()
                .skip(start)
                .take(reach.max(ring.len().div_ceil(consumers)));
            assert_eq!(
                window.sum::<u64>(),
                0,
                "consumer {} waits beside an item",
                wait.consumer
            );
        }
    }

    /// Receives with every consumer until none gets any more. Those that get `None` leave.
    fn drain(&mut self) {
        loop {
            let before = self.undelivered.len();
            self.run();
            for consumer in std::mem::take(&mut self.idle) {
                self.start_recv(consumer);
            }
            if self.undelivered.len() == before
                && !self.waits.iter().any(|wait| wait.task.is_woken())
            {
                break;
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_item_is_lost_repeated_or_left_sitting(
        steps in prop::collection::vec(step(), 0..120),
        (buffers, max_hops, batch) in (1..4_usize, 1..4_usize, 1..4_usize),
        (rescue, access, seed) in (any::<bool>(), 0..4, any::<u64>()),
    ) {
        stop_the_clock();
        let builder = builder().buffers(buffers).max_hops(max_hops).batch(batch).rescue(rescue).seed(seed);
        let queue = match access {
            0 => builder.connectivity(max_hops),
            1 => builder.weights([[1.0, 0.0, 2.0], [0.0, 1.0, 0.0]]),
            2 => builder.adaptive(true),
            _ => builder,
        }.build().unwrap();

        let mut world = World::default();
        for step in steps {
            world.apply(&queue, step);
            let stats = queue.stats();
            if rescue && access == 0 {
                world.check_windows(&stats, max_hops);
            }
            let now = stats.producers;
            if rescue && access >= 2 {
                prop_assert!(now.buffered == 0 || now.parked == 0, "an item sits while a consumer is parked");
            }
        }
        world.idle.extend([queue.consumer(), queue.consumer()]);
        drop(queue);
        if rescue {
            world.drain();
            prop_assert!(world.undelivered.is_empty(), "{:?} sit at live producers", world.undelivered);
        }
        world.producers.clear();
        world.drain();
        prop_assert!(world.undelivered.is_empty(), "{:?} are lost", world.undelivered);
        prop_assert!(world.waits.is_empty(), "a consumer is stranded");
    }
}
