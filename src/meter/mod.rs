//! What the primitives measure about themselves.
//!
//! Every metered primitive has a `stats()` method. [`snapshot`] gathers the statistics of all
//! named ones into one value that can be saved as JSON.

mod distribution;
mod executor_stats;
mod lock;
mod overlaps;
mod queue;
mod registry;
pub(crate) mod seconds;
mod snapshot;
mod trace;

pub use distribution::Distribution;
pub use executor_stats::ExecutorStats;
pub use lock::{LockStats, LongHolds, Mode, ModeStats};
pub(crate) use overlaps::Overlaps;
pub use queue::{ConsumerStats, ProducerStats, QueueSettings, QueueStats};
pub use registry::snapshot;
pub(crate) use registry::{Source, register};
pub use snapshot::Snapshot;
pub use trace::{Request, Trace};
