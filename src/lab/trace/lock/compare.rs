//! A trace on the real lock.

use std::time::Duration;

use super::{Replay, Traffic};
use crate::lab::harness::Work;
use crate::lab::lock::{Queue, Run, Schedule};
use crate::lab::{Experiment, LabError, Report};
use crate::model::Time;

/// An overloaded trace that needs more threads than this is refused, as other overloads are.
const OVERLOAD_THREADS: usize = 256;

impl Replay {
    /// Replays the trace on a real lock: all of it, up to the experiment's duration or a minute.
    ///
    /// # Errors
    ///
    /// If it is overloaded or too large for real threads, or they cannot be started.
    pub fn compare(&self, work: Work, experiment: &Experiment) -> Result<Report, LabError> {
        let (longest, whole) = (Traffic::longest(experiment), self.traffic.length());
        let (opening, warning) = self.traffic.opening(experiment)?;
        let count = opening.trace.request_count();
        let schedule = Schedule::new(self.requests(experiment.seed).take(count).collect());
        if schedule.workers > OVERLOAD_THREADS && self.traffic.span() > 0.0 {
            self.predict()?;
        }
        let mut run = Run {
            work,
            // Copies of one trace would all wake at the same moments.
            copies: 1,
            span: Duration::ZERO..whole.min(longest),
            cut_off: Run::cut_off(schedule.done.max(whole).min(longest)),
            time_scale: Time::of(self.traffic.mean_hold).into(),
            requests: count,
        };
        run.fit_threads(schedule.workers)?;
        let recording = run.record(experiment, |_, driver| match self.queue {
            Queue::OneWriter => driver.follow_with_one_writer(&schedule),
            Queue::Rw | Queue::Ruw => driver.follow(&schedule),
        })?;
        let mut report = recording.report(self.queue, |fit, _| match opening.irregularity() {
            None => self.queue.predict(fit),
            Some(_) => Self::of(opening.clone(), self.queue, self.holds)?.predict(),
        })?;
        let notes = self.notes();
        report.details = report.details.and(notes.details.clone());
        Ok(warning.into_iter().fold(report.merge(notes), Report::warn))
    }
}
