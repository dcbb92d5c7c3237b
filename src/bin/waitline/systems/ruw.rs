//! `ruw`: the lock with readers and upgradable readers.

use clap::Args;
use waitline::lab::lock::Queue;
use waitline::lab::plan::Planner;
use waitline::lab::trace::{Holds, Replay};
use waitline::lab::{self, Experiment, Facts, Report, Source};
use waitline::model::ruw::{self, Workload};
use waitline::model::{Probability, Rate, Time};
use waitline::sim::{self, Options, Progress};

use super::lock::{Load, WorkFlags, hold, load_trace, need_hold};
use super::trace::TraceFlags;
use super::{System, first_guess};
use crate::Result;
use crate::args::{fill, need};

#[derive(Args, Debug)]
pub(crate) struct Flags {
    /// The rate of Poisson reads
    #[arg(long, conflicts_with = "trace")]
    read_rate: Option<Rate>,
    /// The rate of Poisson upgradable reads
    #[arg(long, conflicts_with = "trace")]
    upgradable_rate: Option<Rate>,
    /// The share of upgradable reads that upgrade
    #[arg(long, conflicts_with = "trace")]
    upgrade_share: Option<Probability>,
    /// The mean time for which a reader holds the lock
    #[arg(long)]
    read_hold: Option<Time>,
    /// The same for an upgradable reader that does not upgrade
    #[arg(long)]
    upgradable_hold: Option<Time>,
    /// The same for one that does, until it asks to [default: the upgradable hold]
    #[arg(long)]
    hold_before_upgrade: Option<Time>,
    /// The mean hold after an upgrade
    #[arg(long)]
    write_hold: Option<Time>,
    /// The read hold's variance over its squared mean: 0 is constant, 1 exponential
    #[arg(long, default_value = "1")]
    read_scv: f64,
    /// The same for both upgradable holds
    #[arg(long, default_value = "1")]
    upgradable_scv: f64,
    /// The same for the write hold
    #[arg(long, default_value = "1")]
    write_scv: f64,
    #[command(flatten)]
    trace: TraceFlags,
    /// The read and write holds for a trace that has none, in `compare`.
    #[arg(skip)]
    trace_holds: [Option<Time>; 2],
}

impl Flags {
    fn holds(&self, [read, write]: [Option<Time>; 2]) -> Result<Holds> {
        let before_upgrade = self.hold_before_upgrade.or(self.upgradable_hold);
        Ok(Holds {
            read: hold(read, self.read_scv)?,
            write: hold(write, self.write_scv)?,
            upgradable: hold(self.upgradable_hold, self.upgradable_scv)?,
            before_upgrade: hold(before_upgrade, self.upgradable_scv)?,
        })
    }
}

impl System for Flags {
    const NAME: &str = "ruw";
    const ABOUT: &str = "The lock with upgradable readers, some of which upgrade to write";
    const EXAMPLES: &[&str] = &[
        "predict ruw --read-rate 5000 --upgradable-rate 300 --upgrade-share 5% --read-hold 1ms \
         --upgradable-hold 1ms --hold-before-upgrade 500us --write-hold 1ms",
        "simulate ruw --read-rate 5000 --upgradable-rate 300 --upgrade-share 30% --read-hold 1ms \
         --upgradable-hold 1ms --write-hold 1ms",
        "simulate ruw --trace requests.csv",
        "plan ruw --read-rate 5000 --upgrade-share 5% --read-hold 1ms --upgradable-hold 1ms \
         --write-hold 1ms --target upgradable_wait=2ms",
        "compare ruw",
    ];
    const COMPARE_DEFAULTS: &str = "--read-hold 2ms and other holds of 1ms, --read-rate 400 \
        --upgradable-rate 300 --upgrade-share 0.1. The rates fall as the holds grow.";
    const PLANS: &str = "Given one rate, finds the highest other rate. Given both, finds the highest \
        rates in that mix; given a trace, does so by replaying it.";
    const HEADLINE: &[&str] = &["read_wait", "upgradable_wait", "write_wait"];

    type Workload = Load<Workload>;
    type CompareFlags = WorkFlags;

