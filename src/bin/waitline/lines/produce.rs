//! `produce`: sends the lines of standard input.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};
use waitline::lab::LabError;
use waitline::meter::QueueStats;
use waitline::model::Time;
use waitline::queue::nats::{Bytes, Producer, SendErrorKind};

use super::input::{self, Input};
use super::returns::Returns;
use super::signal::StopRequests;
use super::{QueueFlags, Session};
use crate::{Result, args, output};

pub(crate) const NAME: &str = "produce";
const FOOTER: &str = "\
Exits with 0 once every line is acknowledged, however long consumers take to come. Lines that are \
too long, rejected or out of attempts are written to standard output, and the exit code is then not \
0. So is every line that is not acknowledged, if it gets SIGINT or SIGTERM. Any other signal that ends it means that those are \
lost.

Example:
  seq 1000 | waitline produce --nats nats://127.0.0.1:4222 --name jobs";

/// After a request to stop: how long it waits for acknowledgements that are on their way.
const LAST_ACKNOWLEDGEMENTS: Duration = Duration::from_millis(500);
/// It then copies an input that is no file until that pauses for this long, or at most for the second.
const LAST_INPUT: (Duration, Duration) = (Duration::from_millis(300), Duration::from_secs(3));

/// Ctrl-C ends the command before this one in a pipeline too, perhaps in the middle of a line. So a
/// last line with no break waits this long for a signal.
const DOUBT: Duration = Duration::from_millis(100);

#[derive(Args)]
struct Flags {
    /// How many lines to read ahead of the consumers
    #[arg(long, default_value = "4096")]
    buffers: usize,
    /// How many producers a request visits before it parks
    #[arg(long, default_value = "3")]
    max_hops: usize,
    /// How long a consumer has to acknowledge a line, before it is offered again
    #[arg(long, default_value = "5s")]
    lease: Time,
    /// How often to try a line before giving it up
    #[arg(long, default_value = "10")]
    max_attempts: u32,
    #[command(flatten)]
    queue: QueueFlags,
}

pub(crate) fn command() -> Command {
    let about = "Send the lines of standard input to a work queue on NATS";
    super::command::<Flags>(NAME, about, FOOTER)
}

pub(crate) fn run(matches: &ArgMatches) -> Result<()> {
    let flags = Flags::from_arg_matches(matches).map_err(|error| args::explain(&error))?;
    let session = Session::open(&flags.queue, Some(progress), |builder| {
        let builder = builder.buffers(flags.buffers).max_hops(flags.max_hops);
        builder
            .lease(flags.lease.into())
            .max_attempts(flags.max_attempts)
    })?;
    let outcome = session.runtime.block_on(async {
        // Before anything is read, so that no signal can lose a line.
        let mut stop = StopRequests::listen()?;
        tokio::spawn(exit_if_stuck(StopRequests::listen()?));
        let queue = session.queue.clone();
        let mut feed = Feed {
            input: input::read(move || queue.max_item_size())?,
            unsent: VecDeque::new(),
            unterminated: None,
            producer: session.queue.producer(),
            returns: Returns::new(Arc::clone(&session.status)),
            input_error: None,
        };
        let is_delivered = tokio::select! {
            biased;
            () = stop.next() => false,
            is_delivered = feed.deliver() => is_delivered,
        };
        if !is_delivered && !feed.return_the_rest(&mut stop).await {
            let error =
                "interrupted before the end of the input, and the rest is not on standard output";
            feed.input_error = Some(error.to_owned());
        }
        if let Some(line) = feed.unterminated {
            let line = String::from_utf8_lossy(&line);
            feed.input_error = Some(format!(
                "the input ended with no line break, so this may have been cut short and is not on \
                 standard output: {line}"
            ));
        }
        Ok::<_, LabError>((feed.returns.verdict(), feed.input_error))
    });
    let (verdict, input_error) = outcome?;
    if let (Err(undelivered), Some(_)) = (&verdict, &input_error) {
        session.status.say("warning", undelivered);
    }
    let closed = session.close();
    input_error
        .map_or(verdict, |error| Err(LabError::Failed(error)))
        .and(closed)
}

