//! What metered locks offer beyond plain ones.

use std::sync::Arc;
use std::time::{Duration, Instant};

use self::sealed::{HasMeter, Meter};
use crate::lock::access::Lock;
use crate::lock::{MeteredMutex, MeteredReadMostlyRwLock, MeteredRwLock};
use crate::meter::{LockStats, Trace};
use crate::os;

/// The meter's controls on [`MeteredRwLock`], [`MeteredReadMostlyRwLock`] and [`MeteredMutex`].
///
/// ```
/// use waitline::{MeteredExt, MeteredRwLock, meter};
///
/// let prices = MeteredRwLock::named("prices", vec![3, 5]);
/// prices.write().push(8);
/// assert_eq!(prices.stats().write.requests, 1);
/// assert_eq!(meter::snapshot().locks[0].name.as_deref(), Some("prices"));
/// ```
pub trait MeteredExt<T: ?Sized>: HasMeter {
    /// A lock that goes by `name` in its events and in every [snapshot](crate::meter::snapshot).
    fn named(name: impl Into<String>, value: T) -> Self
    where
        T: Sized,
        Self: From<T>,
    {
        let lock = Self::from(value);
        lock.set_name(name);
        lock
    }

    /// Names a lock that exists already, such as a `static` one, or renames it.
    fn set_name(&self, name: impl Into<String>) {
        Self::meter(self).0.set_name(name.into());
    }

    /// What the lock has measured since its first use, and who holds it and waits for it now. It
    /// never waits for the lock itself.
    fn stats(&self) -> LockStats {
        Self::meter(self).0.stats(os::now())
    }

    /// Sets how long a wait and a hold must be to count as long. Both start at 10 ms.
    ///
    /// A long one emits a `tracing` warning with the target `waitline::lock` when its hold
    /// ends or it gives up; see [`flush_events`](crate::meter::flush_events). A long hold is also
    /// added to [`LockStats::long_holds`]. On a lock so busy that holds are sampled, one that is not
    /// may seem up to about 4 ms shorter, unless it made someone wait.
    fn set_long_thresholds(&self, wait: Duration, hold: Duration) {
        Self::meter(self).0.set_long_thresholds(wait, hold);
    }

    /// Starts to record single requests, in place of any trace under way.
    ///
    /// Recording stops by itself after `limit` requests, or [`Trace::LIMIT`] if that is less.
    /// Until then every request is timed, which costs each a few hundred nanoseconds.
    ///
    /// ```
    /// use waitline::{MeteredExt, MeteredRwLock};
    ///
    /// let lock = MeteredRwLock::new(0);
    /// lock.start_trace(100_000);
    /// *lock.write() += 1;
    ///
    /// let mut csv = Vec::new();
    /// lock.finish_trace().write_csv(&mut csv)?;
    /// assert_eq!(csv.split(|&byte| byte == b'\n').count(), 3);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    fn start_trace(&self, limit: usize) {
        Self::meter(self).0.replace_trace(Some(limit));
    }

    /// Stops recording, and returns the requests that came and left since
    /// [`start_trace`](Self::start_trace). Without that call the trace is empty.
    fn finish_trace(&self) -> Trace {
        let trace = Self::meter(self).0.replace_trace(None);
        trace.map_or_else(|| Trace::new(Instant::now(), 0), Trace::finish)
    }
}

mod sealed {
    #[derive(Debug)]
    pub struct Meter<'a>(pub(super) &'a super::Arc<crate::lock::metered::Recorder>);

    pub trait HasMeter {
        #[doc(hidden)]
        fn meter(lock: &Self) -> Meter<'_>;
    }
}

macro_rules! metered {
    ($($lock:ident),+) => {$(
        impl<T: ?Sized> MeteredExt<T> for $lock<T> {}

        impl<T: ?Sized> HasMeter for $lock<T> {
            fn meter(lock: &Self) -> Meter<'_> {
                Meter(lock.raw_lock().meter.recorder())
            }
        }
    )+};
}

metered!(MeteredRwLock, MeteredReadMostlyRwLock, MeteredMutex);
