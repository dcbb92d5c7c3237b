//! Bad items, bad messages and bounded memory.

use std::collections::BTreeSet;

use futures::StreamExt;
use serde::{Deserialize, Serialize};
use waitline::queue::nats::{Bytes, SendErrorKind, WorkQueue};

use crate::server::NatsServer;
use crate::{MS, soon, until};

#[tokio::test]
async fn an_oversized_item_is_returned_and_batches_are_cut_to_fit() {
    let server = NatsServer::with_config("max_payload: 2048");
    let builder = WorkQueue::raw_builder("q").buffers(64).batch(64);
    let queue = builder.max_attempts(1).connect(server.url()).await.unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let limit = queue.max_item_size();
    assert_eq!(limit, 2048 - 80);

    let error = producer.send(vec![7; limit + 1].into()).await.unwrap_err();
    let size = limit + 1;
    assert_eq!(*error.kind(), SendErrorKind::TooLarge { size, limit });
    assert!(error.to_string().contains("max_payload"));
    assert_eq!(error.into_inner(), vec![7; size]);

    let sizes: BTreeSet<_> = (470..500).chain([limit - 1, limit]).collect();
    for &size in &sizes {
        producer.send(vec![7; size].into()).await.unwrap();
    }
    let received = consumer.by_ref().map(|item| (item.len(), item.ack()).0);
    assert_eq!(
        soon(received.take(32).collect::<BTreeSet<_>>()).await,
        sizes
    );
    soon(producer.close()).await.unwrap();
}

#[tokio::test]
async fn an_item_that_cannot_be_serialised_is_returned() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Job {
        #[serde(skip_serializing)]
        Local,
    }
    let server = NatsServer::start();
    let queue = WorkQueue::builder("q").connect(server.url()).await.unwrap();
    let error = queue.producer().send(Job::Local).await.unwrap_err();
    assert!(error.to_string().contains("Job::Local"), "{error}");
    assert_eq!(error.into_inner(), Job::Local);
}

#[tokio::test]
async fn malformed_messages_are_counted_and_ignored() {
    let server = NatsServer::start();
    let client = async_nats::connect(server.url()).await.unwrap();
    let queue = WorkQueue::builder("q")
        .attach(client.clone())
        .await
        .unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let mut exchange = async |item: u64| {
        producer.send(item).await.unwrap();
        let received = soon(consumer.recv()).await.unwrap();
        assert_eq!(*received, item);
        received.ack();
    };
    exchange(1).await;

    let stats = queue.stats();
    let ids = stats.per_producer.keys().chain(stats.per_consumer.keys());
    let inboxes = ids.map(|id| format!("waitline.q.{id:016x}.in"));
    for subject in inboxes.chain(["waitline.q.producers".to_owned()]) {
        for junk in [&b""[..], b"hello", b"WL\x02\x03\x09", b"WL\x01\x01\xff"] {
            let junk = Bytes::from_static(junk);
            client.publish(subject.clone(), junk).await.unwrap();
        }
    }
    until(|| queue.stats().malformed == 12).await;
    exchange(2).await;
}

#[tokio::test]
async fn an_item_of_another_type_is_skipped_and_handed_back() {
    let server = NatsServer::start();
    let words = WorkQueue::<String>::builder("q").max_attempts(2);
    let mut producer = words.connect(server.url()).await.unwrap().producer();
    let numbers = WorkQueue::<u64>::builder("q").connect(server.url());
    let numbers = numbers.await.unwrap();
    let mut consumer = numbers.consumer();
    producer.send("seven".to_owned()).await.unwrap();
    let error = tokio::select! {
        closed = soon(producer.close()) => closed.unwrap_err(),
        item = consumer.recv() => panic!("{item:?}"),
    };
    assert_eq!(error.into_inner()[0].item, "seven");
    let stats = numbers.stats();
    assert_eq!((stats.malformed, stats.consumers.received), (2, 0));
}

#[tokio::test]
async fn a_full_buffer_holds_the_sender_back() {
    let server = NatsServer::start();
    let queue = WorkQueue::builder("q").connect(server.url()).await.unwrap();
    let mut producer = queue.producer_with_buffers(2).unwrap();
    (0..2_u8).for_each(|item| producer.try_send(item).unwrap());
    let full = producer.try_send(2).unwrap_err();
    assert_eq!(*full.kind(), SendErrorKind::Full);
    let late = producer.send_timeout(2, 10 * MS).await.unwrap_err();
    assert_eq!(*late.kind(), SendErrorKind::Timeout);
    assert_eq!(producer.stats().blocked.count(), 1);
    assert_eq!(producer.take_buffered(), [0, 1]);
    soon(producer.close()).await.unwrap();
}

#[tokio::test]
async fn unacknowledged_and_failed_items_are_bounded_by_count_and_by_bytes() {
    let server = NatsServer::start();
    let builder = || WorkQueue::raw_builder("q").max_attempts(1);
    for builder in [builder().max_unacknowledged(3), builder().max_bytes(25)] {
        let queue = builder.connect(server.url()).await.unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        let (item, mut held) = (Bytes::from_static(b"0123456789"), Vec::new());
        for _ in 0..3 {
            producer.send(item.clone()).await.unwrap();
            held.push(soon(consumer.recv()).await.unwrap());
        }
        let full = producer.try_send(item.clone()).unwrap_err();
        assert_eq!(*full.kind(), SendErrorKind::Full);

        drop(held);
        let clogged = soon(producer.send(item.clone())).await.unwrap_err();
        assert_eq!(*clogged.kind(), SendErrorKind::FailedItems);
        assert_eq!(producer.take_failed().len(), 3);
        producer.try_send(item).unwrap();
        assert_eq!(producer.take_buffered().len(), 1);
    }
}
