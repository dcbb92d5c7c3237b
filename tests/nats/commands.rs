//! `produce`, `consume` and `compare work-queue --nats`, when nothing fails.

use crate::process::{
    Process, assert_all_printed, command, consume, consume_unread, lines, produce,
};
use crate::server::{NatsServer, closed_port};

fn refusal(arguments: &str, code: i32) -> String {
    let mut process = Process::start(&mut command(arguments)).reading();
    process.exits_with(code);
    assert_eq!(process.errors().lines().count(), 1, "{}", process.errors());
    process.errors()
}

#[test]
fn lines_arrive_byte_for_byte() {
    let server = NatsServer::start();
    let input = b"plain\n\n\r\n\xff\xfe\0\x1b[2J\n  spaces \t\nno line break";
    let mut consumer = consume(&server.url(), "--count 6");
    produce(&server.url(), "").fed(input).exits_with(0);
    consumer.exits_with(0);
    let sorted = |bytes: &[u8]| {
        let mut lines: Vec<_> = bytes.split(|&byte| byte == b'\n').map(Vec::from).collect();
        lines.sort();
        lines
    };
    assert_eq!(
        sorted(&consumer.output()),
        sorted(&[input, &b"\n"[..]].concat())
    );
    assert_eq!(consumer.errors(), "");
}

#[test]
fn no_input_needs_no_consumer_and_an_idle_consumer_can_exit() {
    let server = NatsServer::start();
    produce(&server.url(), "").fed("").exits_with(0);
    consume(&server.url(), "--idle 50ms").exits_with(0);
}

#[test]
fn several_processes_share_the_lines_in_batches_with_none_twice() {
    let server = NatsServer::start();
    let url = server.url();
    let half = |numbers| produce(&url, "--stats --lease 1min").fed(lines(numbers, 20));
    let producers = [half(0..50_000), half(50_000..100_000)];
    let consumers = [consume(&url, ""), consume(&url, "")];
    for mut producer in producers {
        producer.exits_with(0);
        let stats = &producer.stats()["producers"];
        let replies = stats["probes"].as_u64().unwrap() - stats["empty_probes"].as_u64().unwrap();
        assert!(stats["sent"] == 50_000 && replies < 25_000, "{stats}");
    }
    assert_all_printed(&consumers.each_ref(), 0..100_000);
    assert_eq!(
        consumers
            .map(|one| one.numbers().len())
            .iter()
            .sum::<usize>(),
        100_000
    );
}

#[test]
fn a_consumer_that_stops_at_its_count_leaves_the_rest_untried() {
    let server = NatsServer::start();
    let url = server.url();
    let mut producer = produce(&url, "--lease 1min --max-attempts 1").fed(lines(0..100, 0));
    let mut first = consume(&url, "--count 10");
    first.exits_with(0);
    assert!(first.numbers().len() == 10 && producer.is_running());
    let mut second = consume(&url, "--count 90");
    producer.exits_with(0);
    second.exits_with(0);
    assert_all_printed(&[&first, &second], 0..100);
}

#[test]
fn a_line_that_was_not_flushed_is_not_acknowledged() {
    let server = NatsServer::start();
    let url = server.url();
    let mut unread = consume_unread(&url, "");
    drop(unread.child.0.stdout.take());
    let mut producer = produce(&url, "--lease 1min").fed(lines(0..100, 0));
    unread.exits_with(0);
    assert!(producer.is_running());
    let consumer = consume(&url, "");
    producer.exits_with(0);
    assert_all_printed(&[&consumer], 0..100);
}

#[test]
fn a_line_that_is_too_long_is_named_and_returned_and_the_rest_are_sent() {
    let server = NatsServer::with_config("max_payload: 2048");
    let long = [lines(7..8, 1969), lines(8..9, 200_000)].concat();
    let input = [lines(0..1, 1968), long.clone(), lines(1..2, 0)].concat();
    let consumer = consume(&server.url(), "");
    let mut producer = produce(&server.url(), "").fed(input);
    producer.exits_with(2);
    assert!(producer.errors().contains("line 3 is too large"));
    assert!(producer.output() == long);
    assert_all_printed(&[&consumer], 0..2);
}

#[test]
fn a_line_that_runs_out_of_attempts_is_returned() {
    let server = NatsServer::start();
    let _blocked = consume_unread(&server.url(), "");
    let line = lines(0..1, 500_000);
    let mut producer = produce(&server.url(), "--lease 50ms --max-attempts 1").fed(line.clone());
    producer.exits_with(1);
    assert!(producer.errors().contains("1 out of attempts") && producer.output() == line);
}

#[test]
fn bad_flags_and_an_unreachable_server_get_one_plain_message() {
    let (_port, url) = closed_port();
    for verb in ["produce --name q", "consume --name q", "compare work-queue"] {
        let secret = url.replace("://", "://ann:hunter2@");
        let error = refusal(&format!("{verb} --nats {secret}"), 1);
        assert!(error.contains(&url[7..]) && !error.contains("hunter2"));
    }
    for (arguments, cause) in [
        ("produce --name q".to_owned(), "--nats is required"),
        (format!("consume --nats {url}"), "--name is required"),
        (format!("consume --nats {url} --name a.>"), "name must be"),
        (format!("produce --nats {url} --name q --lease 0s"), "lease"),
        (
            format!("consume --nats {url} --name q --exec cat --jobs 0"),
            "from 1 to 4096",
        ),
        (
            format!("consume --nats {url} --name q --snapshot no/such"),
            "no folder",
        ),
        (
            format!("compare work-queue --nats {url} --adaptive"),
            "evenly",
        ),
    ] {
        let error = refusal(&arguments, 2);
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_token_comes_from_a_flag_or_a_variable() {
    let server = NatsServer::with_config("authorization { token: hunter2 }");
    let arguments = format!("consume --nats {} --name q --count 1", server.url());
    assert!(refusal(&arguments, 1).contains("authorization"));
    let consumer = Process::start(command(&arguments).env("NATS_TOKEN", "hunter2")).reading();
    produce(&server.url(), "--token hunter2")
        .fed("0")
        .exits_with(0);
    assert_all_printed(&[&consumer], 0..1);
}

#[test]
fn compare_feeds_the_measured_transit_time_to_the_model() {
    let server = NatsServer::start();
    let arguments = format!(
        "compare work-queue --nats {} --producers 8 --transit 3s --duration 2s --json",
        server.url()
    );
    let mut compare = Process::start(&mut command(&arguments)).reading();
    compare.exits_with(0);
    let report: serde_json::Value = serde_json::from_slice(&compare.output()).unwrap();
    let number = |path| report.pointer(path).unwrap().as_f64().unwrap();
    assert!((1e-6..1.0).contains(&number("/inputs/transit")), "{report}");
    assert!(number("/results/predicted/wait") < 3.0);
    assert!(number("/results/measured_all/throughput") > 0.0);
    assert!(number("/results/measured_all/probes") >= 1.0);
}
