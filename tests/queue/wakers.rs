//! Wakers are foreign code, which may panic or stall.

use std::panic::resume_unwind;
use std::pin::{Pin, pin};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;

use futures::StreamExt;
use waitline::queue::*;

use super::support::*;

struct OnWake<F>(F);

impl<F: Fn()> Wake for OnWake<F> {
    fn wake(self: Arc<Self>) {
        (self.0)();
    }
}

fn panicking() -> Waker {
    Arc::new(OnWake(|| resume_unwind(Box::new(())))).into()
}

#[track_caller]
fn wait_with(waker: &Waker, future: Pin<&mut impl Future>) {
    assert!(future.poll(&mut Context::from_waker(waker)).is_pending());
    settle();
}

#[test]
fn a_waker_that_panics_costs_nobody_else_an_item_or_a_wake_up() {
    stop_the_clock();
    let queue = builder().buffers(1).build().unwrap();
    let (mut producer, mut broken, mut sound) =
        (queue.producer(), queue.consumer(), queue.consumer());
    wait_with(&panicking(), pin!(broken.next()));
    let wait = Task::waiting(sound.recv());
    producer.blocking_send_many(&mut vec![1, 2, 3]).unwrap();
    assert_eq!((wait.finish(), broken.try_recv()), (Some(1), Ok(2)));

    let mut send = Box::pin(producer.send(9));
    wait_with(&panicking(), send.as_mut());
    assert_eq!(sound.try_recv(), Ok(3));
    drop(send);

    producer.try_send(4).unwrap();
    let (mut send, _idle) = (pin!(producer.send(9)), queue.producer());
    wait_with(&panicking(), send.as_mut());
    queue.close();
    assert_eq!(
        (sound.try_recv(), sound.try_recv()),
        (Ok(4), Err(TryRecvError::Closed))
    );
}

/// Leaves `sender` empty, with a send asleep whose waking stalls its thread between two waits on
/// the barrier.
fn stall_on_close(sender: &Sender<u64>, consumer: &mut Consumer<u64>) -> Arc<Barrier> {
    let barrier = Arc::new(Barrier::new(2));
    let inside = Arc::clone(&barrier);
    let stall = Waker::from(Arc::new(OnWake(move || _ = (inside.wait(), inside.wait()))));
    sender.try_send(1).unwrap();
    for waker in [Waker::noop(), &stall] {
        let mut send = Box::pin(sender.send(9));
        wait_with(waker, send.as_mut());
        std::mem::forget(send);
    }
    assert_eq!(consumer.try_recv(), Ok(1));
    barrier
}

#[test]
fn a_consumer_is_woken_when_another_thread_finds_the_queue_drained_halfway_through_a_close() {
    let builder = builder().rescue(false).buffers(1).max_hops(1);
    let queue = builder.weights([[1e-30, 1.0, 1.0]]).build().unwrap();
    let (stayer, leaver) = (queue.sender(), queue.sender());
    let (mut consumer, mut late) = (queue.consumer(), queue.consumer());
    assert!(poll_stream(&mut late).is_pending());
    leaver.try_send(1).unwrap();
    assert_eq!(consumer.try_recv(), Ok(1));
    let [in_close, in_leaving] = [&stayer, &leaver].map(|it| stall_on_close(it, &mut consumer));

    // It stalls before it gives up its place, which the late consumer then does for it.
    let leaving = thread::spawn(move || drop(leaver));
    in_leaving.wait();
    drop(late);
    let successor = queue.producer();
    let wait = Task::waiting(consumer.recv());
    assert_eq!(successor.stats().parked, 1);
    let closing = thread::spawn(move || queue.close());
    in_close.wait();
    for (stall, thread) in [(in_leaving, leaving), (in_close, closing)] {
        stall.wait();
        thread.join().unwrap();
    }
    assert_eq!(wait.finish(), None);
}

#[test]
fn try_recv_leaves_the_wake_up_of_a_stream_in_place() {
    let queue = builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    let wait = Task::waiting(std::future::poll_fn(|cx| {
        match consumer.poll_next_unpin(cx) {
            Poll::Pending => consumer
                .try_recv()
                .map_or(Poll::Pending, |item| Poll::Ready(Some(item))),
            ready => ready,
        }
    }));
    producer.try_send(1).unwrap();
    assert_eq!(wait.finish(), Some(1));
}
