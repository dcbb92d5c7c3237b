//! The systems. Each is one file that turns flags into a workload and hands it to the library.

mod load;
mod lock;
mod occ;
mod queue;
mod ruw;
mod rw;
mod trace;
mod work_queue;

use std::marker::PhantomData;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use waitline::diagnosis::Workload as Fitted;
use waitline::lab::{self, Distributions, Experiment, Facts, Report};
use waitline::model::{Percentile, Rate, Time};
use waitline::sim::{Options, Progress};

use crate::Result;
use crate::args::{self, Verb};

/// Every system, in the order of the help.
pub(crate) const ALL: &[&dyn AnySystem] = &[
    &Entry::<rw::Flags>(PhantomData),
    &Entry::<rw::OneWriterFlags>(PhantomData),
    &Entry::<ruw::Flags>(PhantomData),
    &Entry::<queue::Flags>(PhantomData),
    &Entry::<occ::Flags>(PhantomData),
    &Entry::<work_queue::Flags>(PhantomData),
];

/// The system and the flags that describe a workload that a diagnosis fitted.
pub(crate) fn describe(workload: &Fitted) -> (&'static str, Facts) {
    match workload {
        Fitted::Rw(workload) => (rw::Flags::NAME, lab::rw::inputs(workload)),
        Fitted::Ruw(workload) => (ruw::Flags::NAME, lab::ruw::inputs(workload)),
        Fitted::Occ(workload) => (occ::Flags::NAME, occ::Flags::inputs(workload)),
        Fitted::WorkQueue(workload) => {
            (work_queue::Flags::NAME, work_queue::Flags::inputs(workload))
        }
        _ => unreachable!("the library and the command are released together"),
    }
}

/// A system on the command line, implemented by the struct of its flags.
///
/// No flag is required as far as clap knows: it is an `Option` that [`args::need`] asks for, or it
/// has a default. Flags of the types `Time`, `Rate`, `Probability`, `f64`, `u32`, `u64` and
/// `usize` get their parsing, placeholders and error messages from [`args::friendly`].
pub(crate) trait System: Args {
    const NAME: &str;
    /// One line for the list of systems.
    const ABOUT: &str;
    /// Command lines without the leading `waitline`, at least one for each verb.
    const EXAMPLES: &[&str];
    /// What [`fill_for_compare`](Self::fill_for_compare) does, for the help.
    const COMPARE_DEFAULTS: &str;
    /// What [`plan`](Self::plan) finds, for the help.
    const PLANS: &str;
    /// The metrics that verdicts, summaries and charts are about, most important first.
    const HEADLINE: &[&str];

    /// What the flags describe.
    type Workload;
    /// The flags that only `compare` has, or [`NoFlags`].
    type CompareFlags: Args;

    /// Gives a value to each flag that is missing, since `compare` needs none.
    fn fill_for_compare(&mut self, extra: &Self::CompareFlags);

    fn workload(&self) -> Result<Self::Workload>;

    /// The workload under the names of its flags, with `_` for `-`.
    fn inputs(workload: &Self::Workload) -> Facts;

    fn predict(workload: &Self::Workload) -> Result<Report>;

    /// The prediction need not be included: it is added if there is one.
    fn simulate(workload: &Self::Workload, options: &Options) -> Result<Report>;

    fn compare(
        workload: &Self::Workload,
        extra: &Self::CompareFlags,
        experiment: &Experiment,
    ) -> Result<Report>;

    /// Finds what the flags leave open, with a `lab::plan::Planner`.
    fn plan(self, targets: &[String], progress: &Progress) -> Result<(Self::Workload, Report)>;
}

#[derive(Args, Debug)]
pub(crate) struct NoFlags {}

/// A [`System`] with its types erased.
pub(crate) trait AnySystem: Sync {
    fn name(&self) -> &'static str;
    fn command(&self, verb: Verb) -> Command;
    fn report(&self, verb: Verb, matches: &ArgMatches, progress: &Progress) -> Result<Report>;
}

pub(crate) fn named(name: &str) -> &'static dyn AnySystem {
    let system = ALL.iter().find(|system| system.name() == name);
    *system.expect("clap accepts only the systems it was given")
}

