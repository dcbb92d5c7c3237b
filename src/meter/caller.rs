//! A thread or task that holds a lock, or waits for it.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::hang::escaped;
use super::{Mode, seconds};

/// One of a lock's [`holders`](super::LockStats::holders) or
/// [`waiters`](super::LockStats::waiters).
///
/// It displays as, say, `write at src/main.rs:7:20 by thread 'main' for 3.0s`.
///
/// ```
/// use waitline::{MeteredExt, MeteredMutex};
///
/// let carts = MeteredMutex::new(0);
/// let _held = carts.lock();
/// let holder = &carts.stats().holders[0];
/// assert!(holder.site.starts_with(file!()));
/// assert_eq!(holder.thread.as_deref(), std::thread::current().name());
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Caller {
    /// What it holds, or asks for.
    pub mode: Mode,
    /// Where it asked, as `file:line:column`.
    pub site: String,
    /// How long it has held the lock in this mode, or has waited. On a lock so busy that holds are
    /// sampled, a hold may seem up to about 4 ms shorter.
    #[serde(with = "seconds")]
    pub age: Duration,
    /// The name of the thread on which it asked or entered. A guard may have been sent on since.
    pub thread: Option<String>,
    /// A number for that thread, which no other in the process has.
    pub thread_id: u64,
    /// If it asked through a future, a number for its task, which no other living task has.
    pub task_id: Option<u64>,
    /// Whether it is a waiting thread that will give up at a deadline.
    pub has_deadline: bool,
    /// Whether it is a future that holds the lock, but has not been polled since it was granted.
    pub is_unpolled: bool,
    /// How long such a future had waited until then.
    #[serde(with = "seconds")]
    pub(crate) waited_unpolled: Duration,
}

impl Caller {
    /// Its mode and its site, in words.
    pub(super) fn request(&self) -> String {
        format!("{} at {}", self.mode, escaped(&self.site))
    }

    /// Its thread or its task, in words.
    pub(super) fn who(&self) -> String {
        let thread = match &self.thread {
            Some(name) => format!("thread '{}'", escaped(name)),
            None => format!("thread {}", self.thread_id),
        };
        match self.task_id {
            Some(task) => format!("task {:04x} on {thread}", task & 0xffff),
            None => thread,
        }
    }
}

impl fmt::Display for Caller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} by {} for {:.1?}",
            self.request(),
            self.who(),
            self.age
        )?;
        if self.is_unpolled {
            f.write_str(" (a future that was granted the lock and has not been polled since)")?;
        }
        Ok(())
    }
}
