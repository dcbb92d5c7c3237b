//! The services, and what they share. Each has exactly one named lock or executor.

mod backend;
mod callers;
mod connections;
mod handlers;
mod kv;
mod rebuild;
mod tight;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{io, thread};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::meter::{self, Snapshot};

/// Long enough for threads to start and caches to fill.
const WARM_UP: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Service {
    pub(crate) name: &'static str,
    pub(crate) about: &'static str,
    /// Sets up, serves, shuts down, and returns the interval that it measured under load.
    pub(crate) run: fn(&Load) -> io::Result<Snapshot>,
}

pub(crate) const SERVICES: [Service; 9] = [
    Service {
        name: "connections",
        about: "a thread for each connection queries and updates ranges of a map",
        run: connections::run,
    },
    Service {
        name: "rebuild",
        about: "short lookups in a table that is rebuilt on a timer",
        run: rebuild::run,
    },
    Service {
        name: "handlers",
        about: "tokio handlers that take a blocking mutex",
        run: handlers::run,
    },
    Service {
        name: "poisson",
        about: "an async mutex held over a back-end call, with random arrivals",
        run: backend::poisson,
    },
    Service {
        name: "paced",
        about: "an async mutex held over a back-end call, with evenly paced arrivals",
        run: backend::paced,
    },
    Service {
        name: "bursts",
        about: "an async mutex held over a back-end call, with arrivals in bursts",
        run: backend::bursts,
    },
    Service {
        name: "callers",
        about: "threads that submit transactions to an executor and wait for them",
        run: callers::run,
    },
    Service {
        name: "tight",
        about: "threads that take a mutex in a tight loop",
        run: tight::run,
    },
    Service {
        name: "kv",
        about: "a key-value server under redis-benchmark",
        run: kv::run,
    },
];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    /// 2 is twice the traffic of 1, in the same rhythm.
    pub(crate) factor: f64,
    /// How long to measure for, after the warm-up.
    pub(crate) duration: Duration,
    pub(crate) seed: u64,
}

impl Load {
    /// One of the seed's independent streams of random numbers.
    fn random(&self, stream: usize) -> Random {
        let mut random = Random::seed_from_u64(self.seed);
        (0..stream).for_each(|_| random.jump());
        random
    }

    /// An exponentially distributed time, whose mean is `usual` at a factor of 1.
    fn random_gap(&self, usual: Duration, random: &mut Random) -> Duration {
        usual.mul_f64(random.sample::<f64, _>(Exp1) / self.factor)
    }

    /// The times of requests that come independently of each other, counted from the start.
    fn random_arrivals(&self, usual_gap: Duration) -> impl Iterator<Item = Duration> {
        let (mut random, mut due) = (self.random(0), Duration::ZERO);
        std::iter::repeat_with(move || {
            due += self.random_gap(usual_gap, &mut random);
            due
        })
    }

    /// The times of evenly spaced events, counted from the start.
    fn even_arrivals(&self, usual_gap: Duration) -> impl Iterator<Item = Duration> {
        let gap = usual_gap.div_f64(self.factor);
        (1..).map(move |count| gap * count)
    }

    /// Measures a service that other threads are keeping busy.
    fn measure(&self) -> io::Result<Snapshot> {
        thread::sleep(WARM_UP);
        let earlier = meter::snapshot();
        thread::sleep(self.duration);
        meter::snapshot().since(&earlier).map_err(io::Error::other)
    }

    /// Measures while `count` threads run `work`, which is given the number of its thread.
    fn measure_threads(
        &self,
        count: usize,
        work: impl Fn(usize, &Running) + Sync,
    ) -> io::Result<Snapshot> {
        let (running, work) = (&Running::new(), &work);
        thread::scope(|scope| {
            let interval = (0..count)
                .try_for_each(|number| {
                    let thread = thread::Builder::new().name(format!("service-{number}"));
                    let spawned = thread.spawn_scoped(scope, move || work(number, running));
                    spawned.map(drop)
                })
                .and_then(|()| self.measure());
            running.stop();
            interval
        })
    }
}

/// Tells a service's threads whether to go on.
#[derive(Debug)]
struct Running(AtomicBool);

impl Running {
    fn new() -> Self {
        Self(AtomicBool::new(true))
    }

    fn stop(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    fn get(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Calls `act` at each of `times`. They count from now, so one late call delays no others.
    fn follow(&self, times: impl Iterator<Item = Duration>, mut act: impl FnMut()) {
        let start = Instant::now();
        for due in times.take_while(|_| self.get()) {
            thread::sleep(due.saturating_sub(start.elapsed()));
            act();
        }
    }
}
