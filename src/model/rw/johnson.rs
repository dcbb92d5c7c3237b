//! The approximation in Theodore Johnson's "Approximate Analysis of Reader/Writer Queues".
//!
//! A writer and the readers just ahead of it count as one customer of a single server. Holds are
//! taken to be exponential, and hand-offs to be free.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::rw::{Workload, johnson};
//! use waitline::model::{Probability, Rate, TimeDistribution};
//!
//! let hold = TimeDistribution::exponential(Duration::from_millis(1));
//! let now = Workload::open(Rate::per_second(500.0)?, Rate::per_second(50.0)?, hold, hold);
//! let busier = johnson::at_writer_presence(&now, Probability::new(0.5)?)?;
//! let metrics = johnson::predict(&busier, johnson::Form::Mg1)?;
//! assert!((metrics.writer_presence.get() - 0.5).abs() < 1e-9);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

use super::{Arrivals, Metrics, Workload, open};
use crate::model::numeric::find_root;
use crate::model::{ModelError, Probability, Rate, Time};

/// Which single-server queue the combined customers are taken to form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Form {
    /// M/M/1, the better one when reads are about as frequent as writes.
    Mm1,
    /// M/G/1, the better one when reads are far more frequent.
    Mg1,
}

impl Form {
    /// The paper's rule of thumb: M/G/1 from five reads a write upwards.
    #[must_use]
    pub fn advised(workload: &Workload) -> Self {
        let (reads, writes) = workload.mix();
        // Rates written as exactly five to one may be a rounding error short of it.
        if reads >= (5.0 - 1e-12) * writes {
            Self::Mg1
        } else {
            Self::Mm1
        }
    }
}

/// The approximation in the given form.
///
/// # Errors
///
/// If the arrivals are not open, or the approximation finds the load unstable.
pub fn predict(workload: &Workload, form: Form) -> Result<Metrics, ModelError> {
    workload.check()?;
    if !matches!(workload.arrivals, Arrivals::Open { .. }) {
        return Err(ModelError::invalid(
            "the approximation",
            "needs open arrivals",
        ));
    }
    let (reads, writes) = workload.mix();
    let throughput = Rate::of(reads + writes);
    if writes == 0.0 {
        return Ok(Metrics {
            throughput,
            ..Metrics::default()
        });
    }
    let load = writes * Customer::new(workload, reads, writes, 1.0).service();
    open::check_load(workload, load)?;
    let presence = find_root(0.0, 1.0, |presence| {
        writes * Customer::new(workload, reads, writes, presence).service() - presence
    });
    let customer = Customer::new(workload, reads, writes, presence);
    let half_second_moment = match form {
        Form::Mm1 => customer.service().powi(2),
        Form::Mg1 => customer.half_second_moment(),
    };
    let read_wait = writes * half_second_moment / (1.0 - presence);
    Ok(Metrics {
        read_wait: Time::of(read_wait),
        write_wait: Time::of(read_wait + customer.drain()),
        writer_presence: Probability::of(presence),
        throughput,
        capacity: (load > 0.0).then(|| Rate::of((reads + writes) / load)),
        ..Metrics::default()
    })
}

/// The open workload with the same holds and share of writes, at the rates at which a writer is
/// present for this share of the time.
///
/// # Errors
///
/// If `presence` is 0 or 1, or writers are never present at any rate.
pub fn at_writer_presence(
    workload: &Workload,
    presence: Probability,
) -> Result<Workload, ModelError> {
    let presence = presence.get();
    if presence == 0.0 || presence == 1.0 {
        return Err(ModelError::invalid(
            "the writer presence",
            "must be between 0 and 1",
        ));
    }
    let (reads, writes) = workload.mix();
    ModelError::check_positive("the share of writes", writes)?;
    let presence_at = |scale: f64, guess| {
        scale * writes * Customer::new(workload, scale * reads, scale * writes, guess).service()
    };
    let load = presence_at(1.0, 1.0);
    ModelError::check_positive("a hold", load)?;
    let scale = find_root(0.0, 1.0 / load, |scale| match scale {
        0.0 => -presence,
        _ => presence_at(scale, presence) - presence,
    });
    Ok(workload.at_rates(scale * reads, scale * writes))
}

/// A writer with the readers just ahead of it.
struct Customer {
    presence: f64,
    write_hold: f64,
    /// The time for those readers to leave if the writer found another writer present.
    drain_behind_writer: f64,
    /// The same if it found none.
    drain_otherwise: f64,
}

impl Customer {
    fn new(workload: &Workload, reads: f64, writes: f64, presence: f64) -> Self {
        let read_hold = workload.read_hold.seconds();
        let survivors = (1.0 + presence) * reads * read_hold / (1.0 + writes * read_hold);
        Self {
            presence,
            write_hold: workload.write_hold.seconds(),
            drain_behind_writer: read_hold * (presence * reads / writes).ln_1p(),
            drain_otherwise: read_hold * survivors.ln_1p(),
        }
    }

    fn average(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.presence * of(self.drain_behind_writer)
            + (1.0 - self.presence) * of(self.drain_otherwise)
    }

    fn drain(&self) -> f64 {
        self.average(|drain| drain)
    }

    fn service(&self) -> f64 {
        self.write_hold + self.drain()
    }

    fn half_second_moment(&self) -> f64 {
        self.write_hold.powi(2) + self.average(|drain| drain * (self.write_hold + drain))
    }
}
