//! What takes too long to reach through the public interface.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Fcfs, Mode, Place, Relaxed, State, Waiter};

/// Places a thread's request, and says whether it got a place in the state word.
fn takes_the_front(state: &mut State, mode: Mode) -> bool {
    let (next, place) = state.place(mode, true);
    assert_ne!(place, Place::Inside);
    *state = next;
    place == Place::Front
}

/// A reader that falls back from the front goes to the head of the line, which is behind the deck.
#[test]
fn l10_nobody_takes_the_front_beside_an_earlier_request_that_it_could_overtake() {
    use Mode::{Read, Upgradable, Write};

    for first in [Read, Upgradable, Write] {
        for second in [Read, Upgradable, Write] {
            let mut state = State::FREE.with_holder(Write);
            assert!(takes_the_front(&mut state, first));
            let conflict =
                first == Write || second == Write || (first, second) == (Upgradable, Upgradable);
            assert_eq!(
                takes_the_front(&mut state, second),
                !conflict,
                "{first} and {second}"
            );
        }
    }
}

#[test]
fn nobody_takes_the_front_past_a_conflicting_request_in_line() {
    let behind_a_writer = State::FREE.with_holder(Mode::Write).with_line(true, true);
    for mode in [Mode::Read, Mode::Upgradable, Mode::Write] {
        assert!(!takes_the_front(&mut { behind_a_writer }, mode), "{mode}");
    }
}

/// Threads post to the inbox while the line's mutex is taken, which no test can hold them to.
#[test]
fn the_inbox_keeps_its_order_between_those_who_came_before_and_after() {
    let lock = Fcfs::new();
    assert!(lock.try_enter(Mode::Write));
    let waiters = [(); 5].map(|()| Box::pin(Waiter::new(Mode::Write)));
    for (number, waiter) in waiters.iter().enumerate() {
        // SAFETY: each waiter is new, and is signalled below (N1).
        unsafe {
            match number {
                0 | 4 => _ = lock.join(waiter.as_ref()),
                _ => lock.line.post(waiter.as_ref()),
            }
        }
    }
    let signalled = (0..5).map(|_| {
        lock.leave(Mode::Write);
        waiters
            .iter()
            .take_while(|waiter| waiter.is_signalled())
            .count()
    });
    assert_eq!(Vec::from_iter(signalled), [1, 2, 3, 4, 5]);
}

#[test]
fn leaked_read_guards_never_wrap_the_count() {
    let lock = Fcfs::new();
    let nearly_full = State::FREE.with_readers(u32::MAX as usize);
    lock.state.store(nearly_full.0, Relaxed);
    assert!(lock.try_enter(Mode::Read));
    let full = lock.peek();

    assert!(!lock.try_enter(Mode::Read));
    let Err(barred) = lock.enter(Mode::Read) else {
        panic!("a reader too many entered")
    };
    assert!(catch_unwind(AssertUnwindSafe(|| lock.take_place(Mode::Read, barred))).is_err());
    assert_eq!(lock.peek(), full);
    assert!(!lock.try_enter(Mode::Write));
}

/// Each route runs in a child process, since it must abort.
#[test]
#[cfg(unix)]
fn readers_that_cannot_be_refused_abort_before_the_count_wraps() {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    let Ok(route) = std::env::var("WAITLINE_WRAP_ROUTE") else {
        for route in ["downgrade", "line"] {
            let mut child = Command::new(std::env::current_exe().unwrap());
            child
                .arg("abort_before_the_count_wraps")
                .env("WAITLINE_WRAP_ROUTE", route);
            assert_eq!(
                child.output().unwrap().status.signal(),
                Some(libc::SIGABRT),
                "{route}"
            );
        }
        return;
    };
    let lock = Fcfs::new();
    lock.state
        .store(State::FREE.with_readers((3 << 31) - 1).0, Relaxed);
    for _ in 0..2 {
        if route == "downgrade" {
            assert!(lock.try_enter(Mode::Upgradable));
            lock.downgrade(Mode::Upgradable, Mode::Read);
        } else {
            let waiter = std::pin::pin!(Waiter::new(Mode::Read));
            // SAFETY: the waiter is new, and with no writer about it is signalled at once (N1).
            unsafe { lock.join(waiter.into_ref()) };
        }
    }
}
