//! `waitline produce` and `waitline consume`, as processes of their own.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::ops::Range;
use std::process::{ChildStdin, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crate::server::{Owned, wait_until};

/// What has been read from a pipe so far.
#[derive(Default)]
struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: Option<JoinHandle<()>>,
}

impl Capture {
    fn follow(&mut self, mut pipe: impl Read + Send + 'static) {
        let bytes = Arc::clone(&self.bytes);
        self.reader = Some(thread::spawn(move || {
            let mut chunk = vec![0; 1 << 16];
            while let Ok(count @ 1..) = pipe.read(&mut chunk) {
                bytes.lock().unwrap().extend(&chunk[..count]);
            }
        }));
    }

    fn bytes(&self) -> Vec<u8> {
        self.bytes.lock().unwrap().clone()
    }
}

pub(crate) struct Process {
    pub(crate) child: Owned,
    out: Capture,
    errors: Capture,
}

pub(crate) fn command(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_waitline"));
    command.args(arguments.split_whitespace());
    for variable in ["NATS_TOKEN", "NATS_USER", "NATS_PASSWORD"] {
        command.env_remove(variable);
    }
    let pipe = Stdio::piped;
    command.stdin(pipe()).stdout(pipe()).stderr(pipe());
    command
}

pub(crate) fn produce(url: &str, flags: &str) -> Process {
    Process::start(&mut command(&format!(
        "produce --nats {url} --name q {flags}"
    )))
    .reading()
}

pub(crate) fn consume(url: &str, flags: &str) -> Process {
    consume_unread(url, flags).reading()
}

#[cfg(unix)]
pub(crate) fn execute(url: &str, flags: &str, script: &str) -> Process {
    let mut command = command(&format!("consume --nats {url} --name q {flags}"));
    Process::start(command.args(["--exec", script])).reading()
}

/// A consumer whose output nobody reads yet, so that it blocks once the pipe is full.
pub(crate) fn consume_unread(url: &str, flags: &str) -> Process {
    Process::start(&mut command(&format!(
        "consume --nats {url} --name q {flags}"
    )))
}

/// Each number on a line, padded with spaces to `width`.
pub(crate) fn lines(numbers: Range<u64>, width: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    for number in numbers {
        let end = bytes.len() + width;
        write!(bytes, "{number}").unwrap();
        bytes.resize(end.max(bytes.len()), b' ');
        bytes.push(b'\n');
    }
    bytes
}

/// The numbers that any of `consumers` has printed.
pub(crate) fn printed(consumers: &[&Process]) -> BTreeSet<u64> {
    consumers.iter().flat_map(|one| one.numbers()).collect()
}

#[track_caller]
pub(crate) fn assert_all_printed(consumers: &[&Process], numbers: Range<u64>) {
    let count = numbers.clone().count();
    wait_until("all is printed", || printed(consumers).len() >= count);
    assert!(printed(consumers).into_iter().eq(numbers));
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut process = Self {
            child: Owned(command.spawn().unwrap()),
            out: Capture::default(),
            errors: Capture::default(),
        };
        process
            .errors
            .follow(process.child.0.stderr.take().unwrap());
        process
    }

    pub(crate) fn reading(mut self) -> Self {
        self.out.follow(self.child.0.stdout.take().unwrap());
        self
    }

    /// Takes up to `count` bytes of an output that is not being read, waiting for them.
    pub(crate) fn read_some(&mut self, count: u64) {
        let mut pipe = self.child.0.stdout.take().unwrap();
        let reader = thread::spawn(move || {
            let mut bytes = Vec::new();
            (&mut pipe).take(count).read_to_end(&mut bytes).unwrap();
            (pipe, bytes)
        });
        wait_until("it prints", || reader.is_finished());
        let (pipe, bytes) = reader.join().unwrap();
        self.child.0.stdout = Some(pipe);
        self.out.bytes.lock().unwrap().extend(bytes);
    }

    pub(crate) fn input(&mut self) -> ChildStdin {
        self.child.0.stdin.take().unwrap()
    }

    /// Gives it `bytes` in the background, and then the end of its input.
    pub(crate) fn fed(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        let (mut input, bytes) = (self.input(), bytes.into());
        thread::spawn(move || input.write_all(&bytes));
        self
    }

    pub(crate) fn output(&self) -> Vec<u8> {
        self.out.bytes()
    }

    pub(crate) fn errors(&self) -> String {
        String::from_utf8(self.errors.bytes()).unwrap()
    }

    /// What `--stats` printed.
    pub(crate) fn stats(&self) -> serde_json::Value {
        serde_json::from_str(self.errors().lines().last().unwrap()).unwrap()
    }

    /// The numbers on its whole lines.
    pub(crate) fn numbers(&self) -> Vec<u64> {
        let output = String::from_utf8(self.output()).unwrap();
        let whole = &output[..output.rfind('\n').map_or(0, |end| end + 1)];
        let number = |line: &str| line.split(' ').next().unwrap().parse().unwrap();
        whole.lines().map(number).collect()
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.0.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub(crate) fn exits_with(&mut self, code: i32) {
        wait_until("it exits", || !self.is_running());
        for capture in [&mut self.out, &mut self.errors] {
            capture.reader.take().map(JoinHandle::join);
        }
        let status = self.child.0.wait().unwrap();
        assert_eq!(status.code(), Some(code), "{}", self.errors());
    }

    /// The most memory that it has had, where the system says.
    pub(crate) fn peak_megabytes(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.0.id())).ok()?;
        let kilobytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
        Some(kilobytes.parse::<u64>().unwrap() / 1024)
    }
}
