//! What the thread of each producer and consumer does, and what it writes down.

use std::time::Duration;

use super::transport::{Inlet, Outlet};
use crate::lab::harness::Timer;
use crate::model::{Time, TimeDistribution};
use crate::sim::{Random, Sampler};

/// One item, as its producer or its consumer saw it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    /// When the work on it began.
    pub(super) began: Duration,
    /// How long the work took, in seconds.
    pub(super) worked: f64,
    /// The request that a consumer made for it, unless it came with an earlier item.
    pub(super) request: Option<Request>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    /// In seconds.
    pub(super) wait: f64,
    pub(super) probes: u32,
    pub(super) has_parked: bool,
}

/// An endpoint's own work, which goes on until `end`.
pub(super) struct Worker<'a> {
    timer: &'a Timer,
    end: Duration,
    times: Sampler,
    random: Random,
    turns: Vec<Turn>,
}

impl<'a> Worker<'a> {
    /// Waits for the clock to start, and a little more so that endpoints are out of step.
    pub(super) fn start(
        timer: &'a Timer,
        end: Duration,
        time: TimeDistribution,
        seed: u64,
    ) -> Self {
        let mut random = Random::new(seed);
        let offset = Duration::from(Time::of(time.seconds() * random.uniform()));
        timer.sleep_until(timer.started() + offset.min(end));
        Self {
            timer,
            end,
            times: Sampler::new(time),
            random,
            turns: Vec::new(),
        }
    }

    fn time_left(&self) -> Duration {
        self.end.saturating_sub(self.timer.elapsed())
    }

    fn work(&mut self, request: Option<Request>) {
        let time = Duration::from(Time::of(self.times.sample(&mut self.random)));
        let (began, left) = (self.timer.elapsed(), self.time_left());
        self.timer.work(time.min(left));
        // Work that the end cuts short counts in full, or the realised mean would be too low.
        let worked = (self.timer.elapsed() - began).max(time).as_secs_f64();
        self.turns.push(Turn {
            began,
            worked,
            request,
        });
    }

    pub(super) fn produce(mut self, mut producer: impl Outlet) -> Vec<Turn> {
        while !self.time_left().is_zero() && producer.send(|| self.work(None)) {}
        self.turns
    }

    pub(super) fn consume(mut self, mut consumer: impl Inlet) -> Vec<Turn> {
        let mut before = consumer.stats();
        loop {
            let (asked_at, left) = (self.timer.elapsed(), self.time_left());
            if left.is_zero() || !consumer.receive(left) {
                return self.turns;
            }
            let wait = (self.timer.elapsed() - asked_at).as_secs_f64();
            let after = consumer.stats();
            self.work((after.requests > before.requests).then(|| Request {
                wait,
                probes: (after.probes - before.probes) as u32,
                has_parked: after.parks > before.parks,
            }));
            before = after;
        }
    }
}
