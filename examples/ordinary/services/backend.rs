//! Tasks that share one connection to a back end, and hold it while they await a call.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use rand_distr::LogNormal;
use tokio::{runtime, time};
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredMutex, MutexExt};

use super::{Load, Random};

const WORKERS: usize = 2;
/// The mean time between requests, in all three rhythms.
const GAP: Duration = Duration::from_micros(8_000);
const BURST_PERIOD: Duration = Duration::from_millis(200);
const BURST_LENGTH: Duration = Duration::from_millis(80);
/// tokio's timers round up, which adds about a millisecond to this.
const MEAN_LATENCY: Duration = Duration::from_micros(1_200);
/// The latency's standard deviation over its mean: most calls are quick, and a few are slow.
const LATENCY_VARIATION: f64 = 1.0;

pub(super) fn poisson(load: &Load) -> io::Result<Snapshot> {
    serve(load, || load.random_arrivals(GAP))
}

pub(super) fn paced(load: &Load) -> io::Result<Snapshot> {
    serve(load, || load.even_arrivals(GAP))
}

pub(super) fn bursts(load: &Load) -> io::Result<Snapshot> {
    serve(load, || load.random_arrivals(GAP).map(move_into_burst))
}

/// Squeezes the arrivals of each period into the burst at its start.
fn move_into_burst(due: Duration) -> Duration {
    let periods = due.div_duration_f64(BURST_PERIOD);
    BURST_PERIOD.mul_f64(periods.trunc()) + BURST_LENGTH.mul_f64(periods.fract())
}

fn serve<I>(load: &Load, arrivals: impl Fn() -> I + Sync) -> io::Result<Snapshot>
where
    I: Iterator<Item = Duration>,
{
    let runtime = runtime::Builder::new_multi_thread()
        .worker_threads(WORKERS)
        .enable_time()
        .build()?;
    let backend = Backend::new(load.random(1))?;
    let backend = Arc::new(MeteredMutex::named("backend", backend));

    // Requests come from a thread, because tokio's timers would bunch them at each millisecond.
    load.measure_threads(1, |_, running| {
        running.follow(arrivals(), || {
            runtime.spawn(handle(Arc::clone(&backend)));
        });
    })
}

#[expect(
    clippy::await_holding_lock,
    reason = "every request waits with `lock_async`, so none blocks a worker"
)]
async fn handle(backend: Arc<MeteredMutex<Backend>>) {
    backend.lock_async().await.call().await;
}

/// Stands in for a connection that carries one call at a time.
#[derive(Debug)]
struct Backend {
    latency: LogNormal<f64>,
    random: Random,
}

impl Backend {
    fn new(random: Random) -> io::Result<Self> {
        let latency = LogNormal::from_mean_cv(MEAN_LATENCY.as_secs_f64(), LATENCY_VARIATION)
            .map_err(io::Error::other)?;
        Ok(Self { latency, random })
    }

    async fn call(&mut self) {
        time::sleep(Duration::from_secs_f64(self.random.sample(self.latency))).await;
    }
}
