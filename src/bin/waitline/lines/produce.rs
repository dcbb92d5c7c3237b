//! `produce`: sends the lines of standard input.

use std::io::{self, BufRead, IsTerminal, Read};
use std::time::Duration;

use clap::{ArgMatches, Args, Command, FromArgMatches};
use waitline::lab::LabError;
use waitline::model::Time;
use waitline::queue::Monitor;
use waitline::queue::nats::{Bytes, Producer, SendErrorKind, Undelivered};

use super::{LineOutput, QueueFlags, Session};
use crate::{Result, args, output};

pub(crate) const NAME: &str = "produce";
const FOOTER: &str = "\
Exits with 0 once every line is acknowledged, however long consumers take to come. Lines that are \
too long or run out of attempts are written to standard output, and the exit code is then not 0. \
Lines that it has read and not yet delivered are lost if it is killed.

Example:
  seq 1000 | waitline produce --nats nats://127.0.0.1:4222 --name jobs";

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
    let session = Session::open(&flags.queue, |builder| {
        let builder = builder.buffers(flags.buffers).max_hops(flags.max_hops);
        builder
            .lease(flags.lease.into())
            .max_attempts(flags.max_attempts)
    })?;
    if io::stderr().is_terminal() {
        session.runtime.spawn(explain_wait(session.queue.monitor()));
    }
    let mut producer = session.queue.producer();
    let mut rejects = Rejects::new();
    let read = send_lines(&session, &mut producer, &mut rejects);
    // Even if the input failed, what was read from it is still delivered.
    if let Err(error) = producer.blocking_close() {
        rejects.add_failed(error.into_inner());
    }
    session.close();
    read.map_err(|error| LabError::Failed(format!("cannot read the input: {error}")))?;
    rejects.verdict()
}

async fn explain_wait(monitor: Monitor) {
    tokio::time::sleep(Duration::from_secs(3)).await;
    let producer = monitor.stats().producers;
    if producer.sent > 0 && producer.probes == 0 {
        output::complain("note", &"waiting for a consumer");
    }
}

/// Reads up to `most` bytes of a line into `line`. Says whether its line break was among them.
fn read_part(input: &mut impl BufRead, most: usize, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    input.take(most as u64).read_until(b'\n', line)?;
    Ok(line.pop_if(|byte| *byte == b'\n').is_some())
}

fn send_lines(
    session: &Session,
    producer: &mut Producer<Bytes>,
    rejects: &mut Rejects,
) -> io::Result<()> {
    let mut input = io::BufReader::with_capacity(64 << 10, io::stdin().lock());
    let mut line = Vec::new();
    for number in 1_u64.. {
        let limit = session.queue.max_item_size();
        let is_whole = read_part(&mut input, limit + 1, &mut line)?;
        if !is_whole && line.is_empty() {
            break;
        }
        if line.len() > limit {
            rejects.note_too_long(number, limit);
            // It goes straight through, so that a line of any length takes no more memory.
            loop {
                rejects.out.add(&line);
                rejects.flush();
                if read_part(&mut input, 64 << 10, &mut line)? || line.is_empty() {
                    break;
                }
            }
            rejects.add(&line);
            continue;
        }
        let mut item = Bytes::copy_from_slice(&line);
        loop {
            rejects.add_failed(producer.take_failed());
            let Err(error) = producer.blocking_send(item) else {
                break;
            };
            match *error.kind() {
                SendErrorKind::FailedItems => item = error.into_inner(),
                SendErrorKind::TooLarge { limit, .. } => {
                    rejects.note_too_long(number, limit);
                    rejects.add(&line);
                    break;
                }
                _ => {
                    rejects.add(&line);
                    return Err(io::Error::other(error));
                }
            }
        }
    }
    Ok(())
}

/// The lines that were not delivered, which go to standard output so that none is lost.
struct Rejects {
    out: LineOutput,
    too_long: u64,
    failed: u64,
    write_error: Option<io::Error>,
}

impl Rejects {
    fn new() -> Self {
        Self {
            out: LineOutput::new(),
            too_long: 0,
            failed: 0,
            write_error: None,
        }
    }

    fn note_too_long(&mut self, number: u64, limit: usize) {
        self.too_long += 1;
        let message = format!(
            "line {number} is too large: the server's max_payload leaves room for {limit} bytes"
        );
        output::complain("warning", &message);
    }

    fn flush(&mut self) {
        if let Err(error) = self.out.flush() {
            self.write_error = Some(error);
        }
    }

    fn add(&mut self, line: &[u8]) {
        self.out.add_line(line);
        self.flush();
    }

    fn add_failed(&mut self, failed: Vec<Undelivered<Bytes>>) {
        for undelivered in failed {
            self.failed += 1;
            self.add(&undelivered.item);
        }
    }

    fn verdict(self) -> Result<()> {
        let (too_long, failed) = (self.too_long, self.failed);
        let whereabouts = match self.write_error {
            Some(error) => format!("they could not be written to standard output: {error}"),
            None => "they are on standard output".to_owned(),
        };
        let message = format!(
            "lines were not delivered ({too_long} too large, {failed} out of attempts); {whereabouts}"
        );
        match (too_long, failed) {
            (0, 0) => Ok(()),
            (_, 0) => Err(LabError::Input(message)),
            _ => Err(LabError::Failed(message)),
        }
    }
}
