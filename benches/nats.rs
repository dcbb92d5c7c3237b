//! The queue over NATS against an in-memory JetStream work queue, on one server that it starts.
//!
//! Items are 100 bytes, and each is acknowledged on its own. A run ends when the sending side knows
//! that all are: the producers have closed, or the stream is empty. Each endpoint has a connection.
//!
//! `cargo bench --features nats --bench nats` ends with a table of ratios.

#[path = "../tests/nats/server.rs"]
mod server;

use std::collections::{BTreeMap, VecDeque};
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::{self, stream};
use criterion::{Criterion, SamplingMode, Throughput};
use futures::StreamExt;
use tokio::task::JoinSet;
use waitline::queue::nats::{Bytes, WorkQueue};

use self::server::NatsServer;

const ITEM: Bytes = Bytes::from_static(&[b'x'; 100]);
/// Each producer's buffer, and its window of publishes that JetStream has not confirmed.
const BUFFERS: usize = 1024;
/// Producers and as many consumers, the batch, and the items in a run.
const CASES: [(u64, usize, u64); 4] = [
    (1, 256, 40_000),
    (4, 256, 40_000),
    (4, 64, 40_000),
    (4, 1, 4_000),
];

async fn waitline(url: &str, pairs: u64, batch: usize, items: u64) -> Duration {
    static RUNS: AtomicU64 = AtomicU64::new(0);
    let name = format!("bench-{}", RUNS.fetch_add(1, Ordering::Relaxed));
    let builder = WorkQueue::raw_builder(name).buffers(BUFFERS).batch(batch);
    let connect = async || builder.clone().connect(url).await.expect("a connection");
    let mut ends = Vec::new();
    for _ in 0..pairs {
        ends.push((connect().await.producer(), connect().await.consumer()));
    }
    let (mut producers, mut consumers) = (JoinSet::new(), JoinSet::new());
    let received = Arc::new(AtomicU64::new(0));
    let began = Instant::now();
    for (mut producer, mut consumer) in ends {
        producers.spawn(async move {
            for _ in 0..items / pairs {
                producer.send(ITEM).await.expect("room");
            }
            producer.close().await.expect("every item is acknowledged");
        });
        let received = Arc::clone(&received);
        consumers.spawn(async move {
            while let Some(item) = consumer.recv().await {
                received.fetch_add(black_box(&*item).len() as u64, Ordering::Relaxed);
                item.ack();
            }
        });
    }
    producers.join_all().await;
    let time = began.elapsed();
    assert_eq!(received.load(Ordering::Relaxed), items * 100);
    time
}

async fn publish(context: jetstream::Context, items: u64) {
    let mut unconfirmed = VecDeque::new();
    for _ in 0..items {
        unconfirmed.push_back(context.publish("work", ITEM).await.expect("room"));
        if unconfirmed.len() == BUFFERS {
            for confirmation in unconfirmed.drain(..BUFFERS / 2) {
                confirmation.await.expect("it is stored");
            }
        }
    }
    for confirmation in unconfirmed {
        confirmation.await.expect("it is stored");
    }
}

async fn jetstream(url: &str, pairs: u64, batch: usize, items: u64) -> Duration {
    let connect = async || jetstream::new(async_nats::connect(url).await.expect("a connection"));
    let admin = connect().await;
    let config = stream::Config {
        name: "work".to_owned(),
        storage: stream::StorageType::Memory,
        retention: stream::RetentionPolicy::WorkQueue,
        ..Default::default()
    };
    let mut work = admin.create_stream(config).await.expect("a stream");
    let config = pull::Config {
        durable_name: Some("workers".to_owned()),
        ack_policy: AckPolicy::Explicit,
        max_ack_pending: 65_536,
        memory_storage: true,
        ..Default::default()
    };
    work.create_consumer(config).await.expect("a consumer");
    let mut ends = Vec::new();
    for _ in 0..pairs {
        let context = connect().await;
        let consumer = context.get_consumer_from_stream("workers", "work").await;
        let consumer: PullConsumer = consumer.expect("the consumer");
        let messages = consumer.stream().max_messages_per_batch(batch).messages();
        ends.push((connect().await, messages.await.expect("messages")));
    }
    let (mut producers, mut consumers) = (JoinSet::new(), JoinSet::new());
    let received = Arc::new(AtomicU64::new(0));
    let began = Instant::now();
    for (context, mut messages) in ends {
        producers.spawn(publish(context, items / pairs));
        let received = Arc::clone(&received);
        consumers.spawn(async move {
            while let Some(Ok(message)) = messages.next().await {
                received.fetch_add(black_box(&message.payload).len() as u64, Ordering::Relaxed);
                message.ack().await.expect("it is sent");
            }
        });
    }
    producers.join_all().await;
    while received.load(Ordering::Relaxed) < items * 100
        || work.info().await.expect("its state").state.messages > 0
    {
        assert!(began.elapsed() < server::PATIENCE, "JetStream is stuck");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    let time = began.elapsed();
    consumers.shutdown().await;
    admin.delete_stream("work").await.expect("it is deleted");
    time
}

fn print_table(timings: &mut BTreeMap<(usize, &str), Vec<Duration>>) {
    println!("\nThousands of acknowledged items a second (medians)\n");
    println!("| producers × consumers | batch | waitline | JetStream | ratio | target |");
    println!("|---|---|---|---|---|---|");
    for (case, (pairs, batch, items)) in CASES.into_iter().enumerate() {
        let rates = ["waitline", "jetstream"].map(|contender| {
            let times = timings.get_mut(&(case, contender))?;
            times.sort();
            Some(items as f64 / times[times.len() / 2].as_secs_f64() / 1e3)
        });
        if let [Some(ours), Some(theirs)] = rates {
            let (ratio, target) = (ours / theirs, if batch > 1 { "6" } else { "aim 1.0" });
            println!(
                "| {pairs} × {pairs} | {batch} | {ours:.0} | {theirs:.0} | {ratio:.1} | {target} |"
            );
        }
    }
}

fn main() {
    let server = NatsServer::with_config("jetstream { store_dir: \"FOLDER\" }");
    let url = server.url();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .expect("a runtime");
    let mut criterion = Criterion::default()
        .sample_size(10)
        .nresamples(2_000)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    let mut timings = BTreeMap::<_, Vec<_>>::new();
    for (case, (pairs, batch, items)) in CASES.into_iter().enumerate() {
        let mut group = criterion.benchmark_group(format!("nats/{pairs}x{pairs}/batch-{batch}"));
        group
            .throughput(Throughput::Elements(items))
            .sampling_mode(SamplingMode::Flat);
        for contender in ["waitline", "jetstream"] {
            let run = || match contender {
                "waitline" => runtime.block_on(waitline(&url, pairs, batch, items)),
                _ => runtime.block_on(jetstream(&url, pairs, batch, items)),
            };
            group.bench_function(contender, |bencher| {
                bencher.iter_custom(|iterations| {
                    let runs: Vec<_> = (0..iterations).map(|_| run()).collect();
                    timings.entry((case, contender)).or_default().extend(&runs);
                    runs.iter().sum()
                });
            });
        }
        group.finish();
    }
    print_table(&mut timings);
}