pub(crate) fn names() -> Vec<&'static str> {
    ALL.iter().map(|system| system.name()).collect()
}

struct Entry<S>(PhantomData<fn() -> S>);

impl<S: System> AnySystem for Entry<S> {
    fn name(&self) -> &'static str {
        S::NAME
    }

    fn command(&self, verb: Verb) -> Command {
        let mut command = S::augment_args(Command::new(S::NAME));
        let mut note = None;
        if verb == Verb::Compare {
            command = S::CompareFlags::augment_args(command);
            note = Some(format!("Defaults: {}", S::COMPARE_DEFAULTS));
        } else if verb == Verb::Plan {
            command = command.arg(args::target());
            note = Some(S::PLANS.to_owned());
        }
        command
            .mut_args(args::friendly)
            .about(S::ABOUT)
            .long_about(None)
            .after_help(args::help_footer(verb, S::EXAMPLES, note))
    }

    fn report(&self, verb: Verb, matches: &ArgMatches, progress: &Progress) -> Result<Report> {
        let (mut flags, idle): (S, _) = (read(matches)?, trace::idle_flags(matches)?);
        let seed = || {
            matches
                .get_one("seed")
                .map_or(Options::DEFAULT_SEED, |s| *s)
        };
        let (workload, report) = match verb {
            Verb::Predict => {
                let workload = flags.workload()?;
                let report = S::predict(&workload)?;
                (workload, report)
            }
            Verb::Simulate => {
                let workload = flags.workload()?;
                let mut options = Options::new().seed(seed()).progress(progress.clone());
                if let Some(&requests) = matches.get_one("requests") {
                    options = options.requests(requests);
                }
                let report = S::simulate(&workload, &options)?;
                let prediction = S::predict(&workload)
                    .unwrap_or_else(|error| Report::new().warn(format!("no prediction: {error}")));
                (workload, report.merge(prediction))
            }
            Verb::Plan => {
                let targets = matches.get_many("target").unwrap_or_default();
                flags.plan(&targets.cloned().collect::<Vec<String>>(), progress)?
            }
            Verb::Compare => {
                let extra = read(matches)?;
                flags.fill_for_compare(&extra);
                let workload = flags.workload()?;
                let experiment = Experiment {
                    seed: seed(),
                    duration: matches.get_one("duration").copied(),
                    progress: progress.clone(),
                };
                let report = S::compare(&workload, &extra, &experiment)?;
                (workload, report)
            }
        };
        let seed = matches!(verb, Verb::Simulate | Verb::Compare).then(seed);
        let mut report = Report {
            system: S::NAME,
            headline: S::HEADLINE.to_vec(),
            inputs: S::inputs(&workload)
                .and(report.inputs)
                .with_some("seed", seed),
            ..report
        };
        report = idle.into_iter().fold(report, Report::warn);
        let percentiles = matches
            .get_many::<Percentile>("percentile")
            .unwrap_or_default()
            .copied();
        if percentiles.clone().any(|rank| report.needs_run_for(rank)) {
            report = with_simulation::<S>(report, &workload, progress);
        }
        report = percentiles.fold(report, Report::percentile);
        // A sweep keeps up to a thousand reports.
        report.distributions = Distributions::default();
        Ok(report)
    }
}

/// Adds a simulation, for percentiles that have no formula.
fn with_simulation<S: System>(
    report: Report,
    workload: &S::Workload,
    progress: &Progress,
) -> Report {
    match S::simulate(workload, &Options::new().progress(progress.clone())) {
        Ok(simulation) => report.merge(simulation),
        Err(error) => report.warn(format!(
            "no simulation gives the percentiles that have no formula: {error}"
        )),
    }
}

fn read<T: FromArgMatches>(matches: &ArgMatches) -> Result<T> {
    T::from_arg_matches(matches).map_err(|error| args::explain(&error))
}

/// A rate from which to start a search, for work that takes `time`.
fn first_guess(time: Option<Time>) -> Rate {
    let seconds = time.unwrap_or_default().as_secs_f64();
    let rate = Rate::per_second(0.5 / seconds).or_else(|_| Rate::per_second(1.0));
    rate.unwrap_or_default()
}
