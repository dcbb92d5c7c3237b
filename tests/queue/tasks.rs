//! What only the transport over channels does.

use futures::{FutureExt, StreamExt};
use tokio::runtime::{Builder, Handle};
use waitline::queue::{BuildError, WorkQueue};

#[test]
fn building_outside_a_runtime_is_refused() {
    let error = WorkQueue::<u8>::builder()
        .over_channels()
        .build()
        .unwrap_err();
    assert_eq!(error, BuildError::NoRuntime);
}

#[tokio::test]
async fn each_producer_has_a_task_that_answers_its_probes_and_ends_with_the_queue() {
    let tasks = || Handle::current().metrics().num_alive_tasks();
    let queue = WorkQueue::builder().over_channels().build().unwrap();
    let (mut producers, mut consumer) = ([(); 3].map(|()| queue.producer()), queue.consumer());
    assert_eq!(tasks(), 3);
    for producer in &mut producers {
        producer.try_send(1).unwrap();
    }
    assert_eq!(consumer.next().now_or_never(), None);
    assert_eq!(queue.stats().producers.probes, 0);
    assert_eq!(consumer.next().await, Some(1));
    assert_eq!(queue.stats().producers.probes, 1);
    drop((queue, producers, consumer));
    tokio::task::yield_now().await;
    assert_eq!(tasks(), 0);
}

#[test]
fn the_queue_goes_on_when_its_runtime_shuts_down_with_a_probe_on_its_way() {
    let runtime = Builder::new_current_thread().build().unwrap();
    let queue = runtime.block_on(async { WorkQueue::builder().over_channels().build().unwrap() });
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.try_send(1).unwrap();
    assert_eq!(consumer.next().now_or_never(), None);
    drop(runtime);
    queue.producer().try_send(2).unwrap();
    drop((queue, producer));
    assert!(std::iter::from_fn(|| consumer.blocking_recv()).eq([1, 2]));
}
