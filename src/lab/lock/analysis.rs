//! From what a lock recorded to a report.

use std::collections::VecDeque;
use std::time::Duration;

use super::run::Recording;
use super::{Fit, Queue};
use crate::lab::harness::{Conditions, Windows};
use crate::lab::trace::Trace;
use crate::lab::{LabError, Report, Source};
use crate::meter::{self, Mode};
use crate::model::{ModelError, Time, ruw, rw};
use crate::sim::rw::{Ask, Grant, IdealLock, LockMetrics, Request, Waits};
use crate::sim::{Estimate, Tally};

/// Puts requests through the ideal lock. With `one_writer`, a write arrives only once the one
/// before it is over.
pub(in crate::lab) fn replay(
    requests: impl Iterator<Item = Request>,
    one_writer: bool,
    mut granted: impl FnMut(Grant),
) {
    let mut lock = IdealLock::new(0.0);
    let mut held_back = VecDeque::<Request>::new();
    for request in requests.map(Some).chain([None]) {
        let now = request.map_or(f64::INFINITY, |request| request.arrival);
        while let Some(write) = held_back.pop_front_if(|_| lock.writers_gone() <= now) {
            let arrival = write.arrival.max(lock.writers_gone());
            lock.serve(Request { arrival, ..write }, &mut granted);
        }
        match request {
            Some(write) if one_writer && write.ask == Ask::Write => held_back.push_back(write),
            Some(request) => lock.serve(request, &mut granted),
            None => lock.finish(&mut granted),
        }
    }
}

/// The grants that arrive within some windows, from this many locks.
#[derive(Clone, Copy, Debug)]
pub(in crate::lab) struct Windowed<'a> {
    pub(in crate::lab) queue: Queue,
    pub(in crate::lab) windows: &'a Windows,
    pub(in crate::lab) copies: usize,
}

impl Windowed<'_> {
    /// Adds to `report` the metrics and distributions of the grants that `feed` gives.
    pub(in crate::lab) fn estimate(
        &self,
        report: Report,
        source: Source,
        feed: impl FnOnce(&mut dyn FnMut(Grant)),
    ) -> Result<Report, ModelError> {
        Ok(match self.queue {
            Queue::Rw | Queue::OneWriter => {
                let (report, estimate) = self.estimate_as::<rw::Metrics>(report, source, feed)?;
                report.estimate(source, &estimate)
            }
            Queue::Ruw => {
                let (report, estimate) = self.estimate_as::<ruw::Metrics>(report, source, feed)?;
                report.estimate(source, &estimate)
            }
        })
    }

    /// Adds only the distributions to `report`, and gives the metrics beside it.
    pub(in crate::lab) fn estimate_as<M: LockMetrics>(
        &self,
        mut report: Report,
        source: Source,
        feed: impl FnOnce(&mut dyn FnMut(Grant)),
    ) -> Result<(Report, Estimate<M>), ModelError> {
        let new = |length: Duration| Waits::<M>::new(length.as_secs_f64() * self.copies as f64);
        let mut batches = self.windows.batches(new);
        feed(&mut |grant| {
            if let Some(batch) = self.windows.batch_of(Time::of(grant.arrival).into()) {
                batches[batch].record(grant);
            }
        });
        let mut whole = Waits::new(0.0);
        batches.iter().for_each(|batch| whole.merge(batch));
        for (name, waits) in M::WAITS.iter().zip(whole.classes()) {
            report = report.tail(name, source, waits.count(), |percent| {
                waits.percentile(percent)
            });
        }
        Ok((report, Estimate::from_tallies(batches)?))
    }
}

