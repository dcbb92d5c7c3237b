//! What is known about one primitive.

use std::fmt;
use std::time::Duration;

use super::fit::{CLOSE, SATURATED};
use super::{Agreement, Fit, Limit, Method, Refusal, Stalls};
use crate::meter::{Caller, Cycle, LongHolds, StuckLock, TimeLost};
use crate::model::{MetricSet, Probability, Rate, Time, Warning, WarningKind};
use crate::model::{metric_set, significant};

/// The sorts of primitive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A reader/writer lock or a mutex.
    Lock,
    /// A transaction executor.
    Executor,
    /// A work queue.
    Queue,
}

impl Kind {
    /// The name and the words for the mean time that a model is checked against.
    pub(crate) fn key(self) -> (&'static str, &'static str) {
        match self {
            Self::Lock => ("wait", "the mean wait"),
            Self::Executor => ("response", "the mean response"),
            Self::Queue => ("wait", "the consumers' mean wait"),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lock => "lock",
            Self::Executor => "executor",
            Self::Queue => "queue",
        })
    }
}

metric_set! {
    /// Measured or predicted figures. Each is `None` where it does not apply or is not known.
    pub struct Figures {
        /// The mean wait of all requests: for a lock, for a worker, or for an item.
        pub wait: Option<Time>,
        /// The share of requests that find the lock, or every worker, taken.
        pub p_wait: Option<Probability>,
        /// The wait that 99 requests in 100 do not exceed.
        pub wait_p99: Option<Time>,
        /// The mean wait of a read.
        pub read_wait: Option<Time>,
        /// The mean wait of an upgradable read.
        pub upgradable_wait: Option<Time>,
        /// The mean wait of a write, or for a mutex.
        pub write_wait: Option<Time>,
        /// The mean wait of an upgrade.
        pub upgrade_wait: Option<Time>,
        /// The wait that 99 reads in 100 do not exceed.
        pub read_wait_p99: Option<Time>,
        /// The wait that 99 writes in 100 do not exceed.
        pub write_wait_p99: Option<Time>,
        /// The mean time that a transaction keeps its worker.
        pub service: Option<Time>,
        /// The mean time from a transaction's submission to its end.
        pub response: Option<Time>,
        /// The response that 99 transactions in 100 do not exceed.
        pub response_p99: Option<Time>,
        /// The mean number of runs of a transaction.
        pub runs: Option<f64>,
        /// The share of an executor's workers that are busy.
        pub load: Option<Probability>,
        /// The share of deadlines that are missed.
        pub miss_probability: Option<Probability>,
        /// The mean number of producers that a request visits.
        pub probes: Option<f64>,
        /// The share of the producers' time in which they are not blocked.
        pub producer_utilization: Option<Probability>,
        /// The share of the consumers' time in which they are not waiting.
        pub consumer_utilization: Option<Probability>,
        /// Requests, transactions or items a second.
        pub throughput: Option<Rate>,
    }
}

impl Figures {
    /// Those that `shown` has too.
    pub(super) fn only(&self, shown: &Self) -> Self {
        let mut both = self.list().into_iter().zip(shown.list());
        Self::from_fn(|_| {
            both.next()
                .and_then(|(own, shown)| shown.value.and(own.value))
        })
    }

    /// Those of a lock that are not about one mode.
    pub(super) fn of_all_modes(&self) -> Self {
        Self {
            wait: self.wait,
            p_wait: self.p_wait,
            throughput: self.throughput,
            ..Self::default()
        }
    }
}

/// The diagnosis of the primitives of one kind that share a name, or of one that has none.
///
/// The requests, the time lost and the long holds are those of them all. The rest is of the hottest
/// instance, which is the one that is stuck worst or else lost the most time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// What it is.
    pub kind: Kind,
    /// The hottest instance's place in the snapshot's list of that kind.
    pub index: usize,
    /// How many primitives share the name.
    pub instances: usize,
    /// The hottest instance's share of the requests and of the time lost.
    pub hottest: Hottest,
    /// The time that its statistics cover.
    pub elapsed: Duration,
    /// Requests to a lock, transactions submitted, or items received.
    pub requests: u64,
    /// The time that it cost its users, all together.
    ///
    /// For a lock, that is every wait, however it ended and even if it has not, and every slow
    /// release. For an executor, it is the waits in line and the time on a worker besides the last
    /// run. For a queue, it is the time that producers were blocked, and the consumers' waits up to
    /// the same share of their time: the rest is lack of work.
    pub time_lost: Duration,
    /// That time, by cause.
    pub causes: TimeLost,
    /// Who held the lock when the snapshot was taken, the longest hold first.
    pub holders: Vec<Caller>,
    /// Who waited for it then, the longest wait first.
    pub waiters: Vec<Caller>,
    /// The lock, if somebody waits for it and a hold or a wait has lasted for
    /// [`Options::stuck_after`](super::Options::stuck_after).
    pub stuck: Option<StuckLock>,
    /// A cycle of waits that the lock is in.
    pub cycle: Option<Cycle>,
    /// What it lost to the machine, if it has a record.
    pub stalls: Option<Stalls>,
    /// What was measured.
    pub measured: Figures,
    /// The model of it, or why there is none.
    pub fit: Result<Fit, Refusal>,
    /// The call sites that held a lock for long, the greatest total first.
    pub long_holds: Vec<LongHolds>,
    /// Reasons to trust the figures less.
    pub warnings: Vec<Warning>,
}

