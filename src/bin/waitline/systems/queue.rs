//! `queue`: the classic queues.

use clap::Args;
use waitline::lab::load::Load;
use waitline::lab::{self, Experiment, Facts, Report, Source};
use waitline::model::queue::{self, Arrivals, Workload};
use waitline::model::{Rate, Time, TimeDistribution};
use waitline::sim::{self, Options};

use super::{NoFlags, System, first_guess};
use crate::Result;
use crate::args::{fill, need};

#[derive(Args, Debug)]
pub(crate) struct Flags {
    /// The rate of Poisson arrivals
    #[arg(long, conflicts_with_all = ["clients", "think"])]
    arrival_rate: Option<Rate>,
    /// In place of a rate: a fixed number of clients, each with one request at a time
    #[arg(long)]
    clients: Option<u32>,
    /// The mean time from a client's reply to its next request
    #[arg(long)]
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
        "predict queue --service 20ms --sweep arrival-rate=5..45:9",
        "plan queue --service 20ms --servers 2 --target wait=5ms",
        "plan queue --arrival-rate 400 --service 20ms --target wait_p99=10ms",
        "compare queue",
        "compare queue --arrival-rate 1500 --service 2ms --servers 4 --duration 5s",
    ];
    const COMPARE_DEFAULTS: &str =
        "--service 2ms, at the rate that keeps the servers 60% busy (or --clients 4 --think 6ms)";
    const PLANS: &str = "Given a load and no --servers, finds the fewest servers. Otherwise finds the highest \
         arrival rate or, with --think, the most clients.";
    const HEADLINE: &[&str] = &["wait", "response"];

    type Workload = Workload;
    type CompareFlags = NoFlags;

    fn fill_for_compare(&mut self, _: &NoFlags) {
        let service = fill(&mut self.service, "2ms");
        if self.is_closed() {
            fill(&mut self.clients, "4");
            fill(&mut self.think, "6ms");
        } else if self.arrival_rate.is_none() {
            let rate = 0.6 * f64::from(self.servers.unwrap_or(1)) / service.as_secs_f64();
            self.arrival_rate = Some(Rate::per_second(rate).unwrap_or_default());
        }
    }

    fn workload(&self) -> Result<Workload> {
        let service = TimeDistribution::new(need("--service", self.service)?, self.scv)?;
        let mut workload = if self.is_closed() {
            let clients = need("--clients", self.clients)?;
            Workload::closed(clients, need("--think", self.think)?, service)
        } else {
            let flag = "--arrival-rate (or --clients and --think)";
            Workload::open(need(flag, self.arrival_rate)?, service)
        };
        workload.capacity = self.capacity;
        Ok(workload.servers(self.servers.unwrap_or(1)))
    }

    fn inputs(workload: &Workload) -> Facts {
        let arrivals = match workload.arrivals {
            Arrivals::Open(rate) => Facts::new().with("arrival_rate", rate),
            Arrivals::Closed { clients, think } => {
                Facts::new().with("clients", clients).with("think", think)
            }
            _ => Facts::new(),
        };
        arrivals
            .with("service", workload.service.mean())
            .with("scv", workload.service.scv())
            .with("servers", workload.servers)
            .with_some("capacity", workload.capacity)
    }

    fn predict(workload: &Workload) -> Result<Report> {
        lab::queue::prediction(workload)
    }

    fn simulate(workload: &Workload, options: &Options) -> Result<Report> {
        let estimate = sim::queue::simulate(workload, options)?;
        Ok(Report::new().estimate(Source::Simulated, &estimate))
    }

    fn compare(workload: &Workload, _: &NoFlags, experiment: &Experiment) -> Result<Report> {
        lab::queue::compare(workload, experiment)
    }

    fn plan(mut self, targets: &[String]) -> Result<(Workload, Report)> {
        if self.servers.is_none() && (self.arrival_rate.is_some() || self.clients.is_some()) {
            let workload = self.workload()?;
            let limit = self
                .capacity
                .unwrap_or(u32::MAX)
                .clamp(1, Workload::MAX_SERVERS);
            let build = |servers| workload.servers(servers);
            return lab::plan::fewest("servers", limit, build, queue::predict, targets);
        }
        if self.is_closed() {
            fill(&mut self.clients, "1");
        } else if self.arrival_rate.is_none() {
            let guess = *self.arrival_rate.insert(first_guess(self.service));
            let workload = self.workload()?;
            let build = |rate: Rate| workload.at(rate.as_per_second());
            return lab::plan::highest_rate(guess, build, queue::predict, targets);
        }
        lab::plan::highest_load(&self.workload()?, queue::predict, targets)
    }
}
