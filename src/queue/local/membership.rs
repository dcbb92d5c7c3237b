//! Joining, leaving and closing.

use std::sync::Arc;

use super::buffer::Buffer;
use super::members::Members;
use super::request::Requester;
use super::ring::{Writer, ring};
use super::slot::Slot;
use super::{DRAINED, Queue, waking};
use crate::events::emit;
use crate::meter::ProducerStats;
use crate::sync::atomic::Ordering::{Relaxed, Release};

impl<T: Send + 'static> Queue<T> {
    /// Changes the members. If that may change what a parked probe can hope for, it starts a new
    /// epoch, and their consumers ask again.
    fn change_members<R>(self: &Arc<Self>, change: impl FnOnce(&mut Members) -> R) -> R {
        let mut members = self.members.lock();
        let producers = |members: &Members| (members.producers_joined, members.producers.len());
        let before = producers(&members);
        let result = change(&mut members);
        if self.config.restricted || members.is_closed || producers(&members) != before {
            self.topologies.outdate();
        }
        // Relaxed: only written under this lock.
        let epoch = self.epoch.load(Relaxed);
        let next = match epoch {
            _ if members.is_drained() => DRAINED,
            _ if self.config.restricted => epoch + 1,
            _ => epoch,
        };
        if next != epoch {
            // Release: who sees the epoch sees the topology's version.
            self.epoch.store(next, Release);
            drop(members);
            self.dismiss_all();
        }
        result
    }

    /// The members' lock must be held, unless the queue is not shared yet.
    pub(super) fn add_slot(self: &Arc<Self>) -> usize {
        let slot = self.slots.len();
        self.listings.extend_to(slot);
        self.slots.push(Slot::new(self.spawn_task(slot)));
        slot
    }

    /// Gives the new producer's id, its slot, and the end of its ring that it sends into.
    pub(super) fn add_producer(self: &Arc<Self>, buffers: usize) -> (u64, usize, Writer<T>) {
        let (writer, reader) = ring();
        let (id, slot) = self.change_members(|members| {
            let id = members.producers_joined;
            members.producers_joined += 1;
            let slot = (members.vacant_slots.pop()).unwrap_or_else(|| self.add_slot());
            members.producers.insert(id, slot);
            let mut state = self.slots[slot].lock();
            state.buffer = Some(Buffer::new(id, reader, buffers, &self.config.settings));
            if members.is_closed {
                state.end_producer();
            } else {
                self.sources.add(members, slot);
            }
            (id, slot)
        });
        emit!(
            DEBUG,
            "waitline::queue",
            "producer joined",
            queue = self.config.name.clone(),
            producer = id,
            buffers = buffers
        );
        (id, slot, writer)
    }

    /// The producer's last handle is gone. It keeps its slot until its items are taken.
    pub(super) fn remove_producer(self: &Arc<Self>, slot: usize) {
        let mut state = self.slots[slot].lock();
        state.end_producer();
        let buffer = state.own_buffer();
        buffer.disown();
        let (id, buffered) = (buffer.producer, buffer.buffered());
        self.settle_ended(slot, state);
        emit!(
            DEBUG,
            "waitline::queue",
            "producer left",
            queue = self.config.name.clone(),
            producer = id,
            buffered = buffered
        );
    }

    /// If the slot's producer is finished, probes no longer go there. Without a handle, it leaves.
    #[cold]
    pub(super) fn retire(self: &Arc<Self>, slot: usize) {
        self.change_members(|members| {
            let mut state = self.slots[slot].lock();
            if !state.buffer.as_ref().is_some_and(Buffer::is_finished) {
                return;
            }
            self.sources.remove(members, slot);
            self.listings.check_stock(slot, &mut state);
            if let Some(mut buffer) = state.buffer.take_if(|buffer| !buffer.has_owner()) {
                members.producers.remove(&buffer.producer);
                members.vacant_slots.push(slot);
                members.past_producers.merge(&ProducerStats {
                    buffers: 0,
                    ..buffer.stats()
                });
            }
        });
    }

    pub(super) fn add_consumer(self: &Arc<Self>) -> Arc<Requester> {
        let requester = self.change_members(|members| {
            let requester = Arc::new(Requester::new(members.consumers_joined));
            members.consumers_joined += 1;
            (members.consumers).insert(requester.id, Arc::clone(&requester));
            requester
        });
        emit!(
            DEBUG,
            "waitline::queue",
            "consumer joined",
            queue = self.config.name.clone(),
            consumer = requester.id
        );
        requester
    }

    pub(super) fn remove_consumer(self: &Arc<Self>, requester: &Requester) {
        emit!(
            DEBUG,
            "waitline::queue",
            "consumer left",
            queue = self.config.name.clone(),
            consumer = requester.id
        );
        self.wind_down(|members| {
            members.consumers.remove(&requester.id);
            members.past_consumers.merge(&requester.meter.stats());
            false
        });
    }

    /// No more will join.
    pub(in crate::queue) fn seal(self: &Arc<Self>) {
        self.wind_down(|members| {
            members.is_sealed = true;
            false
        });
    }

    /// Makes every send fail from now on.
    pub(in crate::queue) fn close(self: &Arc<Self>) {
        self.wind_down(|members| {
            members.is_sealed = true;
            true
        });
    }

    /// Makes a change, and closes the queue if that says so or leaves nobody to take the items.
    fn wind_down(self: &Arc<Self>, change: impl FnOnce(&mut Members) -> bool) {
        let closing = self.change_members(|members| {
            let is_asked = change(members);
            let is_deserted = members.is_sealed && members.consumers.is_empty();
            (is_asked || is_deserted).then(|| {
                members.is_closed = true;
                let slots = Vec::from_iter(members.producers.values().copied());
                // All stop before anyone is told, so that nobody who knows can still send.
                for &slot in &slots {
                    let mut state = self.slots[slot].lock();
                    state.end_producer();
                    // Now, since another thread may find the queue drained before this one goes on.
                    self.listings.update(slot, &mut state);
                }
                let is_dropping = is_deserted && self.config.drop_when_closed;
                let clear = |&slot: &usize| self.slots[slot].lock().own_buffer().clear();
                let dropped = Vec::from_iter(slots.iter().filter(|_| is_dropping).map(clear));
                (slots, dropped)
            })
        });
        let Some((slots, dropped)) = closing else {
            return;
        };
        for slot in slots {
            self.settle_ended(slot, self.slots[slot].lock());
        }
        waking(|| self.closed.notify_waiters());
        // Last, since a destructor may panic, or use the queue.
        drop(dropped);
    }

    pub(in crate::queue) fn is_closed(&self) -> bool {
        self.members.lock().is_closed
    }

    /// Whether no more items can be sent, because it is closed or nobody is left to send them.
    pub(in crate::queue) fn has_ended(&self) -> bool {
        let members = self.members.lock();
        let has_ended = |&slot: &usize| self.slots[slot].lock().own_buffer().has_ended();
        members.is_sealed && members.producers.values().all(has_ended)
    }

    pub(in crate::queue) async fn closed(&self) {
        // It hears `notify_waiters` from the moment it is made.
        let notified = self.closed.notified();
        if !self.is_closed() {
            notified.await;
        }
    }
}