/// The one of several namesakes that a [`Finding`] describes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hottest {
    /// Its place among them, from 0, in the order in which they were named.
    pub place: usize,
    /// Its number in the snapshot, which is [`LockStats::id`](crate::meter::LockStats::id) for a
    /// lock.
    pub id: u64,
    /// Its own requests.
    pub requests: u64,
    /// Its own time lost.
    pub time_lost: Duration,
}

impl Finding {
    pub(super) fn new(kind: Kind, index: usize, name: &Option<String>, elapsed: Duration) -> Self {
        Self {
            name: name.clone(),
            kind,
            index,
            instances: 1,
            hottest: Hottest::default(),
            elapsed,
            requests: 0,
            time_lost: Duration::ZERO,
            causes: TimeLost::default(),
            holders: Vec::new(),
            waiters: Vec::new(),
            stuck: None,
            cycle: None,
            stalls: None,
            measured: Figures::default(),
            fit: Err(Refusal::NotFitted),
            long_holds: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub(super) fn warn(&mut self, kind: WarningKind, message: impl Into<String>) {
        self.warnings.push(Warning::new(kind, message));
    }

    /// The mean time that a prediction is checked against, with and without the stalls.
    pub(super) fn key_times(&self) -> (f64, f64) {
        let measured = self.measured.get(self.kind.key().0).unwrap_or(0.0);
        let stalled = self.stalled_share() * self.measured.get("wait").unwrap_or(0.0);
        (measured, (measured - stalled).max(0.0))
    }

    /// The finding in a sentence or two, for people. The wording may change.
    #[must_use]
    pub fn verdict(&self) -> String {
        let cycle = self.cycle.iter().map(|it| format!("{}.", it.summary()));
        let stuck = (self.stuck.iter()).map(|it| format!("It is stuck, with {}.", it.summary()));
        let rest = [Some(self.prediction()), self.blame_machine()]
            .into_iter()
            .flatten();
        let sentences: Vec<_> = cycle.chain(stuck).chain(rest).collect();
        sentences.join(" ")
    }

    fn prediction(&self) -> String {
        let fit = match &self.fit {
            Ok(fit) => fit,
            Err(refusal) => return format!("No prediction: {refusal}."),
        };
        let ((key, words), (measured, calm)) = (self.kind.key(), self.key_times());
        let predicted = fit.predicted.get(key).unwrap_or(0.0);
        let model = match (fit.method, fit.is_closed()) {
            (Method::Replay, _) => "a replay of its record",
            (Method::Analytic, true) => "the closed model",
            (Method::Analytic, false) => "the open model",
        };
        let is_near = (predicted.max(calm).min(measured) - predicted).abs() <= CLOSE * predicted;
        let check = match fit.agreement {
            Agreement::Close if is_near => "which agrees",
            Agreement::Close => "which is within the noise",
            Agreement::Rough => "so its predictions are rough",
            Agreement::Mismatch => "so it does not describe this",
        };
        let is_cpu = fit.limit == Some(Limit::Cpu);
        let headroom = match fit.headroom {
            None if fit.agreement == Agreement::Mismatch => "The headroom is not known".to_owned(),
            None => "Nothing in this mix of requests limits the traffic".to_owned(),
            Some(..SATURATED) if is_cpu => "The CPU has run out".to_owned(),
            Some(..SATURATED) => "It is saturated".to_owned(),
            Some(headroom) => {
                let times = significant(headroom, 2);
                let what = if is_cpu {
                    "The CPU runs out"
                } else {
                    "It saturates"
                };
                format!("{what} at about {times} times this traffic")
            }
        };
        let mut opening = format!("T{} is {}", &words[1..], Time::of(measured));
        if self.has_stalled() {
            opening += &format!(", or about {} without stalls", Time::of(calm));
        }
        let predicted = Time::of(predicted);
        format!("{opening}; {model} gives {predicted}, {check}. {headroom}.")
    }
}
