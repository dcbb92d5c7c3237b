//! Processes that are killed, paused or slow. No item of a live producer is lost, nobody hangs, and
//! memory stays bounded.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, JoinHandle};

use waitline::queue::nats::WorkQueue;

use crate::process::{Process, assert_all_printed, consume, consume_unread, lines, produce};
use crate::server::{NatsServer, wait_until};

/// More than a pipe holds, so that a consumer is in the middle of its job until the line is read.
const LONG: usize = 200_000;
const MOST_MEGABYTES: u64 = 100;

/// A producer that is given numbered lines for as long as the test likes.
struct Flow {
    producer: Process,
    written: Arc<AtomicU64>,
    stop: Arc<AtomicBool>,
    feeder: JoinHandle<()>,
}

impl Flow {
    fn start(mut producer: Process, width: usize, pause_ms: u32) -> Self {
        let (written, stop) = (Arc::<AtomicU64>::default(), Arc::<AtomicBool>::default());
        let (mut input, count, stopped) = (producer.input(), written.clone(), stop.clone());
        let feeder = thread::spawn(move || {
            while !stopped.load(SeqCst) {
                let first = count.load(SeqCst);
                if input.write_all(&lines(first..first + 50, width)).is_err() {
                    return;
                }
                count.store(first + 50, SeqCst);
                thread::sleep(crate::MS * pause_ms);
            }
        });
        Self {
            producer,
            written,
            stop,
            feeder,
        }
    }

    fn steady(url: &str) -> Self {
        Self::start(produce(url, "--lease 1s"), 10, 2)
    }

    /// Ends the input, and gives the number of lines once the producer has exited with 0.
    fn finish(mut self) -> u64 {
        assert_bounded(&self.producer);
        self.stop.store(true, SeqCst);
        self.producer.exits_with(0);
        self.feeder.join().unwrap();
        self.written.load(SeqCst)
    }
}

#[track_caller]
fn assert_bounded(process: &Process) {
    let peak = process.peak_megabytes();
    assert!(peak.is_some() || !cfg!(target_os = "linux"));
    assert!(peak.unwrap_or(0) < MOST_MEGABYTES, "{peak:?} MB");
}

#[track_caller]
fn wait_for_progress(consumer: &Process) {
    let before = consumer.output().len();
    wait_until("it prints more", || {
        consumer.output().len() > before + 20_000
    });
}

#[test]
fn a_consumer_killed_mid_job_has_its_lines_redelivered_by_default() {
    let server = NatsServer::start();
    let mut producer = produce(&server.url(), "--stats").fed(lines(0..20, LONG));
    let mut victim = consume_unread(&server.url(), "");
    victim.read_some(1);
    victim.child.kill();
    let survivor = consume(&server.url(), "");
    producer.exits_with(0);
    assert_all_printed(&[&survivor], 0..20);
    assert!(producer.stats()["redeliveries"].as_u64() >= Some(1));
}

#[test]
fn a_consumer_killed_while_parked_costs_no_lease_and_no_attempt() {
    let server = NatsServer::start();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let builder = WorkQueue::raw_builder("q").max_attempts(1);
    let queue = runtime.block_on(builder.connect(server.url())).unwrap();
    let mut producer = queue.producer();
    let mut victim = consume(&server.url(), "");
    wait_until("it parks", || producer.stats().parked == 1);
    victim.child.kill();
    // By the time that this one has started, the server has seen the other's socket close.
    let survivor = consume(&server.url(), "");
    wait_until("another parks", || producer.stats().parks >= 2);
    producer.blocking_send("0".into()).unwrap();
    runtime.block_on(crate::soon(producer.close())).unwrap();
    assert_all_printed(&[&survivor], 0..1);
}

#[test]
fn a_paused_consumer_holds_nothing_up_and_works_again_when_resumed() {
    let server = NatsServer::start();
    let url = server.url();
    let mut producer = produce(&url, "--lease 500ms --stats").fed(lines(0..20, LONG));
    let mut paused = consume_unread(&url, "");
    paused.read_some(1);
    paused.child.signal("STOP");
    let mut other = consume(&url, "");
    producer.exits_with(0);
    assert_all_printed(&[&other], 0..20);
    assert!(producer.stats()["redeliveries"].as_u64() >= Some(1));

    other.child.signal("TERM");
    other.exits_with(0);
    paused.child.signal("CONT");
    let resumed = paused.reading();
    produce(&url, "").fed(lines(20..40, 0)).exits_with(0);
    assert_all_printed(&[&other, &resumed], 0..40);
    assert_bounded(&resumed);
}

