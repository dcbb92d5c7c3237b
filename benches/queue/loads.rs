//! What the tasks do.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use crate::ends::{Load, Receiver, Sender, builder, join};

fn join_all<T>(tasks: Vec<JoinHandle<T>>) -> Vec<T> {
    let all = Handle::current().block_on(futures::future::try_join_all(tasks));
    all.expect("no task panics")
}

/// Millions of items a second, once it is sure that each producer's `0..each` all arrived.
fn rate(start: Instant, producers: usize, each: u64, sums: Vec<JoinHandle<u64>>) -> f64 {
    let sum: u64 = join_all(sums).into_iter().sum();
    let seconds = start.elapsed().as_secs_f64();
    let expected = producers as u64 * (0..each).sum::<u64>();
    assert_eq!(sum, expected, "items were lost or repeated");
    (producers as u64 * each) as f64 / seconds / 1e6
}

/// Moves items as fast as it can, and spends `work` on each that is received.
#[derive(Clone, Copy)]
pub(crate) struct Flood<W> {
    pub(crate) items: u64,
    pub(crate) work: W,
}

impl<W: Fn(u64) + Copy + Send + 'static> Load for Flood<W> {
    type Outcome = f64;

    fn run(self, senders: Vec<impl Sender>, receivers: Vec<impl Receiver>) -> f64 {
        let (producers, start) = (senders.len(), Instant::now());
        let each = self.items / producers as u64;
        let mut sums = Vec::new();
        for (mut sender, mut receiver) in senders.into_iter().zip(receivers) {
            tokio::spawn(async move {
                for item in 0..each {
                    sender.put(item).await;
                }
            });
            sums.push(tokio::spawn(async move {
                let mut sum = 0;
                while let Some(item) = receiver.get().await {
                    (self.work)(item);
                    sum += black_box(item);
                }
                sum
            }));
        }
        rate(start, producers, each, sums)
    }
}

/// One item in a hundred is a hundred times the work of the others, and so half of all.
pub(crate) fn unequal_work(item: u64) {
    let is_long = (item.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32).is_multiple_of(100);
    for step in 0..if is_long { 100_000 } else { 1_000_u32 } {
        black_box(step);
    }
}

/// The flood, through `send_many` and `recv_many`.
pub(crate) fn flood_in_batches(pairs: usize, items: u64, batch: usize) -> f64 {
    let (producers, consumers) = join(builder(batch), pairs, pairs);
    let (each, start) = (items / pairs as u64, Instant::now());
    let mut sums = Vec::new();
    for (mut producer, mut consumer) in producers.into_iter().zip(consumers) {
        tokio::spawn(async move {
            let mut items = Vec::new();
            for first in (0..each).step_by(batch) {
                items.extend(first..each.min(first + batch as u64));
                let sent = producer.send_many(&mut items).await;
                sent.expect("the consumers outlive the producers");
            }
        });
        sums.push(tokio::spawn(async move {
            let (mut items, mut sum) = (Vec::new(), 0);
            while consumer.recv_many(&mut items, batch).await > 0 {
                sum += items.drain(..).map(black_box).sum::<u64>();
            }
            sum
        }));
    }
    rate(start, pairs, each, sums)
}

/// Sends one item at a time to consumers that are all asleep. Gives each one's time from the start
/// of its send to its receipt.
#[derive(Clone, Copy)]
pub(crate) struct Trickle {
    pub(crate) items: usize,
    /// Whether a task sends, and so wakes the consumer on its own worker, or a thread outside.
    pub(crate) from_a_task: bool,
}

impl Load for Trickle {
    type Outcome = Vec<Duration>;

    fn run(self, mut senders: Vec<impl Sender>, receivers: Vec<impl Receiver>) -> Vec<Duration> {
        const SETTLING: Duration = Duration::from_micros(100);
        let (origin, received) = (Instant::now(), Arc::new(tokio::sync::Notify::new()));
        let listen = |mut receiver| {
            let received = Arc::clone(&received);
            tokio::spawn(async move {
                let mut delays = Vec::new();
                while let Some(sent) = Receiver::get(&mut receiver).await {
                    delays.push(origin.elapsed() - Duration::from_nanos(sent));
                    received.notify_one();
                }
                delays
            })
        };
        let listeners = receivers.into_iter().map(listen).collect();
        let send = async move {
            for turn in (0..senders.len()).cycle().take(self.items) {
                // The consumer that it wakes goes back to sleep in this time.
                tokio::task::yield_now().await;
                std::thread::sleep(SETTLING);
                senders[turn].put(origin.elapsed().as_nanos() as u64).await;
                received.notified().await;
            }
        };
        if self.from_a_task {
            tokio::spawn(send);
        } else {
            Handle::current().block_on(send);
        }
        join_all(listeners).concat()
    }
}
