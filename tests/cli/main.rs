//! The `waitline` command, through the real binary.

#![cfg(feature = "cli")]

mod compare;
mod diagnose;
mod harness;
mod html;
mod input;
mod occ;
mod output;
mod percentiles;
mod plan;
mod reference;
mod sweep;
mod trace;
mod work_queue;

use std::process::Command;

use serde_json::Value;

/// The binary, with `arguments` split at spaces.
fn waitline(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_waitline"));
    command.args(arguments.split_whitespace());
    command
}

/// The standard output of a command that must succeed.
#[track_caller]
fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {errors}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn text(arguments: &str) -> String {
    stdout_of(&mut waitline(arguments))
}

#[track_caller]
fn json(arguments: &str) -> Value {
    serde_json::from_str(&stdout_of(waitline(arguments).arg("--json"))).unwrap()
}

/// The message of a command that must exit with 2, print nothing, and complain in one line.
#[track_caller]
fn refusal_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(2), "{command:?}: {message}");
    assert_eq!(output.stdout, b"", "{command:?}");
    assert!(message.starts_with("error: "), "{command:?}: {message}");
    assert_eq!(message.lines().count(), 1, "{command:?}: {message}");
    message
}

/// Fails unless the command is refused with a message that contains `cause`.
#[track_caller]
fn assert_refused(arguments: &str, cause: &str) {
    let message = refusal_of(&mut waitline(arguments));
    assert!(message.contains(cause), "{arguments}: {message}");
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

/// A stable workload for each system.
const WORKLOADS: [&str; 6] = [
    "queue --arrival-rate 40 --service 20ms",
    "rw --read-rate 200 --write-rate 50 --read-hold 2ms --write-hold 1ms",
    "one-writer --read-rate 200 --write-rate 50 --read-hold 2ms --write-hold 1ms",
    "ruw --read-rate 500 --upgradable-rate 200 --upgrade-share 0.05 --read-hold 1ms \
     --upgradable-hold 1ms --hold-before-upgrade 1ms --write-hold 1ms",
    "occ --arrival-rate 200 --execution 10ms --workers 4 --conflict 0.1",
    "work-queue --producers 10 --consumers 10 --produce-time 10ms --consume-time 10ms \
     --transit 100us",
];
