//! Drives real metered locks, and collects what their meters recorded.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::ops::Range;
use std::time::Duration;

use super::{Fit, Queue, replay};
use crate::lab::harness::{MAX_THREADS, Rig, Stalls, Timer, Work, issue, side_by_side};
use crate::lab::{Experiment, LabError, Report};
use crate::meter::{self, Distribution};
use crate::model::{ModelError, Time};
use crate::sim::Random;
use crate::sim::rw::{Ask, Request, Source};
use crate::{MeteredExt, MeteredRwLock, Mutex, RwLockUpgradableReadGuard};

/// The most requests in one experiment, all of which are kept in memory.
const MAX_REQUESTS: u64 = 4_000_000;
/// Independent copies run side by side up to about this many requests a second in all. Much more,
/// and threads that wake would queue for a core.
const TOTAL_RATE: f64 = 8000.0;
const MAX_COPIES: usize = 16;
/// What is left of the default duration for the run itself, after starting and solving.
const DEFAULT_SHARE: f64 = 0.95;

/// The shape of one experiment.
#[derive(Clone, Debug)]
pub(in crate::lab) struct Run {
    pub(in crate::lab) work: Work,
    pub(in crate::lab) copies: usize,
    /// Requests arrive until its end, and count from its start.
    pub(in crate::lab) span: Range<Duration>,
    /// Holds are cut short at this time, so that the run ends however long they are.
    pub(in crate::lab) cut_off: Duration,
    /// The mean hold.
    pub(in crate::lab) time_scale: Duration,
    /// About how many requests each copy makes.
    pub(in crate::lab) requests: usize,
}

/// What an experiment gave.
#[derive(Debug)]
pub(in crate::lab) struct Recording {
    pub(super) run: Run,
    /// For each copy, its requests in order of arrival, on the experiment's clock.
    pub(super) copies: Vec<Vec<meter::Request>>,
    pub(super) handoff: Distribution,
    pub(super) lateness: Distribution,
    pub(super) stalls: Stalls,
}

impl Run {
    /// Plans for `rate` requests a second to each copy.
    pub(in crate::lab) fn new(
        rate: f64,
        mean_hold: f64,
        work: Work,
        experiment: &Experiment,
    ) -> Result<Self, ModelError> {
        let copies = match work {
            Work::Sleep => ((TOTAL_RATE / rate) as usize).clamp(1, MAX_COPIES),
            Work::Busy => 1,
        };
        let longest = Time::of(0.9 * MAX_REQUESTS as f64 / (rate * copies as f64)).into();
        let default = experiment.duration().mul_f64(DEFAULT_SHARE).min(longest);
        let duration = experiment.duration.unwrap_or(default);
        let requests = rate * duration.as_secs_f64();
        Self::check_requests(requests * copies as f64)?;
        Ok(Self {
            work,
            copies,
            span: duration / 20..duration,
            cut_off: Self::cut_off(duration),
            time_scale: Time::of(mean_hold).into(),
            requests: requests as usize,
        })
    }

    /// Leaves time after `end` for the line to drain.
    pub(in crate::lab) fn cut_off(end: Duration) -> Duration {
        end + (end / 4).max(Duration::from_secs(2))
    }

    pub(in crate::lab) fn check_requests(requests: f64) -> Result<(), ModelError> {
        ModelError::check_limit("requests for one experiment", requests as u64, MAX_REQUESTS)
    }

    /// Runs fewer copies if each needs this many threads.
    pub(in crate::lab) fn fit_threads(&mut self, threads: usize) -> Result<(), ModelError> {
        ModelError::check_limit("threads", threads as u64, MAX_THREADS as u64)?;
        self.copies = self.copies.min(MAX_THREADS / 4 / threads).max(1);
        Ok(())
    }

    /// A generator for each copy.
    pub(in crate::lab) fn randoms(&self, experiment: &Experiment) -> Vec<Random> {
        let mut seeds = Random::new(experiment.seed);
        (0..self.copies)
            .map(|_| Random::new(seeds.bits()))
            .collect()
    }

    /// A schedule for each copy, drawn from `source`.
    pub(in crate::lab) fn schedules(
        &mut self,
        source: &Source,
        experiment: &Experiment,
    ) -> Result<Vec<Schedule>, ModelError> {
        let end = self.span.end.as_secs_f64();
        let draw = |mut random| {
            let mut source = source.clone();
            let requests = std::iter::repeat_with(|| source.next(&mut random));
            Schedule::new(
                requests
                    .take_while(|request| request.arrival < end)
                    .collect(),
            )
        };
        let schedules: Vec<_> = self.randoms(experiment).into_iter().map(draw).collect();
        let workers = schedules.iter().map(|schedule| schedule.workers);
        self.fit_threads(workers.max().unwrap_or(1))?;
        Ok(schedules)
    }

    /// Measures Poisson requests from `source`, beside the model of `queue`.
    pub(in crate::lab) fn compare_open(
        mut self,
        queue: Queue,
        source: &Source,
        experiment: &Experiment,
    ) -> Result<Report, LabError> {
        let schedules = self.schedules(source, experiment)?;
        let recording = self.record(experiment, |copy, driver| driver.follow(&schedules[copy]))?;
        recording.report(queue, |fit: &Fit, _| queue.predict(fit))
    }

