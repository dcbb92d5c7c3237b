//! Transactions that wait, expire, abort, panic and are abandoned, on workers and on threads.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::txn::{
    Abort, Executor, Job, Optimism, TMap, TQueue, TVar, Transaction, atomically, try_atomically,
};

const ACCOUNTS: usize = 16;
const EACH: i64 = 3;

/// Money moves between the accounts and the entries of the map, and its sum stays the same.
#[derive(Clone)]
struct Bank {
    /// A vector with one element a coin, so that each write makes garbage.
    accounts: Vec<TVar<Vec<u8>>>,
    escrow: TMap<String, i64>,
}

impl Bank {
    fn audit(&self, tx: &Transaction) -> Result<(), Abort<()>> {
        let held = self.escrow.range::<String>(tx, ..)?;
        let mut sum: i64 = held.iter().map(|(_, coins)| coins).sum();
        for account in &self.accounts {
            sum += tx.read_with(account, Vec::len)? as i64;
        }
        assert_eq!(sum, ACCOUNTS as i64 * EACH);
        Ok(())
    }

    /// Puts a coin in escrow or takes one out. Retries if neither can be done.
    fn trade(&self, tx: &mut Transaction, seed: u64) -> Result<(), Abort<()>> {
        let mut random = Random::seed_from_u64(seed);
        let account = &self.accounts[random.random_range(0..ACCOUNTS)];
        let key = random.random_range(0..500).to_string();
        let deposit = |tx: &mut Transaction| {
            let held = self.escrow.get(tx, &key)?.unwrap_or(0);
            self.escrow.insert(tx, key.clone(), held + 1)?;
            let coin = tx.modify(account, Vec::pop)?;
            tx.retry_unless(coin.is_some() && seed.is_multiple_of(2))
        };
        let withdraw = |tx: &mut Transaction| {
            let Some((key, coins)) = self.escrow.first_key_value(tx)? else {
                return tx.retry();
            };
            self.escrow.remove(tx, &key)?;
            tx.modify(account, |purse| purse.extend((0..coins).map(|_| 0)))
        };
        tx.or_else(deposit, withdraw)?;
        match random.random_range(0..20) {
            0 => tx.abort(()),
            1 | 2 => self.audit(tx),
            _ => Ok(()),
        }
    }
}

/// Submits jobs in every way. Gives the number of those accepted that were meant to panic.
fn submit_jobs(bank: &Bank, executor: &Executor, random: &mut Random) -> u64 {
    let mut doomed = 0;
    for _ in 0..300 {
        let (bank, seed, panics) = (bank.clone(), random.random(), random.random_bool(0.05));
        let job = Job::fallible(move |tx| {
            if panics {
                tx.write(&bank.accounts[0], vec![0; 100]);
                resume_unwind(Box::new("on purpose"));
            }
            bank.trade(tx, seed)
        });
        let brief = Duration::from_micros(random.random_range(0..2000));
        let job = match panics {
            true => job.soft_deadline(brief),
            false => job.firm_deadline(brief),
        };
        let accepted = match random.random_range(0..4) {
            0 => executor.try_submit(job).ok(),
            1 => executor.submit_timeout(job, brief / 10).ok(),
            2 => (executor.submit_async(job).now_or_never()).and_then(Result::ok),
            _ => executor.submit_job(job).ok(),
        };
        doomed += u64::from(panics && accepted.is_some());
        if let Some(handle) = accepted.filter(|_| random.random_bool(0.1)) {
            match handle.wait_timeout(brief / 8) {
                Err(handle) if !panics => drop(handle.cancel_on_drop()),
                _ => {}
            }
        }
    }
    doomed
}

#[test]
fn soak_transactions() {
    let bank = Bank {
        accounts: Vec::from_iter((0..ACCOUNTS).map(|_| TVar::new(vec![0; EACH as usize]))),
        escrow: TMap::new(),
    };
    crate::soak(|round| {
        let optimism = [Optimism::Pure, Optimism::Limited(0), Optimism::Limited(1)];
        let builder = Executor::builder().name("soak").workers(3).capacity(4);
        let builder = builder.optimism(optimism[round as usize % 3]);
        let executor = builder.build().unwrap();
        let doomed: u64 = thread::scope(|scope| {
            let (bank, executor) = (&bank, &executor);
            let random = move |thread| Random::seed_from_u64(3 * round + thread);
            let submitters =
                [0, 1].map(|n| scope.spawn(move || submit_jobs(bank, executor, &mut random(n))));
            let mut random = random(2);
            while !submitters.iter().all(|thread| thread.is_finished()) {
                let seed = random.random();
                let trade = |tx: &mut Transaction| bank.trade(tx, seed);
                let _ = try_atomically(|tx| tx.try_or_else(trade, |tx| bank.audit(tx)));
            }
            submitters.into_iter().map(|t| t.join().unwrap()).sum()
        });
        executor.shutdown();

        let stats = executor.stats();
        // A failed audit on a worker would be one panic more.
        assert_eq!(stats.panicked, doomed);
        let ended =
            stats.committed + stats.aborted + stats.expired + stats.panicked + stats.cancelled;
        assert_eq!(
            (ended, stats.submitted + stats.rejected),
            (stats.submitted, 600)
        );
        assert!(atomically(|tx| Ok(bank.audit(tx).is_ok())));
    });
}

/// Linked structures and big values, beside threads that go idle, sleep in `retry`, stay inside a
/// transaction or end. The heap is also checked while they do.
#[test]
fn soak_linked_and_big_values() {
    const BIG: usize = 1 << 20;
    let _turn = crate::TURN.lock();
    let (queue, big) = (TQueue::bounded(64), TVar::new(vec![0_u8; BIG]));
    let pass_one = |item: u8| {
        atomically(|tx| queue.push(tx, vec![item; 1000]));
        let popped = atomically(|tx| queue.pop(tx));
        assert!(popped.iter().all(|&byte| byte == popped[0]));
    };
    let use_big = |fill: u8| {
        big.store(vec![fill; BIG]);
        big.load_with(|bytes| assert_eq!(bytes[0], bytes[BIG - 1]));
    };
    crate::soak(|round| {
        let before = crate::heap::live_bytes();
        let (is_over, idle) = (TVar::new(false), Barrier::new(4));
        let map = TMap::from_iter((0..20_000).map(|key| (key, Some(key))));
        let work_once = || (pass_one(0), use_big(0));
        thread::scope(|scope| {
            scope.spawn(|| (work_once(), idle.wait(), idle.wait()));
            scope.spawn(|| {
                (_, _) = (work_once(), idle.wait());
                atomically(|tx| tx.retry_unless(tx.read(&is_over)?));
                idle.wait()
            });
            scope.spawn(|| {
                atomically(|tx| {
                    _ = (tx.read_with(&big, Vec::len)?, idle.wait(), idle.wait());
                    Ok(())
                });
            });
            idle.wait();
            let keys = 0..10_000;
            keys.for_each(|key| assert_eq!(atomically(|tx| map.remove(tx, &key)), Some(Some(key))));
            drop(map);
            thread::scope(|scope| {
                for fill in [round as u8, !round as u8] {
                    scope.spawn(move || (0..2_000).for_each(|_| pass_one(fill)));
                    scope.spawn(move || (0..20).for_each(|_| use_big(fill)));
                }
            });
            // The open transaction holds back the map's cells and small values, and nothing big.
            let held = crate::heap::live_bytes().saturating_sub(before);
            is_over.store(true);
            idle.wait();
            assert!(held < 6 * BIG, "{held} bytes were held back");
        });
    });
}
