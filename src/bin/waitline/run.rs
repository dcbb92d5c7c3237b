//! `predict`, `simulate` and `compare`.

use clap::ArgMatches;

use crate::args::Verb;
use crate::{Result, output, systems, text};

pub(crate) fn run(verb: Verb, matches: &ArgMatches) -> Result<()> {
    let (name, matches) = crate::args::need("a system", matches.subcommand())?;
    let system = systems::named(name);
    let report = output::with_progress(name, |progress| system.report(verb, matches, progress))?;
    if matches.get_flag("json") {
        return output::print_json(&report);
    }
    output::print(&text::report(&report))
}
