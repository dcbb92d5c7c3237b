//! The reader/writer queue with a single writer.
//!
//! The writer thinks for an exponential time between writes, just long enough to write at the
//! workload's write rate.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Rate, TimeDistribution, one_writer};
//!
//! let hold = TimeDistribution::exponential(Duration::from_millis(1));
//! let (reads, writes) = (Rate::per_second(5000.0)?, Rate::per_second(15.0)?);
//! let prediction = one_writer::predict(&one_writer::Workload::open(reads, writes, hold, hold))?;
//! assert!((prediction.paper.write_wait.as_secs_f64() - 2.188e-3).abs() < 1e-6);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

use std::f64::consts::{EULER_GAMMA, PI};
use std::sync::Arc;

use super::numeric::{find_root, invert_survival};
use super::rw::chain::{self, Writers};
use super::rw::waits::{Waits, extrapolate};
use super::rw::{self, drain};
pub use super::rw::{Arrivals, Metrics, Workload};
use super::{ModelError, Prediction, Probability, Rate, Time, TimeDistribution};
use super::{Warning, WarningKind};

/// Predicts the waits of a workload.
///
/// `paper` takes writes to be so rare that each finds the readers undisturbed by the last.
/// `predicted` is exact at any rate, for any holds. A fixed number of clients stands for the rates
/// that they reach in [`rw::predict`].
///
/// # Errors
///
/// If the write rate is at or over [`capacity`], or the workload makes no requests.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let mut warnings = Vec::new();
    let writer = Writer::new(workload, &mut warnings)?;
    let workload = &writer.workload;
    let (reads, writes) = workload.mix();
    let (waits, doubt) = match writes {
        0.0 => (Waits::zero(), None),
        _ => Waits::refined(|resolution| writer.waits(resolution)),
    };
    let is_exact = doubt.is_none();
    warnings.extend(doubt);
    let mut predicted = waits.metrics(reads + writer.rate);
    predicted.capacity = (writes > 0.0 && writer.shortest_cycle > 0.0)
        .then(|| Rate::of(reads + 1.0 / writer.shortest_cycle));

    let holds = [workload.read_hold, workload.write_hold];
    let [read_hold, write_hold] = holds.map(|hold| TimeDistribution::exponential(hold.mean()));
    let rare = Stay::of_rare_write(reads, read_hold, write_hold);
    let paper = (writes * rare.mean < 1.0).then(|| Metrics {
        read_wait: Time::of(rare.read_wait(writes)),
        write_wait: Time::of(rare.wait),
        writer_presence: Probability::of(writes * rare.mean),
        throughput: Rate::of(reads + writes),
        capacity: (rare.mean > 0.0).then(|| Rate::of(reads + 1.0 / rare.mean)),
        ..Metrics::default()
    });
    let mut paper = rw::paper_or(predicted, paper, &mut warnings);
    if writes == 0.0 {
        // The wait that a first write would meet.
        predicted.write_wait = Time::of(Stay::of(workload).wait);
        (
            predicted.write_wait_p90,
            predicted.write_wait_p99,
            paper.capacity,
        ) = (None, None, None);
        return Ok(Prediction::new(paper, predicted, warnings)?.exact_if(is_exact));
    }
    Ok(waits.add_percentiles(Prediction::new(paper, predicted, warnings)?.exact_if(is_exact)))
}

/// The limit on the write rate at this workload's read rate. `None` if writes take no time.
///
/// It is the higher of the paper's limit, one write for each wait and hold of a rare write, and
/// the rate of a writer that never pauses. That writer is faster where many of its writes fit
/// between two long reads. It is slower where readers pile up behind it; [`predict`] warns of a
/// rate that it cannot reach.
///
/// # Errors
///
/// If the workload makes no requests, or has too many clients.
pub fn capacity(workload: &Workload) -> Result<Option<Rate>, ModelError> {
    let workload = as_open(workload, &mut Vec::new())?;
    let cycle = Stay::of(&workload).mean.min(mean_stay(&workload, 0.0));
    Ok((cycle > 0.0).then(|| Rate::of(1.0 / cycle)))
}

fn as_open(workload: &Workload, warnings: &mut Vec<Warning>) -> Result<Workload, ModelError> {
    workload.check()?;
    if matches!(workload.arrivals, Arrivals::Open { .. }) {
        return Ok(*workload);
    }
    let rate = rw::predict(workload)?.predicted.throughput.as_per_second();
    let (reads, writes) = workload.mix();
    let message = "the clients only set the rates here: reads are Poisson, and one writer makes \
                   all the writes";
    warnings.push(Warning::new(WarningKind::Input, message));
    Ok(workload.at_rates(rate * reads, rate * writes))
}

/// The writer that brings about a workload's write rate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Writer {
    /// With open arrivals.
    pub(crate) workload: Workload,
    /// The mean think time in seconds; infinite if it never writes.
    pub(crate) think: f64,
    /// The rate that it reaches.
    rate: f64,
    /// The mean time from one write to the next, if it never paused.
    shortest_cycle: f64,
}

