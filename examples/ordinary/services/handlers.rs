//! A tokio server whose handlers share a leaderboard behind a blocking mutex.

use std::hint::black_box;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use tokio::runtime;
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredMutex};

use super::Load;

const WORKERS: usize = 2;
const PLAYERS: usize = 80_000;
const PAGE_ROWS: usize = 250;
const GAP: Duration = Duration::from_micros(160);

pub(super) fn run(load: &Load) -> io::Result<Snapshot> {
    let runtime = runtime::Builder::new_multi_thread()
        .worker_threads(WORKERS)
        .build()?;
    let scores = Arc::new(MeteredMutex::named("scores", vec![0; PLAYERS]));

    // Requests come from a thread, because tokio's timers would bunch them at each millisecond.
    load.measure_threads(1, |_, running| {
        let mut random = load.random(1);
        running.follow(load.random_arrivals(GAP), || {
            let (player, points) = (random.random_range(0..PLAYERS), random.random_range(1..100));
            runtime.spawn(handle(Arc::clone(&scores), player, points));
        });
    })
}

async fn handle(scores: Arc<MeteredMutex<Vec<u64>>>, player: usize, points: u64) {
    // Nothing is awaited in the hold, so a blocking mutex will do.
    let (rank, page) = {
        let mut scores = scores.lock();
        scores[player] += points;
        let own = scores[player];
        let ahead = scores.iter().filter(|&&score| score > own).count();
        let first = player - player % PAGE_ROWS;
        (ahead + 1, scores[first..first + PAGE_ROWS].to_vec())
    };
    black_box(render(rank, &page));
}

fn render(rank: usize, page: &[u64]) -> String {
    let rows: Vec<_> = page
        .iter()
        .map(|score| format!("<li>{score}</li>"))
        .collect();
    format!("<h1>You are number {rank}</h1><ul>{}</ul>", rows.concat())
}
