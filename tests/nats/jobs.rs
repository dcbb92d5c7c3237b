//! `consume --exec`, and commands that are interrupted.

use std::io::Write;

use crate::process::{
    Process, assert_all_printed, command, consume, execute, lines, printed, produce,
};
use crate::server::{NatsServer, wait_until};

#[test]
fn a_line_reaches_its_command_as_input_and_never_as_code() {
    let server = NatsServer::start();
    let line = "'; echo injected; $(exit 1) \"\\";
    let mut worker = execute(
        &server.url(),
        "--count 1",
        "cat; echo attempt $WAITLINE_ATTEMPT >&2",
    );
    produce(&server.url(), "").fed(line).exits_with(0);
    worker.exits_with(0);
    assert_eq!(worker.output(), format!("{line}\n").as_bytes());
    assert_eq!(worker.errors(), "attempt 1\n");
}

#[test]
fn a_command_that_fails_fails_the_attempt_with_its_status() {
    let server = NatsServer::start();
    let script = "read -r n; case $n in 1) exit 7;; 2) kill -KILL $$;; esac; echo $n";
    let worker = execute(&server.url(), "", script);
    let mut producer = produce(&server.url(), "--max-attempts 2").fed(lines(0..4, 0));
    producer.exits_with(1);
    assert!(printed(&[&producer]).into_iter().eq([1, 2]));
    assert!(printed(&[&worker]).into_iter().eq([0, 3]));
    let errors = producer.errors();
    assert!(
        errors.contains("exit status 7") && errors.contains("SIGKILL"),
        "{errors}"
    );
}

#[test]
fn a_long_line_that_its_command_never_reads_is_no_failure() {
    let server = NatsServer::start();
    let _worker = execute(&server.url(), "", "true");
    let line = lines(0..1, 500_000);
    produce(&server.url(), "--max-attempts 1")
        .fed(line)
        .exits_with(0);
}

/// A script that prints its line, and then runs until a file is made.
fn gated() -> (tempfile::TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().display();
    let script = format!("cat; while [ -d '{path}' -a ! -e '{path}/go' ]; do sleep 0.02; done");
    (folder, script)
}

#[test]
fn jobs_run_side_by_side_past_their_lease_and_finish_after_a_signal() {
    let (server, (folder, script)) = (NatsServer::start(), gated());
    let mut producer = produce(&server.url(), "--lease 1s --max-attempts 1").fed(lines(0..5, 0));
    let mut worker = execute(&server.url(), "--jobs 3", &script);
    assert_all_printed(&[&worker], 0..3);
    worker.child.signal("INT");
    wait_until("it has heard", || worker.errors().contains("waiting for"));
    // The jobs are this long: more than the lease and the wait for a late acknowledgement.
    std::thread::sleep(3_500 * crate::MS);
    assert!(worker.is_running());
    std::fs::write(folder.path().join("go"), "").unwrap();
    worker.exits_with(0);
    let next = consume(&server.url(), "");
    producer.exits_with(0);
    assert_all_printed(&[&next], 3..5);
}

#[test]
fn a_second_signal_ends_the_jobs_and_hands_their_lines_back_untried() {
    let (server, (_folder, script)) = (NatsServer::start(), gated());
    let mut producer = produce(&server.url(), "--lease 1min --max-attempts 1").fed("0");
    let mut worker = execute(&server.url(), "", &script);
    assert_all_printed(&[&worker], 0..1);
    worker.child.signal("TERM");
    wait_until("it has heard", || worker.errors().contains("waiting for"));
    worker.child.signal("TERM");
    worker.exits_with(1);
    let _next = consume(&server.url(), "");
    producer.exits_with(0);
}

#[test]
fn a_worker_ends_when_the_reader_of_its_output_has_gone() {
    let server = NatsServer::start();
    let arguments = format!("consume --nats {} --name q --exec cat", server.url());
    let mut worker = Process::start(&mut command(&arguments));
    drop(worker.child.0.stdout.take());
    worker.exits_with(0);
}

#[test]
fn an_interrupted_producer_writes_every_line_that_was_not_acknowledged() {
    for (signal, count) in [("INT", 1_000), ("TERM", 100_000)] {
        let (server, (_folder, script)) = (NatsServer::start(), gated());
        let mut producer = produce(&server.url(), "").fed(lines(0..count, 0));
        let mut done = consume(&server.url(), "--count 100");
        done.exits_with(0);
        let working = execute(&server.url(), "", &script);
        wait_until("one is in work", || !working.output().is_empty());
        producer.child.signal(signal);
        producer.exits_with(1);
        assert_all_printed(&[&done, &producer], 0..count);
        assert_eq!(producer.numbers().len() as u64, count - 100);
        assert!(
            producer
                .errors()
                .contains(&format!("{} interrupted", count - 100))
        );
    }
}

#[test]
fn an_interrupted_producer_says_so_if_its_input_has_not_ended() {
    let server = NatsServer::start();
    let mut producer = produce(&server.url(), "");
    let mut input = producer.input();
    input.write_all(&lines(0..3, 0)).unwrap();
    consume(&server.url(), "--count 1").exits_with(0);
    producer.child.signal("TERM");
    producer.exits_with(1);
    assert_eq!(printed(&[&producer]).len(), 2);
    assert!(producer.errors().contains("interrupted before the end"));
}

#[test]
fn diagnose_says_which_side_sets_the_pace_from_the_snapshot_of_either() {
    let (server, folder) = (NatsServer::start(), tempfile::tempdir().unwrap());
    let files = ["produce", "consume"].map(|name| folder.path().join(name).display().to_string());
    let mut producer =
        produce(&server.url(), &format!("--snapshot {}", files[0])).fed(lines(0..40, 0));
    let mut worker = execute(
        &server.url(),
        &format!("--count 40 --snapshot {}", files[1]),
        "sleep 0.05",
    );
    producer.exits_with(0);
    worker.exits_with(0);
    for (file, side) in files.iter().zip(["producers here", "consumers here"]) {
        let mut diagnose = Process::start(&mut command(&format!("diagnose {file}"))).reading();
        diagnose.exits_with(0);
        let text = String::from_utf8(diagnose.output()).unwrap();
        let text = Vec::from_iter(text.split_whitespace()).join(" ");
        assert!(
            text.contains(side) && text.contains("set the pace"),
            "{text}"
        );
    }
}

#[test]
fn a_line_that_an_interrupt_cut_short_is_not_passed_off_as_whole() {
    let server = NatsServer::start();
    // With no room, it is still waiting to send the whole lines when the input ends.
    let mut producer = produce(&server.url(), "--buffers 1").fed("10\n11\n12\n13\n1");
    consume(&server.url(), "--count 1").exits_with(0);
    producer.child.signal("INT");
    producer.exits_with(1);
    assert!(printed(&[&producer]).into_iter().eq(11..14));
    assert!(producer.errors().trim_end().ends_with("standard output: 1"));
}

#[test]
fn a_job_that_fails_because_the_output_has_closed_costs_no_attempt() {
    let (server, (folder, script)) = (NatsServer::start(), gated());
    let mut producer = produce(&server.url(), "--max-attempts 1").fed("0\n");
    let mut command = command(&format!("consume --nats {} --name q", server.url()));
    let mut worker = Process::start(command.args(["--exec", &format!("{script}; echo late")]));
    worker.read_some(1);
    drop(worker.child.0.stdout.take());
    std::fs::write(folder.path().join("go"), "").unwrap();
    worker.exits_with(0);
    let _next = consume(&server.url(), "");
    producer.exits_with(0);
}
