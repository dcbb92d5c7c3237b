//! The one door to the terminal.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use waitline::lab::LabError;
use waitline::sim::Progress;

use crate::Result;

/// Prints `text` and a line break. A reader that has gone, such as `head`, is no error.
pub(crate) fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    match writeln!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(LabError::Failed(format!(
            "cannot write the output: {error}"
        ))),
        _ => Ok(()),
    }
}

pub(crate) fn print_json(value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(value);
    print(&json.map_err(|error| LabError::Failed(format!("cannot write JSON: {error}")))?)
}

/// Prints one line on standard error. If that fails, there is nobody left to tell.
pub(crate) fn complain(label: &str, message: &impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {}", printable(message));
}

/// Escapes control characters, so that a name from a user or a file cannot steer the terminal.
pub(crate) fn printable(text: &impl Display) -> String {
    let mut safe = String::new();
    for c in text.to_string().chars() {
        let reorders_text = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders_text {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Runs `job` under a progress bar, which shows only if standard error is a terminal.
pub(crate) fn with_progress<T>(label: &str, job: impl FnOnce(&Progress) -> T) -> T {
    const STEPS: u64 = 200;
    let style = ProgressStyle::with_template("{msg} {bar:32} {percent:>3}%")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(STEPS)
        .with_style(style)
        .with_message(label.to_owned())
        .with_finish(ProgressFinish::AndClear);
    let shown = bar.clone();
    let result = job(&Progress::new(move |done| {
        shown.set_position((done * STEPS as f64) as u64);
    }));
    bar.finish_and_clear();
    result
}
