//! The `waitline` command: predicts, simulates and measures waits.

mod args;
mod diagnose;
mod lines;
mod output;
mod run;
mod server;
mod sweep;
mod systems;
mod view;

use std::process::ExitCode;

use clap::Command;
use clap::error::{ContextKind, ErrorKind};
use waitline::lab::LabError;

use crate::args::{CommandLine, Verb};
use crate::lines::{consume, produce};

/// Every command ends in this. Only [`LabError::Failed`] is not the fault of the input.
type Result<T> = std::result::Result<T, LabError>;

const EXAMPLES: &str = "\
Examples:
  waitline compare
  waitline predict queue --arrival-rate 40 --service 20ms --servers 2
  waitline plan queue --arrival-rate 400 --service 20ms --target wait_p99=10ms
  waitline diagnose snapshot.json --traffic 2
  waitline predict rw --help";

fn command() -> Command {
    Command::new("waitline")
        .bin_name("waitline")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Predicts, simulates and measures the waits at locks, transactions and queues")
        .after_help(EXAMPLES)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args_override_self(true)
        .max_term_width(100)
        .subcommands(Verb::ALL.map(with_systems))
        .subcommands([diagnose::command(), produce::command(), consume::command()])
}

fn with_systems(verb: Verb) -> Command {
    let name = verb.name();
    let mut footer = format!("For a system's flags and examples: waitline {name} SYSTEM --help");
    if verb == Verb::Compare {
        footer = format!("Columns:\n{}\n\n{footer}", view::text::KEY);
    }
    let systems = systems::ALL.iter().map(|system| system.command(verb));
    verb.command().after_help(footer).subcommands(systems)
}

fn explain(line: &CommandLine, error: &clap::Error) -> LabError {
    let unknown = error.get(ContextKind::InvalidSubcommand);
    let Some(name) = unknown.filter(|_| error.kind() == ErrorKind::InvalidSubcommand) else {
        return args::explain(error);
    };
    let commands: Vec<_> = line
        .grammar
        .get_subcommands()
        .map(Command::get_name)
        .collect();
    let (commands, systems) = (commands.join(", "), systems::names().join(", "));
    LabError::Input(format!(
        "unexpected '{name}'; the commands are {commands}, and the systems are {systems}"
    ))
}

fn dispatch(line: &CommandLine) -> Result<()> {
    let matches = line.grammar.clone().try_get_matches_from(&line.arguments);
    let matches = matches.map_err(|error| explain(line, &error))?;
    match matches.subcommand() {
        Some((diagnose::NAME, matches)) => diagnose::run(matches),
        Some((produce::NAME, matches)) => produce::run(matches),
        Some((consume::NAME, matches)) => consume::run(matches),
        Some((name, matches)) => match Verb::named(name) {
            Some(verb) => run::run(verb, matches, line),
            None => unreachable!("clap accepts only the commands it was given"),
        },
        None => unreachable!("clap requires a command"),
    }
}

fn main() -> ExitCode {
    let line = CommandLine {
        grammar: command(),
        arguments: std::env::args_os().collect(),
    };
    let Err(error) = dispatch(&line) else {
        return ExitCode::SUCCESS;
    };
    output::complain("error", &error);
    match error {
        LabError::Model(_) | LabError::Input(_) => ExitCode::from(2),
        LabError::Failed(_) => ExitCode::FAILURE,
    }
}
