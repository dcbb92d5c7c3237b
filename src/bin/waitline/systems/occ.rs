//! `occ`: the optimistic transaction executor.

use clap::Args;
use waitline::lab::load::Load;
use waitline::lab::plan::Planner;
use waitline::lab::{self, Experiment, Facts, Report, Source};
use waitline::model::occ::{self, Workload};
use waitline::model::{Probability, Rate, Time, TimeDistribution};
use waitline::sim::{self, Options, Progress};

use super::{NoFlags, System, first_guess};
use crate::Result;
use crate::args::{fill, need};

/// The load at which `compare` runs unless it is given a rate.
const COMPARE_LOAD: f64 = 0.65;

#[derive(Args, Debug)]
pub(crate) struct Flags {
    /// The rate at which transactions arrive, as a Poisson process
    #[arg(long)]
    arrival_rate: Option<Rate>,
    /// The mean time of one run of a transaction
    #[arg(long)]
    execution: Option<Time>,
    /// The execution time's variance over its squared mean: 0 is constant, 1 exponential
    #[arg(long, default_value = "1")]
    scv: f64,
    /// How many transactions run at once
    #[arg(long)]
    workers: Option<u32>,
    /// The probability that two transactions conflict
    #[arg(long)]
    conflict: Option<Probability>,
    /// A soft deadline, counted from a transaction's arrival
    #[arg(long)]
    deadline: Option<Time>,
    /// Guarantee the run after this many failed ones [default: pure optimism]
    #[arg(long)]
    rerun_limit: Option<u32>,
}

impl Flags {
    fn workload_at(&self, rate: Rate) -> Result<Workload> {
        let execution = TimeDistribution::new(need("--execution", self.execution)?, self.scv)?;
        let workers = need("--workers", self.workers)?;
        let conflict = need("--conflict", self.conflict)?;
        let mut workload = Workload::new(rate, execution, workers, conflict);
        workload.deadline = self.deadline;
        workload.rerun_limit = self.rerun_limit;
        Ok(workload)
    }

    fn rate_at_load(&self, load: f64) -> Result<Rate> {
        let workload = self.workload_at(Rate::ZERO)?;
        Ok(occ::rate_at_load(&workload, Probability::new(load)?)?)
    }
}

impl System for Flags {
    const NAME: &str = "occ";
    const ABOUT: &str = "The transaction executor: workers under optimistic concurrency control";
    const EXAMPLES: &[&str] = &[
        "predict occ --arrival-rate 900 --execution 2ms --workers 4 --conflict 0.1 --deadline 10ms",
        "simulate occ --arrival-rate 1150 --execution 2ms --workers 4 --conflict 0.1",
        "simulate occ --arrival-rate 1150 --execution 2ms --workers 4 --conflict 0.1 --rerun-limit 2",
        "plan occ --arrival-rate 900 --execution 2ms --conflict 0.01 --deadline 12ms --target miss_probability=1%",
        "plan occ --execution 2ms --workers 4 --conflict 0.1 --target response_p90=10ms",
        "compare occ",
        "compare occ --scv 0 --workers 8 --conflict 5% --duration 5s",
    ];
    const COMPARE_DEFAULTS: &str = "--execution 2ms --workers 4 --conflict 0.1, a deadline of \
                                    four runs, and the rate that gives a load of 65%";
    const PLANS: &str =
        "Without --workers, finds the fewest workers. With it, finds the highest arrival rate.";
    const HEADLINE: &[&str] = &["response", "service"];

    type Workload = Workload;
    type CompareFlags = NoFlags;

    fn fill_for_compare(&mut self, _: &NoFlags) {
        let execution = fill(&mut self.execution, "2ms");
        fill(&mut self.workers, "4");
        fill(&mut self.conflict, "0.1");
        let four_runs = Time::from_secs_f64(4.0 * execution.as_secs_f64());
        self.deadline = self.deadline.or(four_runs.ok());
        if self.arrival_rate.is_none() {
            // Whatever is wrong with the other flags is reported when they are read again.
            self.arrival_rate = Some(self.rate_at_load(COMPARE_LOAD).unwrap_or_default());
        }
    }

    fn workload(&self) -> Result<Workload> {
        self.workload_at(need("--arrival-rate", self.arrival_rate)?)
    }

    fn inputs(workload: &Workload) -> Facts {
        Facts::new()
            .with("arrival_rate", workload.arrival_rate)
            .with("execution", workload.execution.mean())
            .with("scv", workload.execution.scv())
            .with("workers", workload.workers)
            .with("conflict", workload.conflict)
            .with_some("deadline", workload.deadline)
            .with_some("rerun_limit", workload.rerun_limit)
    }

    fn predict(workload: &Workload) -> Result<Report> {
        Ok(Report::predict(workload, occ::predict)?)
    }

    fn simulate(workload: &Workload, options: &Options) -> Result<Report> {
        let estimate = sim::occ::simulate(workload, options)?;
        Ok(Report::new().estimate(Source::Simulated, &estimate))
    }

    fn compare(workload: &Workload, _: &NoFlags, experiment: &Experiment) -> Result<Report> {
        lab::occ::compare(workload, experiment)
    }

    fn plan(mut self, targets: &[String], progress: &Progress) -> Result<(Workload, Report)> {
        if targets.iter().any(|target| target.starts_with("miss")) {
            need("for a target on misses, --deadline", self.deadline)?;
        }
        let planner = Planner::new(targets, occ::predict, sim::occ::simulate)?.progress(progress);
        if self.workers.is_some() {
            let workload = self.workload_at(self.arrival_rate.unwrap_or_default())?;
            if self.arrival_rate.is_some() {
                return planner.highest_load(&workload);
            }
            let build = |rate: Rate| workload.at(rate.as_per_second());
            return planner.highest_rate(first_guess(self.execution), build);
        }
        self.workers = Some(1);
        let workload = self.workload_at(need("--arrival-rate or --workers", self.arrival_rate)?)?;
        let build = |workers| {
            let mut workload = workload.clone();
            workload.workers = workers;
            workload
        };
        planner.fewest("workers", occ::MAX_WORKERS, build)
    }
}
