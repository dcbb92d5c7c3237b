//! When and where a replaced value is dropped, whatever other threads are doing.

use std::sync::mpsc;
use std::thread::{self, ThreadId};

use waitline::txn::{self, TMap, TQueue, TVar, atomically};

use crate::support::{Gate, Token, meanwhile, on_drop, panic_message, while_paused};

/// A value that reports the thread that drops it, and whether that was inside a transaction.
fn reporter() -> (
    TVar<Option<impl Send + Sync>>,
    mpsc::Receiver<(ThreadId, bool)>,
) {
    let (report, reports) = mpsc::channel();
    let report = move || {
        report
            .send((thread::current().id(), txn::in_transaction()))
            .unwrap()
    };
    (TVar::new(on_drop(report)), reports)
}

#[test]
fn the_committer_drops_it_before_it_returns_whatever_went_before() {
    let (var, drops) = reporter();
    let all_loaded = std::sync::Barrier::new(40);
    thread::scope(|scope| {
        for _ in 0..40 {
            scope.spawn(|| var.load_with(|_| all_loaded.wait()));
        }
    });
    // An open transaction that has finished with the value holds nothing back.
    let open = |pause: &dyn Fn()| atomically(|tx| tx.read_with(&var, |_| ()).map(|()| pause()));
    while_paused(open, || {
        var.store(None);
        assert_eq!(drops.try_recv(), Ok((thread::current().id(), false)));
    });
}

#[test]
fn or_else_its_last_reader_does_as_the_run_or_the_load_ends() {
    for last_is_a_run in [false, true] {
        let (var, drops) = reporter();
        let read = |is_a_run, pause: &dyn Fn()| match is_a_run {
            true => atomically(|tx| tx.read_with(&var, |_| pause())),
            false => var.load_with(|_| pause()),
        };
        read(last_is_a_run, &|| {
            let replace = || meanwhile(|tx| Ok(tx.write(&var, None)));
            while_paused(|pause| read(!last_is_a_run, pause), replace);
            assert!(drops.try_recv().is_err());
        });
        assert_eq!(drops.try_recv(), Ok((thread::current().id(), false)));
    }
}

#[test]
fn a_load_inside_a_run_leaves_the_destructor_until_the_run_is_over() {
    let (var, drops) = reporter();
    atomically(|_| Ok(var.load_with(|_| meanwhile(|tx| Ok(tx.write(&var, None))))));
    assert_eq!(drops.try_recv(), Ok((thread::current().id(), false)));
}

#[test]
fn a_thread_that_pops_once_and_idles_keeps_no_list_alive() {
    let (token, queue, other) = (Token::default(), TQueue::new(), TVar::new(Some(0)));
    let push = || atomically(|tx| queue.push(tx, token.clone()));
    (0..100).for_each(|_| push());
    let open = |pause: &dyn Fn()| atomically(|tx| tx.read(&other).map(|_| pause()));
    let pop_and_idle = |pause: &dyn Fn()| {
        atomically(|tx| queue.pop(tx));
        pause();
    };
    while_paused(open, || {
        while_paused(pop_and_idle, || {
            for _ in 0..20_000 {
                push();
                atomically(|tx| queue.pop(tx));
            }
            assert_eq!(token.others(), 99);
        });
    });
}

#[test]
fn a_run_that_stalls_after_a_push_and_a_pop_keeps_no_later_item_alive() {
    let (token, queue) = (Token::default(), TQueue::bounded(4));
    let pass_one = |tx: &mut txn::Transaction| {
        queue.push(tx, token.clone())?;
        queue.pop(tx).map(drop)
    };
    atomically(|tx| queue.push(tx, token.clone()));
    let stall = |pause: &dyn Fn()| atomically(|tx| pass_one(tx).map(|()| pause()));
    while_paused(stall, || {
        (0..1_000).for_each(|_| atomically(pass_one));
        // One in the queue, and the stalled run's own.
        assert_eq!(token.others(), 2);
    });
}

