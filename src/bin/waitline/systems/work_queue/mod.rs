//! `work-queue`: the stochastic distributed queue.

mod class;

use clap::Args;
use waitline::lab::plan::Planner;
use waitline::lab::{self, Experiment, Facts, Report, Source};
use waitline::model::work_queue::{self, Consumers, Producers, Workload};
use waitline::model::{Time, TimeDistribution};
use waitline::sim::{self, Options, Progress};

use self::class::Class;
use super::System;
use crate::Result;
use crate::args::{fill, need};
use crate::server::ServerFlags;

#[derive(Args, Debug)]
pub(crate) struct Flags {
    /// The number of producers
    #[arg(long)]
    producers: Option<u32>,
    /// The number of consumers
    #[arg(long)]
    consumers: Option<u32>,
    /// The mean time that a producer takes to make an item
    #[arg(long)]
    produce_time: Option<Time>,
    /// The mean time that a consumer spends on an item
    #[arg(long)]
    consume_time: Option<Time>,
    /// The mean time that a probe or a reply takes to arrive
    #[arg(long)]
    transit: Option<Time>,
    /// How many items each producer can keep [default: 5]
    #[arg(long)]
    buffers: Option<u32>,
    /// How many producers a request visits before it parks [default: 3]
    #[arg(long)]
    max_hops: Option<u32>,
    /// The most items in one reply
    #[arg(long, default_value = "1")]
    batch: u32,
    /// How many producers each consumer can reach [default: all]
    #[arg(long)]
    connectivity: Option<u32>,
    /// Learn the producers' rates, and probe each in proportion
    #[arg(long)]
    adaptive: bool,
    /// Serve a parked request from any producer that has an item, as the library does by default
    #[arg(long)]
    rescue: bool,
    /// A class of producers, as COUNT:TIME[:weight=X][:buffers=N][:scv=X]; give it once for each
    #[arg(long, value_name = "CLASS", value_parser = Class::of_producers)]
    #[arg(conflicts_with_all = ["producers", "produce_time"])]
    producer_class: Vec<Class>,
    /// A class of consumers, as COUNT:TIME[:weights=X,Y,...][:scv=X], with a weight for each class
    /// of producers; give it once for each
    #[arg(long, value_name = "CLASS", value_parser = Class::of_consumers)]
    #[arg(conflicts_with_all = ["consumers", "consume_time"])]
    consumer_class: Vec<Class>,
    /// The production time's variance over its squared mean: 0 is constant, 1 exponential
    #[arg(long, default_value = "1")]
    produce_scv: f64,
    /// The same for the consumption time
    #[arg(long, default_value = "1")]
    consume_scv: f64,
    /// The same for the transit time
    #[arg(long, default_value = "1")]
    transit_scv: f64,
}

/// What carries the messages of an experiment.
#[derive(Args)]
pub(crate) struct TransportFlags {
    /// Measure the queue over shared memory, the library's default, and not over tokio channels
    #[arg(long, conflicts_with = "nats")]
    shared_memory: bool,
    #[command(flatten)]
    nats: ServerFlags,
}

impl Flags {
    fn producers(&self) -> Result<Vec<Producers>> {
        let mut classes = self.producer_class.clone();
        if classes.is_empty() {
            let count = need("--producers (or --producer-class)", self.producers)?;
            classes.push(Class::new(
                count,
                need("--produce-time", self.produce_time)?,
            ));
        }
        let producers = |class: Class| {
            let time = TimeDistribution::new(class.time, class.scv.unwrap_or(self.produce_scv))?;
            let mut producers = Producers::new(class.count, time);
            producers.buffers = class.buffers.or(self.buffers).unwrap_or(producers.buffers);
            producers.weight = class.weight.unwrap_or(producers.weight);
            Ok(producers)
        };
        classes.into_iter().map(producers).collect()
    }

    fn consumers(&self) -> Result<Vec<Consumers>> {
        let mut classes = self.consumer_class.clone();
        if classes.is_empty() {
            let count = need("--consumers (or --consumer-class)", self.consumers)?;
            classes.push(Class::new(
                count,
                need("--consume-time", self.consume_time)?,
            ));
        }
        let consumers = |class: Class| {
            let time = TimeDistribution::new(class.time, class.scv.unwrap_or(self.consume_scv))?;
            let mut consumers = Consumers::new(class.count, time);
            consumers.weights = class.weights;
            Ok(consumers)
        };
        classes.into_iter().map(consumers).collect()
    }
}

impl System for Flags {
    const NAME: &str = "work-queue";
    const ABOUT: &str = "The work queue: consumers that probe producers at random";
    const EXAMPLES: &[&str] = &[
        "predict work-queue --producers 100 --consumers 100 --produce-time 100ms \
         --consume-time 100ms --transit 1ms",
        "predict work-queue --producer-class 90:180ms --producer-class 10:20ms:weight=9 \
         --consumers 100 --consume-time 100ms --transit 1ms",
        "simulate work-queue --producers 100 --consumers 100 --produce-time 100ms \
         --consume-time 100ms --transit 1ms --connectivity 8 --batch 4",
        "simulate work-queue --producer-class 90:180ms --producer-class 10:20ms \
         --consumers 100 --consume-time 100ms --transit 1ms --adaptive",
        "plan work-queue --producers 100 --consumers 100 --produce-time 100ms \
         --consume-time 100ms --transit 1ms --target wait=5ms",
        "compare work-queue",
        "compare work-queue --shared-memory --duration 5s",
        "compare work-queue --producers 4 --consumers 6 --transit 500us --rescue --duration 5s",
    ];
    const COMPARE_DEFAULTS: &str = "--producers 100 --consumers 100 --produce-time 20ms \
        --consume-time 20ms --transit 1ms; a count or a time given for one side serves for both. \
        With --nats they are 50 and 50ms, and the transit time is measured";
    const PLANS: &str = "Finds the fewest buffers, up to 256, and then the fewest hops, up to 10. If --buffers \
         or --max-hops is given, it stays.";
    const HEADLINE: &[&str] = &["wait", "probes", "throughput"];

