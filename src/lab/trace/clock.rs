//! The resolution of a trace's clock, and the ties that a coarse one makes.

use super::{Row, Trace};
use crate::sim::Random;

/// The clock that stamped a trace.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    /// In nanoseconds.
    pub(super) tick: u64,
    /// How many requests have the time of the one before.
    pub(super) ties: usize,
}

impl Clock {
    /// `None` if all times are equal.
    pub(super) fn of(rows: &[Row]) -> Option<Self> {
        let gaps = || {
            rows.windows(2)
                .map(|pair| pair[1].time.abs_diff(pair[0].time))
        };
        let steps = || gaps().filter(|&gap| gap > 0);
        let least = steps().min()?;
        let divisor = steps().try_fold(least, |divisor, step| {
            Some(gcd(step, divisor)).filter(|&it| it > 1)
        });
        let tick = match divisor {
            Some(divisor) if divisor == least => least,
            _ => rounded_tick(steps, least).or(divisor).unwrap_or(1),
        };
        let ties = gaps().filter(|&gap| gap == 0).count();
        Some(Self { tick, ties })
    }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// The tick of a clock whose times were rounded again, such as 15.625 ms written in whole
/// milliseconds, or seconds in fractions of a day: the short steps are all near multiples of it.
fn rounded_tick<I: Iterator<Item = u64>>(steps: impl Fn() -> I, least: u64) -> Option<u64> {
    let single = steps().filter(|&step| step - least <= least / 4);
    let (count, total) = single.fold((0.0, 0.0), |(count, total), step| {
        (count + 1.0, total + step as f64)
    });
    let tick = total / count;
    let mut short = steps()
        .map(|step| step as f64 / tick)
        .filter(|&ticks| ticks < 4.5);
    (count >= 10.0 && short.all(|ticks| (ticks - ticks.round()).abs() < 0.075))
        .then_some(tick as u64)
}

impl Trace {
    /// Moves each request to a random moment within its tick of the clock. Their order stays.
    pub fn spread_ties(&mut self, seed: u64) {
        let Some(Clock { tick, .. }) = Clock::of(&self.rows) else {
            return;
        };
        // Not the numbers that draw the holds, which may have the same seed.
        let mut random = Random::new(!seed);
        let mut next = i64::MAX;
        for tied in self.rows.chunk_by_mut(|a, b| a.time == b.time).rev() {
            let start = tied[0].time;
            let room = tick.min(next.abs_diff(start)) as f64;
            // The latest of n uniform times is a uniform number to the power 1/n.
            let mut share = 1.0;
            for (earlier, row) in tied.iter_mut().enumerate().rev() {
                share *= random.uniform().powf(1.0 / (earlier + 1) as f64);
                row.time = start
                    .saturating_add_unsigned((share * room) as u64)
                    .min(next);
            }
            next = start;
        }
    }
}
