//! One dial for the load of any workload, which plans and charts turn.

use std::fmt;
use std::sync::Arc;

use super::{Facts, Report};
use crate::model::{Metric, MetricSet, ModelError, Prediction, Rate, Time, TimeDistribution};
use crate::model::{occ, queue, ruw, rw, work_queue};

/// A system's model.
pub type Predict<W, M> = fn(&W) -> Result<Prediction<M>, ModelError>;

/// How heavy a load is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    /// Requests a second, of all kinds together.
    Rate(f64),
    /// A fixed number of clients.
    Clients {
        /// How many there are.
        count: u32,
        /// The most that the model takes.
        limit: u32,
    },
    /// What consumers could take, over what producers could make.
    Demand(f64),
}

impl Level {
    /// The level as a plain number.
    #[must_use]
    pub fn get(self) -> f64 {
        match self {
            Self::Rate(level) | Self::Demand(level) => level,
            Self::Clients { count, .. } => count.into(),
        }
    }
}

/// A workload whose load can be turned up and down with its mix kept.
pub trait Load: Clone + Send + Sync + 'static {
    /// How heavy it is.
    fn level(&self) -> Level;
    /// The same workload at another [`level`](Self::level).
    #[must_use]
    fn at(&self, level: f64) -> Self;
    /// The inputs that [`at`](Self::at) changes.
    fn describe(&self) -> Facts;
}

/// A model's predictions at loads around that of a report. They are made only when asked for.
#[derive(Clone)]
pub struct Curve {
    /// The load of the report.
    pub level: Level,
    /// A point to mark, which the curve reaches if it can.
    pub forecast: Option<Forecast>,
    /// Whether to predict only every other point, since each takes long.
    pub is_coarse: bool,
    predict_at: Arc<dyn Fn(f64) -> Option<Report> + Send + Sync>,
}

/// What is predicted after a change.
#[derive(Clone, Debug)]
pub struct Forecast {
    /// The load after it.
    pub level: f64,
    /// The lower ends of the intervals, the predictions, and the upper ends.
    pub figures: [Vec<Metric>; 3],
}

impl Curve {
    /// Predictions from a light load to twice the report's. They end early at saturation, or where
    /// `metric` grows so large that the report's own value would be lost in a chart.
    #[must_use]
    pub fn points(&self, metric: &str) -> Vec<(f64, Report)> {
        const STEPS: [f64; 16] = [
            0.02, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0, 1.05, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 2.0,
        ];
        let own = self.level.get();
        let mut levels = STEPS.map(|step| step * own).to_vec();
        if let Level::Clients { .. } = self.level {
            levels = STEPS.map(|step| (step * own).ceil()).to_vec();
            levels.dedup();
        }
        if self.is_coarse {
            levels = levels.into_iter().skip(1).step_by(2).collect();
        }
        let reach = self.forecast.as_ref().map_or(0.0, |it| it.level);
        if reach > 2.0 * own {
            levels.extend(
                [0.25, 0.5, 0.75, 1.0].map(|share| 2.0 * own + share * (reach - 2.0 * own)),
            );
        }
        let (mut points, mut ceiling) = (Vec::new(), f64::INFINITY);
        for level in levels {
            let Some(report) = (self.predict_at)(level) else {
                break;
            };
            let value = report
                .value(super::Source::Predicted, metric)
                .unwrap_or(0.0);
            if value > ceiling && level > 1.01 * reach {
                break;
            }
            if level == own && value > 0.0 {
                ceiling = 6.0 * value;
            }
            points.push((level, report));
        }
        points
    }
}

impl fmt::Debug for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut curve = f.debug_struct("Curve");
        curve.field("level", &self.level).finish_non_exhaustive()
    }
}

