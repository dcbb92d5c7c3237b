use std::task::Poll;

use waitline::queue::*;

use super::support::*;

#[test]
fn recv_many_appends_what_is_there_up_to_its_limit_whatever_the_batch() {
    for batch in [1, 3, 100] {
        let queue = builder().buffers(10).batch(batch).build().unwrap();
        let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
        producer.blocking_send_many(&mut (1..8).collect()).unwrap();
        let mut items = vec![0];
        for (limit, count) in [(0, 0), (1, 1), (4, 4), (usize::MAX, 2)] {
            let received = Task::new(consumer.recv_many(&mut items, limit)).poll();
            assert_eq!(received, Poll::Ready(count));
        }
        assert!(items.iter().copied().eq(0..8));
        let wait = Task::waiting(consumer.recv_many(&mut items, 5));
        queue.close();
        assert_eq!(wait.finish(), 0);
        assert_eq!(queue.stats().consumers.received, 7);
    }
}

#[test]
fn recv_many_gathers_from_every_producer_within_reach() {
    let queue = builder().weights([[1.0, 0.0], [0.0, 1.0]]).build().unwrap();
    let (mut producers, mut consumer) = (producers(&queue, 200), queue.consumer());
    for producer in &mut producers {
        producer.try_send(producer.id()).unwrap();
    }
    let mut items = Vec::new();
    assert_eq!(consumer.blocking_recv_many(&mut items, 1_000), 100);
    items.sort_unstable();
    assert!(items.into_iter().eq((0..200).step_by(2)));
}

#[test]
fn send_many_serves_each_consumer_that_waits() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let mut producers = producers(&queue, 3);
    let mut consumers: Vec<_> = (0..8).map(|_| queue.consumer()).collect();
    let waits = Vec::from_iter(consumers.iter_mut().map(|it| Task::waiting(it.recv())));
    producers[0]
        .blocking_send_many(&mut (0..8).collect())
        .unwrap();
    assert!(waits.into_iter().map(Task::finish).eq((0..8).map(Some)));
}

#[test]
fn send_many_keeps_what_it_did_not_send_when_it_is_cancelled_or_fails() {
    let queue = builder().buffers(3).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let mut items: Vec<_> = (0..8).collect();
    drop(Task::waiting(producer.send_many(&mut items)));
    assert_eq!(items, [3, 4, 5, 6, 7]);
    assert_eq!(available(&mut consumer), [0, 1, 2]);
    let send = Task::waiting(producer.send_many(&mut items));
    queue.close();
    assert_eq!(send.finish(), Err(SendError(())));
    assert_eq!(
        (available(&mut consumer), items),
        (vec![3, 4, 5], vec![6, 7])
    );
}

#[tokio::test]
async fn a_long_vector_passes_through_a_small_buffer_in_order() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    drop(queue);
    tokio::spawn(async move { producer.send_many(&mut (0..200_000).collect()).await });
    let mut items = Vec::new();
    while consumer.recv_many(&mut items, 7).await > 0 {}
    assert!(items.into_iter().eq(0..200_000));
}
