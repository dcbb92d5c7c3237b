//! A small shop: a price list behind a lock, and orders that run as transactions.

use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;
use waitline::meter::Distribution;
use waitline::txn::{Executor, TVar};
use waitline::{MeteredExt, MeteredRwLock, Mutex};

const PRODUCTS: usize = 20;
/// What comes in each second at a traffic of 1.
const LOOKUPS: f64 = 600.0;
const PRICE_CHANGES: f64 = 150.0;
const ORDERS: f64 = 350.0;
/// Enough threads that a request hardly ever waits for one.
const THREADS: usize = 48;

#[derive(Clone, Copy, Debug)]
enum Action {
    LookUp,
    ChangePrice,
    Order,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    /// When it arrives, counted from the start.
    due: Duration,
    action: Action,
    product: usize,
    /// How long its work takes, as a call to a database might.
    work: Duration,
}

/// Customers who come at random for `length`, at `traffic` times the usual rate.
pub(crate) fn customers(traffic: f64, length: Duration, seed: u64) -> Vec<Request> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (all, mut due) = (LOOKUPS + PRICE_CHANGES + ORDERS, Duration::ZERO);
    let next = || {
        due += Duration::from_secs(1).mul_f64(random.sample::<f64, _>(Exp1) / (all * traffic));
        let (action, millis) = match random.random_range(0.0..all) {
            ..LOOKUPS => (Action::LookUp, 1),
            draw if draw < LOOKUPS + PRICE_CHANGES => (Action::ChangePrice, 1),
            _ => (Action::Order, 4),
        };
        (due < length).then(|| Request {
            due,
            action,
            product: random.random_range(0..PRODUCTS),
            work: Duration::from_millis(millis).mul_f64(random.sample(Exp1)),
        })
    };
    std::iter::from_fn(next).collect()
}

#[derive(Debug)]
pub(crate) struct Shop {
    pub(crate) prices: MeteredRwLock<[u64; PRODUCTS]>,
    orders: Executor,
    sold: [TVar<u64>; PRODUCTS],
}

impl Shop {
    pub(crate) fn open() -> Result<Self, Box<dyn Error>> {
        // A name is all it takes to be in every snapshot.
        Ok(Self {
            prices: MeteredRwLock::named("prices", [100; PRODUCTS]),
            orders: Executor::builder().name("orders").workers(4).build()?,
            sold: std::array::from_fn(|_| TVar::new(0)),
        })
    }

    /// Serves `customers` from a pool of threads, and returns how late each was taken on.
    pub(crate) fn run(
        &self,
        customers: &[Request],
        opened: Instant,
        sleep_until: impl Fn(Instant) + Clone + Send + Sync + 'static,
    ) -> Distribution {
        let (customers, lateness) = (
            Mutex::new(customers.iter()),
            Mutex::new(Distribution::new()),
        );
        let next = || customers.lock().next();
        let clerk = || {
            while let Some(&request) = next() {
                sleep_until(opened + request.due);
                let late = (opened + request.due).elapsed();
                let sleep_until = sleep_until.clone();
                self.serve(request, move || sleep_until(Instant::now() + request.work));
                lateness.lock().record(late);
            }
        };
        thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(clerk))));
        lateness.into_inner()
    }

    fn serve(&self, request: Request, work: impl Fn() + Send + 'static) {
        match request.action {
            Action::LookUp => {
                let _prices = self.prices.read();
                work();
            }
            Action::ChangePrice => {
                let mut prices = self.prices.write();
                work();
                prices[request.product] += 1;
            }
            Action::Order => {
                let sold = self.sold[request.product].clone();
                let order = self.orders.submit(move |tx| {
                    let before = tx.read(&sold)?;
                    work();
                    tx.write(&sold, before + 1);
                    Ok(())
                });
                order.expect("the executor outlives its orders").wait();
            }
        }
    }
}
