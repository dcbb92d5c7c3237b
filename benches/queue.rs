//! The work queue against MPMC channels of the same total capacity, on two workers.
//!
//! `cargo bench --features queue --bench queue` ends with a table of ratios.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};
use tokio::runtime::Runtime;
use waitline::queue::{Consumer, Producer, WorkQueue};

const BUFFERS: usize = 256;
const ITEMS: u64 = 600_000;
/// Producers, and as many consumers.
const SIZES: [u64; 3] = [1, 4, 100];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Contender {
    Waitline { batch: usize },
    AsyncChannel,
    Flume,
    Crossbeam,
}

use Contender::{AsyncChannel, Crossbeam, Flume, Waitline};

trait Sender: Send + 'static {
    fn put(&mut self, item: u64) -> impl Future<Output = ()> + Send;
}

trait Receiver: Send + 'static {
    fn get(&mut self) -> impl Future<Output = Option<u64>> + Send;
}

macro_rules! ends {
    ($sender:ty, $send:ident, $receiver:ty, $recv:ident $(, $ok:ident)?) => {
        impl Sender for $sender {
            async fn put(&mut self, item: u64) {
                self.$send(item).await.expect("the consumers outlive the producers");
            }
        }

        impl Receiver for $receiver {
            async fn get(&mut self) -> Option<u64> {
                self.$recv().await$(.$ok())?
            }
        }
    };
}

ends!(Producer<u64>, send, Consumer<u64>, recv);
ends!(
    async_channel::Sender<u64>,
    send,
    async_channel::Receiver<u64>,
    recv,
    ok
);
ends!(
    flume::Sender<u64>,
    send_async,
    flume::Receiver<u64>,
    recv_async,
    ok
);

/// Moves `ITEMS` items through a task for each end. Gives the sum of what was received.
fn on_tasks(runtime: &Runtime, ends: Vec<(impl Sender, impl Receiver)>) -> u64 {
    let each = ITEMS / ends.len() as u64;
    let mut sums = Vec::new();
    for (mut sender, mut receiver) in ends {
        runtime.spawn(async move {
            for item in 0..each {
                sender.put(item).await;
            }
        });
        sums.push(runtime.spawn(async move {
            let mut sum = 0;
            while let Some(item) = receiver.get().await {
                sum += black_box(item);
            }
            sum
        }));
    }
    let sums = runtime.block_on(futures::future::try_join_all(sums));
    sums.expect("no consumer panics").into_iter().sum()
}

/// The same with a thread for each end, since crossbeam's channel cannot be awaited.
fn on_threads(
    ends: Vec<(
        crossbeam_channel::Sender<u64>,
        crossbeam_channel::Receiver<u64>,
    )>,
) -> u64 {
    let each = ITEMS / ends.len() as u64;
    let mut sums = Vec::new();
    for (sender, receiver) in ends {
        thread::spawn(move || (0..each).try_for_each(|item| sender.send(item)));
        sums.push(thread::spawn(move || {
            receiver.iter().map(black_box).sum::<u64>()
        }));
    }
    sums.into_iter()
        .map(|sum| sum.join().expect("no consumer panics"))
        .sum()
}

impl Contender {
    fn name(self) -> String {
        match self {
            Waitline { batch } => format!("waitline-batch-{batch}"),
            AsyncChannel => "async-channel".into(),
            Flume => "flume".into(),
            Crossbeam => "crossbeam-channel".into(),
        }
    }

    fn run(self, runtime: &Runtime, size: u64) -> Duration {
        let pairs = size as usize;
        let capacity = pairs * BUFFERS;
        let start = Instant::now();
        let sum = match self {
            Waitline { batch } => {
                let queue = WorkQueue::builder()
                    .buffers(BUFFERS)
                    .batch(batch)
                    .build()
                    .expect("valid settings");
                let ends = (0..pairs)
                    .map(|_| (queue.producer(), queue.consumer()))
                    .collect();
                drop(queue);
                on_tasks(runtime, ends)
            }
            AsyncChannel => on_tasks(runtime, vec![async_channel::bounded(capacity); pairs]),
            Flume => on_tasks(runtime, vec![flume::bounded(capacity); pairs]),
            Crossbeam => on_threads(vec![crossbeam_channel::bounded(capacity); pairs]),
        };
        let elapsed = start.elapsed();
        assert_eq!(
            sum,
            size * (0..ITEMS / size).sum::<u64>(),
            "items were lost or repeated"
        );
        elapsed
    }
}

type Timings = BTreeMap<(u64, Contender), Vec<Duration>>;

fn print_table(timings: &mut Timings) {
    // Millions of items a second, in the median run.
    let mut rate = |size, contender| {
        let runs = timings
            .get_mut(&(size, contender))
            .filter(|runs| runs.len() > 1)?;
        runs.sort_unstable();
        Some(ITEMS as f64 / runs[runs.len() / 2].as_secs_f64() / 1e6)
    };
    println!("\nMillions of items a second. The ratio is to the better async peer.\n");
    println!(
        "| producers × consumers | batch | waitline | async-channel | flume | crossbeam-channel | ratio | target |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    for (size, batch) in SIZES.into_iter().flat_map(|size| [(size, 1), (size, 64)]) {
        let rates = [Waitline { batch }, AsyncChannel, Flume, Crossbeam]
            .map(|contender| rate(size, contender));
        let [
            Some(ours),
            Some(async_channel),
            Some(flume),
            Some(crossbeam),
        ] = rates
        else {
            continue;
        };
        let ratio = ours / async_channel.max(flume);
        let target = match (size, batch) {
            (4, 1) => "0.5, aim 1.0",
            (4 | 100, 64) => "3",
            _ => "",
        };
        println!(
            "| {size} × {size} | {batch} | {ours:.1} | {async_channel:.1} | {flume:.1} | {crossbeam:.1} | {ratio:.2} | {target} |"
        );
    }
}

fn main() {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_time()
        .build()
        .expect("a runtime");
    let mut criterion = Criterion::default()
        .sample_size(10)
        .nresamples(2_000)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let mut timings = Timings::new();
    for size in SIZES {
        let mut group = criterion.benchmark_group(format!("queue/{size}x{size}"));
        group
            .throughput(Throughput::Elements(ITEMS))
            .sampling_mode(SamplingMode::Flat);
        for contender in [
            Waitline { batch: 1 },
            Waitline { batch: 64 },
            AsyncChannel,
            Flume,
            Crossbeam,
        ] {
            group.bench_function(contender.name(), |bencher| {
                bencher.iter_custom(|iterations| {
                    let runs: Vec<_> = (0..iterations)
                        .map(|_| contender.run(&runtime, size))
                        .collect();
                    timings.entry((size, contender)).or_default().extend(&runs);
                    runs.iter().sum()
                });
            });
        }
        group.finish();
    }
    print_table(&mut timings);
}
