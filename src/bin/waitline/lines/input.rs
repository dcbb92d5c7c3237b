//! Reads the lines of standard input on a thread of its own, since a read cannot be interrupted.

use std::io::{self, BufRead, BufReader, Read};
use std::thread;

use tokio::sync::mpsc;
use waitline::queue::nats::Bytes;

const CHUNK: usize = 64 << 10;

pub(super) enum Input {
    /// Whole lines, without their line breaks.
    Lines(Vec<Bytes>),
    /// The end of the input, if it has no line break.
    Unterminated(Bytes),
    /// A line that is too long follows in parts, so that one of any length takes no more memory.
    TooLong {
        number: u64,
        limit: usize,
    },
    Part {
        bytes: Vec<u8>,
        is_last: bool,
    },
    Failed(io::Error),
}

/// The channel ends with the input. `limit` gives the longest line that can be sent.
pub(super) fn read(
    limit: impl Fn() -> usize + Send + 'static,
) -> io::Result<mpsc::Receiver<Input>> {
    let (sender, receiver) = mpsc::channel(1);
    thread::Builder::new()
        .name("waitline-input".into())
        .spawn(move || {
            // It fails only when the command is about to exit.
            let send = |input| _ = sender.blocking_send(input);
            if let Err(error) = read_lines(limit, send) {
                send(Input::Failed(error));
            }
        })?;
    Ok(receiver)
}

/// Reads up to `most` bytes of a line into `line`. Says whether its line break was among them.
fn read_part(input: &mut impl BufRead, most: usize, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    input.take(most as u64).read_until(b'\n', line)?;
    Ok(line.pop_if(|byte| *byte == b'\n').is_some())
}

fn read_lines(limit: impl Fn() -> usize, send: impl Fn(Input)) -> io::Result<()> {
    let mut input = BufReader::with_capacity(CHUNK, io::stdin().lock());
    let (mut line, mut lines) = (Vec::new(), Vec::new());
    let flush = |lines: &mut Vec<Bytes>| {
        if !lines.is_empty() {
            send(Input::Lines(std::mem::take(lines)));
        }
    };
    for number in 1_u64.. {
        // Before any read that may wait.
        if !input.buffer().contains(&b'\n') {
            flush(&mut lines);
        }
        let limit = limit();
        let mut is_last = read_part(&mut input, limit + 1, &mut line)?;
        if !is_last && line.is_empty() {
            break;
        }
        if line.len() <= limit && !is_last {
            flush(&mut lines);
            send(Input::Unterminated(line.into()));
            break;
        }
        if line.len() <= limit {
            lines.push(Bytes::copy_from_slice(&line));
            continue;
        }
        flush(&mut lines);
        send(Input::TooLong { number, limit });
        loop {
            let bytes = std::mem::take(&mut line);
            send(Input::Part { bytes, is_last });
            if is_last {
                break;
            }
            is_last = read_part(&mut input, CHUNK, &mut line)? || line.is_empty();
        }
    }
    Ok(())
}
