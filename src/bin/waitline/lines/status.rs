//! Standard error, while a command runs: each trouble once, and on a terminal a line of progress.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use waitline::meter::QueueStats;
use waitline::queue::nats::{Bytes, ConnectionState, WorkQueue};

use crate::output;

const REFRESH: Duration = Duration::from_millis(200);

pub(super) struct Status {
    queue: WorkQueue<Bytes>,
    progress: Option<fn(&QueueStats) -> String>,
    line: ProgressBar,
    told: Mutex<Told>,
}

#[derive(Default)]
struct Told {
    is_cut_off: bool,
    troubles: BTreeSet<String>,
}

impl Status {
    pub(super) fn new(
        queue: WorkQueue<Bytes>,
        progress: Option<fn(&QueueStats) -> String>,
    ) -> Self {
        let progress = progress.filter(|_| io::stderr().is_terminal());
        let style = ProgressStyle::with_template("{wide_msg}");
        let line = match (progress, style) {
            (Some(_), Ok(style)) => ProgressBar::no_length().with_style(style),
            _ => ProgressBar::hidden(),
        };
        let told = Mutex::default();
        Self {
            queue,
            progress,
            line,
            told,
        }
    }

    /// Runs `write` with the line of progress out of its way.
    pub(super) fn aside<R>(&self, write: impl FnOnce() -> R) -> R {
        match self.progress {
            Some(_) if io::stdout().is_terminal() => self.line.suspend(write),
            _ => write(),
        }
    }

    pub(super) fn say(&self, label: &str, message: &impl Display) {
        self.line.suspend(|| output::complain(label, message));
    }

    pub(super) async fn follow(self: Arc<Self>) {
        while !self.line.is_finished() {
            self.report_troubles();
            if let Some(progress) = self.progress {
                self.line.set_message(progress(&self.queue.stats()));
            }
            tokio::time::sleep(REFRESH).await;
        }
    }

    pub(super) fn finish(&self) {
        self.line.finish_and_clear();
        self.report_troubles();
    }

    fn report_troubles(&self) {
        let (connection, mut told) = (self.queue.connection(), self.told.lock());
        let is_cut_off = connection.state != ConnectionState::Connected;
        let was_cut_off = std::mem::replace(&mut told.is_cut_off, is_cut_off);
        if is_cut_off && !was_cut_off {
            self.say("warning", &"lost the NATS server; reconnecting");
        }
        for trouble in connection.warning.into_iter().chain(connection.errors) {
            if told.troubles.insert(trouble.clone()) {
                self.say("warning", &trouble);
            }
        }
        if was_cut_off && !is_cut_off {
            self.say("note", &"reconnected");
        }
    }
}
