//! Adds up a lock's records. It is kept under a mutex that no holder waits for.

use std::cmp::Reverse;
use std::time::Duration;

use super::record::{Hold, Record, Spin};
use super::sampler::Pace;
use super::times::{Series, Times};
use crate::lock::metering::{Site, Why};
use crate::meter::record::{Recorded, Recording, Step};
use crate::meter::{LockStats, LongHolds, Mode, Request, Trace};

const MAX_SITES: usize = 16;
const MAX_THREADS: u64 = 1024;
/// A spin or a pause that took longer was interrupted, and stands in for no other.
const MOST_BRIEF_NS: u64 = 2_000;

#[derive(Debug, Default)]
pub(super) struct Ledger {
    times: Times,
    /// The threads seen, by their numbers below [`MAX_THREADS`], in order.
    threads: Vec<u16>,
    pace: Pace,
    latest_arrival: u64,
    /// Whether requests have ever come too fast to time them all.
    is_busy: bool,
    stand_ins: StandIns,
    recording: Recording,
    rare: Option<Box<Rare>>,
}

/// The latest of each kind that was timed, which stands in for those that are not.
#[derive(Debug, Default)]
struct StandIns {
    /// To a spinning thread.
    handoff: u16,
    brief_wait: u16,
    pause: u16,
}

fn keep_if_brief(stand_in: &mut u16, time: u64) {
    if time <= MOST_BRIEF_NS {
        *stand_in = time as u16;
    }
}

/// What most locks never need.
#[derive(Debug, Default)]
struct Rare {
    timeouts: [u64; 4],
    cancelled: [u64; 4],
    long_holds: Vec<(Site, LongHolds)>,
    /// With the time at which it started.
    trace: Option<(Trace, u64)>,
}

impl Ledger {
    pub(super) fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// Whether every request is to be timed, for a trace or for the record.
    pub(super) fn is_tracing(&self) -> bool {
        let trace = self.rare.as_ref().and_then(|rare| rare.trace.as_ref());
        self.recording.is_open() || trace.is_some_and(|(trace, _)| !trace.is_full())
    }

    /// The recording, if it is time for its next window. Only for a thread that holds nothing.
    #[inline]
    pub(super) fn due_recording(&mut self) -> Option<&mut Recording> {
        self.recording.keep_heartbeat();
        Some(&mut self.recording).filter(|it| it.is_due(self.latest_arrival))
    }

    pub(super) fn replace_trace(&mut self, trace: Option<(Trace, u64)>) -> Option<Trace> {
        let old = std::mem::replace(&mut self.rare.get_or_insert_default().trace, trace);
        old.map(|(trace, _)| trace)
    }

    #[inline]
    pub(super) fn file(&mut self, record: Record) {
        match record {
            Record::Arrival { at, gap, thread } => {
                if gap.time > 0 {
                    let count = u64::from(gap.arrivals);
                    (self.times).record(Series::INTERARRIVAL, gap.time / count, count);
                }
                self.recording.count(gap.arrivals.into(), 0);
                // An arrival is filed when its hold ends, so they come out of order.
                self.latest_arrival = self.latest_arrival.max(at);
                self.is_busy |= self.pace.is_outrun_by(1, self.latest_arrival);
                let thread = (thread % MAX_THREADS) as u16;
                if let Err(place) = self.threads.binary_search(&thread) {
                    self.threads.insert(place, thread);
                }
            }
            Record::Grant {
                mode,
                wait,
                mut handoff,
                spin,
            } => {
                self.times.record(Series::wait(mode), wait, 1);
                self.recording.count(0, wait);
                let stand_ins = &mut self.stand_ins;
                match (spin, handoff) {
                    (Spin::No, _) => {}
                    (_, Some(time)) => keep_if_brief(&mut stand_ins.handoff, time),
                    (_, None) => handoff = Some(wait.min(stand_ins.handoff.into())),
                }
                if spin == Spin::Brief {
                    keep_if_brief(&mut stand_ins.brief_wait, wait);
                }
                if let Some(handoff) = handoff {
                    self.times.record(Series::HANDOFF, handoff, 1);
                }
            }
            Record::GiveUp { mode, wait, why } => {
                let rare = self.rare.get_or_insert_default();
                let (counts, series) = match why {
                    Why::TimedOut => (&mut rare.timeouts, Series::TIMEOUT_WAIT),
                    Why::Cancelled => (&mut rare.cancelled, Series::CANCELLED_WAIT),
                };
                counts[mode as usize] += 1;
                self.times.record(series, wait, 1);
            }
            Record::Hold(hold) => self.file_hold(hold),
            Record::Release { time, is_pause } => {
                self.times.record(Series::RELEASE, time, 1);
                if is_pause {
                    keep_if_brief(&mut self.stand_ins.pause, time);
                }
            }
        }
    }

