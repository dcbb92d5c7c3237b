//! A producer's side of the queue: the sends that take its lock.

use std::iter;
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::Queue;
use super::blocked::Ticket;
use super::buffer::Buffer;
use super::ring::Writer;
use crate::events::emit;
use crate::meter::ProducerStats;
use crate::queue::SendError;

/// A producer's hold on its slot.
pub(in crate::queue) struct Outlet<T: Send + 'static> {
    pub(in crate::queue) queue: Arc<Queue<T>>,
    pub(in crate::queue) id: u64,
    slot: usize,
}

/// What a send does if the buffer is full.
pub(in crate::queue) enum IfFull {
    GiveUp,
    Wait(Waker),
    /// It has seen room. Items that came back since then do not take it away.
    Overfill,
}

impl<T: Send + 'static> Outlet<T> {
    pub(in crate::queue) fn join(queue: &Arc<Queue<T>>, buffers: usize) -> (Self, Writer<T>) {
        let (id, slot, writer) = queue.add_producer(buffers);
        let queue = Arc::clone(queue);
        (Self { queue, id, slot }, writer)
    }

    /// Leaves the writer with the buffer, for the sends that bring none.
    pub(in crate::queue) fn share(&self, writer: Writer<T>) {
        let mut state = self.queue.slots[self.slot].lock();
        let buffer = state.own_buffer();
        // A wait that was leaked would hold up the line.
        let leaked = buffer.unblock(buffer.blocked.first());
        buffer.shared_writer = Some(writer);
        drop(state);
        drop(leaked);
    }

    #[inline]
    pub(in crate::queue) fn sending<'a>(
        &'a self,
        writer: Option<&'a mut Writer<T>>,
    ) -> Sending<'a, T> {
        Sending {
            outlet: self,
            writer,
            ticket: None,
        }
    }

    pub(in crate::queue) fn take_buffered(&self, writer: Option<&mut Writer<T>>) -> Vec<T> {
        let mut state = self.queue.slots[self.slot].lock();
        let items = with_writer(state.own_buffer(), writer, Buffer::take_buffered);
        self.queue.settle(self.slot, state, Vec::new());
        items
    }

    pub(in crate::queue) fn is_closed(&self) -> bool {
        self.queue.slots[self.slot].lock().own_buffer().has_ended()
    }

    pub(in crate::queue) fn stats(&self) -> ProducerStats {
        self.queue.slots[self.slot].lock().own_buffer().stats()
    }
}

impl<T: Send + 'static> Drop for Outlet<T> {
    fn drop(&mut self) {
        self.queue.remove_producer(self.slot);
    }
}

#[inline]
fn with_writer<T, R>(
    buffer: &mut Buffer<T>,
    own: Option<&mut Writer<T>>,
    write: impl FnOnce(&mut Buffer<T>, &mut Writer<T>) -> R,
) -> R {
    let mut shared = buffer.shared_writer.take();
    let writer = own.or(shared.as_mut());
    let result = write(buffer, writer.expect("a writer is owned or shared"));
    buffer.shared_writer = shared;
    result
}

/// One call that sends. A wait for room ends in the statistics even if it is given up.
pub(in crate::queue) struct Sending<'a, T: Send + 'static> {
    outlet: &'a Outlet<T>,
    /// `None` if senders share the producer.
    writer: Option<&'a mut Writer<T>>,
    ticket: Option<Ticket>,
}

impl<T: Send + 'static> Sending<'_, T> {
    /// Is ready once there is room, which it fills with as many of `items` as it may.
    ///
    /// `items` is called under the lock, so it must only move them.
    pub(in crate::queue) fn poll(
        &mut self,
        if_full: IfFull,
        items: impl FnMut() -> Option<T>,
    ) -> Poll<Result<(), SendError<()>>> {
        let Outlet { queue, slot, id } = self.outlet;
        let mut state = queue.slots[*slot].lock();
        let buffer = state.own_buffer();
        buffer.catch_up();
        let is_sole = self.writer.is_some();
        // A sole owner's ticket is the one in line, even if an earlier call leaked it.
        let ticket = if is_sole {
            buffer.blocked.first()
        } else {
            self.ticket
        };
        if buffer.has_ended() {
            let waker = buffer.unblock(ticket);
            self.ticket = None;
            drop(state);
            drop(waker);
            return Poll::Ready(Err(SendError(())));
        }
        let room = buffer.blocked.share(ticket, buffer.room());
        match if_full {
            IfFull::GiveUp if room == 0 => return Poll::Pending,
            IfFull::Wait(waker) if room == 0 => {
                let (ticket, replaced) = buffer.blocked.wait(ticket, waker);
                drop(state);
                drop(replaced);
                if self.ticket.replace(ticket).is_none() {
                    emit!(
                        TRACE,
                        "waitline::queue",
                        "producer blocked",
                        queue = queue.config.name.clone(),
                        producer = *id
                    );
                }
                return Poll::Pending;
            }
            _ => {}
        }

        let waker = buffer.unblock(ticket);
        self.ticket = None;
        let served = with_writer(buffer, self.writer.as_deref_mut(), |buffer, writer| {
            let served = buffer.extend(writer, iter::from_fn(items).take(room.max(1)));
            if is_sole {
                buffer.allow(writer);
            }
            served
        });
        let has_new_rate = buffer.has_new_rate();
        queue.settle(*slot, state, served);
        drop(waker);
        if has_new_rate {
            queue.report_rate();
        }
        Poll::Ready(Ok(()))
    }

    #[cold]
    fn give_up(&mut self) {
        let Outlet { queue, slot, .. } = self.outlet;
        let mut state = queue.slots[*slot].lock();
        let waker = state.own_buffer().unblock(self.ticket);
        queue.settle(*slot, state, Vec::new());
        drop(waker);
    }
}

impl<T: Send + 'static> Drop for Sending<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.ticket.is_some() {
            self.give_up();
        }
    }
}
