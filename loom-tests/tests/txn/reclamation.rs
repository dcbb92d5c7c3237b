//! Replaced values and dropped variables outlive their readers, and no more.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use loom::cell::UnsafeCell;
use loom::thread;
use waitline::txn::{TVar, atomically};

use crate::{increment, model, race, zeros};

/// A boxed value, of which loom checks that making, reading and dropping it never race.
struct Tracked(UnsafeCell<u32>);

// SAFETY: it is written only through `&mut self`.
unsafe impl Sync for Tracked {}

impl Tracked {
    const DROPPED: u32 = u32::MAX;

    fn new(value: u32) -> Self {
        Self(UnsafeCell::new(value))
    }

    fn get(&self) -> u32 {
        // SAFETY: as for `Sync`.
        let value = self.0.with(|value| unsafe { *value });
        assert_ne!(value, Self::DROPPED);
        value
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        // The library contains a destructor's panic, so a race found here has to abort.
        // SAFETY: we have `&mut self`.
        let mark = || self.0.with_mut(|value| unsafe { *value = Self::DROPPED });
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(mark)).is_err() {
            std::process::abort();
        }
    }
}

/// A [`Tracked`] that counts its drops, in a way that gives loom no order between threads.
struct Counted(Tracked, Arc<AtomicU32>);

impl Drop for Counted {
    fn drop(&mut self) {
        self.1.fetch_add(1, Relaxed);
    }
}

fn counted(value: u32, drops: &Arc<AtomicU32>) -> Counted {
    Counted(Tracked::new(value), Arc::clone(drops))
}

#[test]
fn a_replaced_value_outlives_its_readers_and_no_more() {
    model(3, || {
        let drops = Arc::default();
        let var = TVar::new(counted(0, &drops));
        let same = var.clone();
        // The second to finish counts, before the end of a thread could drop anything.
        let (finishers, dropped) = (Arc::new(loom::sync::Mutex::new(0)), Arc::clone(&drops));
        let finish = move |finishers: &loom::sync::Mutex<u32>| {
            let mut finished = finishers.lock().unwrap();
            *finished += 1;
            assert!(*finished == 1 || dropped.load(Relaxed) == 2);
        };
        let (theirs, finish_too) = (Arc::clone(&finishers), finish.clone());
        let reader = thread::spawn(move || {
            let first = atomically(|tx| tx.read_with(&same, |value| value.0.get()));
            assert!(first <= same.load_with(|value| value.0.get()));
            finish_too(&theirs);
        });
        (1..=2).for_each(|n| var.store(counted(n, &drops)));
        finish(&finishers);
        reader.join().unwrap();
    });
}

#[test]
fn a_value_passes_from_one_reader_to_the_next_and_flush_waits_for_the_last() {
    model(3, || {
        let drops = Arc::default();
        race(
            &TVar::new(counted(0, &drops)),
            |var| {
                var.load_with(|value| {
                    var.store(counted(1, &drops));
                    assert_eq!(value.0.get(), 0);
                });
                waitline::txn::flush();
                assert_eq!(drops.load(Relaxed), 1);
            },
            |var| var.load_with(|value| value.0.get()),
        );
    });
}

/// Values with no destructor, whose memory the next value overwrites once it is reused. With `N` of
/// 1 they fit a variable's own buffer, and with 4 they need blocks.
fn small_values_outlive_their_readers<const N: usize>(last: u64, is_loan: bool) {
    model(2, move || {
        let look = move |value: &[u64; N]| {
            let before = std::hint::black_box(*value);
            thread::yield_now();
            assert!(before[0] <= last && *std::hint::black_box(value) == before);
        };
        let read = move |var: &TVar<[u64; N]>| match is_loan {
            true => var.load_with(look),
            false => atomically(|tx| tx.read_with(var, look)),
        };
        let var = TVar::new([0; N]);
        var.store([1; N]);
        race(&var, |var| (2..=last).for_each(|n| var.store([n; N])), read);
    });
}

#[test]
fn a_replaced_block_outlives_its_readers() {
    for is_loan in [false, true] {
        small_values_outlive_their_readers::<4>(3, is_loan);
    }
}

#[test]
fn a_buffer_is_not_overwritten_under_its_readers() {
    for is_loan in [false, true] {
        small_values_outlive_their_readers::<1>(5, is_loan);
    }
}

#[test]
fn a_dropped_variable_outlives_the_logs_that_name_it() {
    model(3, || {
        let [doomed, out] = zeros();
        let mut mine = Some(doomed.clone());
        let other = thread::spawn(move || atomically(|tx| increment(tx, &[&doomed])));
        atomically(|tx| {
            let seen = mine.take().map_or(Ok(1), |doomed| tx.read(&doomed))?;
            Ok(tx.write(&out, seen))
        });
        other.join().unwrap();
    });
}

#[test]
fn a_variable_younger_than_a_run_outlives_its_log() {
    model(2, || {
        let (out, mut dropper) = (TVar::new(0), None);
        atomically(|tx| {
            let maker = thread::spawn(|| {
                // Garbage that this run holds back starts a new era.
                drop(TVar::new(0));
                TVar::new(7)
            });
            let young = maker.join().unwrap();
            let seen = tx.read(&young)?;
            dropper = Some(thread::spawn(move || drop(young)));
            Ok(tx.write(&out, seen))
        });
        dropper.unwrap().join().unwrap();
        assert_eq!(out.load(), 7);
    });
}
