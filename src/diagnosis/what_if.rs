//! A change to ask about.

use std::fmt;

use super::Kind;
use crate::model::{ModelError, Warning, WarningKind, significant};

/// A change to a workload, for [`Fit::what_if`](super::Fit::what_if).
///
/// A factor is from 10⁻⁶ to 10⁶, and 1 changes nothing.
///
/// ```
/// use waitline::diagnosis::WhatIf;
///
/// let change = WhatIf::new().traffic(2.0).write_hold(0.5);
/// assert_eq!(change.to_string(), "traffic x2, write holds x0.5");
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct WhatIf {
    pub(super) traffic: f64,
    pub(super) hold: f64,
    pub(super) read_hold: f64,
    pub(super) write_hold: f64,
    pub(super) workers: Option<u32>,
    pub(super) workers_factor: f64,
}

impl Default for WhatIf {
    fn default() -> Self {
        Self::new()
    }
}

impl WhatIf {
    /// No change.
    pub const fn new() -> Self {
        Self {
            traffic: 1.0,
            hold: 1.0,
            read_hold: 1.0,
            write_hold: 1.0,
            workers: None,
            workers_factor: 1.0,
        }
    }

    /// Scales the requests a second, with their mix and their rhythm kept.
    ///
    /// Bursts keep their times and get denser. Paced or returning clients come back sooner, timers
    /// among them. At a queue, producers work faster.
    pub const fn traffic(self, factor: f64) -> Self {
        Self {
            traffic: factor,
            ..self
        }
    }

    /// Scales every hold of a lock, a transaction's run, or a consumer's time on an item.
    pub const fn hold(self, factor: f64) -> Self {
        Self {
            hold: factor,
            ..self
        }
    }

    /// Scales a lock's read holds, upgradable ones included.
    pub const fn read_hold(self, factor: f64) -> Self {
        Self {
            read_hold: factor,
            ..self
        }
    }

    /// Scales a lock's write holds, or those of a mutex.
    pub const fn write_hold(self, factor: f64) -> Self {
        Self {
            write_hold: factor,
            ..self
        }
    }

    /// Sets an executor's workers, a queue's consumers, or a lock's clients if it has a fixed number.
    pub const fn workers(self, count: u32) -> Self {
        Self {
            workers: Some(count),
            ..self
        }
    }

    /// Scales the [`workers`](Self::workers), to the nearest whole number that is at least 1.
    pub const fn scale_workers(self, factor: f64) -> Self {
        Self {
            workers_factor: factor,
            ..self
        }
    }

    pub(super) fn changes_workers(&self) -> bool {
        self.workers.is_some() || self.workers_factor != 1.0
    }

    pub(super) fn workers_from(&self, today: u32) -> u32 {
        let count = f64::from(self.workers.unwrap_or(today)) * self.workers_factor;
        (count.round() as u32).max(1)
    }

    /// The parts of it that change nothing at a primitive of this `kind`.
    pub(super) fn ignored(&self, kind: Kind, has_clients: bool) -> Vec<Warning> {
        let all = [
            (
                self.changes_workers() && kind == Kind::Lock && !has_clients,
                "the open model of a lock has no workers, so their number changes nothing",
            ),
            (
                kind != Kind::Lock && (self.read_hold, self.write_hold) != (1.0, 1.0),
                "only locks have read and write holds, so those change nothing here",
            ),
        ];
        let ignored = all.into_iter().filter(|it| it.0);
        (ignored.map(|(_, message)| Warning::new(WarningKind::Input, message))).collect()
    }

    fn factors(&self) -> [(&'static str, f64); 5] {
        [
            ("traffic", self.traffic),
            ("holds", self.hold),
            ("read holds", self.read_hold),
            ("write holds", self.write_hold),
            ("workers", self.workers_factor),
        ]
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        if !(self.factors().iter()).all(|(_, factor)| (1e-6..=1e6).contains(factor)) {
            return Err(ModelError::invalid("a factor", "must be from 1e-6 to 1e6"));
        }
        ModelError::check_count("workers", self.workers.unwrap_or(1).into(), u64::MAX)
    }
}

impl fmt::Display for WhatIf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scaled = self.factors().into_iter().filter(|(_, by)| *by != 1.0);
        let mut changes: Vec<_> = scaled
            .map(|(name, factor)| format!("{name} x{}", significant(factor, 4)))
            .collect();
        changes.extend(self.workers.map(|count| format!("workers {count}")));
        if changes.is_empty() {
            return f.pad("no change");
        }
        f.pad(&changes.join(", "))
    }
}
