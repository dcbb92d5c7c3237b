//! `--sweep`: one command, repeated over the values of one flag.

mod commas;

use std::path::PathBuf;

use clap::ArgMatches;
use serde::Serialize;
use waitline::lab::{self, Experiment, Facts, LabError, Report, Value};
use waitline::model::{MetricKind, ModelError, Probability, Rate, Time};
use waitline::sim::{Options, Progress};

use crate::Result;
use crate::args::{self, CommandLine, Verb};
use crate::systems::AnySystem;

const MAX_POINTS: usize = 1000;
const SYNTAX: &str = "--sweep takes FLAG=FROM..TO, FLAG=FROM..TO:POINTS, FLAG=FROM..TO:POINTS:log \
                      or FLAG=A,B,C";

#[derive(Debug, Serialize)]
pub(crate) struct Sweep {
    format: u32,
    pub(crate) system: &'static str,
    /// The flag that varies, as a key of `inputs`.
    #[serde(rename = "sweep")]
    pub(crate) flag: String,
    pub(crate) points: Vec<Point>,
    #[serde(skip)]
    pub(crate) geometric: bool,
}

/// One value of the flag, with either a report or the reason that the system is unstable there.
#[derive(Debug, Serialize)]
pub(crate) struct Point {
    pub(crate) value: Value,
    #[serde(flatten)]
    pub(crate) report: Option<Report>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) unstable: Option<String>,
}

impl Sweep {
    /// `spec` is the value of `--sweep`.
    pub(crate) fn run(
        verb: Verb,
        system: &dyn AnySystem,
        line: &CommandLine,
        spec: &str,
        progress: &Progress,
    ) -> Result<Self> {
        if line.occurrences("sweep") > 1 {
            return Err(input(
                "--sweep is given more than once; a sweep varies one flag",
            ));
        }
        let (name, values) = spec.split_once('=').ok_or_else(|| input(SYNTAX))?;
        let flag = Flag::find(verb, system, name, line)?;
        let texts = flag.values(values, if verb == Verb::Compare { 5 } else { 10 })?;
        // Read every value before running any, so that a bad one costs no waiting.
        let settings: Result<Vec<_>> = texts.iter().map(|text| flag.set(text)).collect();
        let settings = settings?;
        check_size(verb, &settings)?;
        let is_piped = |(_, matches): &&(_, ArgMatches)| {
            args::get::<PathBuf>(matches, "trace").is_some_and(|path| path == "-")
        };
        if settings.iter().filter(is_piped).count() > 1 {
            return Err(input(
                "a sweep reads its trace for each point, so it needs a file, and not standard input",
            ));
        }

        let mut points = Vec::new();
        let mut overload = None;
        for (index, (value, matches)) in settings.into_iter().enumerate() {
            let progress = progress.step(index, texts.len());
            let (report, unstable) = match system.report(verb, &matches, &progress) {
                Ok(report) => (Some(report), None),
                Err(LabError::Model(error @ ModelError::Unstable { .. })) => {
                    let message = error.to_string();
                    overload.get_or_insert(error);
                    (None, Some(message))
                }
                Err(error) => return Err(error),
            };
            progress.report(1.0);
            points.push(Point {
                value,
                report,
                unstable,
            });
        }
        if let Some(error) = overload.filter(|_| points.iter().all(|p| p.report.is_none())) {
            return Err(error.into());
        }
        Ok(Self {
            format: Report::FORMAT,
            system: system.name(),
            flag: flag.long.replace('-', "_"),
            points,
            geometric: values.ends_with(":log"),
        })
    }

    /// There is always at least one.
    pub(crate) fn reports(&self) -> impl Iterator<Item = &Report> + Clone {
        self.points.iter().filter_map(|point| point.report.as_ref())
    }

    /// The inputs that are the same at every point.
    pub(crate) fn fixed_inputs(&self) -> Facts {
        let first = self.reports().take(1).flat_map(|first| first.inputs.iter());
        first
            .filter(|(name, value)| self.reports().all(|r| r.inputs.get(name) == Some(value)))
            .filter(|(name, _)| *name != self.flag)
            .fold(Facts::new(), |all, (name, value)| {
                all.with(name, value.clone())
            })
    }
}

/// The limits on one run hold for a whole sweep too.
fn check_size(verb: Verb, settings: &[(Value, ArgMatches)]) -> Result<()> {
    let each = settings.iter().map(|(_, matches)| matches);
    if verb == Verb::Simulate {
        let requests = each.filter_map(|matches| matches.get_one::<u64>("requests"));
        let events = requests.fold(0_u64, |sum, n| sum.saturating_add(n.saturating_mul(2)));
        if events > Options::MAX_EVENTS {
            let limit = Options::MAX_EVENTS;
            let problem = format!("the sweep is over the limit of {limit} simulated events");
            return Err(input(problem));
        }
    } else if verb == Verb::Compare {
        let durations = each.map(|matches| matches.get_one("duration").copied());
        let total: std::time::Duration = durations
            .map(|d| d.unwrap_or(Experiment::DEFAULT_DURATION))
            .sum();
        if total > Experiment::MAX_DURATION {
            let (total, limit) = (Time::from(total), Time::from(Experiment::MAX_DURATION));
            let problem = format!("the sweep would take {total}, over the limit of {limit}");
            return Err(input(problem));
        }
    }
    Ok(())
}