#[test]
fn the_only_consumer_may_pause_for_longer_than_the_lease() {
    let server = NatsServer::start();
    let flow = Flow::start(produce(&server.url(), "--lease 100ms"), 10, 2);
    let mut consumer = consume(&server.url(), "");
    for _ in 0..3 {
        wait_for_progress(&consumer);
        consumer.child.signal("STOP");
        thread::sleep(400 * crate::MS);
        consumer.child.signal("CONT");
    }
    assert_all_printed(&[&consumer], 0..flow.finish());
}

#[test]
fn a_server_that_is_killed_and_restarted_loses_nothing() {
    let mut server = NatsServer::start();
    let flow = Flow::steady(&server.url());
    let consumers = [consume(&server.url(), ""), consume(&server.url(), "")];
    for outage in 1..=2 {
        consumers.iter().for_each(wait_for_progress);
        server.process.kill();
        let noticed = || flow.producer.errors().matches("lost the NATS").count() >= outage;
        wait_until("the producer notices", noticed);
        server.restart();
        let back = || flow.producer.errors().matches("reconnected").count() >= outage;
        wait_until("the producer is back", back);
    }
    consumers.iter().for_each(wait_for_progress);
    assert_all_printed(&consumers.each_ref(), 0..flow.finish());
    consumers.iter().for_each(assert_bounded);
}

#[test]
fn the_clients_of_a_killed_cluster_node_move_to_the_others() {
    let mut nodes = NatsServer::cluster();
    // Each is told of one node only, and learns of the others from it.
    let flow = Flow::steady(&nodes[0].url());
    let consumers = [0, 1, 2].map(|node| consume(&nodes[node].url(), ""));
    consumers.iter().for_each(wait_for_progress);
    nodes[0].process.kill();
    // Twice, as the first lines may have been on their way before.
    consumers
        .iter()
        .chain(&consumers)
        .for_each(wait_for_progress);
    assert_all_printed(&consumers.each_ref(), 0..flow.finish());
    consumers.iter().for_each(assert_bounded);
}

#[test]
fn consumers_parked_at_a_killed_producer_serve_the_next_one() {
    use futures::StreamExt;

    let server = NatsServer::start();
    let url = server.url();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut notices = runtime.block_on(async {
        let client = async_nats::connect(&url).await.unwrap();
        client.subscribe("waitline.q.*.in").await.unwrap()
    });
    let mut doomed = produce(&url, "");
    let consumers = [consume(&url, ""), consume(&url, ""), consume(&url, "")];
    runtime.block_on(crate::soon(async {
        let mut parked = std::collections::HashSet::new();
        while parked.len() < consumers.len() {
            let notice = notices.next().await.unwrap();
            if notice.payload.starts_with(b"WL\x01\x02") {
                parked.insert(notice.subject.to_string());
            }
        }
        drop(notices);
    }));
    doomed.child.kill();

    let flow = Flow::steady(&url);
    consumers.iter().for_each(wait_for_progress);
    assert_all_printed(&consumers.each_ref(), 0..flow.finish());
}

#[test]
fn a_slow_consumer_holds_the_producer_back_and_nothing_piles_up() {
    let server = NatsServer::start();
    // The input is endless and as fast as a pipe: hundreds of megabytes a second.
    let flow = Flow::start(produce(&server.url(), "--lease 200ms"), 1000, 0);
    let mut slow = consume_unread(&server.url(), "");
    for step in 1..=8 {
        slow.read_some(100_100);
        // Long enough for its leases to run out, every other time.
        thread::sleep(crate::MS * 400 * (step % 2));
        // The producer's 4,096 buffers, what pipes hold, and one batch.
        assert!(flow.written.load(SeqCst) < u64::from(step) * 100 + 6000);
    }
    assert_bounded(&slow);
    let slow = slow.reading();
    assert_all_printed(&[&slow], 0..flow.finish());
}

#[test]
fn a_consumer_whose_output_is_stuck_does_not_keep_lines_from_others() {
    let server = NatsServer::start();
    let url = server.url();
    let mut producer = produce(&url, "--lease 500ms").fed(lines(0..5000, 100));
    let mut stuck = consume_unread(&url, "");
    stuck.read_some(1);
    let other = consume(&url, "");
    producer.exits_with(0);
    stuck.child.kill();
    assert_all_printed(&[&stuck.reading(), &other], 0..5000);
}
