//! A broken worker, a poison item or a frozen producer harms nothing but itself.

use std::time::Duration;

use futures::StreamExt;
use waitline::queue::nats::{Cause, WorkQueue};

use crate::process::{assert_all_printed, consume, execute, lines, produce};
use crate::server::{NatsServer, wait_until};
use crate::{MS, soon, until};

#[tokio::test(flavor = "multi_thread")]
async fn a_worker_that_fails_every_job_is_given_few_and_costs_none() {
    for (batch, max_attempts) in [(1, 5), (64, 2)] {
        let server = NatsServer::start();
        let builder = WorkQueue::raw_builder("q")
            .buffers(100)
            .max_attempts(max_attempts);
        let queue = builder.connect(server.url()).await.unwrap();
        let mut producer = queue.producer();
        let healthy = execute(&server.url(), "", "sleep 0.02; cat");
        // No line is CBOR for a list, so this one cannot decode any.
        let misfit = WorkQueue::<Vec<u8>>::builder("q").batch(batch);
        let misfit = misfit.connect(server.url()).await.unwrap();
        tokio::spawn(misfit.consumer().count());
        let broken = execute(&server.url(), "--jobs 4", "exit 3");
        until(|| producer.stats().parked == 3).await;
        for number in 0..100 {
            producer.send(number.to_string().into()).await.unwrap();
        }
        if max_attempts > 2 {
            soon(producer.close()).await.unwrap();
            assert_all_printed(&[&healthy], 0..100);
            let failures = broken.errors().lines().count() as u64 + misfit.stats().malformed;
            assert!((2..50).contains(&failures), "{failures}");
        } else {
            // Only a line that each of the two got before it was found out can be lost.
            let lost = soon(producer.close())
                .await
                .err()
                .map(|error| error.into_inner().len());
            assert!(lost.unwrap_or(0) <= 6, "{lost:?}");
        }
    }
}

#[tokio::test]
async fn a_failure_carries_its_reason_and_a_rejection_is_final() {
    let server = NatsServer::start();
    let builder = WorkQueue::<String>::builder("q")
        .max_attempts(2)
        .backoff(MS, MS);
    let queue = builder.connect(server.url()).await.unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    assert_eq!(producer.next_failed().await, None);
    let worker = tokio::spawn(async move {
        while let Some(job) = consumer.recv().await {
            match job.attempt() {
                _ if *job == "bad" => job.reject("no such\r\ncustomer: é"),
                attempt => job.fail(format_args!("attempt {attempt}")),
            }
        }
    });
    let mut outcome = async |item: &str| {
        producer.send(item.to_owned()).await.unwrap();
        let failed = soon(producer.next_failed()).await.unwrap();
        (failed.cause, failed.attempts, failed.reason.unwrap())
    };
    assert_eq!(
        outcome("bad").await,
        (Cause::Rejected, 1, "no such\r\ncustomer: é".into())
    );
    assert_eq!(
        outcome("flaky").await,
        (Cause::Failed, 2, "attempt 2".into())
    );

    worker.abort();
    let numbers = WorkQueue::<u64>::builder("q").connect(server.url()).await;
    tokio::spawn(numbers.unwrap().consumer().count());
    let (_, _, reason) = outcome("seven").await;
    assert!(
        reason.contains("cannot decode") && reason.contains("expected integer"),
        "{reason}"
    );
}

#[test]
fn an_item_that_kills_its_worker_takes_none_of_its_neighbours_with_it() {
    let server = NatsServer::start();
    let url = server.url();
    let flags = "--lease 1s --max-attempts 3";
    // The poison is in the second, so that it meets retries of both its own producer and another.
    let mut producers = [0..3, 3..7].map(|numbers| produce(&url, flags).fed(lines(numbers, 0)));
    let script = "read -r n; if [ $n = 5 ]; then sleep 0.1; kill -KILL $PPID; exit; fi; sleep 0.3";
    let mut worker = execute(&url, "--jobs 8", script);
    wait_until("both have ended", || {
        if !worker.is_running() {
            worker = execute(&url, "--jobs 8", script);
        }
        !producers.iter_mut().any(|producer| producer.is_running())
    });
    producers[0].exits_with(0);
    producers[1].exits_with(1);
    assert_eq!(producers[1].numbers(), [5]);
    assert!(producers[1].errors().contains("no word from its consumer"));
}

#[test]
fn an_acknowledgement_that_comes_after_the_last_lease_counts() {
    let server = NatsServer::start();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let queue = runtime.block_on(WorkQueue::raw_builder("q").connect(server.url()));
    let mut producer = produce(&server.url(), "--lease 50ms --max-attempts 1").fed("late");
    let mut consumer = queue.unwrap().consumer();
    let job = consumer.blocking_recv().unwrap();
    // The job is this long: the lease and the time for which a batch is kept, twice over.
    std::thread::sleep(300 * MS);
    job.ack();
    producer.exits_with(0);
}

#[tokio::test]
async fn a_frozen_producer_is_avoided_and_found_again() {
    const ITEMS: u64 = 3_000;
    let server = NatsServer::start();
    let url = server.url();
    let feed = |first| produce(&url, "--lease 1min").fed(lines(first..first + 100_000, 0));
    let (_sound, mut frozen) = (feed(0), feed(100_000));
    let queue = WorkQueue::raw_builder("q").connect(&url).await.unwrap();
    let mut consumer = queue.consumer();
    let mut is_from_frozen = async || {
        let line = soon(consumer.recv()).await.unwrap();
        let is_from_frozen = line.len() == 6;
        line.ack();
        is_from_frozen
    };
    for wanted in [true, false] {
        while is_from_frozen().await != wanted {}
    }

    frozen.child.signal("STOP");
    let client = async_nats::connect(&url).await.unwrap();
    let drawn = client.subscribe("waitline.q.producers").await.unwrap();
    client.flush().await.unwrap();
    for _ in 0..ITEMS {
        is_from_frozen().await;
    }
    // Each of these is lost with a chance of a half, and there were two for each item.
    let drawn = drawn.take_until(tokio::time::sleep(100 * MS)).count().await;
    assert!((drawn as u64) < ITEMS / 10, "{drawn}");

    frozen.child.signal("CONT");
    let mut found = 0;
    while found < 500 {
        found += u32::from(is_from_frozen().await);
    }
}

