//! A mutex for holds of a few instructions.
//!
//! Its release is a plain store. One that could wake a sleeper would need a second locked
//! instruction, and that is a fifth of what an item costs. So a waiter is never woken: it spins,
//! then yields, and then naps, which lets a holder of lower priority run.

use std::time::Duration;
use std::{hint, thread};

use spin::mutex::SpinMutex;
pub(super) use spin::mutex::SpinMutexGuard as ShortGuard;

const SPINS: u32 = 6;
const YIELDS: u32 = 16;
const NAP: Duration = Duration::from_micros(50);

pub(super) struct ShortLock<T>(SpinMutex<T>);

impl<T> ShortLock<T> {
    pub(super) fn new(value: T) -> Self {
        Self(SpinMutex::new(value))
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<ShortGuard<'_, T>> {
        self.0.try_lock()
    }

    #[inline]
    pub(super) fn lock(&self) -> ShortGuard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait())
    }

    #[cold]
    fn wait(&self) -> ShortGuard<'_, T> {
        let mut round = 0;
        loop {
            match round {
                ..SPINS => (0..4 << round).for_each(|_| hint::spin_loop()),
                _ if round < SPINS + YIELDS => thread::yield_now(),
                _ => thread::sleep(NAP),
            }
            round = round.saturating_add(1);
            if !self.0.is_locked()
                && let Some(guard) = self.try_lock()
            {
                return guard;
            }
        }
    }
}
