//! Drives one lock with threads or tasks for a fixed time.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock, Once};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::meter::Distribution;

use crate::locks::{Lock, TaskLock};

#[derive(Clone, Copy)]
pub(crate) struct Case {
    pub(crate) clients: usize,
    pub(crate) writes_per_million: u32,
    /// Takes U in place of W, and upgrades every other one.
    pub(crate) upgrades: bool,
    pub(crate) inside: Work,
    pub(crate) outside: Work,
    /// After the work outside.
    pub(crate) sleep: Duration,
    /// Further threads, which only keep a core busy.
    pub(crate) hogs: usize,
}

impl Case {
    pub(crate) fn new(clients: usize, write_percent: f64, nanoseconds: [u64; 2]) -> Self {
        let [inside, outside] = nanoseconds.map(|ns| Work::lasting(Duration::from_nanos(ns)));
        Self {
            clients,
            writes_per_million: (write_percent * 1e4) as u32,
            upgrades: false,
            inside,
            outside,
            sleep: Duration::ZERO,
            hogs: 0,
        }
    }
}

/// A stretch of arithmetic.
#[derive(Clone, Copy)]
pub(crate) struct Work(u64);

impl Work {
    fn lasting(time: Duration) -> Self {
        static STEPS_PER_SECOND: LazyLock<f64> = LazyLock::new(|| {
            let rate = |_| {
                let start = Instant::now();
                Work(1 << 20).run(1);
                f64::from(1 << 20) / start.elapsed().as_secs_f64()
            };
            (0..20).map(rate).fold(0.0, f64::max)
        });
        Self((time.as_secs_f64() * *STEPS_PER_SECOND) as u64)
    }

    /// Never inlined, so that every lock runs the very same loop.
    #[inline(never)]
    fn run(self, seed: u64) {
        black_box((0..self.0).fold(black_box(seed), |x, _| {
            (x ^ (x >> 7)).wrapping_mul(0x2545_f491_4f6c_dd1d)
        }));
    }
}

pub(crate) struct Run {
    /// Operations a second.
    pub(crate) rate: f64,
    /// Processor time per operation.
    pub(crate) cpu: Duration,
    /// The slowest client's operations, as a share of the mean.
    pub(crate) slowest_share: f64,
    /// Empty unless the run was timed.
    pub(crate) times: Times,
    /// The time lost, as the lock's own meter saw it.
    pub(crate) metered: Option<Duration>,
}

/// What callers time themselves.
#[derive(Default)]
pub(crate) struct Times {
    pub(crate) waits: Distribution,
    /// From the request to the end of the release.
    pub(crate) calls: Distribution,
    /// The calls without their holds.
    pub(crate) lost: Duration,
}

#[derive(Default)]
struct Client {
    operations: u64,
    times: Times,
}

/// The moments of one call: asked, entered and done with the data. It has none unless it is timed.
struct Call(Option<[Instant; 3]>);

impl Call {
    #[inline]
    fn ask(timed: bool) -> Self {
        Self(timed.then(|| [Instant::now(); 3]))
    }

    #[inline]
    fn entered(&mut self) {
        if let Some([_, entered, _]) = &mut self.0 {
            *entered = Instant::now();
        }
    }

    #[inline]
    fn done(&mut self) {
        if let Some([_, _, done]) = &mut self.0 {
            *done = Instant::now();
        }
    }
}

impl Client {
    #[inline]
    fn released(&mut self, call: Call) {
        self.operations += 1;
        if let Some([asked, entered, done]) = call.0 {
            let whole = asked.elapsed();
            self.times.waits.record(entered - asked);
            self.times.calls.record(whole);
            self.times.lost += whole - (done - entered);
        }
    }
}

#[derive(Default)]
struct Shared<L> {
    lock: CachePadded<L>,
    stop: CachePadded<AtomicBool>,
}

