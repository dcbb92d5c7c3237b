//! Run with `RUSTFLAGS="--cfg loom" cargo test --release`. No model bounds its preemptions.

#![cfg(loom)]

// Loom's `Arc` works too, but each clone and drop of it is one more step to order.
use std::sync::Arc;
use std::time::Duration;

use accounts::Account;
use loom::future::block_on;
use loom::thread::{self, JoinHandle};
use waitline::check::model;
use waitline::prelude::*;
use waitline::txn::{TVar, atomically};
use waitline::{Condvar, MeteredMutex, Mutex, ReadMostlyRwLock, RwLock, RwLockWriteGuard};

/// Runs `work` over `shared` on another of loom's threads.
fn spawn<S: 'static, T: 'static>(
    shared: &Arc<S>,
    work: impl FnOnce(&S) -> T + 'static,
) -> JoinHandle<T> {
    let shared = Arc::clone(shared);
    thread::spawn(move || work(&shared))
}

fn withdraw_twice(withdraw: fn(&Account, u64) -> bool) {
    model(move || {
        let account = Arc::new(Account::new(1, 100));
        let same = Arc::clone(&account);
        let other = thread::spawn(move || withdraw(&same, 10));
        assert!(withdraw(&account, 20));
        assert!(other.join().unwrap());
        assert_eq!(account.balance(), 70, "a withdrawal was lost");
    });
}

#[test]
#[should_panic(expected = "a withdrawal was lost")]
fn a_read_and_then_a_write_lose_an_update() {
    withdraw_twice(Account::withdraw_faulty);
}

#[test]
fn an_upgradable_read_loses_none() {
    withdraw_twice(Account::withdraw);
}

fn transfer_both_ways(transfer: fn(&Account, &Account, u64) -> bool) {
    model(move || {
        let accounts = Arc::new((Account::new(1, 100), Account::new(2, 100)));
        let other = spawn(&accounts, move |(ada, bob)| transfer(bob, ada, 10));
        let (ada, bob) = &*accounts;
        assert!(transfer(ada, bob, 30));
        assert!(other.join().unwrap());
        assert_eq!((ada.balance(), bob.balance()), (80, 120));
    });
}

#[test]
#[should_panic(expected = "deadlock")]
fn locks_in_opposite_orders_deadlock() {
    transfer_both_ways(Account::transfer_faulty);
}

#[test]
fn locks_in_one_order_do_not() {
    transfer_both_ways(Account::transfer);
}

#[test]
fn three_threads_transfer_over_two_locks() {
    model(|| {
        let accounts = Arc::new((Account::new(1, 100), Account::new(2, 100)));
        let second = spawn(&accounts, |(ada, bob)| bob.transfer(ada, 10));
        let third = spawn(&accounts, |(ada, bob)| ada.transfer(bob, 5));
        let (ada, bob) = &*accounts;
        assert!(ada.transfer(bob, 30));
        assert!(second.join().unwrap() && third.join().unwrap());
        assert_eq!((ada.balance(), bob.balance()), (75, 125));
    });
}

fn await_payment(wait: fn(&Mutex<u64>, &Condvar) -> u64) {
    model(move || {
        let shared = Arc::new((Mutex::new(0), Condvar::new()));
        spawn(&shared, |(balance, paid)| {
            *balance.lock() = 10;
            paid.notify_one();
        });
        assert_eq!(wait(&shared.0, &shared.1), 10);
    });
}

#[test]
#[should_panic(expected = "deadlock")]
fn a_notification_between_the_look_and_the_wait_is_lost() {
    await_payment(|balance, paid| {
        if *balance.lock() == 0 {
            paid.wait(&mut balance.lock());
        }
        *balance.lock()
    });
}

#[test]
fn one_hold_for_the_look_and_the_wait_loses_none() {
    await_payment(|balance, paid| {
        let mut balance = balance.lock();
        paid.wait_while(&mut balance, |balance| *balance == 0);
        *balance
    });
}

#[test]
fn nobody_sees_half_a_transaction() {
    model(|| {
        let balances = Arc::new((TVar::new(100), TVar::new(0)));
        let transfer = spawn(&balances, |(ada, bob)| {
            atomically(|tx| {
                tx.modify(ada, |balance| *balance -= 30)?;
                tx.modify(bob, |balance| *balance += 30)
            })
        });
        let (ada, bob) = &*balances;
        let seen = atomically(|tx| Ok((tx.read(ada)?, tx.read(bob)?)));
        assert!(matches!(seen, (100, 0) | (70, 30)));
        transfer.join().unwrap();
        assert_eq!((ada.load(), bob.load()), (70, 30));
    });
}

#[test]
fn retry_waits_for_a_deposit() {
    model(|| {
        let balance = Arc::new(TVar::new(0));
        spawn(&balance, |balance| balance.store(50));
        atomically(|tx| {
            let funds = tx.read(&balance)?;
            tx.retry_unless(funds >= 30)?;
            tx.write(&balance, funds - 30);
            Ok(())
        });
        assert_eq!(balance.load(), 20);
    });
}

#[test]
fn no_writer_gets_into_a_downgrade() {
    model(|| {
        let balance = Arc::new(RwLock::new(0));
        spawn(&balance, |balance| *balance.write() = 2);
        let mut guard = balance.write();
        *guard = 1;
        assert_eq!(*RwLockWriteGuard::downgrade(guard), 1);
    });
}

#[test]
fn a_task_and_a_thread_share_a_lock() {
    model(|| {
        let balance = Arc::new(Mutex::new(0));
        let other = spawn(&balance, |balance| *balance.lock() += 1);
        block_on(async { *balance.lock_async().await += 2 });
        other.join().unwrap();
        assert_eq!(*balance.lock(), 3);
    });
}

/// A model has no clock, so an hour can pass as easily as a microsecond.
#[test]
#[should_panic(expected = "timed out")]
fn any_timed_wait_can_time_out() {
    model(|| {
        let balance = Arc::new(Mutex::new(0));
        spawn(&balance, |balance| *balance.lock() += 1);
        let hour = Duration::from_secs(3600);
        *balance.try_lock_for(hour).expect("timed out") += 2;
    });
}

#[test]
fn a_read_mostly_lock_and_a_metered_one() {
    model(|| {
        let bank = Arc::new((ReadMostlyRwLock::new(1), MeteredMutex::new(0)));
        let charge = |(fee, income): &(ReadMostlyRwLock<u64>, MeteredMutex<u64>)| {
            let fee = fee.read();
            *income.lock() += *fee;
        };
        let other = spawn(&bank, charge);
        *bank.0.write() = 5;
        charge(&bank);
        other.join().unwrap();
        assert!(matches!(*bank.1.lock(), 6 | 10));
    });
}

#[test]
fn a_static_lock() {
    static LAST_NUMBER: Mutex<u32> = Mutex::new(0);

    fn next_number() -> u32 {
        let mut last = LAST_NUMBER.lock();
        *last += 1;
        *last
    }

    model(|| {
        // A static keeps its value from one execution to the next.
        *LAST_NUMBER.lock() = 0;
        let other = thread::spawn(next_number);
        let numbers = (next_number(), other.join().unwrap());
        assert!(matches!(numbers, (1, 2) | (2, 1)));
    });
}

#[test]
#[should_panic(expected = "Causality violation")]
fn a_write_under_a_read_lock_is_a_race() {
    model(|| {
        let lock = std::rc::Rc::new(RwLock::new(loom::cell::Cell::new(0)));
        let same = lock.clone();
        let other = thread::spawn(move || same.read().set(1));
        lock.read().set(2);
        other.join().unwrap();
    });
}
