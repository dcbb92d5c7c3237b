//! The verbs, the flags they share, and how values are read.

use std::any::TypeId;
use std::ffi::OsString;
use std::fmt::Debug;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use waitline::lab::{Experiment, LabError, read_count, read_number};
use waitline::model::{Percentile, Probability, Rate, Time};

use crate::Result;

const UNITS: &str = "\
A RATE is per second unless it has a unit (40, 10k, 300/min). A TIME needs one (1.5us, 1m30s).
A SHARE is from 0 to 1, or a percentage.";

/// What to do with a system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Predict,
    Simulate,
    Compare,
    Plan,
}

impl Verb {
    pub(crate) const ALL: [Self; 4] = [Self::Predict, Self::Simulate, Self::Compare, Self::Plan];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Predict => "predict",
            Self::Simulate => "simulate",
            Self::Compare => "compare",
            Self::Plan => "plan",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|verb| verb.name() == name)
    }

    fn about(self) -> &'static str {
        match self {
            Self::Predict => "Work out a system's waits from its analytic model",
            Self::Simulate => "Simulate a system, and set the result beside the prediction",
            Self::Compare => {
                "Measure the real primitives beside their predictions (all, if none is named)"
            }
            Self::Plan => "Find the highest load, or the fewest servers, that will meet a target",
        }
    }

    /// The verb and its own flags, without the systems.
    pub(crate) fn command(self) -> Command {
        let flags = self.run_flags().into_iter().chain(self.output_flags());
        let needs_system = self != Self::Compare;
        Command::new(self.name())
            .about(self.about())
            .subcommand_value_name("SYSTEM")
            .subcommand_help_heading("Systems")
            .subcommand_required(needs_system)
            .arg_required_else_help(needs_system)
            .disable_help_subcommand(true)
            .args(flags.map(|flag| friendly(flag).global(true).help_heading("General options")))
    }

    /// The flags, the same for every system, that steer a run.
    pub(crate) fn run_flags(self) -> Vec<Arg> {
        let seed = flag("seed", "The seed of the random numbers [default: 1]");
        let seed = seed.value_parser(value_parser!(u64));
        match self {
            Self::Predict | Self::Plan => Vec::new(),
            Self::Simulate => {
                let requests = flag("requests", "How many requests to count, after a warm-up");
                vec![seed, requests.value_parser(value_parser!(u64))]
            }
            Self::Compare => {
                let time = flag("duration", "How long to measure a system [default: 14s]");
                vec![seed, time.value_name("TIME").value_parser(duration)]
            }
        }
    }

    /// The flags, the same for every system, that shape what comes out.
    fn output_flags(self) -> Vec<Arg> {
        let switch = |name, help| flag(name, help).action(ArgAction::SetTrue);
        let file = |name, help| {
            flag(name, help)
                .value_name("FILE")
                .value_parser(value_parser!(PathBuf))
        };
        let json = switch("json", "Print one JSON object, with times in seconds");
        let percentile = "Also give this percentile of each time, such as 99.9; it is simulated \
                          where there is no formula. May be given more than once";
        let percentile = flag("percentile", percentile)
            .value_name("PERCENT")
            .value_parser(value_parser!(Percentile))
            .allow_hyphen_values(true)
            .action(ArgAction::Append);
        if self == Self::Plan {
            return vec![percentile, json];
        }
        let sweep = "Vary one flag: FLAG=FROM..TO[:POINTS[:log]] or FLAG=A,B,C";
        vec![
            percentile,
            flag("sweep", sweep)
                .value_name("FLAG=VALUES")
                .allow_hyphen_values(true),
            json,
            switch("csv", "Print a sweep as CSV, with times in seconds"),
            file("html", "Also write a self-contained page with charts"),
            file("svg", "Also write the page's first chart as an image"),
        ]
    }
}

fn flag(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help)
}

/// The `--target` of `plan`.
pub(crate) fn target() -> Arg {
    let help = "A bound on a metric that predict prints, or on any percentile of a time, as in \
                wait_p95=20ms: at most so much, or for a rate at least ('<=' and '>=' say \
                which). May be given more than once";
    flag("target", help)
        .value_name("METRIC=VALUE")
        .help_heading("Target")
        .action(ArgAction::Append)
        .required(true)
}

/// The value of a flag that this command may not have.
pub(crate) fn get<'a, T: Clone + Send + Sync + 'static>(
    matches: &'a ArgMatches,
    id: &str,
) -> Option<&'a T> {
    matches.try_get_one(id).ok()?
}

/// The whole command line, with the grammar to read it by.
pub(crate) struct CommandLine {
    pub(crate) grammar: Command,
    pub(crate) arguments: Vec<OsString>,
}