/// The flag that varies. It is set by reading the command line again with the flag at its end, so
/// any flag will do, and its values are checked as usual.
struct Flag<'a> {
    id: String,
    long: String,
    line: &'a CommandLine,
}

impl<'a> Flag<'a> {
    fn find(verb: Verb, system: &dyn AnySystem, name: &str, line: &'a CommandLine) -> Result<Self> {
        let long = name.trim().trim_start_matches('-').replace('_', "-");
        // Not the flags that only `compare` has: they may hold secrets, and swept values are shown.
        let command = system.command(Verb::Predict).args(verb.run_flags());
        let flags = command
            .get_arguments()
            .filter(|flag| flag.get_action().takes_values());
        let flags: Vec<_> = flags
            .filter_map(|flag| Some((flag.get_id(), flag.get_long()?)))
            .collect();
        let Some((id, _)) = flags.iter().find(|flag| flag.1 == long) else {
            let names: Vec<_> = flags.iter().map(|flag| flag.1).collect();
            let names = names.join(", ");
            return Err(input(format!("--sweep can vary {names}; not '{name}'")));
        };
        Ok(Self {
            id: id.to_string(),
            long,
            line,
        })
    }

    /// The value that `text` means, and the system's flags with this one set to it.
    fn set(&self, text: &str) -> Result<(Value, ArgMatches)> {
        fn get<T: Into<Value> + Copy + Send + Sync + 'static>(
            matches: &ArgMatches,
            id: &str,
        ) -> Option<Value> {
            Some((*matches.try_get_one::<T>(id).ok()??).into())
        }
        let matches = self.line.reread(&format!("--{}={text}", self.long))?;
        let types = [
            get::<Time>,
            get::<std::time::Duration>,
            get::<Rate>,
            get::<Probability>,
            get::<f64>,
            get::<u32>,
            get::<u64>,
            get::<usize>,
        ];
        let value = types.iter().find_map(|get| get(&matches, &self.id));
        Ok((value.unwrap_or_else(|| text.into()), matches))
    }

    /// Each value of a list or range, as the user would write it.
    fn values(&self, spec: &str, default_points: usize) -> Result<Vec<String>> {
        let range = spec.split_once("..").filter(|_| !spec.contains(','));
        let Some((from, rest)) = range else {
            commas::check(spec).map_err(input)?;
            let list: Vec<_> = spec.split(',').map(|text| text.trim().to_owned()).collect();
            check_points(list.len())?;
            return Ok(list);
        };
        let (rest, geometric) = rest
            .strip_suffix(":log")
            .map_or((rest, false), |r| (r, true));
        let (to, points) = match rest.split_once(':') {
            Some((to, points)) => (to, Some(points.parse().map_err(|_| input(SYNTAX))?)),
            None => (rest, None),
        };
        let is_zero = lab::read_number(from) == Ok(0.0);
        if !from.contains('/')
            && !is_zero
            && to.split_once('/').is_some_and(|(_, unit)| unit != "s")
        {
            return Err(input(format!(
                "in --sweep, {from} could be per second or have the unit of {to}; give each end its unit"
            )));
        }
        let (from, to, unit) = match (self.set(from)?.0, self.set(to)?.0) {
            (Value::Quantity(MetricKind::Time, from), Value::Quantity(_, to)) => {
                (from, to, Some("s"))
            }
            (Value::Quantity(_, from), Value::Quantity(_, to)) => (from, to, Some("")),
            (Value::Count(from), Value::Count(to)) => (from as f64, to as f64, None),
            _ => {
                return Err(input(format!(
                    "--{} can be swept only over a list",
                    self.long
                )));
            }
        };
        if geometric && from.min(to) == 0.0 {
            return Err(input("a sweep in even ratios cannot include zero"));
        }
        // A short range of whole numbers has them all.
        let every = (from - to).abs() + 1.0;
        let is_short = unit.is_none() && !geometric && every <= 2.0 * default_points as f64;
        let points = points.unwrap_or(if is_short {
            every as usize
        } else {
            default_points
        });
        check_points(points)?;
        let write = |value: f64| match unit {
            Some(unit) => format!("{value}{unit}"),
            None => format!("{}", value.round()),
        };
        let mut texts: Vec<_> = lab::spaced(from, to, points, geometric)
            .into_iter()
            .map(write)
            .collect();
        texts.dedup();
        Ok(texts)
    }
}

fn check_points(points: usize) -> Result<()> {
    if (1..=MAX_POINTS).contains(&points) {
        return Ok(());
    }
    Err(input(format!(
        "a sweep has from 1 to the limit of {MAX_POINTS} points, not {points}"
    )))
}

fn input(problem: impl Into<String>) -> LabError {
    LabError::Input(problem.into())
}
