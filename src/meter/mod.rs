//! What the primitives measure about themselves.
//!
//! Every metered primitive has a `stats()` method. [`snapshot`] gathers the statistics of all
//! named ones into one value that can be saved as JSON and [diagnosed](crate::diagnosis). With the
//! `metrics` feature, an `Exporter` publishes them to Prometheus.

mod distribution;
mod executor;
#[cfg(feature = "metrics")]
mod export;
mod lock;
mod overlaps;
mod queue;
mod registry;
pub(crate) mod seconds;
mod snapshot;
mod snapshot_file;
mod trace;

pub use distribution::Distribution;
pub use executor::ExecutorStats;
#[cfg(feature = "metrics")]
pub use export::Exporter;
pub use lock::{LockStats, LongHolds, Mode, ModeStats};
pub(crate) use overlaps::Overlaps;
pub use queue::{ConsumerStats, ProducerStats, QueueSettings, QueueStats};
pub use registry::snapshot;
pub(crate) use registry::{Source, register};
pub use snapshot::{IntervalError, Snapshot};
pub use snapshot_file::SnapshotError;
pub use trace::{Request, Trace};