    fn fill_for_compare(&mut self, _: &WorkFlags) {
        if self.trace.is_given() {
            fill(&mut self.trace_holds[0], "2ms");
            fill(&mut self.trace_holds[1], "1ms");
            return;
        }
        fill(&mut self.upgrade_share, "0.1");
        let holds = [
            0.5 * fill(&mut self.read_hold, "2ms").as_secs_f64(),
            fill(&mut self.upgradable_hold, "1ms").as_secs_f64(),
            self.hold_before_upgrade.unwrap_or_default().as_secs_f64(),
            fill(&mut self.write_hold, "1ms").as_secs_f64(),
        ];
        let unit = holds
            .into_iter()
            .filter(|&hold| hold > 0.0)
            .reduce(f64::max);
        let rate = |per_unit: f64| Rate::per_second(per_unit / unit.unwrap_or(0.001)).ok();
        self.read_rate = self.read_rate.or(rate(0.4));
        self.upgradable_rate = self.upgradable_rate.or(rate(0.3));
    }

    fn workload(&self) -> Result<Self::Workload> {
        let holds = self.holds([self.read_hold, self.write_hold])?;
        if let Some(load) = load_trace(
            &self.trace,
            Queue::Ruw,
            holds,
            self.holds(self.trace_holds)?,
        )? {
            return Ok(load);
        }
        let reads = need("--read-rate (or --trace)", self.read_rate)?;
        let upgradables = need("--upgradable-rate", self.upgradable_rate)?;
        let has_upgradables = upgradables > Rate::ZERO;
        let read_hold = need_hold("--read-hold", holds.read, reads > Rate::ZERO)?;
        // It also stands in for the hold before an upgrade.
        let do_all_upgrade =
            self.upgrade_share == Some(Probability::ONE) && holds.before_upgrade.is_some();
        let hold = need_hold(
            "--upgradable-hold",
            holds.upgradable,
            has_upgradables && !do_all_upgrade,
        )?;
        let share = need(
            "--upgrade-share",
            self.upgrade_share
                .or((!has_upgradables).then_some(Probability::ZERO)),
        )?;
        let has_upgrades = has_upgradables && share > Probability::ZERO;
        let workload = Workload::new(reads, upgradables, read_hold, hold);
        Ok(Load::Random(workload.with_upgrades(
            share,
            holds.before_upgrade.unwrap_or(hold),
            need_hold("--write-hold", holds.write, has_upgrades)?,
        )))
    }

    fn inputs(load: &Self::Workload) -> Facts {
        load.inputs(lab::ruw::inputs, Replay::inputs)
    }

    fn predict(load: &Self::Workload) -> Result<Report> {
        let random = |workload: &Workload| Ok(Report::predict(workload, ruw::predict)?);
        load.report(random, Replay::predict)
    }

    fn simulate(load: &Self::Workload, options: &Options) -> Result<Report> {
        let random = |workload: &Workload| {
            let has_upgradables = workload.upgradable_rate > Rate::ZERO;
            let has_upgrades = has_upgradables && workload.upgrade_share > Probability::ZERO;
            Ok(Report::new()
                .estimate(Source::Simulated, &sim::ruw::simulate(workload, options)?)
                .sampled_if(workload.read_rate > Rate::ZERO, "read_wait")
                .sampled_if(has_upgradables, "upgradable_wait")
                .sampled_if(has_upgrades, "write_wait"))
        };
        load.report(random, |replay| replay.simulate(options))
    }

    fn compare(
        load: &Self::Workload,
        extra: &WorkFlags,
        experiment: &Experiment,
    ) -> Result<Report> {
        load.compare(extra, experiment, lab::ruw::compare)
    }

    fn plan(mut self, targets: &[String], progress: &Progress) -> Result<(Self::Workload, Report)> {
        let guess = first_guess(self.upgradable_hold);
        let (reads, upgradables) = (self.read_rate, self.upgradable_rate);
        let lacks_one = reads.xor(upgradables).is_some();
        if lacks_one {
            self.read_rate.get_or_insert(guess);
            self.upgradable_rate.get_or_insert(guess);
        }
        let planner = Planner::new(targets, ruw::predict, sim::ruw::simulate)?.progress(progress);
        let for_workload = |workload: Workload| {
            let build = |rate| {
                let mut workload = workload;
                workload.read_rate = reads.unwrap_or(rate);
                workload.upgradable_rate = upgradables.unwrap_or(rate);
                workload
            };
            match lacks_one {
                true => planner.highest_rate(guess, build),
                false => planner.highest_load(&workload),
            }
        };
        self.workload()?
            .plan(for_workload, |replay| replay.plan(targets))
    }
}
