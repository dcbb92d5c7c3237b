//! Carries a probe from producer to producer, until it is answered or parked.
//!
//! Over shared memory a hop is a call. Over channels it is a message to the producer's task.

use std::sync::Arc;

use tokio::sync::mpsc::{self, error::TryRecvError};

use super::Queue;
use super::buffer::Outcome;
use super::request::{Loan, Park, Probe};
use crate::events::emit;

/// Where a probe goes.
#[derive(Clone, Copy)]
pub(super) enum Destination {
    Producer(usize),
    /// Its consumer reaches no producer, so it waits for one.
    Nowhere,
}

impl From<Option<usize>> for Destination {
    fn from(slot: Option<usize>) -> Self {
        slot.map_or(Self::Nowhere, Self::Producer)
    }
}

impl<T: Send + 'static> Queue<T> {
    /// Sends a probe to `first`, or else to a producer that it draws.
    pub(super) fn send_probe(self: &Arc<Self>, mut probe: Probe, mut first: Option<Destination>) {
        loop {
            let origin = &mut probe.consumer;
            let draw = || self.draw(origin.requester.id, &mut origin.random).into();
            let Destination::Producer(slot) = first.take().unwrap_or_else(draw) else {
                _ = self.visit(probe, Destination::Nowhere);
                return;
            };
            if self.config.transit.is_some() {
                return self.after_transit(move |queue| queue.forward(queue.carry(probe, slot)));
            }
            match self.carry(probe, slot) {
                Some(forwarded) => probe = forwarded,
                None => return,
            }
        }
    }

    fn forward(self: &Arc<Self>, probe: Option<Probe>) {
        if let Some(probe) = probe {
            self.send_probe(probe, None);
        }
    }

    /// Runs `arrive` at once, or in an experiment when a message's transit time has passed.
    pub(super) fn after_transit(
        self: &Arc<Self>,
        arrive: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) {
        match &self.config.transit {
            None => arrive(self),
            Some(transit) => {
                let queue = Arc::clone(self);
                transit(Box::new(move || arrive(&queue)));
            }
        }
    }

    /// Makes one hop. Gives the probe back if the caller is to forward it.
    #[must_use]
    fn carry(self: &Arc<Self>, probe: Probe, slot: usize) -> Option<Probe> {
        let probe = match &self.slots[slot].task {
            // It fails once the task's runtime has shut down. The sender then does the task's work.
            Some(task) => task.send(probe).err()?.0,
            None => probe,
        };
        self.visit(probe, Destination::Producer(slot))
    }

    /// A probe arrives. Gives it back if it is to be forwarded.
    #[must_use]
    fn visit(self: &Arc<Self>, mut probe: Probe, destination: Destination) -> Option<Probe> {
        let (slot, meets_producer) = match destination {
            Destination::Producer(slot) => (slot, true),
            Destination::Nowhere => (0, false),
        };
        let requester = Arc::clone(&probe.consumer.requester);
        let mut state = self.slots[slot].lock();
        // The slot may have a producer now that is out of its reach.
        if probe.consumer.epoch != self.epoch() {
            drop(state);
            self.reply(probe, Loan::default());
            return None;
        }
        // Held until the park is noted, so that a consumer that cancels can find its probe.
        let mut request = requester.lock();
        if !request.keep_if_wanted() {
            return None;
        }
        probe.consumer.park_number = state.parks;
        let buffer = state.buffer.as_mut().filter(|_| meets_producer);
        let producer = buffer.as_ref().map(|buffer| buffer.producer);
        let outcome = match buffer {
            Some(buffer) => buffer.on_probe(&mut probe),
            None => Outcome::Parked(None),
        };
        let place = match (outcome, producer) {
            (Outcome::Lent(items), Some(producer)) => {
                drop(request);
                self.settle_taken(slot, state);
                self.reply(
                    probe,
                    Loan {
                        slot,
                        producer,
                        items,
                    },
                );
                return None;
            }
            (Outcome::Parked(place), _) => producer.zip(place),
            _ => return Some(probe),
        };

        let (number, hops, epoch) = (state.parks, probe.request.hops, probe.consumer.epoch);
        request.note_park(Park {
            slot,
            number,
            place,
        });
        requester.meter.count_park();
        drop(request);
        state.parks += 1;
        if place.is_none() {
            state.add_orphan(probe);
        }
        self.listings.update(slot, &mut state);
        drop(state);
        emit!(
            TRACE,
            "waitline::queue",
            "consumer parked",
            queue = self.config.name.clone(),
            consumer = requester.id,
            producer = place.map(|(producer, _)| producer),
            hops = hops,
        );
        if self.config.settings.rescue || place.is_none() {
            self.after_parking(slot, Some((requester.id, epoch)));
        }
        None
    }

    /// Takes a probe back. False if it has left to be answered.
    pub(super) fn withdraw(&self, park: Park) -> bool {
        let mut state = self.slots[park.slot].lock();
        let probe = state.withdraw(park);
        self.listings.update(park.slot, &mut state);
        probe.is_some()
    }

    /// Starts the task of `slot`, if the queue is over channels. It ends with the queue.
    pub(super) fn spawn_task(
        self: &Arc<Self>,
        slot: usize,
    ) -> Option<mpsc::UnboundedSender<Probe>> {
        let runtime = self.config.runtime.as_ref()?;
        // Each consumer has at most one probe out, and that bounds it.
        let (sender, probes) = mpsc::unbounded_channel();
        let queue = Arc::downgrade(self);
        let serve = move |probe| {
            if let Some(queue) = queue.upgrade() {
                queue.forward(queue.visit(probe, Destination::Producer(slot)));
            }
        };
        runtime.spawn(Inbox { probes, serve }.run());
        Some(sender)
    }
}

/// The probes on their way to one producer's task.
struct Inbox<F: Fn(Probe)> {
    probes: mpsc::UnboundedReceiver<Probe>,
    serve: F,
}

impl<F: Fn(Probe)> Inbox<F> {
    async fn run(mut self) {
        while let Some(probe) = self.probes.recv().await {
            (self.serve)(probe);
        }
    }
}

/// A task that is cut short still serves what it was sent, since consumers wait for the replies.
impl<F: Fn(Probe)> Drop for Inbox<F> {
    fn drop(&mut self) {
        self.probes.close();
        loop {
            match self.probes.try_recv() {
                Ok(probe) => (self.serve)(probe),
                // A sender that came before the close has yet to put its probe in.
                Err(TryRecvError::Empty) => std::thread::yield_now(),
                Err(TryRecvError::Disconnected) => return,
            }
        }
    }
}
