//! Finds what is stuck, from who holds each lock and who waits for it.

mod cycle;
mod graph;
mod watchdog;

use std::cmp::Reverse;
use std::fmt;
use std::time::Duration;

pub use self::cycle::{Cycle, Link};
pub use self::watchdog::Watchdog;
use super::{Caller, LockStats, Snapshot, groups};

/// What is stuck in a snapshot. It displays as a report of a few lines for each finding.
///
/// ```
/// use std::time::Duration;
/// use waitline::{MeteredExt, MeteredMutex, meter};
///
/// let carts = MeteredMutex::named("carts", 0);
/// let _held = carts.lock();
/// std::thread::sleep(Duration::from_millis(20));
///
/// let hangs = meter::snapshot().hangs(Duration::from_millis(10));
/// assert_eq!(hangs.locks[0].name.as_deref(), Some("carts"));
/// println!("{hangs}");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hangs {
    /// Callers that wait for each other, the surest first. No two cycles share a caller.
    pub cycles: Vec<Cycle>,
    /// The locks with a hold or a wait that has lasted too long, the most time in waits first.
    pub locks: Vec<StuckLock>,
}

/// A lock with a hold or a wait that has lasted too long.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StuckLock {
    /// Its name, if it has one.
    pub name: Option<String>,
    /// Its place in [`Snapshot::locks`].
    pub index: usize,
    /// Who holds it, the longest hold first.
    pub holders: Vec<Caller>,
    /// Who waits for it, the longest wait first. There may be nobody.
    pub waiters: Vec<Caller>,
}

impl Snapshot {
    /// The locks with a hold or a wait that has lasted for at least `after`, and the cycles of
    /// callers that wait for each other.
    #[must_use]
    pub fn hangs(&self, after: Duration) -> Hangs {
        let is_stuck = |(_, stats): &(usize, &LockStats)| {
            let mut callers = stats.holders.iter().chain(&stats.waiters);
            callers.any(|caller| caller.age >= after)
        };
        let mut locks: Vec<_> = self.locks.iter().enumerate().filter(is_stuck).collect();
        locks.sort_by_cached_key(|(_, stats)| {
            let waits = super::time_lost::sum(stats.waiters.iter().map(|waiter| waiter.age));
            Reverse((waits, stats.oldest_hold()))
        });
        let stuck = |(index, stats): (usize, &LockStats)| StuckLock {
            name: stats.name.clone(),
            index,
            holders: stats.holders.clone(),
            waiters: stats.waiters.clone(),
        };
        Hangs {
            cycles: graph::cycles(&self.locks, after),
            locks: locks.into_iter().map(stuck).collect(),
        }
    }
}

impl Hangs {
    /// Whether nothing is stuck.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.cycles.is_empty() && self.locks.is_empty()
    }
}

/// So many cycles, locks, or callers of one lock are shown. The rest are counted.
const MOST_SHOWN: usize = 8;

/// Writes a line for each of the first `items`, after a line break.
fn list<T: fmt::Display>(
    f: &mut fmt::Formatter<'_>,
    indent: &str,
    mut items: impl ExactSizeIterator<Item = T>,
) -> fmt::Result {
    for item in items.by_ref().take(MOST_SHOWN) {
        write!(f, "\n{indent}{item}")?;
    }
    match items.len() {
        0 => Ok(()),
        more => write!(f, "\n{indent}and {more} more"),
    }
}

/// A lock's name in quotes, with no character in it that could start a line of its own.
fn quoted(name: Option<&str>) -> String {
    name.map_or("(no name)".into(), |name| format!("'{}'", escaped(name)))
}

pub(super) fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character.is_control() {
            true => safe.extend(character.escape_default()),
            false => safe.push(character),
        }
    }
    safe
}

impl fmt::Display for Hangs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("Nothing is stuck.");
        }
        let mut parts = Vec::new();
        parts.extend(self.cycles.iter().take(MOST_SHOWN).map(Cycle::to_string));
        parts.extend(self.locks.iter().take(MOST_SHOWN).map(StuckLock::to_string));
        for (count, what) in [(self.cycles.len(), "cycles"), (self.locks.len(), "locks")] {
            if count > MOST_SHOWN {
                parts.push(format!(
                    "Only {MOST_SHOWN} of the {count} {what} are shown."
                ));
            }
        }
        f.write_str(&parts.join("\n"))
    }
}

impl StuckLock {
    /// It all in a sentence, with the oldest holder.
    pub(crate) fn summary(&self) -> String {
        let held = match self.holders.first() {
            Some(holder) => format!("it is held for {holder}"),
            None => "no holder is known".to_owned(),
        };
        format!("{}, and {held}", self.line())
    }

    fn line(&self) -> String {
        match &self.waiters[..] {
            [] => "nobody waiting".to_owned(),
            [only] => format!("1 waiting for {:.1?}", only.age),
            all @ [first, ..] => format!("{} waiting for up to {:.1?}", all.len(), first.age),
        }
    }
}

impl fmt::Display for StuckLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match self.waiters.is_empty() {
            true => "Held for long",
            false => "Stuck",
        };
        let name = quoted(self.name.as_deref());
        write!(f, "{state}: lock {name}, with {}", self.line())?;
        list(f, "  holding: ", Alike::of(&self.holders))?;
        list(f, "  waiting: ", Alike::of(&self.waiters))
    }
}

/// The oldest of the callers that came from one site in one mode, and the number of the others.
struct Alike<'a>(&'a Caller, usize);

impl<'a> Alike<'a> {
    fn of(callers: &'a [Caller]) -> impl ExactSizeIterator<Item = Self> {
        let keyed = |it: &'a Caller| ((&it.site, it.mode, it.is_unpolled), it);
        let groups = groups(callers.iter().map(keyed)).into_iter();
        groups.map(|alike| Self(alike[0], alike.len() - 1))
    }
}

impl fmt::Display for Alike<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self(only, 0) => only.fmt(f),
            Self(oldest, others) => write!(f, "{oldest}, and {others} more from there"),
        }
    }
}
