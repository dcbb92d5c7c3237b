//! Transfers between accounts, and read-only sums of them.

use std::hint::black_box;

use criterion::Criterion;
use parking_lot::Mutex;
use waitline::txn::{TVar, atomically};

use crate::harness::{Random, Row, Table, rate};

trait Money: Copy + From<i64> + Into<i64> + Send + Sync + 'static {}
impl Money for i64 {}
impl Money for Cents {}

/// Not a primitive, so waitline cannot copy it as a plain word.
#[derive(Clone, Copy)]
struct Cents(i64);

impl From<i64> for Cents {
    fn from(cents: i64) -> Self {
        Self(cents)
    }
}

impl From<Cents> for i64 {
    fn from(cents: Cents) -> Self {
        cents.0
    }
}

trait Bank: Sync {
    const NAME: &str;
    fn open(accounts: usize) -> Self;
    fn transfer(&self, from: usize, to: usize);
    fn sum(&self) -> i64;
}

impl<M: Money> Bank for Vec<TVar<M>> {
    const NAME: &str = "waitline";

    fn open(accounts: usize) -> Self {
        (0..accounts).map(|_| TVar::new(0.into())).collect()
    }

    fn transfer(&self, from: usize, to: usize) {
        let (from, to) = (&self[from], &self[to]);
        atomically(|tx| {
            let (a, b): (i64, i64) = (tx.read(from)?.into(), tx.read(to)?.into());
            tx.write(from, (a - 1).into());
            tx.write(to, (b + 1).into());
            Ok(())
        });
    }

    fn sum(&self) -> i64 {
        atomically(|tx| self.iter().map(|var| Ok(tx.read(var)?.into())).sum())
    }
}

impl<M: Money> Bank for Vec<fast_stm::TVar<M>> {
    const NAME: &str = "fast-stm";

    fn open(accounts: usize) -> Self {
        Vec::from_iter((0..accounts).map(|_| fast_stm::TVar::new(0.into())))
    }

    fn transfer(&self, from: usize, to: usize) {
        let (from, to) = (&self[from], &self[to]);
        fast_stm::atomically(|tx| {
            let (a, b): (i64, i64) = (from.read(tx)?.into(), to.read(tx)?.into());
            from.write(tx, (a - 1).into())?;
            to.write(tx, (b + 1).into())
        });
    }

    fn sum(&self) -> i64 {
        fast_stm::atomically(|tx| self.iter().map(|var| Ok(var.read(tx)?.into())).sum())
    }
}

impl Bank for Mutex<Vec<i64>> {
    const NAME: &str = "one mutex";

    fn open(accounts: usize) -> Self {
        Mutex::new(vec![0; accounts])
    }

    fn transfer(&self, from: usize, to: usize) {
        let mut accounts = self.lock();
        accounts[from] -= 1;
        accounts[to] += 1;
    }

    fn sum(&self) -> i64 {
        self.lock().iter().sum()
    }
}

impl Bank for Vec<Mutex<i64>> {
    const NAME: &str = "ordered mutexes";

    fn open(accounts: usize) -> Self {
        (0..accounts).map(|_| Mutex::new(0)).collect()
    }

    fn transfer(&self, from: usize, to: usize) {
        let (mut low, mut high) = (self[from.min(to)].lock(), self[from.max(to)].lock());
        let upwards = if from < to { 1 } else { -1 };
        *low -= upwards;
        *high += upwards;
    }

    fn sum(&self) -> i64 {
        let guards: Vec<_> = self.iter().map(Mutex::lock).collect();
        guards.iter().map(|balance| **balance).sum()
    }
}

#[derive(Clone, Copy)]
struct Case {
    accounts: usize,
    threads: usize,
    percent_sums: usize,
}

impl Case {
    fn measure<B: Bank>(self, criterion: &mut Criterion, name: &str) -> Option<f64> {
        let bank = B::open(self.accounts);
        let transfer = |random: &mut Random| {
            let from = random.below(self.accounts);
            let to = random.below(self.accounts - 1);
            bank.transfer(from, to + usize::from(to >= from));
        };
        // Sums should meet accounts that have a history.
        (1..self.accounts).for_each(|account| bank.transfer(account, 0));
        let rate = rate(criterion, (name, B::NAME), self.threads, |random| {
            if self.percent_sums > 0 && random.below(100) < self.percent_sums {
                black_box(bank.sum());
            } else {
                transfer(random);
            }
        });
        assert_eq!(bank.sum(), 0, "{} lost money", B::NAME);
        rate
    }

    fn row<M: Money>(self, criterion: &mut Criterion, kind: &str, target: Option<f64>) -> Row {
        let case = format!("{kind}, {} accounts, {} thr", self.accounts, self.threads);
        let rates = [
            self.measure::<Vec<TVar<M>>>(criterion, &case),
            self.measure::<Vec<fast_stm::TVar<M>>>(criterion, &case),
            self.measure::<Mutex<Vec<i64>>>(criterion, &case),
            self.measure::<Vec<Mutex<i64>>>(criterion, &case),
        ];
        Row {
            case,
            rates,
            target,
        }
    }
}

pub(crate) fn run(criterion: &mut Criterion, table: &mut Table) {
    let case = |accounts, threads, percent_sums| Case {
        accounts,
        threads,
        percent_sums,
    };
    table.0.extend([
        case(1024, 1, 0).row::<i64>(criterion, "transfer", None),
        case(1024, 2, 0).row::<i64>(criterion, "transfer", Some(5.0)),
        case(8, 2, 0).row::<i64>(criterion, "transfer", Some(3.0)),
        case(1024, 8, 0).row::<i64>(criterion, "transfer", None),
        case(8, 8, 0).row::<i64>(criterion, "transfer", None),
        case(1024, 2, 0).row::<Cents>(criterion, "newtype transfer", Some(4.0)),
        case(8, 2, 0).row::<Cents>(criterion, "newtype transfer", None),
        case(1024, 2, 100).row::<i64>(criterion, "sum", None),
        case(64, 2, 10).row::<i64>(criterion, "10% sums", None),
    ]);
}
