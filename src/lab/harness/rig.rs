//! Keeps time precisely, and notices when the machine does not.

use std::cell::Cell;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Stalls, platform};
use crate::sim::Progress;

/// Time between the start of the rig and the start of its clock, for threads to be spawned in.
const LEAD_IN: Duration = Duration::from_millis(50);
/// Interrupts take about this long on any machine, so shorter gaps are not stalls.
const SHORTEST_STALL: Duration = Duration::from_micros(100);

/// The number of cores that this process may use.
#[must_use]
pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

/// How the threads of an experiment pass their time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Work {
    /// Asleep, so that more of them can overlap than there are cores.
    #[default]
    Sleep,
    /// Spinning, which needs a core for each.
    Busy,
}

/// The surroundings of one experiment. Its threads end when it is finished or dropped.
#[derive(Debug)]
pub struct Rig {
    timer: Timer,
    time_scale: Duration,
    helpers: Vec<JoinHandle<()>>,
    stop: Arc<AtomicBool>,
}

impl Rig {
    /// Starts an idle-priority spinner on each core, because an idle virtual core wakes slowly.
    ///
    /// `time_scale` is a typical hold or service time: it sets how long a delay must be to count
    /// as a stall, and how much is set aside around one. `progress` hears how much of `duration`
    /// has passed.
    ///
    /// # Errors
    ///
    /// If a thread cannot be started.
    pub fn start(
        work: Work,
        time_scale: Duration,
        duration: Duration,
        progress: &Progress,
    ) -> io::Result<Self> {
        let overshoot = usual_overshoot();
        let mut rig = Self {
            timer: Timer(Arc::new(Clock {
                started: Instant::now() + LEAD_IN,
                work,
                overshoot,
                shortest_stall: (time_scale / 3).max(SHORTEST_STALL).max(2 * overshoot),
                stalls: Mutex::default(),
            })),
            time_scale,
            helpers: Vec::new(),
            stop: Arc::default(),
        };
        for core in 0..cores() {
            rig.spawn(move |timer, stop| keep_awake(core, timer, stop))?;
        }
        let progress = progress.clone();
        rig.spawn(move |timer, stop| {
            while !stop.load(Ordering::Relaxed) {
                progress.report(timer.elapsed().div_duration_f64(duration.max(LEAD_IN)));
                thread::park_timeout(Duration::from_millis(200));
            }
        })?;
        Ok(rig)
    }

    /// The clock of the experiment.
    #[must_use]
    pub fn timer(&self) -> &Timer {
        &self.timer
    }

    /// Stops watching, and gives the stalls that were seen.
    #[must_use]
    pub fn finish(mut self) -> Stalls {
        self.stop_helpers();
        let stalls = std::mem::take(&mut *self.timer.0.stalls.lock());
        Stalls::new(stalls, self.time_scale, self.timer.0.work)
    }

    fn spawn(&mut self, job: impl FnOnce(&Timer, &AtomicBool) + Send + 'static) -> io::Result<()> {
        let (timer, stop) = (self.timer.clone(), Arc::clone(&self.stop));
        let builder = thread::Builder::new().name("waitline-rig".into());
        self.helpers
            .push(builder.spawn(move || job(&timer, &stop))?);
        Ok(())
    }

    fn stop_helpers(&mut self) {
        // Relaxed: the flag publishes nothing, and joining orders what the helpers recorded.
        self.stop.store(true, Ordering::Relaxed);
        for helper in self.helpers.drain(..) {
            helper.thread().unpark();
            // Only a progress listener can panic, and that spoils no measurement.
            let _ = helper.join();
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stop_helpers();
    }
}

/// The clock of an experiment. Whoever waits on it also reports the stalls that they run into.
#[derive(Clone, Debug)]
pub struct Timer(Arc<Clock>);

#[derive(Debug)]
struct Clock {
    started: Instant,
    work: Work,
    /// Sleeps end this much early, and the rest is spun.
    overshoot: Duration,
    shortest_stall: Duration,
    stalls: Mutex<Vec<Range<Duration>>>,
}

impl Timer {
    /// Time zero, which is 50 ms after the rig was started.
    #[must_use]
    pub fn started(&self) -> Instant {
        self.0.started
    }

    /// The time since time zero.
    #[must_use]
    pub fn elapsed(&self) -> Duration {
        self.offset(Instant::now())
    }

    /// The time from time zero to `instant`.
    #[must_use]
    pub fn offset(&self, instant: Instant) -> Duration {
        instant.saturating_duration_since(self.0.started)
    }

    /// Sleeps or spins for `time`, as the rig was told.
    pub fn work(&self, time: Duration) {
        let now = Instant::now();
        match self.0.work {
            Work::Sleep => self.sleep_until(now + time),
            Work::Busy => self.spin(now, now + time),
        }
    }

    /// Sleeps until `deadline`. One that has already passed is no stall: the caller is behind.
    pub fn sleep_until(&self, deadline: Instant) {
        let mut now = Instant::now();
        let time = deadline.saturating_duration_since(now);
        if time > self.0.overshoot {
            sleep(time - self.0.overshoot);
            now = Instant::now();
            self.note_gap(deadline, now);
        }
        self.spin(now, deadline);
    }

    fn spin(&self, mut last: Instant, deadline: Instant) {
        while last < deadline {
            let now = Instant::now();
            self.note_gap(last, now);
            last = now;
        }
    }

    fn note_gap(&self, from: Instant, to: Instant) {
        if let Some(stall) = self.stall(from, to) {
            self.0.stalls.lock().push(stall);
        }
    }

    fn stall(&self, from: Instant, to: Instant) -> Option<Range<Duration>> {
        (to.saturating_duration_since(from) > self.0.shortest_stall && to > self.0.started)
            .then(|| self.offset(from)..self.offset(to))
    }
}

fn sleep(time: Duration) {
    thread_local!(static SLACK_IS_CUT: Cell<bool> = const { Cell::new(false) });
    if !SLACK_IS_CUT.replace(true) {
        platform::cut_timer_slack();
    }
    thread::sleep(time);
}

/// How late the most punctual of a few short sleeps ends.
fn usual_overshoot() -> Duration {
    const NAP: Duration = Duration::from_micros(50);
    let overshoots = (0..16).map(|_| {
        let before = Instant::now();
        sleep(NAP);
        before.elapsed().saturating_sub(NAP)
    });
    overshoots.min().unwrap_or_default().min(SHORTEST_STALL)
}

fn keep_awake(core: usize, timer: &Timer, stop: &AtomicBool) {
    if !platform::become_idle_on(core) {
        return;
    }
    // Kept apart until the end: at this priority a thread must hold no lock that others need.
    let mut stalls = Vec::new();
    let mut last = Instant::now();
    while !stop.load(Ordering::Relaxed) {
        // The scheduler gives even an idle thread a turn now and then. Hand it straight back.
        thread::yield_now();
        let now = Instant::now();
        // Busy threads keep a spinner off its core by design, and watch the clock themselves.
        if timer.0.work == Work::Sleep {
            stalls.extend(timer.stall(last, now));
        }
        last = now;
    }
    timer.0.stalls.lock().append(&mut stalls);
}
