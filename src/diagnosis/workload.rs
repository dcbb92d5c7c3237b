//! One face for the models of all primitives.

use super::{Figures, Kind, Refusal, WhatIf};
use crate::model::numeric::find_root;
use crate::model::queue::erlang_c;
use crate::model::{
    MetricSet, ModelError, Prediction, Probability, Rate, Time, TimeDistribution, Warning,
};
use crate::model::{occ, ruw, rw, work_queue};

/// A workload that was fitted to a primitive. It can be handed on to the
/// [simulators](crate::sim) and to [`plan`](crate::model::plan).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Workload {
    /// A lock with reads and writes, or a mutex.
    Rw(rw::Workload),
    /// A lock with reads and upgradable reads.
    Ruw(ruw::Workload),
    /// An executor.
    Occ(occ::Workload),
    /// A work queue.
    WorkQueue(work_queue::Workload),
}

impl Workload {
    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Rw(_) | Self::Ruw(_) => Kind::Lock,
            Self::Occ(_) => Kind::Executor,
            Self::WorkQueue(_) => Kind::Queue,
        }
    }

    /// The number that [`WhatIf::workers`] sets, if there is one.
    pub(super) fn workers(&self) -> Option<u32> {
        match self {
            Self::Rw(rw::Workload {
                arrivals: rw::Arrivals::Closed { clients, .. },
                ..
            }) => Some(*clients),
            Self::Rw(_) | Self::Ruw(_) => None,
            Self::Occ(workload) => Some(workload.workers),
            Self::WorkQueue(workload) => Some(workload.consumers[0].count),
        }
    }

    pub(super) fn is_closed(&self) -> bool {
        self.kind() != Kind::Executor && self.workers().is_some()
    }

    pub(super) fn predict(&self) -> Result<(Figures, Vec<Warning>), ModelError> {
        Ok(match self {
            Self::Rw(workload) => {
                let prediction = rw::predict(workload)?;
                let p_wait = share_that_wait(workload, &prediction.predicted);
                let (mut figures, warnings) = by_name(prediction);
                let writes = workload.write_share().get();
                figures.p_wait = Some(p_wait);
                figures.wait_p99 = figures.write_wait_p99.filter(|_| writes == 1.0);
                figures.wait = weighted(&[
                    (1.0 - writes, figures.read_wait),
                    (writes, figures.write_wait),
                ]);
                (figures, warnings)
            }
            Self::Ruw(workload) => {
                let (mut figures, warnings) = by_name(ruw::predict(workload)?);
                figures.upgrade_wait = figures.write_wait.take();
                let (reads, upgradables) = workload.rates();
                let share = upgradables / (reads + upgradables);
                figures.wait = weighted(&[
                    (1.0 - share, figures.read_wait),
                    (share, figures.upgradable_wait),
                    (share * workload.upgrade_share.get(), figures.upgrade_wait),
                ]);
                (figures, warnings)
            }
            Self::Occ(workload) => {
                let (mut figures, warnings) = by_name(occ::predict(workload)?);
                figures.throughput = Some(workload.arrival_rate);
                let busy = figures
                    .load
                    .map(|load| load.get() * f64::from(workload.workers));
                figures.p_wait = busy.map(|busy| Probability::of(erlang_c(busy, workload.workers)));
                (figures, warnings)
            }
            Self::WorkQueue(workload) => by_name(work_queue::predict(workload)?),
        })
    }

    /// By how much the traffic can be multiplied before saturation, if anything limits it.
    pub(super) fn headroom(&self) -> Result<Option<f64>, ModelError> {
        let over = |capacity: Rate, rate: f64| capacity.as_per_second() / rate;
        let headroom = match self {
            Self::Rw(workload) if workload.write_share().get() == 0.0 => None,
            Self::Rw(workload) if self.is_closed() => {
                Some(throughput(&thinking(workload, 0.0))? / throughput(workload)?)
            }
            Self::Rw(workload) => {
                let (reads, writes) = workload.mix();
                rw::capacity(workload).map(|capacity| over(capacity, reads + writes))
            }
            Self::Ruw(workload) => ruw_headroom(workload),
            Self::Occ(workload) => Some(over(
                occ::capacity(workload)?,
                workload.arrival_rate.as_per_second(),
            )),
            Self::WorkQueue(workload) => Some(workload.load()),
        };
        Ok(headroom.filter(|headroom| headroom.is_finite()))
    }

    /// The workload after `change`. `today` is its throughput before.
    pub(super) fn changed(&self, change: &WhatIf, today: f64) -> Result<Self, Refusal> {
        let mut changed = self.scaled(change);
        if let (Self::Rw(workload), Some(clients)) = (&changed, changed.workers())
            && change.traffic != 1.0
        {
            changed = Self::Rw(hurried(workload, clients, today, change.traffic)?);
        }
        Ok(changed)
    }

    /// The workload after `change`, under which a replay had that `rate`, which is that multiple of
    /// today's `traffic`, and that mean `wait`. This spares a closed model the search for its pause.
    pub(super) fn changed_to(&self, change: &WhatIf, rate: f64, traffic: f64, wait: f64) -> Self {
        let changed = self.scaled(&change.traffic(traffic.clamp(1e-6, 1e6)));
        match (&changed, changed.workers()) {
            (Self::Rw(workload), Some(clients)) if change.traffic != 1.0 && rate > 0.0 => {
                let writes = workload.write_share().get();
                let hold = writes * workload.write_hold.seconds()
                    + (1.0 - writes) * workload.read_hold.seconds();
                Self::Rw(thinking(workload, f64::from(clients) / rate - wait - hold))
            }
            _ => changed,
        }
    }

    /// All of `change` but the pause of a closed lock's clients.
    fn scaled(&self, change: &WhatIf) -> Self {
        let read = |hold| scaled(hold, change.hold * change.read_hold);
        let write = |hold| scaled(hold, change.hold * change.write_hold);
        let traffic = |rate: &mut Rate| *rate = Rate::of(rate.as_per_second() * change.traffic);
        let mut changed = self.clone();
        match &mut changed {
            Self::Rw(workload) => {
                workload.read_hold = read(workload.read_hold);
                workload.write_hold = write(workload.write_hold);
                match &mut workload.arrivals {
                    rw::Arrivals::Open {
                        read_rate,
                        write_rate,
                    } => [read_rate, write_rate].into_iter().for_each(traffic),
                    rw::Arrivals::Closed { clients, .. } => {
                        *clients = change.workers_from(*clients);
                    }
                }
            }
            Self::Ruw(workload) => {
                traffic(&mut workload.read_rate);
                traffic(&mut workload.upgradable_rate);
                workload.read_hold = read(workload.read_hold);
                workload.upgradable_hold = read(workload.upgradable_hold);
                workload.hold_before_upgrade = read(workload.hold_before_upgrade);
                workload.write_hold = write(workload.write_hold);
            }
            Self::Occ(workload) => {
                traffic(&mut workload.arrival_rate);
                workload.execution = scaled(workload.execution, change.hold);
                workload.workers = change.workers_from(workload.workers);
            }
            Self::WorkQueue(workload) => {
                for class in &mut workload.producers {
                    class.produce_time = scaled(class.produce_time, change.traffic.recip());
                }
                for class in &mut workload.consumers {
                    class.consume_time = scaled(class.consume_time, change.hold);
                    class.count = change.workers_from(class.count);
                }
            }
        }
        changed
    }
}

