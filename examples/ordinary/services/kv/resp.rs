//! As much of the Redis protocol, RESP2, as it takes to read commands and reply to them.

use std::io::{self, BufRead, ErrorKind, Read, Write};

const MAX_LINE_BYTES: u64 = 4 << 10;
const MAX_ARGUMENTS: usize = 1 << 10;
/// The limit on all the arguments of one command together.
const MAX_COMMAND_BYTES: usize = 1 << 20;

/// Reads a command's name and arguments, or `None` if the input ends between commands.
///
/// Input that is malformed or over a limit gives [`ErrorKind::InvalidData`].
pub(super) fn read_command(input: &mut impl BufRead) -> io::Result<Option<Vec<Vec<u8>>>> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let line = read_line(input)?;
    let Some(count) = line.strip_prefix(b"*") else {
        // An inline command, as typed into telnet.
        let words = line.split(u8::is_ascii_whitespace);
        let words = words.filter(|word| !word.is_empty());
        return Ok(Some(words.map(<[u8]>::to_vec).collect()));
    };
    let count = parse_length(count, MAX_ARGUMENTS, "too many arguments")?;
    let mut room = MAX_COMMAND_BYTES;
    let mut words = Vec::with_capacity(count);
    for _ in 0..count {
        let word = read_bulk(input, room)?;
        room -= word.len();
        words.push(word);
    }
    Ok(Some(words))
}

fn read_bulk(input: &mut impl BufRead, room: usize) -> io::Result<Vec<u8>> {
    let header = read_line(input)?;
    let digits = header.strip_prefix(b"$");
    let digits = digits.ok_or_else(|| malformed("expected '$'"))?;
    let length = parse_length(digits, room, "command too long")?;
    let mut bytes = vec![0; length + 2];
    input.read_exact(&mut bytes)?;
    if !bytes.ends_with(b"\r\n") {
        return Err(malformed("expected CRLF after a string"));
    }
    bytes.truncate(length);
    Ok(bytes)
}

fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let (mut line, mut limited) = (Vec::new(), input.take(MAX_LINE_BYTES));
    limited.read_until(b'\n', &mut line)?;
    match line.pop() {
        Some(b'\n') => {
            line.pop_if(|byte| *byte == b'\r');
            Ok(line)
        }
        _ if limited.limit() == 0 => Err(malformed("line too long")),
        _ => Err(ErrorKind::UnexpectedEof.into()),
    }
}

fn parse_length(digits: &[u8], most: usize, too_large: &str) -> io::Result<usize> {
    match str::from_utf8(digits).map(str::parse) {
        Ok(Ok(length)) if length <= most => Ok(length),
        Ok(Ok(_)) => Err(malformed(too_large)),
        _ => Err(malformed("invalid length")),
    }
}

fn malformed(reason: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("Protocol error: {reason}"))
}

#[derive(Debug)]
pub(super) enum Reply {
    Status(&'static str),
    Error(String),
    Integer(i64),
    Bulk(Vec<u8>),
    Nil,
    Array(Vec<Reply>),
}

impl Reply {
    pub(super) fn error(message: impl std::fmt::Display) -> Self {
        Self::Error(format!("ERR {message}"))
    }

    pub(super) fn write_to(&self, output: &mut impl Write) -> io::Result<()> {
        match self {
            Self::Status(status) => write!(output, "+{status}\r\n"),
            Self::Error(message) => write!(output, "-{message}\r\n"),
            Self::Integer(number) => write!(output, ":{number}\r\n"),
            Self::Bulk(bytes) => {
                write!(output, "${}\r\n", bytes.len())?;
                output.write_all(bytes)?;
                output.write_all(b"\r\n")
            }
            Self::Nil => output.write_all(b"$-1\r\n"),
            Self::Array(items) => {
                write!(output, "*{}\r\n", items.len())?;
                items.iter().try_for_each(|item| item.write_to(output))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failure(input: &str) -> io::Error {
        read_command(&mut input.as_bytes()).unwrap_err()
    }

    #[test]
    fn reads_pipelined_commands_of_both_forms() {
        let mut input = &b"*2\r\n$3\r\nGET\r\n$4\r\na\r\nb\r\nINCR  hits\r\n"[..];
        let mut next = || read_command(&mut input).unwrap();
        assert_eq!(next().unwrap(), [&b"GET"[..], b"a\r\nb"]);
        assert_eq!(next().unwrap(), [b"INCR", b"hits"]);
        assert_eq!(next(), None);
    }

    #[test]
    fn refuses_malformed_input() {
        for input in ["*x\r\n", "*-1\r\n", "*1\r\n:1\r\n", "*1\r\n$1\r\nab\r\n"] {
            assert_eq!(failure(input).kind(), ErrorKind::InvalidData, "{input:?}");
        }
    }

    #[test]
    fn refuses_input_over_a_limit() {
        for (input, reason) in [
            ("a".repeat(MAX_LINE_BYTES as usize), "line too long"),
            (format!("*{}\r\n", MAX_ARGUMENTS + 1), "too many arguments"),
            (
                format!("*2\r\n$1\r\na\r\n${MAX_COMMAND_BYTES}\r\n"),
                "command too long",
            ),
        ] {
            assert!(failure(&input).to_string().ends_with(reason), "{reason}");
        }
    }

    #[test]
    fn a_command_that_is_cut_short_is_never_returned() {
        let whole = "*2\r\n$3\r\nGET\r\n$1\r\na\r\n";
        for end in 1..whole.len() {
            assert_eq!(failure(&whole[..end]).kind(), ErrorKind::UnexpectedEof);
        }
    }

    #[test]
    fn writes_nested_replies() {
        let items = vec![Reply::Bulk(b"hi".to_vec()), Reply::Nil, Reply::Integer(-3)];
        let mut output = Vec::new();
        Reply::Array(items).write_to(&mut output).unwrap();
        assert_eq!(output, b"*3\r\n$2\r\nhi\r\n$-1\r\n:-3\r\n");
    }
}
