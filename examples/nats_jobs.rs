//! Jobs over NATS: a slow one extends its lease, a flaky one is retried, a hopeless one comes back.
//!
//! ```text
//! nats-server -a 127.0.0.1 -p 4222 &
//! cargo run --features nats --example nats_jobs -- nats://127.0.0.1:4222
//! ```
//!
//! The workers are tasks here. They could as well be processes on other machines.

use std::error::Error;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use waitline::queue::nats::{Consumer, WorkQueue};

#[derive(Debug, Serialize, Deserialize)]
struct Job {
    name: String,
    takes: Duration,
    /// How many attempts fail before one succeeds.
    failures: u32,
}

async fn work(worker: usize, mut consumer: Consumer<Job>) {
    while let Some(job) = consumer.recv().await {
        let (name, attempt) = (&job.name, job.attempt());
        job.lease()
            .extend_while(tokio::time::sleep(job.takes))
            .await;
        if attempt > job.failures {
            println!("worker {worker} finished {name} at attempt {attempt}");
            job.ack();
        } else {
            println!("worker {worker} failed {name} at attempt {attempt}");
            job.fail(format_args!("worker {worker} gave up"));
        }
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let Some(url) = std::env::args().nth(1) else {
        eprintln!("Start `nats-server -a 127.0.0.1 -p PORT`, and give me nats://127.0.0.1:PORT");
        std::process::exit(2);
    };
    let queue = WorkQueue::<Job>::builder("example-jobs")
        .lease(Duration::from_millis(500))
        .max_attempts(3)
        .connect(url)
        .await?;
    for worker in 0..3 {
        tokio::spawn(work(worker, queue.consumer()));
    }

    let mut producer = queue.producer();
    for (name, ms, failures) in [
        ("quick", 10, 0),
        ("slow", 1500, 0),
        ("flaky", 10, 1),
        ("hopeless", 10, 9),
    ] {
        let (name, takes) = (name.to_owned(), Duration::from_millis(ms));
        producer
            .send(Job {
                name,
                takes,
                failures,
            })
            .await?;
    }
    if let Err(error) = producer.close().await {
        for failed in error.into_inner() {
            println!("{} came back: {}", failed.item.name, failed.explanation());
        }
    }
    println!("{} redeliveries", queue.stats().redeliveries);
    Ok(())
}