#[test]
fn with_leaf_nodes_a_consumer_on_each_side_serves_each_sides_producer() {
    let hub = NatsServer::with_config("leafnodes { host: \"127.0.0.1\", port: -1 }");
    let port = hub.port_for("leafnode");
    let leaf = NatsServer::with_config(&format!(
        "leafnodes {{ remotes: [{{ url: \"nats://127.0.0.1:{port}\" }}] }}"
    ));
    wait_until("they connect", || {
        hub.log().contains("Leafnode connection created")
    });
    // It is never short of lines, so no probe from its own side passes it.
    let _near = produce(&hub.url(), "").fed(lines(100..1_000_000, 0));
    let near_worker = execute(&hub.url(), "", "cat");
    wait_until("the near side is busy", || !near_worker.output().is_empty());
    let mut far = produce(&leaf.url(), "").fed(lines(0..100, 0));
    let _remedy = consume(&leaf.url(), "--batch 1");
    far.exits_with(0);
}

#[tokio::test]
async fn a_back_off_out_of_range_is_refused() {
    let (_port, url) = crate::server::closed_port();
    for (first, longest) in [(2 * MS, MS), (MS, Duration::MAX)] {
        let builder = WorkQueue::raw_builder("q").backoff(first, longest);
        let error = builder.connect(&url).await.unwrap_err();
        assert!(error.to_string().contains("back-off"), "{error}");
    }
}

#[tokio::test]
async fn a_sound_worker_that_is_busy_with_another_producers_job_is_waited_for() {
    // With one item the broken worker has failed only twice when the last attempt is due.
    for items in [1, 1, 1, 3] {
        wait_for_the_sound_worker(items).await;
    }
}

async fn wait_for_the_sound_worker(items: u64) {
    let server = NatsServer::start();
    let builder = WorkQueue::raw_builder("q")
        .max_attempts(3)
        .backoff(50 * MS, 50 * MS);
    let queue = builder.connect(server.url()).await.unwrap();
    let (mut other, mut sound) = (queue.producer(), queue.consumer());
    other.send("long".into()).await.unwrap();
    let long_job = soon(sound.recv()).await.unwrap();

    let (mut producer, _broken) = (queue.producer(), execute(&server.url(), "", "exit 3"));
    (0..items).for_each(|_| producer.try_send("job".into()).unwrap());
    // Its trials go on until each item has only its last attempt left.
    until(|| queue.stats().redeliveries == 2 * items).await;
    // The long job is this much longer: past the back-off, and the wait for another consumer.
    tokio::time::sleep(1_500 * MS).await;
    long_job.ack();
    for _ in 0..items {
        soon(sound.recv()).await.unwrap().ack();
    }
    soon(producer.close()).await.unwrap();
}

#[tokio::test]
async fn a_worker_that_has_recovered_gets_the_retries_while_the_other_is_busy() {
    let server = NatsServer::start();
    let queue = WorkQueue::raw_builder("q")
        .buffers(100)
        .connect(server.url())
        .await
        .unwrap();
    let (mut producer, mut busy) = (queue.producer(), queue.consumer());
    producer.send("long".into()).await.unwrap();
    let _long_job = soon(busy.recv()).await.unwrap();
    (0..100).for_each(|number| producer.try_send(number.to_string().into()).unwrap());
    let worker = execute(&server.url(), "", "[ $WAITLINE_ATTEMPT -gt 1 ] && cat");
    until(|| worker.numbers().len() == 100).await;
}

#[test]
fn a_producer_that_was_paused_reads_the_extensions_before_it_ends_a_lease() {
    let (server, folder) = (NatsServer::start(), tempfile::tempdir().unwrap());
    let mut producer = produce(&server.url(), "--lease 1s --stats").fed("0\n");
    let script = format!(
        "cat; while [ -d '{}' ]; do sleep 0.02; done",
        folder.path().display()
    );
    let worker = execute(&server.url(), "", &script);
    assert_all_printed(&[&worker], 0..1);
    producer.child.signal("STOP");
    // The pause is this long: twice the lease.
    std::thread::sleep(2_000 * MS);
    producer.child.signal("CONT");
    drop(folder);
    producer.exits_with(0);
    assert_eq!(producer.stats()["redeliveries"], 0);
}

#[tokio::test]
async fn a_consumer_that_only_ever_hands_an_item_back_is_not_waited_for() {
    let server = NatsServer::start();
    let builder = WorkQueue::raw_builder("q").max_attempts(2);
    let queue = builder.connect(server.url()).await.unwrap();
    let (mut producer, mut able, mut unable) =
        (queue.producer(), queue.consumer(), queue.consumer());
    producer.send("job".into()).await.unwrap();
    soon(able.recv()).await.unwrap().fail("this once");
    tokio::spawn(async move {
        while let Some(job) = unable.recv().await {
            job.release();
            tokio::time::sleep(20 * MS).await;
        }
    });
    soon(able.recv()).await.unwrap().ack();
    soon(producer.close()).await.unwrap();
}