impl Report {
    /// Records the workload that the prediction was made for, so that a chart can vary its load.
    #[must_use]
    pub fn curve<W: Load, M: MetricSet + 'static>(
        mut self,
        workload: &W,
        predict: Predict<W, M>,
    ) -> Self {
        let workload = workload.clone();
        self.curve = Some(Curve {
            level: workload.level(),
            forecast: None,
            is_coarse: false,
            predict_at: Arc::new(move |level| {
                Some(Self::new().prediction(&predict(&workload.at(level)).ok()?))
            }),
        });
        self
    }

    /// The prediction for `workload`, with its [`curve`](Self::curve).
    ///
    /// # Errors
    ///
    /// Those of `predict`.
    pub fn predict<W: Load, M: MetricSet + 'static>(
        workload: &W,
        predict: Predict<W, M>,
    ) -> Result<Self, ModelError> {
        Ok(Self::new()
            .prediction(&predict(workload)?)
            .curve(workload, predict))
    }
}

impl Load for queue::Workload {
    fn level(&self) -> Level {
        match self.arrivals {
            queue::Arrivals::Open(rate) => Level::Rate(rate.as_per_second()),
            queue::Arrivals::Closed { clients, .. } => Level::Clients {
                count: clients,
                limit: Self::MAX_IN_SYSTEM,
            },
        }
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = *self;
        match &mut workload.arrivals {
            queue::Arrivals::Open(rate) => *rate = Rate::of(level),
            queue::Arrivals::Closed { clients, .. } => *clients = level as u32,
        }
        workload
    }

    fn describe(&self) -> Facts {
        match self.arrivals {
            queue::Arrivals::Open(rate) => Facts::new().with("arrival_rate", rate),
            queue::Arrivals::Closed { clients, .. } => Facts::new().with("clients", clients),
        }
    }
}

impl Load for rw::Workload {
    fn level(&self) -> Level {
        match self.arrivals {
            rw::Arrivals::Open { .. } => Level::Rate(self.mix().0 + self.mix().1),
            rw::Arrivals::Closed { clients, .. } => Level::Clients {
                count: clients,
                limit: rw::MAX_CLIENTS,
            },
        }
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = *self;
        match &mut workload.arrivals {
            rw::Arrivals::Open {
                read_rate,
                write_rate,
            } => share_out(level, [read_rate, write_rate]),
            rw::Arrivals::Closed { clients, .. } => *clients = level as u32,
        }
        workload
    }

    fn describe(&self) -> Facts {
        match self.arrivals {
            rw::Arrivals::Open {
                read_rate,
                write_rate,
            } => Facts::new()
                .with("read_rate", read_rate)
                .with("write_rate", write_rate),
            rw::Arrivals::Closed { clients, .. } => Facts::new().with("clients", clients),
        }
    }
}

impl Load for ruw::Workload {
    fn level(&self) -> Level {
        Level::Rate(self.read_rate.as_per_second() + self.upgradable_rate.as_per_second())
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = *self;
        share_out(
            level,
            [&mut workload.read_rate, &mut workload.upgradable_rate],
        );
        workload
    }

    fn describe(&self) -> Facts {
        Facts::new()
            .with("read_rate", self.read_rate)
            .with("upgradable_rate", self.upgradable_rate)
    }
}

impl Load for occ::Workload {
    fn level(&self) -> Level {
        Level::Rate(self.arrival_rate.as_per_second())
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = self.clone();
        workload.arrival_rate = Rate::of(level);
        workload
    }

    fn describe(&self) -> Facts {
        Facts::new().with("arrival_rate", self.arrival_rate)
    }
}

/// The load is turned up by making the consumers faster.
impl Load for work_queue::Workload {
    fn level(&self) -> Level {
        Level::Demand(self.load())
    }

    fn at(&self, level: f64) -> Self {
        let (mut workload, slowdown) = (self.clone(), self.load() / level);
        for class in &mut workload.consumers {
            let time = class.consume_time;
            let mean = Time::of(time.seconds() * slowdown);
            class.consume_time = TimeDistribution::new(mean, time.scv()).unwrap_or(time);
        }
        workload
    }

    fn describe(&self) -> Facts {
        Facts::new().with("load", self.load())
    }
}

/// Scales `rates` so that they add up to `total`.
fn share_out(total: f64, rates: [&mut Rate; 2]) {
    let sum = (rates[0].as_per_second() + rates[1].as_per_second()).max(f64::MIN_POSITIVE);
    for rate in rates {
        *rate = Rate::of(total * (rate.as_per_second() / sum));
    }
}