impl Recording {
    /// Sets the measured waits beside the replayed ones, and beside `predict(fit, time)`. That
    /// is given the requests of the quiet windows, and the mean time that each was at the lock.
    pub(in crate::lab) fn report(
        self,
        queue: Queue,
        predict: impl FnOnce(&Fit, f64) -> Result<Report, LabError>,
    ) -> Result<Report, LabError> {
        let records = || self.copies.iter().flatten();
        let last = records()
            .map(|request| request.arrival)
            .max()
            .unwrap_or_default();
        let span = self.run.span.start..self.run.span.end.max(last + Duration::from_micros(1));
        let (quiet, all) = (
            self.stalls.quiet_windows(span.clone()),
            Windows::whole(span),
        );
        let within = |windows: &Windows, at| windows.batch_of(at).is_some();
        let kept = records()
            .filter(|request| within(&quiet, request.arrival))
            .count();
        let conditions = Conditions::new(
            &self.stalls,
            &quiet,
            &all,
            kept as u64,
            self.lateness.clone(),
        );
        let windows = conditions.counted(&quiet, &all);

        let traces: Vec<_> = self
            .copies
            .iter()
            .map(|copy| Trace::recorded(copy))
            .collect();
        let requests = traces.iter().flat_map(Trace::as_recorded);
        let counted = requests.filter(|request| within(windows, Time::of(request.arrival).into()));
        let fit = Fit::new(
            counted,
            windows.length().as_secs_f64() * self.copies.len() as f64,
        );
        let counted = records().filter(|request| within(windows, request.arrival));
        let stays = counted.map(|request| (request.wait + request.hold).as_secs_f64());
        let (count, total) = stays.fold((0.0, 0.0), |(count, total), stay| {
            (count + 1.0, total + stay)
        });
        if count == 0.0 {
            let message = "no request arrived in time to be measured; give a longer --duration";
            return Err(LabError::Input(message.into()));
        }
        let mut report = predict(&fit, total / count).unwrap_or_else(|error| {
            Report::new().warn(format!(
                "no prediction for the load that came about: {error}"
            ))
        });
        report.details = realised(&fit, queue).and(report.details);

        let copies = self.copies.len();
        let quiet = Windowed {
            queue,
            windows,
            copies,
        };
        report = quiet.estimate(report, Source::Replayed, |granted| {
            traces
                .iter()
                .for_each(|trace| replay(trace.as_recorded(), false, &mut *granted));
        })?;
        for (source, windows) in [(Source::Measured, windows), (Source::MeasuredAll, &all)] {
            report = Windowed { windows, ..quiet }.estimate(report, source, |granted| {
                self.copies
                    .iter()
                    .flat_map(|copy| grants(copy))
                    .for_each(granted);
            })?;
        }
        for (has_requests, name) in fit.sampled(queue) {
            report = report.sampled_if(has_requests, name);
        }
        if records()
            .any(|request| request.arrival + request.wait + request.hold >= self.run.cut_off)
        {
            report = report
                .warn("the last holds were cut short to end the run; give a longer --duration");
        }
        // The median, because the meter's figure covers the stalls too.
        let handoff = self.handoff.percentile(50.0);
        Ok(report
            .detail("handoff_p50", handoff)
            .detail("copies", copies)
            .conditions(&conditions))
    }
}

/// The rates and holds that the model was given.
fn realised(fit: &Fit, queue: Queue) -> crate::lab::Facts {
    const NAMES: [&str; 8] = [
        "realised_read_rate",
        "realised_write_rate",
        "realised_upgradable_rate",
        "realised_upgrade_share",
        "realised_read_hold",
        "realised_upgradable_hold",
        "realised_hold_before_upgrade",
        "realised_write_hold",
    ];
    let facts = fit.facts(queue);
    NAMES
        .into_iter()
        .fold(crate::lab::Facts::new(), |realised, name| {
            realised.with_some(name, facts.get(&name["realised_".len()..]).cloned())
        })
}

fn grants(requests: &[meter::Request]) -> impl Iterator<Item = Grant> {
    let mut writers_gone = 0.0_f64;
    requests.iter().map(move |request| {
        let mut grant = Grant {
            mode: request.mode,
            arrival: request.arrival.as_secs_f64(),
            wait: request.wait.as_secs_f64(),
            hold: request.hold.as_secs_f64(),
            as_first_writer: 0.0,
        };
        if matches!(grant.mode, Mode::Write | Mode::Upgrade) {
            let first_from = writers_gone.max(grant.arrival);
            writers_gone = first_from.max(grant.release());
            grant.as_first_writer = writers_gone - first_from;
        }
        grant
    })
}
