//! The slow service of `docs/guide.md`. It saves a snapshot of 30 seconds of orders.
//!
//! ```text
//! cargo run --release --example checkout -- FILE [TRAFFIC] [mended]
//! ```

use std::collections::BTreeMap;
use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, thread};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;
use waitline::{MeteredExt, MeteredMutex, MeteredRwLock, meter};

const RUN: Duration = Duration::from_secs(30);
const ORDERS_A_SECOND: f64 = 120.0;
const ITEMS: u64 = 10_000;

struct Shop {
    prices: MeteredRwLock<BTreeMap<u64, u64>>,
    stock: MeteredMutex<Vec<i64>>,
    journal: MeteredMutex<Vec<(u64, u64)>>,
}

impl Shop {
    fn checkout(&self, item: u64, is_mended: bool) {
        let price = self.prices.read()[&item];
        self.stock.lock()[item as usize] -= 1;
        if is_mended {
            let total = price + ask_tax_service(price);
            append(&mut self.journal.lock(), item, total);
        } else {
            let mut journal = self.journal.lock();
            let total = price + ask_tax_service(price);
            append(&mut journal, item, total);
        }
    }
}

/// Stands in for a call to another machine.
fn ask_tax_service(price: u64) -> u64 {
    thread::sleep(Duration::from_micros(1_000 + price % 1_000));
    price / 5
}

/// Stands in for a write to disk.
fn append(journal: &mut Vec<(u64, u64)>, item: u64, total: u64) {
    thread::sleep(Duration::from_millis(1));
    journal.push((item, total));
}

fn main() -> Result<(), Box<dyn Error>> {
    const USAGE: &str = "expected `checkout FILE [TRAFFIC] [mended]`, with a traffic from 0.1 to 4";
    let arguments: Vec<_> = env::args().skip(1).collect();
    let (file, traffic, is_mended) = match &arguments[..] {
        [file] => (file, Ok(1.0), false),
        [file, traffic] => (file, traffic.parse(), false),
        [file, traffic, mended] if mended == "mended" => (file, traffic.parse(), true),
        _ => return Err(USAGE.into()),
    };
    let traffic: f64 = (traffic.ok().filter(|it| (0.1..=4.0).contains(it))).ok_or(USAGE)?;

    let shop = &Shop {
        prices: MeteredRwLock::named("prices", (0..ITEMS).map(|it| (it, 37 * it)).collect()),
        stock: MeteredMutex::named("stock", vec![100; ITEMS as usize]),
        journal: MeteredMutex::named("journal", Vec::new()),
    };
    let mut random = Xoshiro256PlusPlus::seed_from_u64(traffic.to_bits());
    thread::scope(|scope| {
        let (start, mut due) = (Instant::now(), Duration::ZERO);
        while due < RUN {
            let gap = random.sample::<f64, _>(Exp1) / (traffic * ORDERS_A_SECOND);
            due += Duration::from_secs_f64(gap);
            thread::sleep(due.saturating_sub(start.elapsed()));
            let item = random.random_range(0..ITEMS);
            scope.spawn(move || shop.checkout(item, is_mended));
        }
    });
    Ok(meter::snapshot().save(file)?)
}
