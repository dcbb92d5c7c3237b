//! A peer of the first release, played from the bytes of wire version 1. It reads no headers.

use async_nats::{Client, Subscriber};
use futures::StreamExt;
use waitline::queue::nats::{Bytes, Cause, WorkQueue};

use crate::server::NatsServer;
use crate::{MS, soon};

/// The inbox of the endpoint whose address is 2.
const PEER: &str = "waitline.q.0000000000000002.in";

async fn send(client: &Client, subject: &str, body: &[u8]) {
    let message = Bytes::from([b"WL\x01", body].concat());
    client.publish(subject.to_owned(), message).await.unwrap();
}

/// The body of the next message of this kind.
async fn next(subscriber: &mut Subscriber, kind: u8) -> Vec<u8> {
    loop {
        let message = soon(subscriber.next()).await.unwrap();
        let body = message.payload.strip_prefix(b"WL\x01").expect("version 1");
        if body[0] == kind {
            return body.to_vec();
        }
    }
}

/// A number as postcard writes it.
fn varint(number: u64) -> Vec<u8> {
    postcard::to_stdvec(&number).unwrap()
}

#[tokio::test]
async fn a_released_consumer_fails_lets_lapse_and_acknowledges_a_new_producers_item() {
    let server = NatsServer::start();
    let client = async_nats::connect(server.url()).await.unwrap();
    let mut inbox = client.subscribe(PEER).await.unwrap();
    let builder = WorkQueue::raw_builder("q").lease(500 * MS).backoff(MS, MS);
    let queue = builder.max_hops(1).attach(client.clone()).await.unwrap();
    let mut producer = queue.producer();
    producer.send("hi".into()).await.unwrap();
    queue.measure_transit().await.unwrap();
    let own = format!("waitline.q.{:016x}.in", producer.id());

    for (attempt, loan, verdict) in [(1, 1, Some(1)), (2, 2, None), (3, 3 | 1 << 63, Some(0))] {
        send(&client, &own, &[0, 2, attempt, 0, 1, 0]).await;
        let (address, loan) = (varint(producer.id()), varint(loan));
        let rest = [244, 3, 1, 0, attempt, 2, b'h', b'i'];
        let reply = [&[1], &address[..], &[attempt, 1, 1], &loan, &rest].concat();
        assert_eq!(next(&mut inbox, 1).await, reply);
        if let Some(verdict) = verdict {
            send(
                &client,
                &own,
                &[&[4], &loan[..], &[verdict, 1, 0, 0]].concat(),
            )
            .await;
        }
    }
    soon(producer.close()).await.unwrap();
    assert_eq!(queue.stats().malformed, 0);
}

#[tokio::test]
async fn a_released_consumers_failure_comes_back_with_no_reason() {
    let server = NatsServer::start();
    let client = async_nats::connect(server.url()).await.unwrap();
    let mut inbox = client.subscribe(PEER).await.unwrap();
    let builder = WorkQueue::raw_builder("q").max_attempts(1);
    let queue = builder.attach(client.clone()).await.unwrap();
    let mut producer = queue.producer();
    producer.send("hi".into()).await.unwrap();
    queue.measure_transit().await.unwrap();
    let own = format!("waitline.q.{:016x}.in", producer.id());
    send(&client, &own, &[0, 2, 1, 0, 1, 0]).await;
    next(&mut inbox, 1).await;
    send(&client, &own, &[4, 1, 1, 1, 0, 0]).await;
    let failed = soon(producer.next_failed()).await.unwrap();
    assert_eq!((failed.cause, failed.reason), (Cause::Failed, None));
}

#[tokio::test]
async fn a_released_producer_reads_each_verdict_of_a_new_consumer() {
    let server = NatsServer::start();
    let client = async_nats::connect(server.url()).await.unwrap();
    let queue = WorkQueue::raw_builder("q")
        .attach(client.clone())
        .await
        .unwrap();
    let mut inbox = client.subscribe(PEER).await.unwrap();
    let mut consumer = queue.consumer();
    let own = format!("waitline.q.{:016x}.in", consumer.id());

    for (loan, verdict) in (1..).zip([&[1][..], &[1], &[3, 50], &[2], &[0]]) {
        let reply = async {
            queue.measure_transit().await.unwrap();
            send(
                &client,
                &own,
                &[1, 2, loan, 1, 1, loan, 100, 1, 7, 1, 2, b'h', b'i'],
            )
            .await;
        };
        let (job, ()) = tokio::join!(biased; soon(consumer.recv()), reply);
        let job = job.unwrap();
        assert_eq!(*job, "hi");
        match loan {
            1 => job.fail("a reason"),
            2 => job.reject("for good"),
            3 => job.retry_after(50 * MS),
            4 => job.release(),
            _ => job.ack(),
        }
        assert_eq!(
            next(&mut inbox, 4).await,
            [&[4, loan], verdict, &[1, 7, 0]].concat()
        );
    }
}
