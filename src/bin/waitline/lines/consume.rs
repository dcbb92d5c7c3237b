//! `consume`: prints lines, and acknowledges each once it is flushed.

use std::io::{self, ErrorKind};
use std::time::Duration;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use tokio::sync::oneshot;
use waitline::lab::LabError;
use waitline::model::Time;
use waitline::queue::RecvTimeoutError;
use waitline::queue::nats::{Bytes, Consumer, Delivery};

use super::{LineOutput, QueueFlags, Session, signal};
use crate::{Result, args, output};

pub(crate) const NAME: &str = "consume";
const FOOTER: &str = "\
Each line is acknowledged only after it is written and flushed. After a fault, a line may be \
printed twice. Runs until it is interrupted or its output is closed, or as --count or --idle say.

Example:
  waitline consume --nats nats://127.0.0.1:4222 --name jobs --idle 5s";

/// A pipe takes a write of this size whole, so the lines of consumers that share one do not mix.
/// It also limits what a consumer holds while its reader is slow.
const WRITE_SIZE: usize = 4096;
/// How long an output that takes nothing may delay a request to stop.
const LAST_WRITE: Duration = Duration::from_secs(2);

#[derive(Args)]
struct Flags {
    /// Exit after this many lines
    #[arg(long)]
    count: Option<u64>,
    /// Exit once no line has come for this long
    #[arg(long)]
    idle: Option<Time>,
    /// The most lines to fetch at once
    #[arg(long, default_value = "1024")]
    batch: usize,
    #[command(flatten)]
    queue: QueueFlags,
}

pub(crate) fn command() -> Command {
    let about = "Print the lines of a work queue on NATS";
    super::command::<Flags>(NAME, about, FOOTER)
}

pub(crate) fn run(matches: &ArgMatches) -> Result<()> {
    let flags = Flags::from_arg_matches(matches).map_err(|error| args::explain(&error))?;
    let session = Session::open(&flags.queue, |builder| builder.batch(flags.batch))?;
    let mut consumer = session.queue.consumer();
    let outcome = session.runtime.block_on(async {
        let (stop, stopped) = oneshot::channel();
        let requested = signal::stop_requested()?;
        let watchdog = tokio::spawn(async {
            requested.await;
            _ = stop.send(());
            tokio::time::sleep(LAST_WRITE).await;
            output::complain("error", &"stopped while the output was blocked");
            std::process::exit(1);
        });
        let printed = tokio::select! {
            biased;
            _ = stopped => Ok(()),
            printed = print_lines(&mut consumer, &flags) => printed,
        };
        watchdog.abort();
        if let Err(error) = consumer.close().await {
            let warning = format!("the last lines may be delivered again: {error}");
            output::complain("warning", &warning);
        }
        printed
    });
    session.close();
    outcome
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
