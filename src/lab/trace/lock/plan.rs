//! How much more of a trace's traffic a lock can take.

use super::{Holds, Replay};
use crate::lab::lock::Queue;
use crate::lab::plan::Planner;
use crate::lab::{LabError, Report};
use crate::model::plan::Target;
use crate::model::{ModelError, Rate, one_writer, ruw, rw};
use crate::sim::rw::LockMetrics;

impl Replay {
    /// Finds by replay the highest pace of arrivals, with the holds as they are.
    ///
    /// # Errors
    ///
    /// If a target cannot be read, or the trace has no rate.
    pub fn plan(&self, targets: &[String]) -> Result<(Self, Report), LabError> {
        self.traffic.check_rate()?;
        let (found, report) = match self.queue {
            Queue::Rw | Queue::OneWriter => self.search::<rw::Metrics>(targets)?,
            Queue::Ruw => self.search::<ruw::Metrics>(targets)?,
        };
        let report = found
            .sampled(report)
            .merge(found.predict().unwrap_or_else(|_| found.notes()));
        Ok((found, report))
    }

    fn search<M: LockMetrics>(&self, targets: &[String]) -> Result<(Self, Report), LabError> {
        for target in targets {
            let metric = Target::parse::<M>(target)?.metric;
            let modes = self.fit.sampled(self.queue);
            if let Some((_, name)) = modes
                .iter()
                .find(|(has_any, name)| !has_any && metric.starts_with(name))
            {
                return Err(LabError::Input(format!(
                    "no request in the trace has a {name}, so it cannot be a target"
                )));
            }
        }
        let Holds {
            read,
            write,
            upgradable,
            before_upgrade,
        } = self.holds;
        let mut holds = [read, write, upgradable, before_upgrade]
            .into_iter()
            .flatten();
        let draws = self.traffic.draws(holds.any(|hold| hold.scv() > 0.0));
        let replay = |at: &Self| {
            let run = at.replay::<M>(draws.clone())?;
            // Any trace comes to an end, so a replay alone would allow an overload.
            if run.end > at.traffic.span() {
                at.check_capacity()?;
            }
            Ok(run.estimate)
        };
        Planner::by_replay(targets, &replay)?.highest_load(self)
    }

    /// Refuses mean rates that the lock cannot keep up with.
    fn check_capacity(&self) -> Result<(), ModelError> {
        let fit = self.fit();
        let (open, (reads, writes)) = (fit.rw(), fit.rw().mix());
        let (name, rate, capacity) = match self.queue {
            Queue::OneWriter => ("write rate", writes, one_writer::capacity(&open)?),
            _ if self.has_upgradables() => (
                "upgradable rate",
                fit.ruw().rates().1,
                ruw::capacity(&fit.ruw()),
            ),
            _ => ("rate", reads + writes, rw::capacity(&open)),
        };
        match capacity
            .map(Rate::as_per_second)
            .filter(|&capacity| rate >= capacity)
        {
            Some(capacity) => Err(ModelError::unstable(rate / capacity, &[(name, capacity)])),
            None => Ok(()),
        }
    }
}
