//! Setting up a queue over NATS.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use async_nats::Client;
use tokio::runtime::Handle;

use super::codec::Codec;
use super::connection::Troubles;
use super::link::Link;
use super::meter::Meter;
use super::node::{LONGEST_LEASE, Settings};
use super::rights::check_rights;
use super::subjects::Subjects;
use super::watchdog::watch;
use super::{ConnectError, Server, WorkQueue};
use crate::queue::builder::check_count;

const SHORTEST_LEASE: Duration = Duration::from_millis(10);
const MOST_HOPS: usize = 10_000;

/// Settings for this process's endpoints of a [`WorkQueue`]. Other processes may choose others.
///
/// The defaults are the local queue's: 5 buffers, 3 hops, no batching. For short jobs, raise
/// [`buffers`](Self::buffers) and [`batch`](Self::batch).
///
/// ```no_run
/// # async fn connect() -> Result<(), waitline::queue::nats::ConnectError> {
/// use std::time::Duration;
/// use waitline::queue::nats::WorkQueue;
///
/// let queue = WorkQueue::<u64>::builder("orders")
///     .buffers(1024)
///     .batch(256)
///     .lease(Duration::from_secs(5))
///     .connect("nats://127.0.0.1:4222")
///     .await?;
/// # Ok(())
/// # }
/// ```
#[must_use]
pub struct Builder<T> {
    name: String,
    settings: Settings,
    codec: Codec<T>,
}

impl<T: Send + 'static> Builder<T> {
    pub(super) fn new(name: String, codec: Codec<T>) -> Self {
        Self {
            name,
            settings: Settings::default(),
            codec,
        }
    }

    /// How many items each producer buffers before `send` waits. Items on loan are not counted.
    pub fn buffers(mut self, buffers: usize) -> Self {
        self.settings.queue.buffers = buffers;
        self
    }

    /// After how many hops a producer parks a request rather than forward it. At most 10,000.
    pub fn max_hops(mut self, max_hops: usize) -> Self {
        self.settings.queue.max_hops = max_hops;
        self
    }

    /// How many items a consumer asks for at once. A reply never waits to fill.
    ///
    /// Items that the consumer has not taken within 100 ms go back, at no cost in attempts, and it
    /// asks for fewer next time.
    pub fn batch(mut self, batch: usize) -> Self {
        self.settings.queue.batch = batch;
        self
    }

    /// Whether a waiting consumer moves as soon as another producer has an item. On by default.
    ///
    /// Turn it off for the paper's behaviour. A consumer then moves only when it renews its
    /// request, every 2 s.
    pub fn rescue(mut self, rescue: bool) -> Self {
        self.settings.queue.rescue = rescue;
        self
    }

    /// How long a producer gives a consumer to acknowledge an item, before it offers it again.
    ///
    /// From 10 ms to 24 h, and 30 s by default. A job can [extend](super::Lease::extend) its own.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.settings.lease = lease;
        self
    }

    /// After how many failed attempts a producer hands an item back to its caller. 5 by default.
    ///
    /// An attempt fails unless its delivery is acknowledged in time or released.
    pub fn max_attempts(mut self, attempts: u32) -> Self {
        self.settings.max_attempts = attempts;
        self
    }

    /// How long a failed item rests before it is offered again: `first`, and twice as long after
    /// each further failure, up to `longest`. Each rest is cut by up to half, at random.
    ///
    /// 200 ms and 10 s by default. An item whose lease ran out has waited already, and does not rest.
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.settings.backoff = (first, longest);
        self
    }

    /// How many items a producer keeps in all before `send` waits: buffered, on loan, or failed
    /// and not collected. 65,536 by default.
    pub fn max_unacknowledged(mut self, items: usize) -> Self {
        self.settings.max_unacknowledged = items;
        self
    }

    /// The same limit in encoded bytes, which the last item may overstep. 64 MiB by default.
    pub fn max_bytes(mut self, bytes: usize) -> Self {
        self.settings.max_bytes = bytes;
        self
    }

    fn check(&self) -> Result<Subjects, ConnectError> {
        let Settings { queue, lease, .. } = &self.settings;
        check_count("max_hops", queue.max_hops, MOST_HOPS)?;
        for (setting, count) in [
            ("buffers", queue.buffers),
            ("batch", queue.batch),
            ("max_attempts", self.settings.max_attempts as usize),
            ("max_unacknowledged", self.settings.max_unacknowledged),
            ("max_bytes", self.settings.max_bytes),
        ] {
            check_count(setting, count, usize::MAX)?;
        }
        if !(SHORTEST_LEASE..=LONGEST_LEASE).contains(lease) {
            return Err(ConnectError::InvalidLease);
        }
        let (first, longest) = self.settings.backoff;
        if !(first..=LONGEST_LEASE).contains(&longest) {
            return Err(ConnectError::InvalidBackoff);
        }
        Subjects::new(&self.name)
    }

    /// Connects to a server, given as a URL or a [`Server`]. After that it reconnects for ever.
    ///
    /// # Errors
    ///
    /// If a setting or the name is invalid, if no server answers within about 3 s each, or if the
    /// server refuses the credentials or any of the queue's subjects.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has I/O and timers enabled. That runtime serves the endpoints,
    /// so it must go on running.
    pub async fn connect(self, server: impl Into<Server>) -> Result<WorkQueue<T>, ConnectError> {
        let server = server.into();
        self.check()?;
        let troubles = Arc::new(Troubles::default());
        let client = server.connect(&troubles).await?;
        self.start(client, Some(troubles)).await
    }

    /// Uses a connection that you made, with any options but `no_echo`. Queues can share one.
    ///
    /// The server's errors then go to that connection's event callback, and not to
    /// [`WorkQueue::connection`].
    ///
    /// # Errors
    ///
    /// If a setting or the name is invalid, or if the server does not carry the queue's subjects.
    ///
    /// # Panics
    ///
    /// As for [`connect`](Self::connect).
    pub async fn attach(self, client: Client) -> Result<WorkQueue<T>, ConnectError> {
        self.start(client, None).await
    }

    /// `troubles` hears the client's events, if the connection is our own.
    async fn start(
        self,
        client: Client,
        troubles: Option<Arc<Troubles>>,
    ) -> Result<WorkQueue<T>, ConnectError> {
        let is_ours = troubles.is_some();
        let link = Arc::new(Link {
            subjects: self.check()?,
            meter: Meter::new(&self.name, &self.settings.queue),
            name: self.name,
            settings: self.settings,
            client,
            account_limit: AtomicUsize::new(usize::MAX),
            troubles: troubles.unwrap_or_default(),
            runtime: Handle::current(),
        });
        check_rights(&link).await?;
        link.note_account_limit();
        tokio::spawn(watch(Arc::downgrade(&link), is_ours));
        Ok(WorkQueue::new(link, self.codec))
    }
}

impl<T> Clone for Builder<T> {
    fn clone(&self) -> Self {
        Self {
            name: self.name.clone(),
            settings: self.settings.clone(),
            codec: self.codec,
        }
    }
}

impl<T> fmt::Debug for Builder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("name", &self.name)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
