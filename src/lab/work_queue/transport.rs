//! What the experiment needs of a queue, whatever carries its messages.

use std::time::{Duration, Instant};

use crate::lab::LabError;
use crate::meter::ConsumerStats;
use crate::model::work_queue::Layout;

/// A way to run queues for one experiment. Each endpoint is driven by a thread of its own.
pub(crate) trait Transport {
    type Producer: Outlet;
    type Consumer: Inlet;

    /// How many queues may run side by side without slowing each other down.
    const MOST_COPIES: usize;

    /// Sets up one more queue, before the clock starts. Endpoint `i` is the layout's endpoint `i`.
    fn open(&mut self, layout: &Layout<'_>, seed: u64) -> Result<Endpoints<Self>, LabError>;

    /// Ends the experiment, once every endpoint is dropped. Gives samples of the transit time,
    /// each with when it was taken. Without any, the workload's transit time is taken as true.
    fn close(self) -> Vec<(Instant, Duration)>;
}

pub(crate) type Endpoints<T> = (
    Vec<<T as Transport>::Producer>,
    Vec<<T as Transport>::Consumer>,
);

/// The sending end.
pub(crate) trait Outlet: Send {
    /// Waits for a free buffer, calls `make`, and sends an item. False if it could not.
    ///
    /// The consumers are dropped when the time is up, and that must end the wait.
    fn send(&mut self, make: impl FnOnce()) -> bool;
}

/// The receiving end.
pub(crate) trait Inlet: Send {
    /// Waits for an item. False if none came in time.
    fn receive(&mut self, timeout: Duration) -> bool;

    /// Of these, the experiment reads `requests`, `probes` and `parks`.
    fn stats(&self) -> ConsumerStats;
}
