//! `rw` and `one-writer`: the lock with readers and writers.

use clap::{Args, ValueEnum};
use waitline::lab::lock::Queue;
use waitline::lab::plan::Planner;
use waitline::lab::trace::{Holds, Replay};
use waitline::lab::{self, Experiment, Facts, Report, Source};
use waitline::model::rw::johnson::Form;
use waitline::model::rw::{self, Metrics, Workload};
use waitline::model::{Probability, Rate, Time, one_writer};
use waitline::sim::{self, Estimate, Options, Progress};

use super::lock::{Load, WorkFlags, hold, load_trace, need_hold};
use super::trace::TraceFlags;
use super::{System, first_guess};
use crate::Result;
use crate::args::{fill, need};

const NOT_OPEN: [&str; 4] = ["clients", "think", "write_share", "trace"];

#[derive(Args, Debug)]
pub(crate) struct Common {
    /// The rate of Poisson reads
    #[arg(long, conflicts_with_all = NOT_OPEN)]
    read_rate: Option<Rate>,
    /// The rate of writes
    #[arg(long, conflicts_with_all = NOT_OPEN)]
    write_rate: Option<Rate>,
    /// In place of rates: a fixed number of threads, each with one request at a time
    #[arg(long, conflicts_with = "trace")]
    clients: Option<u32>,
    /// The mean time from a client's release to its next request
    #[arg(long, conflicts_with = "trace")]
    think: Option<Time>,
    /// The share of the clients' requests that are writes
    #[arg(long, conflicts_with = "trace")]
    write_share: Option<Probability>,
    /// The mean time for which a reader holds the lock
    #[arg(long)]
    read_hold: Option<Time>,
    /// The mean time for which a writer holds the lock
    #[arg(long)]
    write_hold: Option<Time>,
    /// The read hold's variance over its squared mean: 0 is constant, 1 exponential
    #[arg(long, default_value = "1")]
    read_scv: f64,
    /// The same for the write hold
    #[arg(long, default_value = "1")]
    write_scv: f64,
    /// The time from a release until a queued request runs; `compare` measures it instead
    #[arg(long, conflicts_with = "trace")]
    handoff: Option<Time>,
    #[command(flatten)]
    trace: TraceFlags,
    /// The read and write holds for a trace that has none, in `compare`.
    #[arg(skip)]
    trace_holds: [Option<Time>; 2],
}

impl Common {
    fn is_closed(&self) -> bool {
        self.clients.is_some() || self.think.is_some() || self.write_share.is_some()
    }

    /// `rates` are the default rates of reads and writes, per read hold or two write holds.
    fn fill(&mut self, extra: &WorkFlags, rates: [f64; 2]) {
        self.handoff = None;
        if self.trace.is_given() {
            fill(&mut self.trace_holds[0], "2ms");
            fill(&mut self.trace_holds[1], "1ms");
            return;
        }
        let is_open = self.read_rate.is_some() || self.write_rate.is_some();
        if extra.busy && !is_open {
            fill(&mut self.clients, "2");
            let think = fill(&mut self.think, "20us");
            let hold = Some(think).filter(|&think| think > Time::ZERO);
            self.read_hold = self.read_hold.or(hold);
            self.write_hold = self.write_hold.or(hold);
        }
        let read_hold = fill(&mut self.read_hold, "2ms").as_secs_f64();
        let write_hold = fill(&mut self.write_hold, "1ms").as_secs_f64();
        if self.is_closed() {
            fill(&mut self.clients, "4");
            fill(&mut self.think, "5ms");
            fill(&mut self.write_share, "0.3");
        } else {
            // With no holds to go by, any rate will do.
            let unit = Some(read_hold.max(2.0 * write_hold)).filter(|&unit| unit > 0.0);
            let rates = rates.map(|rate| Rate::per_second(rate / unit.unwrap_or(0.002)).ok());
            self.read_rate = self.read_rate.or(rates[0]);
            self.write_rate = self.write_rate.or(rates[1]);
        }
    }

    fn holds(&self, [read, write]: [Option<Time>; 2]) -> Result<Holds> {
        Ok(Holds {
            read: hold(read, self.read_scv)?,
            write: hold(write, self.write_scv)?,
            ..Holds::default()
        })
    }

