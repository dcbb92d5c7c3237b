//! A pipeline of three stages joined by two work queues: read events, reconstruct them, and keep
//! the interesting ones. It ends by showing where each stage waited.
//!
//! Run it with `cargo run --release --features queue --example pipeline`.

use std::error::Error;
use std::thread;
use std::time::Duration;

use tokio::task::JoinSet;
use waitline::meter::QueueStats;
use waitline::queue::{Consumer, Producer, SendError, WorkQueue};

const READERS: u64 = 4;
const RECONSTRUCTORS: usize = 3;
const FILTERS: usize = 2;
const EVENTS_PER_READER: u64 = 5_000;

struct Track {
    event: u64,
    steps: u32,
}

async fn read(first: u64, mut events: Producer<u64>) -> Result<(), SendError<u64>> {
    for event in first..first + EVENTS_PER_READER {
        if event.is_multiple_of(500) {
            // Stands for fetching the next block.
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        events.send(event).await?;
    }
    Ok(())
}

/// Work that keeps a core busy belongs on a thread, which uses the blocking forms.
fn reconstruct(mut events: Consumer<u64>, mut tracks: Producer<Track>) {
    while let Some(event) = events.blocking_recv() {
        let collatz = |&n: &u64| {
            (n > 1).then(|| {
                if n.is_multiple_of(2) {
                    n / 2
                } else {
                    3 * n + 1
                }
            })
        };
        let steps = std::iter::successors(Some(event), collatz).count() as u32 - 1;
        if tracks.blocking_send(Track { event, steps }).is_err() {
            // The next stage is gone. Returning drops `events`, which tells the previous one.
            return;
        }
    }
}

async fn filter(mut tracks: Consumer<Track>) -> Vec<u64> {
    let mut kept = Vec::new();
    while let Some(track) = tracks.recv().await {
        if track.steps > 270 {
            kept.push(track.event);
        }
    }
    kept
}

fn report(stats: &QueueStats) {
    println!(
        "{}: {} items, {:.2} probes a request, mean wait {:.1?}, producers blocked for {:.1?}",
        stats.name.as_deref().unwrap_or_default(),
        stats.consumers.received,
        stats.consumers.probes_per_request(),
        stats.consumers.wait.mean(),
        stats.producers.blocked.total(),
    );
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let events = WorkQueue::builder()
        .name("events")
        .buffers(64)
        .batch(16)
        .build()?;
    let tracks = WorkQueue::builder()
        .name("tracks")
        .buffers(64)
        .batch(16)
        .build()?;
    let monitors = [events.monitor(), tracks.monitor()];

    let readers: JoinSet<_> = (0..READERS)
        .map(|reader| read(reader * EVENTS_PER_READER, events.producer()))
        .collect();
    for _ in 0..RECONSTRUCTORS {
        let (input, output) = (events.consumer(), tracks.producer());
        thread::spawn(move || reconstruct(input, output));
    }
    let filters: JoinSet<_> = (0..FILTERS).map(|_| filter(tracks.consumer())).collect();

    // Nobody else will join, so each stage ends when the one before it has ended and is drained.
    drop((events, tracks));

    readers
        .join_all()
        .await
        .into_iter()
        .collect::<Result<(), _>>()?;
    let mut kept = filters.join_all().await.concat();
    kept.sort_unstable();
    println!(
        "kept {} of {} events: {kept:?}",
        kept.len(),
        READERS * EVENTS_PER_READER
    );
    monitors.iter().for_each(|monitor| report(&monitor.stats()));
    Ok(())
}