    /// Runs `drive(copy, driver)` for each copy. It gives how late its requests were.
    pub(in crate::lab) fn record(
        self,
        experiment: &Experiment,
        drive: impl Fn(usize, &Driver<'_>) -> io::Result<Distribution> + Sync,
    ) -> io::Result<Recording> {
        let rig = Rig::start(
            self.work,
            self.time_scale,
            self.span.end,
            &experiment.progress,
        )?;
        let timer = rig.timer();
        let copies = side_by_side(self.copies, |copy| {
            let driver = Driver {
                timer,
                end: self.span.end,
                cut_off: self.cut_off,
                lock: MeteredRwLock::new(()),
            };
            // An upgrade is a second record, and clients may be faster than predicted.
            driver.lock.start_trace(2 * self.requests + 1000);
            drive(copy, &driver).map(|lateness| (driver.lock, lateness))
        })?;
        let started = timer.started();
        let mut recording = Recording {
            run: self,
            copies: Vec::new(),
            handoff: Distribution::new(),
            lateness: Distribution::new(),
            stalls: rig.finish(),
        };
        for copy in copies {
            let (lock, lateness) = copy?;
            let trace = lock.finish_trace();
            let on_clock = |request: &meter::Request| meter::Request {
                arrival: (trace.started() + request.arrival).saturating_duration_since(started),
                ..*request
            };
            recording
                .copies
                .push(trace.requests().iter().map(on_clock).collect());
            recording.handoff.merge(&lock.stats().handoff);
            recording.lateness.merge(&lateness);
        }
        Ok(recording)
    }
}

/// Requests in order of arrival, and enough threads to make them on time.
#[derive(Debug)]
pub(in crate::lab) struct Schedule {
    requests: Vec<Request>,
    due: Vec<Duration>,
    pub(in crate::lab) workers: usize,
    /// When the ideal lock would be done with them.
    pub(in crate::lab) done: Duration,
}

impl Schedule {
    pub(in crate::lab) fn new(requests: Vec<Request>) -> Self {
        // The most requests that are ever present at the ideal lock. The bits of times sort as
        // the times do.
        let (mut releases, mut peak, mut done) = (BinaryHeap::new(), 0, 0.0);
        replay(requests.iter().copied(), false, |grant| {
            while releases.peek() >= Some(&Reverse(grant.arrival.to_bits())) {
                releases.pop();
            }
            releases.push(Reverse(grant.release().to_bits()));
            peak = releases.len().max(peak);
            done = grant.release().max(done);
        });
        Self {
            due: requests
                .iter()
                .map(|request| Time::of(request.arrival).into())
                .collect(),
            done: Time::of(done).into(),
            workers: (peak + peak / 2 + 24).min(requests.len()).max(1),
            requests,
        }
    }
}

/// One copy's lock, and the means to make requests of it.
#[derive(Debug)]
pub(in crate::lab) struct Driver<'a> {
    pub(in crate::lab) timer: &'a Timer,
    /// No request is due after this.
    end: Duration,
    cut_off: Duration,
    lock: MeteredRwLock<()>,
}

impl Driver<'_> {
    /// Makes the requests of a schedule, and gives how late they were.
    pub(in crate::lab) fn follow(&self, schedule: &Schedule) -> io::Result<Distribution> {
        self.follow_with(schedule, |request| self.serve(request))
    }

    /// The same, except that a write is held back until the one before it is over.
    pub(in crate::lab) fn follow_with_one_writer(
        &self,
        schedule: &Schedule,
    ) -> io::Result<Distribution> {
        let writer = Mutex::new(());
        self.follow_with(schedule, |request| {
            let _turn = (request.ask == Ask::Write).then(|| writer.lock());
            self.serve(request);
        })
    }

    fn follow_with(
        &self,
        schedule: &Schedule,
        serve: impl Fn(&Request) + Sync,
    ) -> io::Result<Distribution> {
        issue(
            self.timer,
            &schedule.due,
            schedule.workers,
            self.cut_off,
            |index| {
                serve(&schedule.requests[index]);
            },
        )
    }

    /// Pauses for `think` seconds. False, and at once, if the run would be over by then.
    pub(in crate::lab) fn think(&self, think: f64) -> bool {
        let think = Duration::from(Time::of(think));
        let goes_on = self.timer.elapsed().saturating_add(think) < self.end;
        if goes_on {
            self.timer.work(think);
        }
        goes_on
    }

    /// Takes the lock, holds it and releases it.
    pub(in crate::lab) fn serve(&self, request: &Request) {
        match request.ask {
            Ask::Read => self.hold(self.lock.read(), request.hold),
            Ask::Write => self.hold(self.lock.write(), request.hold),
            Ask::Upgradable => self.hold(self.lock.upgradable_read(), request.hold),
            Ask::Upgrading { write_hold } => {
                let guard = self.lock.upgradable_read();
                self.hold(&guard, request.hold);
                self.hold(RwLockUpgradableReadGuard::upgrade(guard), write_hold);
            }
        }
    }

    fn hold<Guard>(&self, _guard: Guard, seconds: f64) {
        let left = self.cut_off.saturating_sub(self.timer.elapsed());
        self.timer.work(left.min(Time::of(seconds).into()));
    }
}