    fn load(&self, queue: Queue) -> Result<Load<Workload>> {
        let holds = self.holds([self.read_hold, self.write_hold])?;
        if let Some(load) = load_trace(&self.trace, queue, holds, self.holds(self.trace_holds)?)? {
            return Ok(load);
        }
        let holds = |has_reads, has_writes| {
            Ok::<_, lab::LabError>((
                need_hold("--read-hold", holds.read, has_reads)?,
                need_hold("--write-hold", holds.write, has_writes)?,
            ))
        };
        let workload = if self.is_closed() {
            let clients = need("--clients", self.clients)?;
            let think = need("--think", self.think)?;
            let share = need("--write-share", self.write_share)?;
            let (read_hold, write_hold) =
                holds(share < Probability::ONE, share > Probability::ZERO)?;
            Workload::closed(clients, think, share, read_hold, write_hold)
        } else {
            let reads = need("--read-rate (or --clients, or --trace)", self.read_rate)?;
            let writes = need("--write-rate", self.write_rate)?;
            let (read_hold, write_hold) = holds(reads > Rate::ZERO, writes > Rate::ZERO)?;
            Workload::open(reads, writes, read_hold, write_hold)
        };
        Ok(Load::Random(
            workload.with_handoff(self.handoff.unwrap_or_default()),
        ))
    }

    fn plan(
        mut self,
        queue: Queue,
        planner: &Planner<Workload, Metrics>,
        targets: &[String],
    ) -> Result<(Load<Workload>, Report)> {
        let guess = first_guess(self.write_hold.or(self.read_hold));
        let (reads, writes) = (self.read_rate, self.write_rate);
        let mut share = None;
        if self.think.is_some() || self.clients.is_some() {
            fill(&mut self.clients, "1");
        } else if self.write_share.is_some() || reads.or(writes).is_some() {
            // Any rates will do to read the rest of the flags.
            share = self.write_share.take();
            let rate_unless = |absent_at| {
                if share == Some(absent_at) {
                    Rate::ZERO
                } else {
                    guess
                }
            };
            self.read_rate.get_or_insert(rate_unless(Probability::ONE));
            self.write_rate
                .get_or_insert(rate_unless(Probability::ZERO));
        } else if !self.trace.is_given() {
            need("a rate, --write-share, --think or --trace", self.read_rate)?;
        }
        let for_workload = |workload| {
            if share.is_none() && reads.xor(writes).is_none() {
                return planner.highest_load(&workload);
            }
            planner.highest_rate(guess, |rate| {
                lab::rw::at_rate(&workload, rate, [reads, writes], share)
            })
        };
        self.load(queue)?
            .plan(for_workload, |replay| replay.plan(targets))
    }
}

