//! `queue`: the classic queues.

use clap::Args;
use waitline::lab::load::Load as _;
use waitline::lab::plan::Planner;
use waitline::lab::trace::QueueReplay;
use waitline::lab::{self, Experiment, Facts, Report, Source};
use waitline::model::queue::{self, Workload};
use waitline::model::{Rate, Time};
use waitline::sim::{self, Options, Progress};

use super::load::Load;
use super::lock::hold;
use super::trace::TraceFlags;
use super::{NoFlags, System, first_guess};
use crate::Result;
use crate::args::{fill, need};

#[derive(Args, Debug)]
pub(crate) struct Flags {
    /// The rate of Poisson arrivals
    #[arg(long, conflicts_with_all = ["clients", "think", "trace"])]
    arrival_rate: Option<Rate>,
    /// In place of a rate: a fixed number of clients, each with one request at a time
    #[arg(long, conflicts_with = "trace")]
    clients: Option<u32>,
    /// The mean time from a client's reply to its next request
    #[arg(long, conflicts_with = "trace")]
    think: Option<Time>,
    /// The mean service time
    #[arg(long)]
    service: Option<Time>,
    /// The service time's variance over its squared mean: 0 is constant, 1 exponential
    #[arg(long, default_value = "1")]
    scv: f64,
    /// The number of servers [default: 1]
    #[arg(long)]
    servers: Option<u32>,
    /// The most requests in the system, those in service included [default: no limit]
    #[arg(long)]
    capacity: Option<u32>,
    #[command(flatten)]
    trace: TraceFlags,
    /// The service time for a trace that has none, in `compare`.
    #[arg(skip)]
    trace_service: Option<Time>,
}

impl Flags {
    fn is_closed(&self) -> bool {
        self.clients.is_some() || self.think.is_some()
    }
}

impl System for Flags {
    const NAME: &str = "queue";
    const ABOUT: &str = "A classic queue: one line in front of identical servers";
    const EXAMPLES: &[&str] = &[
        "predict queue --arrival-rate 40 --service 20ms --servers 2",
        "predict queue --clients 50 --think 1s --service 15ms",
        "simulate queue --arrival-rate 40 --service 20ms --scv 4 --capacity 10",
        "simulate queue --trace requests.csv --service 20ms --servers 2",
        "predict queue --service 20ms --sweep arrival-rate=5..45:9",
        "plan queue --service 20ms --servers 2 --target wait=5ms",
        "plan queue --arrival-rate 400 --service 20ms --target wait_p99=10ms",
        "plan queue --trace requests.csv --service 20ms --target wait_p99=10ms",
        "compare queue",
        "compare queue --arrival-rate 1500 --service 2ms --servers 4 --duration 5s",
    ];
    const COMPARE_DEFAULTS: &str =
        "--service 2ms, at the rate that keeps the servers 60% busy (or --clients 4 --think 6ms)";
    const PLANS: &str = "Given a load and no --servers, finds the fewest servers. Otherwise finds the highest \
         arrival rate or, with --think, the most clients. A trace is a load, and is replayed.";
    const HEADLINE: &[&str] = &["wait", "response"];

    type Workload = Load<Workload, QueueReplay>;
    type CompareFlags = NoFlags;

    fn fill_for_compare(&mut self, _: &NoFlags) {
        if self.trace.is_given() {
            fill(&mut self.trace_service, "2ms");
            return;
        }
        let service = fill(&mut self.service, "2ms");
        if self.is_closed() {
            fill(&mut self.clients, "4");
            fill(&mut self.think, "6ms");
        } else if self.arrival_rate.is_none() {
            let rate = 0.6 * f64::from(self.servers.unwrap_or(1)) / service.as_secs_f64();
            self.arrival_rate = Some(Rate::per_second(rate).unwrap_or_default());
        }
    }

    fn workload(&self) -> Result<Self::Workload> {
        let (service, servers) = (hold(self.service, self.scv)?, self.servers.unwrap_or(1));
        let load = self.trace.load(true, |trace, pace| {
            let default = hold(self.trace_service.filter(|_| !trace.has_holds()), self.scv)?;
            QueueReplay::new(trace, pace, service.or(default), servers, self.capacity)
        })?;
        if let Some(load) = load {
            return Ok(load);
        }
        let service = need("--service", service)?;
        let mut workload = if self.is_closed() {
            let clients = need("--clients", self.clients)?;
            Workload::closed(clients, need("--think", self.think)?, service)
        } else {
            let flag = "--arrival-rate (or --clients and --think, or --trace)";
            Workload::open(need(flag, self.arrival_rate)?, service)
        };
        workload.capacity = self.capacity;
        Ok(Load::Random(workload.servers(servers)))
    }

    fn inputs(load: &Self::Workload) -> Facts {
        load.inputs(lab::queue::inputs, QueueReplay::inputs)
    }

    fn predict(load: &Self::Workload) -> Result<Report> {
        load.report(lab::queue::prediction, QueueReplay::predict)
    }

    fn simulate(load: &Self::Workload, options: &Options) -> Result<Report> {
        let random = |workload: &Workload| {
            let estimate = sim::queue::simulate(workload, options)?;
            Ok(Report::new().estimate(Source::Simulated, &estimate))
        };
        load.report(random, |replay| replay.simulate(options))
    }

    fn compare(load: &Self::Workload, _: &NoFlags, experiment: &Experiment) -> Result<Report> {
        let random = |workload: &Workload| lab::queue::compare(workload, experiment);
        load.report(random, |replay| replay.compare(experiment))
    }

    fn plan(mut self, targets: &[String], progress: &Progress) -> Result<(Self::Workload, Report)> {
        let has_load =
            self.arrival_rate.is_some() || self.clients.is_some() || self.trace.is_given();
        let finds_servers = has_load && self.servers.is_none();
        let mut guess = None;
        if self.is_closed() {
            fill(&mut self.clients, "1");
        } else if !has_load {
            guess = Some(*self.arrival_rate.insert(first_guess(self.service)));
        }
        let planner =
            Planner::new(targets, queue::predict, sim::queue::simulate)?.progress(progress);
        let for_workload = |workload: Workload| match guess {
            Some(guess) => planner.highest_rate(guess, |rate| workload.at(rate.as_per_second())),
            None if finds_servers => {
                let limit = lab::queue::most_servers(self.capacity);
                planner.fewest("servers", limit, |servers| workload.servers(servers))
            }
            None => planner.highest_load(&workload),
        };
        self.workload()?
            .plan(for_workload, |replay| replay.plan(targets, finds_servers))
    }
}
