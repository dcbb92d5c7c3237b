//! A box office on the transaction executor: `cargo run --release --example box_office`.
//!
//! Each customer wants adjacent seats and pays for them, all or nothing, within a deadline. A
//! manager sleeps until the hall is half full.

use std::error::Error;
use std::thread;
use std::time::Duration;

use waitline::txn::{Abort, Executor, Job, JobError, TMap, TVar, Transaction, atomically};

const ROWS: u32 = 40;
const SEATS_IN_A_ROW: u32 = 20;
const PRICE: u32 = 30;

#[derive(Debug)]
enum Refusal {
    RowFull,
    TooPoor,
}

#[derive(Clone)]
struct Order {
    customer: u32,
    wallet: TVar<u32>,
    row: u32,
    seats: u32,
}

/// The customer in each sold seat, by row and seat.
type Hall = TMap<(u32, u32), u32>;

fn book(tx: &mut Transaction, hall: &Hall, order: &Order) -> Result<(), Abort<Refusal>> {
    // Nobody can slip a sale into this row between the scan and the commit.
    let sold = hall.range(tx, (order.row, 0)..(order.row + 1, 0))?.len() as u32;
    if sold + order.seats > SEATS_IN_A_ROW {
        return tx.abort(Refusal::RowFull);
    }
    for seat in sold..sold + order.seats {
        hall.insert(tx, (order.row, seat), order.customer)?;
    }
    // Stands for real work, during which another sale may commit and make this one run again.
    thread::sleep(Duration::from_micros(200));
    // An abort here takes the seats back too.
    let Some(left) = tx.read(&order.wallet)?.checked_sub(order.seats * PRICE) else {
        return tx.abort(Refusal::TooPoor);
    };
    tx.write(&order.wallet, left);
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let hall = Hall::new();
    let orders = Vec::from_iter((0..400).map(|customer| Order {
        customer,
        wallet: TVar::new(100),
        row: customer * customer % 97 % ROWS,
        seats: 1 + customer % 4,
    }));

    let closed = TVar::new(false);
    let (watched, is_closed) = (hall.clone(), closed.clone());
    let manager = thread::spawn(move || {
        let sold = atomically(|tx| {
            let sold = watched.len(tx)? as u32;
            tx.retry_unless(2 * sold >= ROWS * SEATS_IN_A_ROW || tx.read(&is_closed)?)?;
            Ok(sold)
        });
        println!("the manager woke with {sold} seats sold");
    });

    let executor = Executor::builder().workers(4).capacity(16).build()?;
    let mut handles = Vec::new();
    for order in orders.clone() {
        let hall = hall.clone();
        let job = Job::fallible(move |tx| book(tx, &hall, &order));
        handles.push(executor.submit_job(job.firm_deadline(Duration::from_millis(50)))?);
    }
    let (mut booked, mut full, mut poor, mut late) = (0, 0, 0, 0);
    for handle in handles {
        match handle.wait().result {
            Ok(()) => booked += 1,
            Err(JobError::Aborted(Refusal::RowFull)) => full += 1,
            Err(JobError::Aborted(Refusal::TooPoor)) => poor += 1,
            Err(JobError::Expired) => late += 1,
            Err(other) => return Err(format!("{other:?}").into()),
        }
    }
    closed.store(true);
    manager.join().expect("the manager does not panic");

    let sold = atomically(|tx| hall.len(tx)) as u32;
    let paid: u32 = orders.iter().map(|order| 100 - order.wallet.load()).sum();
    assert_eq!(paid, sold * PRICE);
    println!("{booked} booked {sold} seats and paid {paid}");
    println!("{full} found the row full, {poor} could not pay, {late} were too late");

    let stats = executor.stats();
    let (mean, p99) = (stats.response.mean(), stats.response.percentile(99.0));
    println!("response: mean {mean:.1?}, 99th percentile {p99:.1?}");
    let b = stats.conflict_probability().unwrap_or(0.0);
    println!("{} reruns; conflict probability about {b:.3}", stats.reruns);
    Ok(())
}
