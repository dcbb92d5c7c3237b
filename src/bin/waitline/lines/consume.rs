//! `consume`: prints lines and acknowledges each once it is flushed, or runs a command for each.

use std::io::{self, ErrorKind, IsTerminal};
use std::time::Duration;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use tokio::sync::oneshot;
use waitline::lab::LabError;
use waitline::meter::QueueStats;
use waitline::model::Time;
use waitline::queue::RecvTimeoutError;
use waitline::queue::nats::{Bytes, Consumer, Delivery};

use super::jobs::Jobs;
use super::signal::StopRequests;
use super::{LineOutput, QueueFlags, Session};
use crate::{Result, args, output};

pub(crate) const NAME: &str = "consume";
const FOOTER: &str = "\
Without --exec, each line is acknowledged once it is written and flushed, which into a pipe is before \
anything has worked on it. With --exec it is acknowledged when its command has exited with 0. After a \
fault, a line may come twice. Runs until it is interrupted or its output is closed, or as --count or \
--idle say. A signal lets running commands finish, and a second one ends them.

Examples:
  waitline consume --nats nats://127.0.0.1:4222 --name jobs --idle 5s
  waitline consume --nats nats://127.0.0.1:4222 --name jobs --jobs 4 --exec 'read -r file; gzip -- \"$file\"'";

/// A pipe takes a write of this size whole, so the lines of consumers that share one do not mix.
/// It also limits what a consumer holds while its reader is slow.
const WRITE_SIZE: usize = 4096;
/// How long an output that takes nothing may delay a request to stop.
const LAST_WRITE: Duration = Duration::from_secs(2);

const MOST_JOBS: u64 = 4096;

#[derive(Args)]
struct Flags {
    /// Exit after acknowledging this many lines
    #[arg(long)]
    count: Option<u64>,
    /// Exit once it has had nothing to do for this long
    #[arg(long)]
    idle: Option<Time>,
    /// Run this with the shell for each line, which it gets on its standard input
    #[arg(long, value_name = "COMMAND")]
    exec: Option<String>,
    /// How many commands to run at once, up to 4096
    #[arg(long, value_name = "N", default_value = "1", requires = "exec")]
    jobs: u64,
    /// The most lines to fetch at once [default: 1024, or 1 with --exec]
    #[arg(long)]
    batch: Option<usize>,
    #[command(flatten)]
    queue: QueueFlags,
}

pub(crate) fn command() -> Command {
    let about = "Print the lines of a work queue on NATS, or run a command for each";
    super::command::<Flags>(NAME, about, FOOTER)
}

pub(crate) fn run(matches: &ArgMatches) -> Result<()> {
    let flags = Flags::from_arg_matches(matches).map_err(|error| args::explain(&error))?;
    if flags
        .exec
        .as_ref()
        .is_some_and(|command| command.trim().is_empty())
    {
        let problem = "--exec needs a command; an empty one would acknowledge every line unread";
        return Err(LabError::Input(problem.to_owned()));
    }
    if !(1..=MOST_JOBS).contains(&flags.jobs) {
        return Err(LabError::Input(format!(
            "--jobs must be from 1 to {MOST_JOBS}"
        )));
    }
    let batch = flags
        .batch
        .unwrap_or(if flags.exec.is_some() { 1 } else { 1024 });
    // On a terminal the output shows the progress, and would be mixed up with a line of it.
    let progress = (!io::stdout().is_terminal()).then_some(progress as _);
    let session = Session::open(&flags.queue, progress, |builder| builder.batch(batch))?;
    let mut consumer = session.queue.consumer();
    let outcome = session.runtime.block_on(async {
        let stop = StopRequests::listen()?;
        let outcome = match &flags.exec {
            None => print_until(stop, &mut consumer, &flags).await,
            Some(command) => {
                let jobs = Jobs {
                    command,
                    at_once: flags.jobs,
                    count: flags.count.unwrap_or(u64::MAX),
                    idle: flags.idle.map_or(Duration::MAX, Duration::from),
                    status: &session.status,
                };
                jobs.run(stop, &mut consumer).await
            }
        };
        let has_received = consumer.stats().received > 0;
        if let Err(error) = consumer.close().await {
            if !has_received && outcome.is_ok() && flags.idle.is_some() {
                // It would pass for a queue that is empty.
                return Err(LabError::Failed(format!("no line came: {error}")));
            }
            let warning = format!("the last lines may be delivered again: {error}");
            session.status.say("warning", &warning);
        }
        outcome
    });
    outcome.and(session.close())
}

fn progress(stats: &QueueStats) -> String {
    format!("{} lines received", stats.consumers.received)
}

async fn print_until(
    mut stop: StopRequests,
    consumer: &mut Consumer<Bytes>,
    flags: &Flags,
) -> Result<()> {
    let (stopping, stopped) = oneshot::channel();
    let watchdog = tokio::spawn(async move {
        stop.next().await;
        _ = stopping.send(());
        tokio::time::sleep(LAST_WRITE).await;
        output::complain("error", &"stopped while the output was blocked");
        std::process::exit(1);
    });
    let printed = tokio::select! {
        biased;
        _ = stopped => Ok(()),
        printed = print_lines(consumer, flags) => printed,
    };
    watchdog.abort();
    printed
}

async fn print_lines(consumer: &mut Consumer<Bytes>, flags: &Flags) -> Result<()> {
    let idle = flags.idle.map_or(Duration::MAX, Duration::from);
    let mut wanted = flags.count.unwrap_or(u64::MAX);
    let (mut out, mut written) = (LineOutput::new(), Vec::new());
    // A line that did not fit in the last write.
    let mut next = None;
    while wanted > 0 {
        if next.is_none() {
            next = match consumer.recv_timeout(idle).await {
                Ok(line) => Some(line),
                Err(RecvTimeoutError::Timeout) => break,
                Err(_) => return Err(LabError::Failed("the connection is closed".to_owned())),
            };
        }
        while let Some(line) =
            next.take_if(|line| written.is_empty() || out.pending.len() + line.len() < WRITE_SIZE)
        {
            out.add_line(&line);
            written.push(line);
            wanted -= 1;
            next = (wanted > 0).then(|| consumer.next_at_hand()).flatten();
        }
        if let Err(error) = out.flush() {
            written.into_iter().chain(next).for_each(Delivery::release);
            return output_failed(&error);
        }
        written.drain(..).for_each(Delivery::ack);
    }
    Ok(())
}

/// A reader that has gone, such as `head`, is no error.
fn output_failed(error: &io::Error) -> Result<()> {
    match error.kind() {
        ErrorKind::BrokenPipe => Ok(()),
        _ => Err(LabError::Failed(format!(
            "cannot write the output: {error}"
        ))),
    }
}
