//! A model's predictions at other loads than a report's, for charts.

use std::fmt;
use std::sync::Arc;

use super::{Report, Source};
use crate::lab::load::{Level, Load, Predict};
use crate::model::{Metric, MetricSet, ModelError};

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
            let value = report.value(Source::Predicted, metric).unwrap_or(0.0);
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