    /// Adds spins that were only counted, each with the pause after its release.
    pub(super) fn file_brief_waits(&mut self, mode: Mode, count: u64) {
        let StandIns {
            handoff,
            brief_wait,
            pause,
        } = self.stand_ins;
        for (series, time) in [
            (Series::wait(mode), brief_wait),
            (Series::HANDOFF, handoff.min(brief_wait)),
            (Series::RELEASE, pause),
        ] {
            self.times.record(series, time.into(), count);
        }
    }

    #[inline]
    fn file_hold(&mut self, hold: Hold) {
        let (mode, weight) = (hold.mode, hold.weight.into());
        self.times.record(Series::hold(mode), hold.hold, weight);
        if hold.upgrades {
            (self.times).record(Series::HOLD_BEFORE_UPGRADE, hold.hold, weight);
        }
        if let Some(site) = hold.long_at {
            let rare = self.rare.get_or_insert_default();
            rare.note_long_hold(site, mode, Duration::from_nanos(hold.hold));
        }
        if weight == 0 {
            return;
        }
        self.recording.push(Recorded {
            arrival: hold.arrived,
            wait: hold.wait,
            hold: hold.hold,
            release: hold.release,
            client: hold.client,
            step: match hold.is_request {
                true => Step::Request(mode),
                false => Step::Downgrade(mode),
            },
            usage: hold.usage,
        });
        if let Some(rare) = &mut self.rare
            && let Some((trace, started)) = &mut rare.trace
            && hold.is_request
            && let Some(arrival) = hold.arrived.checked_sub(*started)
        {
            trace.push(Request {
                arrival: Duration::from_nanos(arrival),
                mode,
                wait: Duration::from_nanos(hold.wait),
                hold: Duration::from_nanos(hold.hold),
                client: hold.client.0,
            });
        }
    }

    pub(super) fn copy_to(&self, stats: &mut LockStats) {
        self.times.copy_to(stats);
        stats.threads = self.threads.len() as u64;
        stats.record = self.recording.record();
        let Some(rare) = &self.rare else { return };
        for mode in Mode::ALL {
            let stats = stats.mode_mut(mode);
            stats.timeouts = rare.timeouts[mode as usize];
            stats.cancelled = rare.cancelled[mode as usize];
        }
        let sites = rare.long_holds.iter();
        stats.long_holds = sites.map(|(_, holds)| holds.clone()).collect();
    }
}

impl Rare {
    #[cold]
    fn note_long_hold(&mut self, site: Site, mode: Mode, hold: Duration) {
        let sites = &mut self.long_holds;
        let known = (sites.iter_mut()).find(|(known, holds)| *known == site && holds.mode == mode);
        if let Some((_, holds)) = known {
            holds.count += 1;
            holds.total += hold;
            holds.max = holds.max.max(hold);
        } else {
            let holds = LongHolds {
                site: site.to_string(),
                mode,
                count: 1,
                total: hold,
                max: hold,
            };
            sites.reserve_exact(1);
            sites.push((site, holds));
        }
        sites.sort_by_key(|(_, holds)| Reverse(holds.total));
        sites.truncate(MAX_SITES);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lock::metered::record::Gap;

    #[test]
    fn only_a_high_rate_makes_a_lock_busy_and_not_an_arrival_that_is_filed_late() {
        let mut ledger = Ledger::default();
        let mut arrive = |at| {
            let (gap, thread) = (Gap::default(), 1);
            ledger.file(Record::Arrival { at, gap, thread });
            ledger.is_busy()
        };
        let second = 1_000_000_000;
        assert!(!arrive(9 * second) && !arrive(second));
        assert!((0..2_100).any(|ns| arrive(9 * second + ns)));
    }
}
