//! The handle through which this process's producers and consumers join.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::Codec;
use super::link::Link;
use super::{Builder, ConnectError, Connection, Consumer, Producer};
use crate::meter::QueueStats;
use crate::queue::builder::check_count;
use crate::queue::{BuildError, Monitor};

/// One process's way into a named queue. See the [module](super) for an example.
///
/// Its endpoints share one connection, and outlive this handle. Unlike a local queue it never
/// closes, as a producer may always join from elsewhere.
pub struct WorkQueue<T> {
    link: Arc<Link>,
    codec: Codec<T>,
}

impl<T: Serialize + DeserializeOwned + Send + 'static> WorkQueue<T> {
    /// Starts from the default settings, for items that travel as CBOR.
    ///
    /// The name is 1 to 128 ASCII letters, digits, `_` or `-`. The queue is listed under it in
    /// [`meter::snapshot`](crate::meter::snapshot).
    pub fn builder(name: impl Into<String>) -> Builder<T> {
        Builder::new(name.into(), Codec::CBOR)
    }
}

impl WorkQueue<Bytes> {
    /// As [`builder`](Self::builder), for bytes that travel as they are.
    ///
    /// ```no_run
    /// # async fn send() -> Result<(), Box<dyn std::error::Error>> {
    /// use waitline::queue::nats::WorkQueue;
    ///
    /// let queue = WorkQueue::raw_builder("lines").connect("nats://127.0.0.1:4222").await?;
    /// queue.producer().send("for `waitline consume`".into()).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn raw_builder(name: impl Into<String>) -> Builder<Bytes> {
        Builder::new(name.into(), Codec::RAW)
    }
}

impl<T: Send + 'static> WorkQueue<T> {
    pub(super) fn new(link: Arc<Link>, codec: Codec<T>) -> Self {
        Self { link, codec }
    }

    /// Adds a producer.
    #[must_use]
    pub fn producer(&self) -> Producer<T> {
        Producer::join(&self.link, self.codec, self.link.settings.queue.buffers)
    }

    /// Adds a producer with a buffer of its own size.
    ///
    /// # Errors
    ///
    /// If `buffers` is zero.
    pub fn producer_with_buffers(&self, buffers: usize) -> Result<Producer<T>, BuildError> {
        check_count("buffers", buffers, usize::MAX)?;
        Ok(Producer::join(&self.link, self.codec, buffers))
    }

    /// Adds a consumer.
    #[must_use]
    pub fn consumer(&self) -> Consumer<T> {
        Consumer::join(&self.link, self.codec)
    }

    /// What the endpoints from this handle and its clones have done. Redeliveries are counted at
    /// the producers.
    #[must_use]
    pub fn stats(&self) -> QueueStats {
        self.link.meter.stats()
    }

    /// A way to read the statistics that does not keep the connection open.
    #[must_use]
    pub fn monitor(&self) -> Monitor {
        let meter = Arc::clone(&self.link.meter);
        Monitor::new(move || meter.stats())
    }

    /// The most bytes that an encoded item may take: the server's `max_payload`, less 80.
    #[must_use]
    pub fn max_item_size(&self) -> usize {
        self.link.max_item_size()
    }

    /// Whether the server is connected now. Endpoints ride out an outage by themselves.
    #[must_use]
    pub fn is_connected(&self) -> bool {
        self.link.is_connected()
    }

    /// The state of the connection, and what has gone wrong with it lately.
    #[must_use]
    pub fn connection(&self) -> Connection {
        self.link.troubles.describe(self.link.state())
    }

    /// Times one message from here through the server and back: the transit time of the model.
    ///
    /// # Errors
    ///
    /// If it has not come back within 5 s.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    pub async fn measure_transit(&self) -> Result<Duration, ConnectError> {
        self.link.echo().await
    }
}

impl<T> Clone for WorkQueue<T> {
    fn clone(&self) -> Self {
        Self {
            link: Arc::clone(&self.link),
            codec: self.codec,
        }
    }
}

impl<T> fmt::Debug for WorkQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkQueue")
            .field("name", &self.link.name)
            .field("settings", &self.link.settings)
            .finish_non_exhaustive()
    }
}
