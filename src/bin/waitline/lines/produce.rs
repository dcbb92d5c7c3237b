//! `produce`: sends the lines of standard input.

use std::collections::VecDeque;
use std::io;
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
use crate::{Result, args};

pub(crate) const NAME: &str = "produce";
const FOOTER: &str = "\
Exits with 0 once every line is acknowledged, however long consumers take to come. Lines that are \
too long, rejected or out of attempts are written to standard output, and the exit code is then not \
0. So is every line that is not acknowledged, if it gets SIGINT or SIGTERM. With SIGKILL those are \
lost.

Example:
  seq 1000 | waitline produce --nats nats://127.0.0.1:4222 --name jobs";

/// After a request to stop: how long it waits for acknowledgements that are on their way.
const LAST_ACKNOWLEDGEMENTS: Duration = Duration::from_millis(500);
/// It then copies an input that is no file until that pauses for this long, or at most for the second.
const LAST_INPUT: (Duration, Duration) = (Duration::from_millis(300), Duration::from_secs(3));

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
        let queue = session.queue.clone();
        let mut feed = Feed {
            input: input::read(move || queue.max_item_size())?,
            unsent: VecDeque::new(),
            producer: session.queue.producer(),
            returns: Returns::new(Arc::clone(&session.status)),
            read_error: None,
        };
        let is_delivered = tokio::select! {
            biased;
            () = stop.next() => false,
            is_delivered = feed.deliver() => is_delivered,
        };
        if !is_delivered && !feed.return_the_rest(&mut stop).await {
            let error = "it was interrupted before its end, and the rest is not on standard output";
            feed.read_error = Some(io::Error::other(error));
        }
        Ok::<_, LabError>((feed.returns.verdict(), feed.read_error))
    });
    let (verdict, read_error) = outcome?;
    let read_error = read_error.map(|error| format!("cannot read the input: {error}"));
    if let (Err(undelivered), Some(_)) = (&verdict, &read_error) {
        session.status.say("warning", undelivered);
    }
    let closed = session.close();
    read_error
        .map_or(verdict, |error| Err(LabError::Failed(error)))
        .and(closed)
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
    producer: Producer<Bytes>,
    returns: Returns,
    read_error: Option<io::Error>,
}

impl Feed {
    fn accept(&mut self, input: Input) {
        match input {
            Input::Lines(lines) => self.unsent.extend(lines),
            Input::TooLong { number, limit } => self.returns.begin_long_line(number, limit),
            Input::Part { bytes, is_last } => self.returns.add_part(&bytes, is_last),
            // What was read before is still delivered.
            Input::Failed(error) => self.read_error = Some(error),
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