impl CommandLine {
    /// The flags of the system, when it is read again with `extra` at its end.
    pub(crate) fn reread(&self, extra: &str) -> Result<ArgMatches> {
        let arguments = self.arguments.iter().cloned().chain([extra.into()]);
        let matches = self.grammar.clone().try_get_matches_from(arguments);
        let mut matches = matches.map_err(|error| explain(&error))?;
        while let Some((_, inner)) = matches.remove_subcommand() {
            matches = inner;
        }
        Ok(matches)
    }

    /// How often `--flag` is given. Clap keeps only the last.
    pub(crate) fn occurrences(&self, flag: &str) -> usize {
        let is_it = |argument: &&OsString| {
            let argument = argument.to_string_lossy();
            argument
                .split('=')
                .next()
                .and_then(|name| name.strip_prefix("--"))
                == Some(flag)
        };
        self.arguments.iter().filter(is_it).count()
    }
}

/// The end of a system's help: how to write values, a `note`, and its examples for `verb`.
pub(crate) fn help_footer(verb: Verb, examples: &[&str], note: Option<String>) -> String {
    let mut footer = format!("{UNITS}\n\n");
    footer.extend(note.map(|note| note + "\n\n"));
    footer += "Examples:";
    for example in examples.iter().filter(|line| line.starts_with(verb.name())) {
        footer += &continued(&format!("\n  waitline {example}"));
    }
    footer
}

/// Breaks a long command before its flags, in a way that a shell can read back.
fn continued(command: &str) -> String {
    const WIDTH: usize = 76;
    let mut parts = command.split(" --");
    let mut text = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let used = text.lines().last().map_or(0, str::len);
        text += if used + part.len() + 3 > WIDTH {
            " \\\n      --"
        } else {
            " --"
        };
        text += part;
    }
    text
}

/// Gives a flag the placeholder and the error messages that go with its type.
pub(crate) fn friendly(flag: Arg) -> Arg {
    if !flag.get_action().takes_values() || flag.is_positional() {
        return flag;
    }
    let kind = flag.get_value_parser().type_id();
    let is = |id: TypeId| kind == id;
    let numeric = if is(TypeId::of::<Time>()) {
        flag.value_name("TIME")
    } else if is(TypeId::of::<Duration>()) {
        flag
    } else if is(TypeId::of::<Rate>()) {
        flag.value_name("RATE")
    } else if is(TypeId::of::<Probability>()) {
        flag.value_name("SHARE")
    } else if is(TypeId::of::<f64>()) {
        flag.value_name("X").value_parser(read_number)
    } else if is(TypeId::of::<u32>()) {
        flag.value_name("N").value_parser(read_count::<u32>)
    } else if is(TypeId::of::<u64>()) {
        flag.value_name("N").value_parser(read_count::<u64>)
    } else if is(TypeId::of::<usize>()) {
        flag.value_name("N").value_parser(read_count::<usize>)
    } else {
        return flag;
    };
    // So that `-5ms` is refused as a negative time, and not as an unknown flag.
    numeric.allow_hyphen_values(true)
}

fn duration(text: &str) -> std::result::Result<Duration, String> {
    let duration = Duration::from(text.parse::<Time>().map_err(|error| error.to_string())?);
    if (Duration::from_millis(1)..=Experiment::MAX_DURATION).contains(&duration) {
        return Ok(duration);
    }
    let limit = Time::from(Experiment::MAX_DURATION);
    Err(format!("it must be from 1 ms to the limit of {limit}"))
}

/// The value of a flag that must be given. Flags are optional to clap, because `compare` has
/// defaults and `--sweep` supplies one.
pub(crate) fn need<T>(flag: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| LabError::Input(format!("{flag} is required; --help has examples")))
}

/// Makes clap's error one line. If it is really help or the version, prints that and exits.
pub(crate) fn explain(error: &clap::Error) -> LabError {
    if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand {
        error.exit();
    }
    let text = error.to_string();
    let is_advice = |part: &&str| part.starts_with("Usage:") || part.starts_with("For more info");
    let parts = text.trim_start_matches("error: ").split("\n\n");
    let parts: Vec<String> = parts
        .filter(|part| !is_advice(part))
        .map(|part| part.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    let advice = match error.kind() {
        ErrorKind::UnknownArgument if parts.len() == 1 => "; --help lists the flags",
        _ => "",
    };
    LabError::Input(parts.join("; ") + advice)
}

/// Gives a flag that is missing the value `text`, written as the user would write it.
pub(crate) fn fill<T: FromStr<Err: Debug> + Copy>(flag: &mut Option<T>, text: &'static str) -> T {
    *flag.get_or_insert_with(|| text.parse().expect("a default is a valid value"))
}
