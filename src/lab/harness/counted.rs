//! Which of an experiment's requests count, and the three sources that they give.

use std::ops::Range;
use std::time::Duration;

use super::{Conditions, Stalls, Windows};
use crate::lab::Source;
use crate::meter::Distribution;

/// The records of a run, with the windows that they are counted in.
pub(in crate::lab) struct Counted<'a, R> {
    pub(in crate::lab) conditions: Conditions,
    records: &'a [R],
    arrival: fn(&R) -> Duration,
    /// What `measured` covers, and the whole run after its warm-up.
    counted: Windows,
    all: Windows,
}

impl<'a, R> Counted<'a, R> {
    pub(in crate::lab) fn new(
        records: &'a [R],
        arrival: fn(&R) -> Duration,
        span: Range<Duration>,
        stalls: &Stalls,
        lateness: Distribution,
    ) -> Self {
        let (quiet, all) = (stalls.quiet_windows(span.clone()), Windows::whole(span));
        let kept = quiet.select(records, arrival).len() as u64;
        let conditions = Conditions::new(stalls, &quiet, &all, kept, lateness);
        Self {
            counted: conditions.counted(&quiet, &all).clone(),
            conditions,
            records,
            arrival,
            all,
        }
    }

    pub(in crate::lab) fn records(&self) -> Vec<&'a R> {
        self.counted.select(self.records, self.arrival)
    }

    pub(in crate::lab) fn length(&self) -> Duration {
        self.counted.length()
    }

    /// Each source with its batches, which `new` makes from their length and `add` fills.
    pub(in crate::lab) fn batches<T>(
        &self,
        new: impl Fn(Duration) -> T,
        add: impl Fn(&mut T, Source, &R),
    ) -> [(Source, Vec<T>); 3] {
        let sources = [
            (Source::Replayed, &self.counted),
            (Source::Measured, &self.counted),
            (Source::MeasuredAll, &self.all),
        ];
        sources.map(|(source, windows)| {
            let mut batches = windows.batches(&new);
            for record in self.records {
                if let Some(batch) = windows.batch_of((self.arrival)(record)) {
                    add(&mut batches[batch], source, record);
                }
            }
            (source, batches)
        })
    }
}
