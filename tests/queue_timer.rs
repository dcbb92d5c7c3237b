//! The queue's timer thread, in a process where nothing else keeps it alive.

#![cfg(all(feature = "queue", target_os = "linux"))]

use std::time::{Duration, Instant};
use std::{fs, thread};

use waitline::queue::WorkQueue;

const PATIENCE: Duration = Duration::from_secs(30);

fn has_timer_thread() -> bool {
    let mut threads = fs::read_dir("/proc/self/task").unwrap().flatten();
    threads.any(|thread| {
        fs::read(thread.path().join("comm")).is_ok_and(|name| name == b"waitline-timer\n")
    })
}

#[test]
fn the_thread_ends_when_it_has_no_work_and_starts_again() {
    let queue = WorkQueue::builder().batch(2).build().unwrap();
    let mut producer = queue.producer();
    for _ in 0..2 {
        let (mut busy, mut idle) = (queue.consumer(), queue.consumer());
        producer.blocking_send_many(&mut vec![0, 1]).unwrap();
        assert_eq!(busy.try_recv(), Ok(0));
        assert_eq!(idle.blocking_recv_timeout(PATIENCE), Ok(1));
        let start = Instant::now();
        while has_timer_thread() {
            assert!(start.elapsed() < PATIENCE, "it is still there");
            thread::sleep(Duration::from_millis(20));
        }
    }
}
