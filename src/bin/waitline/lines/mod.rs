//! `produce` and `consume`: lines through a work queue on NATS.

pub(crate) mod consume;
mod input;
mod jobs;
pub(crate) mod produce;
mod returns;
mod signal;
mod status;

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, Command};
use tokio::runtime::Runtime;
use waitline::lab::{self, LabError};
use waitline::meter::{self, QueueStats};
use waitline::queue::nats::{Builder, Bytes, WorkQueue};

use self::status::Status;
use crate::args::{self, need};
use crate::server::ServerFlags;
use crate::{Result, output};

#[derive(Args)]
struct QueueFlags {
    /// The queue's name: letters, digits, _ and -
    #[arg(long)]
    name: Option<String>,
    /// Print the queue's statistics at the end, as JSON on standard error
    #[arg(long)]
    stats: bool,
    /// Save a snapshot at the end, for `waitline diagnose`
    #[arg(long, value_name = "FILE")]
    snapshot: Option<PathBuf>,
    #[command(flatten)]
    server: ServerFlags,
}

fn command<F: Args>(name: &'static str, about: &'static str, footer: &'static str) -> Command {
    let command = F::augment_args(Command::new(name)).mut_args(args::friendly);
    command.about(about).long_about(None).after_help(footer)
}

/// A connected queue. A thread of its own serves it, so the main thread is free to block.
struct Session {
    queue: WorkQueue<Bytes>,
    runtime: Runtime,
    status: Arc<Status>,
    print_stats: bool,
    snapshot: Option<PathBuf>,
}

impl Session {
    /// `progress` describes the work so far, if it is to be shown on a terminal.
    fn open(
        flags: &QueueFlags,
        progress: Option<fn(&QueueStats) -> String>,
        set_up: impl FnOnce(Builder<Bytes>) -> Builder<Bytes>,
    ) -> Result<Self> {
        let server = need("--nats", flags.server.server())?;
        let builder = set_up(WorkQueue::raw_builder(need("--name", flags.name.clone())?));
        let folder = flags.snapshot.as_ref().and_then(|path| path.parent());
        if let Some(folder) = folder.filter(|it| !it.as_os_str().is_empty() && !it.is_dir()) {
            return Err(LabError::Input(format!(
                "--snapshot: there is no folder {}",
                folder.display()
            )));
        }
        let (runtime, queue) = lab::network::start(builder.connect(server))?;
        let status = Arc::new(Status::new(queue.clone(), progress));
        runtime.spawn(Arc::clone(&status).follow());
        Ok(Self {
            queue,
            runtime,
            status,
            print_stats: flags.stats,
            snapshot: flags.snapshot.clone(),
        })
    }

    fn close(self) -> Result<()> {
        self.status.finish();
        if self.print_stats
            && let Ok(json) = serde_json::to_string(&self.queue.stats())
        {
            _ = writeln!(io::stderr(), "{json}");
        }
        let saved = self.snapshot.map_or(Ok(()), |path| {
            let failed =
                |error| LabError::Failed(format!("cannot write {}: {error}", path.display()));
            meter::snapshot().save(&path).map_err(failed)
        });
        // A look-up of the server's name may be under way, and cannot be interrupted.
        self.runtime.shutdown_background();
        saved
    }
}

/// Standard output, for bytes from elsewhere: exact into a pipe or a file, and escaped on a terminal.
struct LineOutput {
    is_terminal: bool,
    pending: Vec<u8>,
}

impl LineOutput {
    fn new() -> Self {
        Self {
            is_terminal: io::stdout().is_terminal(),
            pending: Vec::new(),
        }
    }

    fn add(&mut self, bytes: &[u8]) {
        if !self.is_terminal {
            return self.pending.extend(bytes);
        }
        let text = String::from_utf8_lossy(bytes);
        let cells = text.split('\t').map(|cell| output::printable(&cell));
        self.pending
            .extend(cells.collect::<Vec<_>>().join("\t").bytes());
    }

    fn add_line(&mut self, line: &[u8]) {
        self.add(line);
        self.pending.push(b'\n');
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut out = io::stdout().lock();
        let written = out.write_all(&self.pending).and_then(|()| out.flush());
        self.pending.clear();
        written
    }
}
