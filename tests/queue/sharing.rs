use std::time::Duration;

use futures::StreamExt;
use waitline::queue::*;

use super::support::*;

#[test]
fn clones_are_one_producer_which_ends_with_the_last() {
    let queue = builder().buffers(2).build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    drop(queue);
    producer.try_send(1).unwrap();
    let sender = producer.into_sender();
    let clone = sender.clone();
    clone.try_send(2).unwrap();
    assert_eq!(sender.try_send(3), Err(TrySendError::Full(3)));
    assert_eq!((clone.id(), sender.stats().sent), (0, 2));
    drop(sender);
    assert_eq!(available(&mut consumer), [1, 2]);
    let wait = Task::waiting(consumer.recv());
    drop(clone);
    assert_eq!(wait.finish(), None);
}

#[test]
fn sends_get_room_in_the_order_they_came_and_pass_it_on_when_cancelled() {
    let queue = builder().buffers(1).build().unwrap();
    let (sender, mut consumer) = (queue.sender(), queue.consumer());
    sender.try_send(0).unwrap();
    let [first, cancelled, third] = [1, 2, 3].map(|item| Task::waiting(sender.send(item)));
    assert_eq!(consumer.try_recv(), Ok(0));
    assert_eq!(sender.try_send(9), Err(TrySendError::Full(9)));
    first.finish().unwrap();
    assert_eq!(consumer.try_recv(), Ok(1));
    assert!(cancelled.is_woken() && !third.is_woken());
    drop(cancelled);
    third.finish().unwrap();
    assert_eq!(
        (available(&mut consumer), sender.stats().blocked.count()),
        (vec![3], 3)
    );
}

#[test]
fn a_send_that_was_woken_and_does_not_come_holds_room_for_one_item_only() {
    let queue = builder().buffers(2).build().unwrap();
    let (sender, mut consumer) = (queue.sender(), queue.consumer());
    sender.blocking_send_many(&mut vec![0, 1]).unwrap();
    let [late, prompt] = [2, 3].map(|item| Task::waiting(sender.send(item)));
    assert_eq!(available(&mut consumer), [0, 1]);
    prompt.finish().unwrap();
    let timeout = sender.blocking_send_timeout(4, Duration::ZERO);
    assert_eq!(timeout, Err(SendTimeoutError::Timeout(4)));
    late.finish().unwrap();
    assert_eq!(sender.take_buffered(), [3, 2]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn handlers_share_a_sender_and_never_overfill_it() {
    let queue = builder().buffers(4).build().unwrap();
    let sender = queue.sender();
    let tasks = [(); 3].map(|()| tokio::spawn(queue.consumer().collect::<Vec<_>>()));
    drop(queue);
    let handlers = (0..500).map(|handler| {
        let sender = sender.clone();
        tokio::spawn(async move {
            let first = 10 * handler;
            sender.send(first).await.unwrap();
            sender.send_timeout(first + 1, PATIENCE).await.unwrap();
            sender
                .send_many(&mut (first + 2..first + 10).collect())
                .await
                .unwrap();
            let stats = sender.stats();
            assert!(stats.buffered <= 4 + stats.returned);
        })
    });
    futures::future::try_join_all(handlers).await.unwrap();
    drop(sender);
    let mut items = futures::future::try_join_all(tasks).await.unwrap().concat();
    items.sort_unstable();
    assert!(items.into_iter().eq(0..5_000));
}

#[test]
fn a_producer_for_each_request_disturbs_one_of_a_thousand_idle_consumers() {
    stop_the_clock();
    let queue = builder().build().unwrap();
    let mut consumers: Vec<_> = (0..1_000).map(|_| queue.consumer()).collect();
    let waits = Vec::from_iter(consumers.iter_mut().map(|it| Task::waiting(it.recv())));
    let mut waits = waits.into_iter();
    for item in 0..500 {
        queue.producer().try_send(item).unwrap();
        assert_eq!(waits.next().unwrap().finish(), Some(item));
    }
    assert!(!waits.any(|wait| wait.is_woken()));
    assert_eq!(queue.stats().consumers.parks, 1_000);
}
