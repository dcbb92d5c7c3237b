//! Follows a hold to its end: a release, an upgrade or a downgrade.

#![allow(unreachable_pub, reason = "the sealed `Hooks` trait names these types")]

use std::sync::atomic::Ordering::Relaxed;

use super::entry::Request;
use super::record::{Hold, Record};
use super::recorder::{Place, Recorder};
use super::tick;
use crate::lock::metering::Delay;
use crate::meter::Mode;
use crate::meter::record::{Client, ThreadUsage};
use crate::os;

/// A hold this long outlasts its tick, so it is seen whether or not it is a sample.
const ALWAYS_SEEN_NS: u64 = 10_000_000;

/// The end of a hold, between the first step of its release and the last.
#[derive(Debug)]
pub struct End<'a> {
    recorder: &'a Recorder,
    request: Request,
    /// Zero while the clock has not been read.
    at: u64,
    /// The hold or, if it was not timed, the least that it can have been.
    hold: u64,
    /// How many holds it stands for.
    weight: u16,
    /// Whether it is a sample that lets a waiter in.
    hands_off: bool,
}

impl Recorder {
    #[inline]
    pub(super) fn end(&self, request: Request) -> End<'_> {
        End {
            recorder: self,
            request,
            at: 0,
            hold: 0,
            weight: request.weight(),
            hands_off: false,
        }
    }

    /// A hold that is timed reads the clock now, so that the whole release is timed, and a spinning
    /// waiter's hand-off. Any other reads it once the lock is open, if at all.
    #[inline]
    pub(super) fn leaving(&self, place: Place, hands_off: impl FnOnce() -> bool) -> End<'_> {
        let mut end = self.end(self.vacate(place));
        if !end.request.is_on_tick() {
            end.stop(os::now());
            if end.request.is_sample() && hands_off() {
                end.hand_off();
                end.hands_off = true;
            }
        }
        end
    }

    pub(super) fn downgrading(&self, place: Place, to: Mode, hands_off: bool) -> End<'_> {
        let mut end = self.end(self.request(place));
        end.stop(os::now());
        if hands_off {
            end.hand_off();
        }
        (self.entry(place)).downgrade(to, end.at, end.request.weight());
        end
    }

    pub(super) fn upgraded(&self, upgradable: Place, write: Place) {
        let mut end = self.end(self.vacate(upgradable));
        self.entry(write).set_task(end.request.task);
        let write = self.request(write);
        end.stop(write.arrived);
        end.post(true, write.has_waited());
    }
}

impl End<'_> {
    #[inline]
    fn stop(&mut self, at: u64) {
        (self.at, self.hold) = (at, at.saturating_sub(self.request.entered));
        if self.request.is_on_tick() {
            let may_be_long =
                self.hold >= self.recorder.long_hold.load(Relaxed).min(ALWAYS_SEEN_NS);
            self.hold = match may_be_long {
                true => at.saturating_sub(self.recorder.latest_start(&self.request)),
                false => 0,
            };
        }
        if self.hold >= ALWAYS_SEEN_NS {
            self.stand_alone();
        }
    }

    /// Leaves any other holds that it stood for to the next sample.
    #[cold]
    fn stand_alone(&mut self) {
        if let Some(lane) = self.recorder.lanes.own() {
            lane.samplers[self.request.mode() as usize].owe(i64::from(self.weight) - 1);
        }
        self.weight = 1;
    }

    fn hand_off(&self) {
        self.recorder.handed_by.store(Some(self.request.site));
        self.recorder.handed_at.store(self.at, Relaxed);
    }

    /// The lock is open, and those in line are about to be let in.
    #[inline]
    pub(super) fn opened(&mut self, has_line: bool, delay: Delay) {
        let is_brief = || self.request.is_on_tick() && self.request.entered == tick::current();
        if self.at == 0 && (delay == Delay::Scheduling || !is_brief()) {
            self.stop(os::now());
        }
        if has_line {
            self.hand_off();
        }
    }

    #[inline]
    pub(super) fn left(&self, delay: Delay) {
        if self.at == 0 {
            return;
        }
        let lane = self.recorder.lanes.own();
        if lane.is_some_and(|lane| !lane.samplers[self.request.mode() as usize].is_due()) {
            tick::wind(self.at);
        }
        let mut filing = self.recorder.filing();
        let is_slow = delay != Delay::None || self.hands_off || filing.has_waited;
        let release = is_slow.then(|| os::now().saturating_sub(self.at));
        let is_recorded = self.recorder.is_tracing.load(Relaxed) && self.request.task == 0;
        let usage = match is_recorded {
            true => ThreadUsage::at(self.at),
            false => ThreadUsage::UNKNOWN,
        };
        self.tell(false, release.unwrap_or(0), usage, |it| filing.add(it));
        if let Some(time) = release {
            let is_pause = delay == Delay::Pause;
            filing.add(Record::Release { time, is_pause });
        }
        drop(filing);
        self.report();
    }

    /// The downgrade is over. If it `handed_off`, the caller lost the time that it took.
    pub(super) fn downgraded(self, handed_off: bool) {
        let lane = self.recorder.lanes.own();
        self.post(false, handed_off);
        if handed_off {
            let time = os::now().saturating_sub(self.at);
            self.recorder.post(
                lane,
                Record::Release {
                    time,
                    is_pause: false,
                },
            );
        }
        self.recorder.tidy(lane);
    }

    /// Records a hold whose guard lives on.
    fn post(&self, upgrades: bool, is_contended: bool) {
        let is_contended = is_contended || self.request.has_waited();
        let mut filing = self.recorder.filing_inside(is_contended);
        self.tell(upgrades, 0, ThreadUsage::UNKNOWN, |it| filing.add(it));
        drop(filing);
        self.report();
    }

    #[inline]
    fn wait(&self) -> u64 {
        self.request.entered.saturating_sub(self.request.arrived)
    }

    #[inline]
    fn is_long(&self) -> bool {
        self.hold >= self.recorder.long_hold.load(Relaxed)
    }

    #[inline]
    fn tell(&self, upgrades: bool, release: u64, usage: ThreadUsage, mut add: impl FnMut(Record)) {
        self.request.arrival().into_iter().for_each(&mut add);
        let long_at = self.is_long().then_some(self.request.site);
        if self.weight > 0 || long_at.is_some() {
            add(Record::Hold(Hold {
                mode: self.request.mode(),
                arrived: self.request.arrived,
                wait: self.wait(),
                hold: self.hold,
                weight: self.weight,
                is_request: self.request.is_request(),
                upgrades,
                long_at,
                client: Client::new(self.request.thread, self.request.task),
                release: release.try_into().unwrap_or(u32::MAX),
                usage,
            }));
        }
    }

    #[inline]
    fn report(&self) {
        if self.request.has_waited() {
            self.recorder.report_wait(&self.request, self.wait(), None);
        }
        if self.is_long() {
            self.recorder.report_hold(&self.request, self.hold);
        }
    }
}
