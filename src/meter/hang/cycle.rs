//! Callers that wait for each other.

use std::fmt;
use std::sync::Arc;

use super::{MOST_SHOWN, list, quoted};
use crate::meter::Caller;

/// Callers that each wait for the next, and the last for the first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cycle {
    pub(super) links: Arc<[Link]>,
    pub(super) is_tentative: bool,
}

/// One wait in a [`Cycle`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The name of the lock.
    pub name: Option<String>,
    /// The lock's place in [`Snapshot::locks`](crate::meter::Snapshot::locks).
    pub index: usize,
    /// Who waits for it.
    pub waiter: Caller,
    /// Who is in the way, and is the next link's waiter.
    pub blocker: Caller,
    /// Whether the blocker does not hold the lock, but is ahead in its line.
    pub is_blocker_waiting: bool,
}

impl Cycle {
    /// The waits, in order. There is one if a caller waits for itself.
    #[must_use]
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// Whether it may yet end by itself: a wait in it is young or has a deadline, or it has a
    /// task, which can be cancelled or be doing several things at once.
    ///
    /// Any other is a deadlock, unless a guard in it has left the thread that took it: it was sent
    /// away, or a task took it by a blocking call and has moved.
    #[must_use]
    pub fn is_tentative(&self) -> bool {
        self.is_tentative
    }

    /// It all in a phrase, such as `Deadlock: 'a' -> 'b' -> 'a'`.
    pub(crate) fn summary(&self) -> String {
        let name = |link: &Link| quoted(link.name.as_deref());
        // A wait behind another wait is for the same lock as the next link.
        let mut held = self.links.iter().filter(|link| !link.is_blocker_waiting);
        let mut names: Vec<_> = held.by_ref().take(MOST_SHOWN).map(name).collect();
        names.extend(held.next().map(|_| "...".to_owned()));
        names.extend(names.first().cloned());
        let what = match self.is_tentative {
            true => "Possible deadlock",
            false => "Deadlock",
        };
        format!("{what}: {}", names.join(" -> "))
    }
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary())?;
        list(f, "  ", self.links.iter())
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (who, name) = (self.waiter.who(), quoted(self.name.as_deref()));
        let how = match self.is_blocker_waiting {
            true => "behind a wait",
            false => "which is held",
        };
        let (request, blocker) = (self.waiter.request(), &self.blocker);
        write!(f, "{who} asks {name} for {request}, {how} for {blocker}")
    }
}
