//! The model for a fixed number of clients.
//!
//! Think times are exponential, so the number waiting when a writer releases the lock is a Markov
//! chain, whatever the holds and the hand-off. With exponential holds and no hand-off,
//! [`exponential`] finds its steps exactly. Otherwise [`releases`] finds them by quadrature, which
//! approximates nothing but through its grids: of time, of the number waiting, and of the width of
//! a wave of clients who keep in step.

mod batch;
mod exponential;
mod free;
mod hold;
mod newcomer;
mod releases;
mod thinking;
mod write;

use super::{Metrics, Workload};
use crate::model::{
    ModelError, Prediction, Probability, Rate, Shape, Time, TimeDistribution, Warning, WarningKind,
};

/// The most clients that [`predict`](super::predict) takes. The simulator takes more.
pub const MAX_CLIENTS: u32 = 1000;

/// A workload that can make a request wait. Times are in seconds.
#[derive(Clone, Copy, Debug)]
struct Clients {
    /// At least 2.
    count: usize,
    /// Positive, as are the share of writes and the holds.
    think: f64,
    write_share: f64,
    read_hold: TimeDistribution,
    write_hold: TimeDistribution,
    handoff: f64,
}

/// Mean times in seconds.
#[derive(Clone, Copy, Debug, Default)]
struct Steady {
    read_wait: f64,
    write_wait: f64,
    /// The part of a writer's wait in which no other writer is ahead of it.
    writer_first: f64,
}

pub(super) fn predict(
    workload: &Workload,
    count: u32,
    think: Time,
) -> Result<Prediction<Metrics>, ModelError> {
    ModelError::check_count("clients", count.into(), MAX_CLIENTS.into())?;
    let (reads, writes) = workload.mix();
    let think = think.as_secs_f64();
    let hold = reads * workload.read_hold.seconds() + writes * workload.write_hold.seconds();
    let can_wait = writes > 0.0 && hold > 0.0 && count > 1;
    let clients = can_wait.then(|| Clients::new(workload, count as usize, think));
    let steady = clients.map_or_else(Steady::default, |clients| match clients.is_exponential() {
        true => exponential::solve(&clients),
        false => releases::solve(&clients),
    });

    let wait = reads * steady.read_wait + writes * steady.write_wait;
    let throughput = f64::from(count) / (think + hold + wait);
    let per_writer = steady.writer_first + workload.write_hold.seconds();
    let metrics = Metrics {
        read_wait: Time::of(steady.read_wait),
        write_wait: Time::of(steady.write_wait),
        writer_presence: Probability::of(throughput * writes * per_writer),
        throughput: Rate::of(throughput),
        ..Metrics::default()
    };
    let warning =
        (can_wait && reads > 0.0 && think == 0.0 && rounds_coincide(workload)).then(|| {
            let message = "with no think time and a hand-off of a whole number of constant reads, \
                       requests tie with releases, which the model ignores; simulate to check it";
            Warning::new(WarningKind::Approximation, message)
        });
    let is_exact = clients.is_none_or(|clients| clients.is_exponential() || writes == 1.0);
    Ok(Prediction::new(metrics, metrics, warning.into_iter().collect())?.exact_if(is_exact))
}

/// Whether readers who had a hand-off release at the same instants as those who had none.
fn rounds_coincide(workload: &Workload) -> bool {
    let Shape::Constant(read) = workload.read_hold.shape() else {
        return false;
    };
    let reads = workload.handoff.as_secs_f64() / read;
    (reads - reads.round()).abs() < 1e-9 * reads
}

impl Clients {
    fn new(workload: &Workload, count: usize, think: f64) -> Self {
        // The chains work in rates, so a time of zero becomes one too short to matter.
        let times = [
            think,
            workload.read_hold.seconds(),
            workload.write_hold.seconds(),
        ];
        let positive = times.into_iter().filter(|&time| time > 0.0);
        let instant = 1e-9 * positive.fold(f64::MAX, f64::min);
        let lasting = |hold: TimeDistribution| {
            TimeDistribution::fitted(hold.seconds().max(instant), hold.scv())
        };
        Self {
            count,
            think: think.max(instant),
            write_share: workload.write_share().get().max(1e-30),
            read_hold: lasting(workload.read_hold),
            write_hold: lasting(workload.write_hold),
            handoff: workload.handoff.as_secs_f64(),
        }
    }

    fn is_exponential(&self) -> bool {
        self.read_hold.scv() == 1.0 && self.write_hold.scv() == 1.0 && self.handoff == 0.0
    }

    /// The probability that the first so many in line are all readers.
    fn all_read(&self, readers: usize) -> f64 {
        (1.0 - self.write_share).powi(readers as i32)
    }

    /// The mean of a think time and a read together.
    fn round(&self) -> f64 {
        self.think + self.read_hold.seconds()
    }

    /// Their standard deviation.
    fn spread_of_round(&self) -> f64 {
        (self.think).hypot(self.read_hold.seconds() * self.read_hold.scv().sqrt())
    }
}