#[test]
fn removed_entries_and_a_dropped_map_go_while_another_transaction_is_open() {
    let token = Token::default();
    let map = TMap::from_iter((0..20_000).map(|key| (key, token.clone())));
    let (other, same) = (TVar::new(Some(0)), map.clone());
    let open = |pause: &dyn Fn()| {
        let mut map = Some(same);
        atomically(|tx| {
            map.take().map(|map| map.len(tx)).transpose()?;
            tx.read(&other).map(|_| pause())
        });
    };
    while_paused(open, || {
        (0..15_000).for_each(|key| drop(atomically(|tx| map.remove(tx, &key))));
        assert_eq!(token.others(), 5_000);
        drop(map);
        assert_eq!(token.others(), 0);
    });
}

#[test]
fn a_sleeper_keeps_no_variable_alive() {
    let (token, wake) = (Token::default(), TVar::new(false));
    let slot = TVar::new(TVar::new(token.clone()));
    let mut sleeper = Box::pin(txn::atomically_async(|tx| {
        tx.read_with(&slot.load(), |_| ())?;
        tx.retry_unless(tx.read(&wake)?)
    }));
    assert!(futures::FutureExt::now_or_never(sleeper.as_mut()).is_none());
    slot.store(TVar::default());
    assert_eq!(token.others(), 0);
}

#[test]
fn flush_waits_for_a_value_that_was_left_to_its_reader() {
    let (var, drops) = reporter();
    let (reading, replaced) = (Gate::default(), Gate::default());
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            var.load_with(|_| {
                reading.open();
                replaced.wait();
                (0..1000).for_each(|_| thread::yield_now());
            });
        });
        reading.wait();
        var.store(None);
        assert!(drops.try_recv().is_err());
        replaced.open();
        txn::flush();
        assert_eq!(drops.try_recv(), Ok((reader.thread().id(), false)));
    });
}

#[test]
fn flush_refuses_to_wait_for_itself() {
    let (report, reports) = mpsc::channel();
    let var = TVar::new(on_drop(move || {
        report.send(panic_message(txn::flush)).unwrap()
    }));
    var.store(None);
    for message in [
        reports.try_recv().unwrap(),
        panic_message(|| var.load_with(|_| txn::flush())),
        panic_message(|| atomically(|_| Ok(txn::flush()))),
    ] {
        assert!(message.contains("wait for itself"), "{message}");
    }
}

#[test]
fn a_destructor_can_tell_that_it_is_inside_a_transaction() {
    let (var, drops) = reporter();
    let mut var = Some(var);
    atomically(|_| Ok(drop(var.take())));
    assert_eq!(drops.try_recv(), Ok((thread::current().id(), true)));
}

#[test]
fn flush_in_the_destructor_of_an_unpublished_write_does_not_wait_for_its_own_thread() {
    let ((var, drops), other) = (reporter(), TVar::new(None));
    let aborted = txn::try_atomically::<(), _>(|tx| {
        tx.write(&other, on_drop(txn::flush));
        tx.read_with(&var, |_| meanwhile(|tx| Ok(tx.write(&var, None))))?;
        tx.abort(())
    });
    assert!(aborted.is_err() && drops.try_recv().is_ok());
}

#[test]
fn the_same_holds_in_the_destructor_of_a_thread_local() {
    use std::cell::Cell;
    use std::sync::Arc;

    thread_local!(static LAST: Cell<Option<Arc<crate::support::OnDrop>>> = const { Cell::new(None) });
    let (var, drops) = reporter();
    let ending = thread::spawn(move || {
        let replace = move || var.load_with(|_| meanwhile(|tx| Ok(tx.write(&var, None))));
        // Made before the engine's thread-locals, and so dropped after them.
        LAST.set(on_drop(move || atomically(|_| Ok(replace()))));
        TVar::new(0).store(1);
    });
    let id = ending.thread().id();
    ending.join().unwrap();
    assert_eq!(drops.try_recv(), Ok((id, false)));
}