fn simulated(workload: &Workload, estimate: &Estimate<Metrics>) -> Report {
    let report = Report::new().estimate(Source::Simulated, estimate);
    report.sampled_if(workload.write_share() < Probability::ONE, "read_wait")
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum PaperForm {
    Mm1,
    Mg1,
}

#[derive(Args, Debug)]
pub(crate) struct Flags {
    /// The form of the paper's approximation [default: mg1 from five reads a write, else mm1]
    #[arg(long, conflicts_with_all = NOT_OPEN)]
    form: Option<PaperForm>,
    #[command(flatten)]
    common: Common,
}

impl System for Flags {
    const NAME: &str = "rw";
    const ABOUT: &str = "The first-come-first-served reader/writer lock";
    const EXAMPLES: &[&str] = &[
        "predict rw --read-rate 1000 --write-rate 200 --read-hold 1ms --write-hold 1ms",
        "predict rw --clients 8 --think 10ms --write-share 0.2 --read-hold 1ms --write-hold 2ms",
        "predict rw --trace requests.csv --read-hold 50us --write-hold 20us",
        "simulate rw --read-rate 1000 --write-rate 200 --read-hold 1ms --write-hold 1ms --read-scv 4",
        "simulate rw --trace requests.csv",
        "simulate rw --trace disk.trace.gz --columns time=1,mode=5 --modes read=1,write=0 \
         --time-unit ns --read-hold 10us --write-hold 5us",
        "plan rw --trace requests.csv --target write_wait=1ms",
        "plan rw --write-share 0.2 --read-hold 1ms --write-hold 1ms --target write_wait_p99=20ms",
        "plan rw --read-rate 1000 --read-hold 1ms --write-hold 1ms --target read_wait=1ms",
        "plan rw --think 10ms --write-share 0.2 --read-hold 1ms --write-hold 2ms --target read_wait=2ms",
        "compare rw",
        "compare rw --clients 2 --think 20us --busy",
        "compare rw --trace requests.csv --slowdown 200 --read-hold 2ms --write-hold 1ms",
    ];
    const COMPARE_DEFAULTS: &str = "--read-hold 2ms --write-hold 1ms at 40% of capacity, or \
        --clients 4 --think 5ms --write-share 0.3. With --busy: --clients 2 --think 20us, and \
        holds as long as the think time. A trace runs to its end, or for a minute.";
    const PLANS: &str = "Given one rate, finds the highest other rate. Given both, or --write-share \
        alone, finds the highest rates in that mix; given a trace, does so by replaying it. With --think, finds the most clients.";
    const HEADLINE: &[&str] = &["read_wait", "write_wait"];

    type Workload = (Load<Workload>, Option<Form>);
    type CompareFlags = WorkFlags;

    fn fill_for_compare(&mut self, extra: &WorkFlags) {
        self.common.fill(extra, [0.4, 0.3]);
    }

    fn workload(&self) -> Result<Self::Workload> {
        let form = self.form.map(|form| match form {
            PaperForm::Mm1 => Form::Mm1,
            PaperForm::Mg1 => Form::Mg1,
        });
        Ok((self.common.load(Queue::Rw)?, form))
    }

    fn inputs((load, _): &Self::Workload) -> Facts {
        load.inputs(lab::rw::inputs, Replay::inputs)
    }

    fn predict((load, form): &Self::Workload) -> Result<Report> {
        let random = |workload: &Workload| Ok(lab::rw::predict(workload, *form)?);
        load.report(random, Replay::predict)
    }

    fn simulate((load, _): &Self::Workload, options: &Options) -> Result<Report> {
        let random =
            |workload: &Workload| Ok(simulated(workload, &sim::rw::simulate(workload, options)?));
        load.report(random, |replay| replay.simulate(options))
    }

    fn compare(
        (load, _): &Self::Workload,
        extra: &WorkFlags,
        experiment: &Experiment,
    ) -> Result<Report> {
        load.compare(extra, experiment, lab::rw::compare)
    }

    fn plan(self, targets: &[String], progress: &Progress) -> Result<(Self::Workload, Report)> {
        let planner = Planner::new(targets, rw::predict, sim::rw::simulate)?.progress(progress);
        let (load, report) = self.common.plan(Queue::Rw, &planner, targets)?;
        Ok(((load, None), report))
    }
}

#[derive(Args, Debug)]
pub(crate) struct OneWriterFlags {
    #[command(flatten)]
    common: Common,
}

impl System for OneWriterFlags {
    const NAME: &str = "one-writer";
    const ABOUT: &str = "The reader/writer lock with a single writer";
    const EXAMPLES: &[&str] = &[
        "predict one-writer --read-rate 5000 --write-rate 15 --read-hold 1ms --write-hold 1ms",
        "simulate one-writer --read-rate 5000 --write-rate 100 --read-hold 1ms --write-hold 1ms",
        "plan one-writer --read-rate 5000 --read-hold 1ms --write-hold 1ms --target read_wait=500us",
        "compare one-writer",
    ];
    const COMPARE_DEFAULTS: &str =
        "--read-hold 2ms --write-hold 1ms --read-rate 600 --write-rate 80";
    const PLANS: &str = Flags::PLANS;
    const HEADLINE: &[&str] = Flags::HEADLINE;

    type Workload = Load<Workload>;
    type CompareFlags = WorkFlags;

    fn fill_for_compare(&mut self, extra: &WorkFlags) {
        self.common.fill(extra, [1.2, 0.16]);
    }

    fn workload(&self) -> Result<Self::Workload> {
        self.common.load(Queue::OneWriter)
    }

    fn inputs(load: &Self::Workload) -> Facts {
        load.inputs(lab::rw::inputs, Replay::inputs)
    }

    fn predict(load: &Self::Workload) -> Result<Report> {
        load.report(lab::one_writer::predict, Replay::predict)
    }

    fn simulate(load: &Self::Workload, options: &Options) -> Result<Report> {
        let random = |workload: &Workload| {
            let report = simulated(workload, &sim::one_writer::simulate(workload, options)?);
            Ok(report.sampled_if(workload.write_share() > Probability::ZERO, "write_wait"))
        };
        load.report(random, |replay| replay.simulate(options))
    }

    fn compare(
        load: &Self::Workload,
        extra: &WorkFlags,
        experiment: &Experiment,
    ) -> Result<Report> {
        load.compare(extra, experiment, lab::one_writer::compare)
    }

    fn plan(self, targets: &[String], progress: &Progress) -> Result<(Self::Workload, Report)> {
        let planner = Planner::new(targets, one_writer::predict, sim::one_writer::simulate)?
            .progress(progress);
        self.common.plan(Queue::OneWriter, &planner, targets)
    }
}