impl Writer {
    pub(crate) fn new(
        workload: &Workload,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self, ModelError> {
        let workload = as_open(workload, warnings)?;
        let mut rate = workload.mix().1;
        let shortest_cycle = mean_stay(&workload, 0.0);
        let stay = Stay::of(&workload).mean.min(shortest_cycle);
        if rate * stay >= 1.0 {
            return Err(ModelError::unstable(
                rate * stay,
                &[("write rate", 1.0 / stay)],
            ));
        }
        let cycle = 1.0 / rate;
        let mut think = 0.0;
        if rate == 0.0 {
            think = f64::INFINITY;
        } else if shortest_cycle < cycle {
            // Each try solves a chain, so search on a coarse one and then allow for its error.
            let search = |error: f64| {
                find_root(0.0, cycle, |think| {
                    let surplus = think + stay_on_grid(&workload, think, 1.0) - error - cycle;
                    surplus * f64::from(surplus.abs() > 1e-6 * cycle)
                })
            };
            let rough = search(0.0);
            think = search(stay_on_grid(&workload, rough, 1.0) - mean_stay(&workload, rough));
        } else {
            rate = 1.0 / shortest_cycle;
            let message = format!(
                "readers pile up behind so frequent a writer that it reaches only {}, even \
                 without a pause",
                Rate::of(rate),
            );
            warnings.push(Warning::new(WarningKind::HeavyLoad, message));
        }
        Ok(Self {
            workload,
            think,
            rate,
            shortest_cycle,
        })
    }

    fn waits(&self, resolution: f64) -> Waits {
        let chain = chain::solve(
            &self.workload,
            Writers::One { think: self.think },
            resolution,
        );
        let handoff = self.workload.handoff.as_secs_f64();
        let step = chain.moments();
        let write = Stay::new(step.extra, step.extra_squared, self.workload.write_hold);
        let writer_presence = self.rate * write.mean;
        let (rate, chain) = (self.rate, Arc::new(chain));
        let stays = Arc::clone(&chain);
        let read_exceeded_by = move |tail| {
            // A reader that finds the writer present waits for the rest of its stay.
            let exceeds = |x: f64| rate * stays.expect_stay(|stay| (stay - x).max(0.0));
            match invert_survival(tail, write.mean, exceeds) {
                0.0 => 0.0,
                x => x + handoff,
            }
        };
        let write_exceeded_by =
            move |tail| invert_survival(tail, write.wait, |x| chain.wait_exceeds(x));
        Waits {
            read: write.read_wait(self.rate) + handoff * writer_presence,
            write: write.wait,
            writer_presence,
            read_exceeded_by: Arc::new(read_exceeded_by),
            write_exceeded_by: Arc::new(write_exceeded_by),
            rounding: 0.0,
        }
    }
}

fn mean_stay(workload: &Workload, think: f64) -> f64 {
    let [coarse, fine] = [1.0, 2.0].map(|resolution| stay_on_grid(workload, think, resolution));
    extrapolate(coarse, fine).max(0.5 * fine)
}

fn stay_on_grid(workload: &Workload, think: f64, resolution: f64) -> f64 {
    let chain = chain::solve(workload, Writers::One { think }, resolution);
    chain.moments().extra + workload.write_hold.seconds()
}

/// The moments of a writer's wait, and of its stay: its wait and hold together. In seconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stay {
    pub(super) wait: f64,
    pub(super) wait_squared: f64,
    pub(super) mean: f64,
    pub(super) squared: f64,
}

impl Stay {
    /// Of a write that finds the readers in their steady state, Poisson in number.
    pub(super) fn of_rare_write(
        reads: f64,
        read_hold: TimeDistribution,
        hold: TimeDistribution,
    ) -> Self {
        let mean = read_hold.seconds();
        let readers = reads * mean;
        if read_hold.scv() == 1.0 {
            let (g1, g2) = g_functions(readers);
            return Self::new(g1 * mean, 2.0 * g2 * mean * mean, hold);
        }
        let moment = |weight: fn(f64) -> f64| {
            drain::integrate(read_hold, readers, |hold, x| {
                -weight(x) * (-reads * hold.excess(x)).exp_m1()
            })
        };
        Self::new(moment(|_| 1.0), moment(|x| 2.0 * x), hold)
    }

    fn of(workload: &Workload) -> Self {
        Self::of_rare_write(workload.mix().0, workload.read_hold, workload.write_hold)
    }

    pub(super) fn new(wait: f64, wait_squared: f64, hold: TimeDistribution) -> Self {
        Self {
            wait,
            wait_squared,
            mean: wait + hold.seconds(),
            squared: wait_squared + 2.0 * wait * hold.seconds() + hold.second_moment(),
        }
    }

    /// The mean wait of readers, when such writes come at this rate.
    pub(super) fn read_wait(&self, write_rate: f64) -> f64 {
        0.5 * write_rate * self.squared
    }
}

/// The paper's G₁ and G₂: the mean and half the second moment of the longest of a Poisson number
/// of unit exponentials, `x` on average.
///
/// Its alternating series cancel as `x` grows, so this sums over the number instead.
fn g_functions(x: f64) -> (f64, f64) {
    if x > 36.0 {
        // What the asymptotic forms leave out is below e⁻ˣ.
        let g1 = EULER_GAMMA + x.ln();
        return (g1, 0.5 * g1 * g1 + PI * PI / 12.0);
    }
    let (mut probability, mut mean, mut variance) = ((-x).exp(), 0.0, 0.0);
    let (mut g1, mut g2) = (0.0, 0.0);
    for count in (1..120).map(f64::from) {
        probability *= x / count;
        mean += 1.0 / count;
        variance += 1.0 / (count * count);
        g1 += probability * mean;
        g2 += probability * 0.5 * (mean * mean + variance);
    }
    (g1, g2)
}
