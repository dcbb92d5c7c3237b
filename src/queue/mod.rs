//! A work queue with no central buffer: Johnson's stochastic distributed queue.
//!
//! Each [`Producer`] keeps its own bounded buffer. A [`Consumer`] that wants an item probes a
//! producer at random. An empty producer forwards the probe, up to `max_hops` producers in all, and
//! the last one parks it until it has an item. Start at [`WorkQueue`].
//!
//! - Each item is delivered exactly once. Items of different producers have no order.
//! - Producers and consumers join and leave at any time. A dropped producer's items are still
//!   delivered, and a dropped consumer's go to another.
//! - Memory is bounded by the buffers and the endpoints, and an idle queue uses no CPU.
//! - Tasks and plain threads can share one queue.
//! - Probes travel over shared memory, or [over tokio's channels](Builder::over_channels).

#[cfg_attr(
    not(feature = "nats"),
    allow(dead_code, unused_imports, reason = "each transport uses a part of it")
)]
pub(crate) mod protocol;

#[cfg(feature = "queue")]
mod access;
#[cfg(feature = "queue")]
mod budget;
#[cfg(feature = "queue")]
mod builder;
#[cfg(feature = "queue")]
mod consumer;
#[cfg(feature = "queue")]
mod error;
#[cfg(feature = "queue")]
mod local;
#[cfg(feature = "nats")]
pub mod nats;
#[cfg(feature = "queue")]
mod producer;
#[cfg(feature = "queue")]
mod send;
#[cfg(feature = "queue")]
mod sender;
#[cfg(feature = "queue")]
mod work_queue;

#[cfg(feature = "queue")]
pub use self::{
    builder::Builder,
    consumer::Consumer,
    error::{
        BuildError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
    },
    producer::{Permit, Producer},
    sender::Sender,
    work_queue::{Monitor, WorkQueue},
};
