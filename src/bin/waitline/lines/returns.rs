//! The lines that `produce` did not deliver, which go to standard output so that none is lost.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use waitline::lab::LabError;
use waitline::queue::nats::{Bytes, Cause, Undelivered};

use super::LineOutput;
use super::status::Status;
use crate::Result;

/// How many different reasons are shown.
const MOST_REASONS: usize = 20;

pub(super) struct Returns {
    out: LineOutput,
    status: Arc<Status>,
    /// While a long line passes through in parts: the lines that wait for its end.
    held: Option<Vec<Bytes>>,
    reasons: BTreeSet<String>,
    too_long: u64,
    failed: u64,
    rejected: u64,
    interrupted: u64,
    write_error: Option<io::Error>,
}

impl Returns {
    pub(super) fn new(status: Arc<Status>) -> Self {
        Self {
            out: LineOutput::new(),
            status,
            held: None,
            reasons: BTreeSet::new(),
            too_long: 0,
            failed: 0,
            rejected: 0,
            interrupted: 0,
            write_error: None,
        }
    }

    fn flush(&mut self) {
        if let Err(error) = self.status.aside(|| self.out.flush()) {
            self.write_error = Some(error);
        }
    }

    fn write(&mut self, lines: impl IntoIterator<Item = Bytes>) {
        match &mut self.held {
            Some(held) => held.extend(lines),
            None => {
                lines.into_iter().for_each(|line| self.out.add_line(&line));
                self.flush();
            }
        }
    }

    pub(super) fn begin_long_line(&mut self, number: u64, limit: usize) {
        self.too_long += 1;
        self.held = Some(Vec::new());
        let message = format!(
            "line {number} is too large: the server's max_payload leaves room for {limit} bytes"
        );
        self.status.say("warning", &message);
    }

    pub(super) fn add_part(&mut self, bytes: &[u8], is_last: bool) {
        self.out.add(bytes);
        match self.held.take_if(|_| is_last) {
            Some(held) => self.write([Bytes::new()].into_iter().chain(held)),
            None => self.flush(),
        }
    }

    fn explain(&mut self, reason: String) {
        if self.reasons.len() < MOST_REASONS && self.reasons.insert(reason.clone()) {
            (self.status).say("warning", &format!("a line was not delivered: {reason}"));
        }
    }

    pub(super) fn add_too_long(&mut self, line: Bytes, reason: String) {
        self.too_long += 1;
        self.explain(reason);
        self.write([line]);
    }

    pub(super) fn add_undelivered(&mut self, undelivered: Vec<Undelivered<Bytes>>) {
        for line in &undelivered {
            *match line.cause {
                Cause::TakenBack => &mut self.interrupted,
                Cause::TooLarge { .. } => &mut self.too_long,
                Cause::Rejected => &mut self.rejected,
                _ => &mut self.failed,
            } += 1;
            if line.cause != Cause::TakenBack {
                self.explain(line.explanation());
            }
        }
        if !undelivered.is_empty() {
            self.write(undelivered.into_iter().map(|line| line.item));
        }
    }

    pub(super) fn add_unsent(&mut self, lines: Vec<Bytes>) {
        self.interrupted += lines.len() as u64;
        self.write(lines);
    }

    pub(super) fn verdict(mut self) -> Result<()> {
        self.add_part(&[], true);
        let Self {
            too_long,
            failed,
            rejected,
            interrupted,
            ..
        } = self;
        let mut counts = format!("{too_long} too large, {failed} out of attempts");
        for (count, what) in [(rejected, "rejected"), (interrupted, "interrupted")] {
            if count > 0 {
                counts += &format!(", {count} {what}");
            }
        }
        let whereabouts = match self.write_error {
            Some(error) => format!("they could not be written to standard output: {error}"),
            None => "they are on standard output".to_owned(),
        };
        let message = format!("lines were not delivered ({counts}); {whereabouts}");
        match (too_long, failed + rejected + interrupted) {
            (0, 0) => Ok(()),
            (_, 0) => Err(LabError::Input(message)),
            _ => Err(LabError::Failed(message)),
        }
    }
}