/// The best prediction's figures, and the warnings that are about them.
fn by_name<M: MetricSet>(mut prediction: Prediction<M>) -> (Figures, Vec<Warning>) {
    (prediction.warnings).retain(|warning| !warning.to_string().contains("paper"));
    let figures = Figures::from_fn(|name| prediction.predicted.get(name));
    (figures, prediction.warnings)
}

/// Exact for a mutex with open arrivals. Readers inside are taken to be a Poisson number, and a
/// closed lock's client to find the others as they are on average.
fn share_that_wait(workload: &rw::Workload, metrics: &rw::Metrics) -> Probability {
    let (writes, writer) = (workload.write_share().get(), metrics.writer_presence.get());
    let readers =
        (1.0 - writes) * metrics.throughput.as_per_second() * workload.read_hold.seconds();
    let share = writer + writes * (1.0 - writer) * (1.0 - (-readers).exp());
    Probability::of(match workload.arrivals {
        rw::Arrivals::Closed { clients, .. } if clients <= 1 => 0.0,
        rw::Arrivals::Closed { clients, .. } => {
            let others = 1.0 - f64::from(clients).recip();
            // However often they ask, each waits only once for a write.
            (1.0 - (1.0 - share).powf(others)).min(writes * f64::from(clients))
        }
        _ => share,
    })
}

fn weighted(waits: &[(f64, Option<Time>)]) -> Option<Time> {
    let part = |(share, wait): &(f64, Option<Time>)| Some(share * (*wait)?.as_secs_f64());
    waits.iter().map(part).sum::<Option<f64>>().map(Time::of)
}

fn scaled(time: TimeDistribution, factor: f64) -> TimeDistribution {
    TimeDistribution::fitted(time.seconds() * factor, time.scv())
}

fn throughput(workload: &rw::Workload) -> Result<f64, ModelError> {
    Ok(rw::predict(workload)?.predicted.throughput.as_per_second())
}

fn thinking(workload: &rw::Workload, seconds: f64) -> rw::Workload {
    let mut workload = *workload;
    if let rw::Arrivals::Closed { think, .. } = &mut workload.arrivals {
        *think = Time::of(seconds);
    }
    workload
}

/// The closed `workload` with the think time that gives `traffic` times the throughput `today`.
fn hurried(
    workload: &rw::Workload,
    clients: u32,
    today: f64,
    traffic: f64,
) -> Result<rw::Workload, Refusal> {
    let (wanted, most) = (traffic * today, throughput(&thinking(workload, 0.0))?);
    if wanted > most {
        return Err(Refusal::Unstable {
            load: wanted / most,
            highest: most / today,
        });
    }
    let think = find_root(0.0, f64::from(clients) / wanted, |think| {
        let gap = throughput(&thinking(workload, think)).map_or(0.0, |rate| rate / wanted - 1.0);
        // Each step solves the whole chain, so stop as soon as it is near enough.
        if gap.abs() < 1e-4 { 0.0 } else { gap }
    });
    Ok(thinking(workload, think))
}

/// More readers make each upgrade wait longer, so the capacity falls as the traffic grows.
fn ruw_headroom(workload: &ruw::Workload) -> Option<f64> {
    let (reads, upgradables) = workload.rates();
    let at = |traffic: f64| {
        let mut workload = *workload;
        workload.read_rate = Rate::of(traffic * reads);
        Some(ruw::capacity(&workload)?.as_per_second() / upgradables)
    };
    let first = at(1.0).filter(|first| first.is_finite())?;
    let excess = |traffic| at(traffic).map_or(0.0, |most| most - traffic);
    Some(find_root(first.min(1.0), first.max(1.0), excess))
}
