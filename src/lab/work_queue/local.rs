//! The queue within one process, with each message held back for its transit time.

use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::runtime::{self, Handle, Runtime};

use super::transport::{Endpoints, Inlet, Outlet, Transport};
use crate::lab::LabError;
use crate::lab::harness::sharpen_timers;
use crate::meter::ConsumerStats;
use crate::model::work_queue::Layout;
use crate::model::{Time, TimeDistribution};
use crate::queue::{BuildError, Consumer, Producer, WorkQueue};
use crate::sim::{Calendar, Random, Sampler};

/// The delivery of a message and when it was posted, or `None` to stop.
type Letter = Option<(Instant, Box<dyn FnOnce() + Send>)>;

/// How probes and replies travel within this process.
#[derive(Clone, Copy)]
pub(super) enum Medium {
    /// As messages on tokio's channels, with a task for each producer.
    Channels,
    /// As calls.
    SharedMemory,
}

pub(super) struct Local {
    /// Where the producers' tasks run, if they have any.
    tasks: Option<Handle>,
    /// `None` if messages take no time.
    courier: Option<Courier>,
    /// Runs the tasks if there is no courier to do so.
    _runtime: Option<Runtime>,
}

struct Courier {
    post: mpsc::Sender<Letter>,
    thread: Option<JoinHandle<Vec<(Instant, Duration)>>>,
}

impl Local {
    pub(super) fn new(
        medium: Medium,
        transit: TimeDistribution,
        seed: u64,
    ) -> Result<Self, LabError> {
        let is_instant = transit.mean() == Time::ZERO;
        let runtime = match medium {
            Medium::SharedMemory => None,
            Medium::Channels if is_instant => Some(
                runtime::Builder::new_multi_thread()
                    .worker_threads(1)
                    .build()?,
            ),
            Medium::Channels => Some(runtime::Builder::new_current_thread().build()?),
        };
        let tasks = runtime.as_ref().map(|runtime| runtime.handle().clone());
        if is_instant {
            return Ok(Self {
                tasks,
                courier: None,
                _runtime: runtime,
            });
        }
        let (post, letters) = mpsc::channel();
        let builder = thread::Builder::new().name("waitline-transit".into());
        let thread =
            Some(builder.spawn(move || deliver(&letters, runtime.as_ref(), transit, seed))?);
        let courier = Some(Courier { post, thread });
        Ok(Self {
            tasks,
            courier,
            _runtime: None,
        })
    }
}

impl Drop for Courier {
    /// The queues hold senders, and undelivered letters hold the queues, so it has to be told.
    fn drop(&mut self) {
        _ = self.post.send(None);
    }
}

/// Delivers each letter after a random delay. Gives when each was posted and how long it took.
///
/// It runs the producers' `tasks` too, since waking another thread would add to the delay unseen.
fn deliver(
    letters: &mpsc::Receiver<Letter>,
    tasks: Option<&Runtime>,
    transit: TimeDistribution,
    seed: u64,
) -> Vec<(Instant, Duration)> {
    sharpen_timers();
    let (transit, mut random) = (Sampler::new(transit), Random::new(seed));
    let (started, mut pending, mut delays) = (Instant::now(), Calendar::new(), Vec::new());
    loop {
        let until_due = pending.next_time() - started.elapsed().as_secs_f64();
        if until_due <= 0.0
            && let Some((_, (posted, delivery))) = pending.pop()
        {
            let delivery: Box<dyn FnOnce() + Send> = delivery;
            delays.push((posted, Instant::elapsed(&posted)));
            delivery();
            if let Some(tasks) = tasks {
                tasks.block_on(run_other_tasks());
            }
            continue;
        }
        match letters.recv_timeout(Time::of(until_due.min(60.0)).into()) {
            Ok(Some((posted, delivery))) => {
                let since_start = posted.saturating_duration_since(started).as_secs_f64();
                let due = since_start + transit.sample(&mut random);
                pending.schedule(due, (posted, delivery));
            }
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            Ok(None) | Err(mpsc::RecvTimeoutError::Disconnected) => return delays,
        }
    }
}

/// Yields to the tasks that were started or woken from outside the runtime.
async fn run_other_tasks() {
    let runtime = Handle::current();
    while runtime.metrics().global_queue_depth() > 0 {
        tokio::task::yield_now().await;
    }
}

impl Transport for Local {
    type Producer = Producer<()>;
    type Consumer = Consumer<()>;

    const MOST_COPIES: usize = 64;

    fn open(&mut self, layout: &Layout<'_>, seed: u64) -> Result<Endpoints<Self>, LabError> {
        let workload = layout.workload;
        let mut builder = WorkQueue::builder()
            .max_hops(workload.max_hops as usize)
            .batch(workload.batch as usize)
            .adaptive(workload.adaptive)
            .rescue(workload.rescue)
            .seed(seed);
        if let Some(reach) = workload.connectivity {
            builder = builder.connectivity(reach as usize);
        }
        if workload.producers.len() > 1 {
            let columns = 0..layout.producer_pattern.len();
            let row = |consumer| columns.clone().map(move |to| layout.weight(consumer, to));
            builder = builder.weights((0..layout.consumer_pattern.len()).map(row));
        }
        if let Some(courier) = &self.courier {
            let post = courier.post.clone();
            builder = builder.transit(Arc::new(move |delivery| {
                // It fails only after the experiment, when nobody waits for the message.
                _ = post.send(Some((Instant::now(), delivery)));
            }));
        }

        let _inside = self.tasks.as_ref().map(Handle::enter);
        if self.tasks.is_some() {
            builder = builder.over_channels();
        }

        let refused = |error: BuildError| LabError::Input(error.to_string());
        let queue = builder.build().map_err(refused)?;
        let producer = |index| {
            let buffers = workload.producers[layout.producer_class(index)].buffers;
            queue.producer_with_buffers(buffers as usize)
        };
        let producers: Result<_, _> = (0..layout.producers()).map(producer).collect();
        let consumers = (0..layout.consumers()).map(|_| queue.consumer());
        Ok((producers.map_err(refused)?, consumers.collect()))
    }

    fn close(self) -> Vec<(Instant, Duration)> {
        let thread = self.courier.and_then(|mut courier| courier.thread.take());
        let delays = thread.map(|thread| thread.join());
        delays.map_or_else(Vec::new, |delays| {
            delays.unwrap_or_else(|cause| std::panic::resume_unwind(cause))
        })
    }
}

impl Outlet for Producer<()> {
    fn send(&mut self, make: impl FnOnce()) -> bool {
        self.blocking_reserve().is_ok_and(|permit| {
            make();
            permit.send(()).is_ok()
        })
    }
}

impl Inlet for Consumer<()> {
    fn receive(&mut self, timeout: Duration) -> bool {
        self.blocking_recv_timeout(timeout).is_ok()
    }

    fn stats(&self) -> ConsumerStats {
        Consumer::stats(self)
    }
}
