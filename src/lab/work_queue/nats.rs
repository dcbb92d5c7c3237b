//! The queue over a NATS server, with the transit time measured alongside.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, Runtime};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::transport::{Endpoints, Inlet, Outlet, Transport};
use crate::lab::{LabError, network};
use crate::meter::ConsumerStats;
use crate::model::work_queue::{Layout, Workload};
use crate::queue::nats::{Bytes, Consumer, Delivery, Producer, Server, WorkQueue};

const SAMPLE_GAP: Duration = Duration::from_millis(4);

pub(super) struct Nats {
    queue: WorkQueue<Bytes>,
    /// Each consumer holds a receiver, so this is closed when they have all gone.
    consumers: watch::Sender<()>,
    sampler: Option<JoinHandle<Vec<(Instant, Duration)>>>,
    runtime: Runtime,
}

fn check_uniform(workload: &Workload) -> Result<(), LabError> {
    let is_even = |weights: &[f64]| weights.iter().all(|&weight| weight == weights[0]);
    let shared: Vec<f64> = workload.producers.iter().map(|p| p.weight).collect();
    let mut rows = workload.consumers.iter().map(|c| c.weights.as_deref());
    if workload.adaptive
        || workload.connectivity.is_some()
        || !rows.all(|own| is_even(own.unwrap_or(&shared)))
    {
        return Err(LabError::Input(
            "over NATS the server draws producers evenly, so --nats cannot go with weights, \
             --adaptive or --connectivity"
                .to_owned(),
        ));
    }
    Ok(())
}

impl Nats {
    pub(super) fn connect(server: Server, workload: &Workload) -> Result<Self, LabError> {
        Layout::new(workload)?;
        check_uniform(workload)?;
        // A name of its own, so that it can meet no other queue on the server.
        let name = format!("compare-{:016x}", RandomState::new().hash_one(()));
        let builder = WorkQueue::raw_builder(name)
            .max_hops(workload.max_hops as usize)
            .batch(workload.batch as usize)
            .rescue(workload.rescue)
            .max_unacknowledged(usize::MAX);
        let (runtime, queue) = network::start(builder.connect(server))?;
        Ok(Self {
            queue,
            consumers: watch::Sender::new(()),
            sampler: None,
            runtime,
        })
    }
}

/// Times messages that share the connection, and so the load, with the probes.
async fn sample(queue: WorkQueue<Bytes>, consumers: watch::Sender<()>) -> Vec<(Instant, Duration)> {
    let mut samples = Vec::new();
    while !consumers.is_closed() {
        let sent = Instant::now();
        samples.extend(queue.measure_transit().await.map(|transit| (sent, transit)));
        tokio::time::sleep(SAMPLE_GAP).await;
    }
    samples
}

impl Transport for Nats {
    type Producer = Sender;
    type Consumer = Receiver;

    const MOST_COPIES: usize = 1;

    fn open(&mut self, layout: &Layout<'_>, _seed: u64) -> Result<Endpoints<Self>, LabError> {
        let receiver = |_| Receiver {
            consumer: self.queue.consumer(),
            _present: self.consumers.subscribe(),
        };
        let receivers = (0..layout.consumers()).map(receiver).collect();
        let sender = |index| {
            let buffers = layout.workload.producers[layout.producer_class(index)].buffers;
            let producer = self.queue.producer_with_buffers(buffers as usize);
            Ok(Sender {
                producer: producer.map_err(|error| LabError::Input(error.to_string()))?,
                consumers: self.consumers.clone(),
                runtime: self.runtime.handle().clone(),
            })
        };
        let senders: Result<_, LabError> = (0..layout.producers()).map(sender).collect();
        let sampler = sample(self.queue.clone(), self.consumers.clone());
        self.sampler = Some(self.runtime.spawn(sampler));
        Ok((senders?, receivers))
    }

    fn close(self) -> Vec<(Instant, Duration)> {
        let samples = self.sampler.map(|sampler| self.runtime.block_on(sampler));
        samples.and_then(Result::ok).unwrap_or_default()
    }
}

pub(super) struct Sender {
    producer: Producer<Bytes>,
    consumers: watch::Sender<()>,
    runtime: Handle,
}

impl Outlet for Sender {
    fn send(&mut self, make: impl FnOnce()) -> bool {
        let permit = self.runtime.block_on(async {
            tokio::select! {
                biased;
                permit = self.producer.reserve() => permit.ok(),
                () = self.consumers.closed() => None,
            }
        });
        permit.is_some_and(|permit| {
            make();
            permit.send(Bytes::new()).is_ok()
        })
    }
}

pub(super) struct Receiver {
    consumer: Consumer<Bytes>,
    _present: watch::Receiver<()>,
}

impl Inlet for Receiver {
    fn receive(&mut self, timeout: Duration) -> bool {
        let delivery = self.consumer.blocking_recv_timeout(timeout);
        delivery.map(Delivery::ack).is_ok()
    }

    fn stats(&self) -> ConsumerStats {
        self.consumer.stats()
    }
}
