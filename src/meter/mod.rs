//! What the primitives measure about themselves.
//!
//! Every metered primitive has a `stats()` method. [`snapshot`] gathers the statistics of all
//! named ones into one value that can be saved as JSON and [diagnosed](crate::diagnosis). It also says
//! what is [stuck](Snapshot::hangs), which a [`Watchdog`] reports as it happens. With the `metrics`
//! feature, an `Exporter` or a `PrometheusPage` publishes them to Prometheus.

mod buckets;
mod caller;
mod compact;
mod distribution;
mod executor;
#[cfg(feature = "metrics")]
mod export;
mod groups;
mod hang;
mod lock;
mod machine;
mod overlaps;
mod queue;
pub(crate) mod record;
mod registry;
mod replace;
pub(crate) mod seconds;
mod snapshot;
mod snapshot_file;
pub(crate) mod threads;
mod time_lost;
mod trace;

pub use crate::events::flush_events;
pub use caller::Caller;
pub use distribution::Distribution;
pub(crate) use distribution::rank_of;
pub use executor::ExecutorStats;
#[cfg(feature = "metrics")]
pub use export::{Exporter, PrometheusPage};
pub(crate) use groups::groups;
pub use hang::{Cycle, Hangs, Link, StuckLock, Watchdog};
pub use lock::{LockStats, LongHolds, Mode, ModeStats};
pub(crate) use machine::Machine;
pub(crate) use overlaps::Overlaps;
pub use queue::{ConsumerStats, ProducerStats, QueueSettings, QueueStats};
pub use registry::snapshot;
pub(crate) use registry::{Source, register, register_nameless};
pub use snapshot::{IntervalError, Snapshot};
pub use snapshot_file::SnapshotError;
pub use time_lost::TimeLost;
pub use trace::{Request, Trace};