/// The main thread may be blocked on an output that nobody reads.
async fn exit_if_stuck(mut stop: StopRequests) {
    stop.next().await;
    stop.next().await;
    tokio::time::sleep(4 * LAST_ACKNOWLEDGEMENTS).await;
    output::complain(
        "error",
        &"stopped while the output was blocked; the lines not yet written are lost",
    );
    std::process::exit(1);
}

fn progress(stats: &QueueStats) -> String {
    let (producer, again) = (&stats.producers, stats.redeliveries);
    let (sent, waiting) = (producer.sent, producer.buffered);
    let hint = if sent > 0 && producer.probes == 0 {
        "; waiting for a consumer"
    } else {
        ""
    };
    format!("{sent} lines read, {waiting} not yet taken, {again} offered again{hint}")
}

fn input_is_a_file() -> bool {
    std::fs::metadata("/dev/stdin").is_ok_and(|input| input.is_file())
}

/// The lines on their way from the input to the queue, or back out.
struct Feed {
    input: mpsc::Receiver<Input>,
    unsent: VecDeque<Bytes>,
    unterminated: Option<Bytes>,
    producer: Producer<Bytes>,
    returns: Returns,
    input_error: Option<String>,
}

impl Feed {
    fn accept(&mut self, input: Input) {
        match input {
            Input::Lines(lines) => self.unsent.extend(lines),
            Input::Unterminated(line) if input_is_a_file() => self.unsent.push_back(line),
            Input::Unterminated(line) => self.unterminated = Some(line),
            Input::TooLong { number, limit } => self.returns.begin_long_line(number, limit),
            Input::Part { bytes, is_last } => self.returns.add_part(&bytes, is_last),
            // What was read before is still delivered.
            Input::Failed(error) => {
                self.input_error = Some(format!("cannot read the input: {error}"))
            }
        }
    }

    /// Runs until every line is acknowledged or returned. False if the connection closed for good.
    /// Cancelling it loses no line.
    async fn deliver(&mut self) -> bool {
        loop {
            while let Some(line) = self.unsent.pop_front() {
                let Err(error) = self.producer.try_send(line) else {
                    continue;
                };
                let kind = error.kind().clone();
                if let SendErrorKind::TooLarge { .. } = kind {
                    self.returns
                        .add_too_long(error.into_inner(), kind.to_string());
                    continue;
                }
                self.unsent.push_front(error.into_inner());
                if kind == SendErrorKind::Closed {
                    return false;
                }
                self.returns.add_undelivered(self.producer.take_failed());
                // Whatever it says, the next try says too.
                _ = self.producer.reserve().await;
            }
            if self.unterminated.is_some() {
                tokio::time::sleep(DOUBT).await;
                self.unsent.extend(self.unterminated.take());
                continue;
            }
            tokio::select! {
                Some(input) = self.input.recv() => self.accept(input),
                Some(failed) = self.producer.next_failed() => self.returns.add_undelivered(vec![failed]),
                else => break,
            }
        }
        self.returns
            .add_undelivered(self.producer.take_unacknowledged());
        true
    }

    /// Returns every line that is not acknowledged. Says whether the input came to its end.
    async fn return_the_rest(&mut self, stop: &mut StopRequests) -> bool {
        let buffered = self.producer.take_buffered();
        if let Ok(Err(error)) = timeout(LAST_ACKNOWLEDGEMENTS, self.producer.flush()).await {
            self.returns.add_undelivered(error.into_inner());
        }
        self.returns
            .add_undelivered(self.producer.take_unacknowledged());
        self.returns.add_unsent(buffered);
        let (is_file, began) = (input_is_a_file(), Instant::now());
        loop {
            self.returns.add_unsent(self.unsent.drain(..).collect());
            tokio::select! {
                biased;
                () = stop.next() => return false,
                input = self.input.recv() => match input {
                    Some(input) => self.accept(input),
                    None => return true,
                },
                () = tokio::time::sleep(LAST_INPUT.0), if !is_file => return false,
            }
            if !is_file && began.elapsed() > LAST_INPUT.1 {
                self.returns.add_unsent(self.unsent.drain(..).collect());
                return false;
            }
        }
    }
}