/// Starts the clients with `go`, lets them run for `length`, and gathers what `join` returns.
fn measure<T>(
    shared: &Shared<impl Lock>,
    length: Duration,
    go: impl FnOnce() -> T,
    join: impl FnOnce(T) -> Vec<Client>,
) -> Run {
    // Read first: once the clients run, this thread may not get a core for a long while.
    let (start, cpu_before) = (Instant::now(), cpu_time());
    let running = go();
    thread::sleep(length.saturating_sub(start.elapsed()));
    shared.stop.store(true, Relaxed);
    let clients = join(running);
    let (elapsed, cpu) = (start.elapsed(), cpu_time() - cpu_before);
    let total = clients
        .iter()
        .map(|client| client.operations)
        .sum::<u64>()
        .max(1) as f64;
    let fewest = clients
        .iter()
        .map(|client| client.operations)
        .min()
        .unwrap_or(0) as f64;
    let mut times = Times::default();
    for client in &clients {
        times.waits.merge(&client.times.waits);
        times.calls.merge(&client.times.calls);
        times.lost += client.times.lost;
    }
    Run {
        rate: total / elapsed.as_secs_f64(),
        cpu: cpu.div_f64(total),
        slowest_share: fewest * clients.len() as f64 / total,
        times,
        metered: shared.lock.time_lost(),
    }
}

/// Reading the clock slows a short operation down, so times come from a `timed` run of their own.
pub(crate) fn threads<L: Lock>(case: Case, length: Duration, timed: bool) -> Run {
    let shared = Shared::<L>::default();
    // Unlike a barrier, a `Once` wakes all its threads together.
    let ready = Once::new();
    let client = |number: usize| {
        let (mut client, mut random) = (Client::default(), Random::seed_from_u64(number as u64));
        ready.wait();
        while !shared.stop.load(Relaxed) {
            let draw = random.random_range(0..1_000_000);
            let mut call = Call::ask(timed);
            // Touching the data can miss the cache, and is a part of the hold.
            if draw >= case.writes_per_million {
                shared.lock.read(|value| {
                    call.entered();
                    case.inside.run(*value);
                    call.done();
                });
            } else if case.upgrades {
                shared.lock.upgradable(|value| {
                    call.entered();
                    case.inside.run(value);
                    call.done();
                    draw % 2 == 0
                });
            } else {
                shared.lock.write(|value| {
                    call.entered();
                    case.inside.run(*value);
                    *value += 1;
                    call.done();
                });
            }
            client.released(call);
            case.outside.run(draw.into());
            if !case.sleep.is_zero() {
                thread::sleep(case.sleep);
            }
        }
        client
    };
    thread::scope(|scope| {
        for _ in 0..case.hogs {
            scope.spawn(|| {
                while !shared.stop.load(Relaxed) {
                    Work(1_000).run(1);
                }
            });
        }
        let threads: Vec<_> = (0..case.clients)
            .map(|number| scope.spawn(move || client(number)))
            .collect();
        let go = || ready.call_once(|| ());
        measure(&shared, length, go, |_| {
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .collect()
        })
    })
}

/// Tasks on two workers. Writes are held across a yield.
pub(crate) fn tasks<L: TaskLock>(case: Case, length: Duration, timed: bool) -> Run {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .build()
        .unwrap();
    let shared = Arc::new(Shared::<L>::default());
    let client = |number: usize| {
        let shared = Arc::clone(&shared);
        runtime.spawn(async move {
            let (mut client, mut random) =
                (Client::default(), Random::seed_from_u64(number as u64));
            while !shared.stop.load(Relaxed) {
                let draw = random.random_range(0..1_000_000);
                let mut call = Call::ask(timed);
                if draw >= case.writes_per_million {
                    let value = shared.lock.read_task().await;
                    call.entered();
                    case.inside.run(*value);
                    call.done();
                } else {
                    let mut value = shared.lock.write_task().await;
                    call.entered();
                    case.inside.run(*value);
                    tokio::task::yield_now().await;
                    *value += 1;
                    call.done();
                }
                client.released(call);
                case.outside.run(draw.into());
            }
            client
        })
    };
    let go = || (0..case.clients).map(client).collect();
    measure(&shared, length, go, |tasks: Vec<_>| {
        tasks
            .into_iter()
            .map(|task| runtime.block_on(task).unwrap())
            .collect()
    })
}

/// The time to take and release a free lock, with nothing else in the loop.
pub(crate) fn uncontended<L: Lock, const WRITE: bool>() -> f64 {
    const ROUNDS: u32 = 2_000_000;
    let lock = L::default();
    let lock = black_box(&lock);
    let start = Instant::now();
    for _ in 0..ROUNDS {
        if WRITE {
            lock.write(|value| *value += 1);
        } else {
            lock.read(|value| _ = black_box(*value));
        }
    }
    start.elapsed().as_secs_f64() / f64::from(ROUNDS)
}

#[cfg(unix)]
fn cpu_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the call only writes to `time`, which is ours.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &raw mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[cfg(not(unix))]
fn cpu_time() -> Duration {
    Duration::ZERO
}