    type Workload = Workload;
    type CompareFlags = TransportFlags;

    fn fill_for_compare(&mut self, transport: &TransportFlags) {
        let mut count = self.producers.or(self.consumers);
        let mut time = self.produce_time.or(self.consume_time);
        // Messages cost real CPU, and a busy machine would stall the endpoints' timers.
        let defaults = match transport.nats.server() {
            Some(_) => ("50", "50ms"),
            None => ("100", "20ms"),
        };
        let (count, time) = (fill(&mut count, defaults.0), fill(&mut time, defaults.1));
        self.producers.get_or_insert(count);
        self.consumers.get_or_insert(count);
        self.produce_time.get_or_insert(time);
        self.consume_time.get_or_insert(time);
        fill(&mut self.transit, "1ms");
    }

    fn workload(&self) -> Result<Workload> {
        let (producers, consumers) = (self.producers()?, self.consumers()?);
        let transit = TimeDistribution::new(need("--transit", self.transit)?, self.transit_scv)?;
        let mut workload = Workload::new(producers[0].clone(), consumers[0].clone(), transit);
        workload.producers = producers;
        workload.consumers = consumers;
        workload.max_hops = self.max_hops.unwrap_or(workload.max_hops);
        workload.connectivity = self.connectivity;
        workload.batch = self.batch;
        workload.adaptive = self.adaptive;
        workload.rescue = self.rescue;
        Ok(workload)
    }

    fn inputs(workload: &Workload) -> Facts {
        let unusual_scv = |time: TimeDistribution| Some(time.scv()).filter(|&scv| scv != 1.0);
        let producers = match &workload.producers[..] {
            [only] => Facts::new()
                .with("producers", only.count)
                .with("produce_time", only.produce_time.mean())
                .with_some("produce_scv", unusual_scv(only.produce_time))
                .with("buffers", only.buffers),
            classes => Facts::new().with("producer_class", list(classes, producer_class)),
        };
        let consumers = match &workload.consumers[..] {
            [only] if only.weights.is_none() => Facts::new()
                .with("consumers", only.count)
                .with("consume_time", only.consume_time.mean())
                .with_some("consume_scv", unusual_scv(only.consume_time)),
            classes => Facts::new().with("consumer_class", list(classes, consumer_class)),
        };
        producers
            .and(consumers)
            .with("transit", workload.transit.mean())
            .with_some("transit_scv", unusual_scv(workload.transit))
            .with("max_hops", workload.max_hops)
            .with("batch", workload.batch)
            .with_some("connectivity", workload.connectivity)
            .with("adaptive", workload.adaptive)
            .with("rescue", workload.rescue)
    }

    fn predict(workload: &Workload) -> Result<Report> {
        let report = Report::predict(workload, work_queue::predict)?;
        Ok(report.detail("load", workload.load()))
    }

    fn simulate(workload: &Workload, options: &Options) -> Result<Report> {
        let estimate = sim::work_queue::simulate(workload, options)?;
        Ok(Report::new().estimate(Source::Simulated, &estimate))
    }

    fn compare(
        workload: &Workload,
        transport: &TransportFlags,
        experiment: &Experiment,
    ) -> Result<Report> {
        match transport.nats.server() {
            Some(server) => lab::work_queue::compare_over_nats(server, workload, experiment),
            None if transport.shared_memory => {
                lab::work_queue::compare_over_shared_memory(workload, experiment)
            }
            None => lab::work_queue::compare(workload, experiment),
        }
    }

    fn plan(self, targets: &[String], progress: &Progress) -> Result<(Workload, Report)> {
        let workload = self.workload()?;
        let build = |hops, buffers| {
            let mut workload = workload.clone();
            workload.max_hops = hops;
            for (index, producers) in workload.producers.iter_mut().enumerate() {
                let own = self
                    .producer_class
                    .get(index)
                    .and_then(|class| class.buffers);
                producers.buffers = own.unwrap_or(buffers);
            }
            workload
        };
        let planner = Planner::new(targets, work_queue::predict, sim::work_queue::simulate)?
            .progress(progress);
        planner.hops_and_buffers(self.max_hops, self.buffers, build)
    }
}

fn list<T>(classes: &[T], write: fn(&T) -> String) -> String {
    classes.iter().map(write).collect::<Vec<_>>().join(" ")
}

/// The count and the time of a class, as they would be typed.
fn class(count: u32, time: TimeDistribution) -> String {
    let class = format!("{count}:{}", time.mean()).replace(' ', "");
    match time.scv() {
        1.0 => class,
        scv => format!("{class}:scv={scv}"),
    }
}

fn producer_class(producers: &Producers) -> String {
    let start = class(producers.count, producers.produce_time);
    let (weight, buffers) = (producers.weight, producers.buffers);
    format!("{start}:weight={weight}:buffers={buffers}")
}

fn consumer_class(consumers: &Consumers) -> String {
    let start = class(consumers.count, consumers.consume_time);
    match &consumers.weights {
        Some(weights) => format!(
            "{start}:weights={}",
            list(weights, f64::to_string).replace(' ', ",")
        ),
        None => start,
    }
}
