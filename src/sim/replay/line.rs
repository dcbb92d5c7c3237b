//! Who is inside, and who is next.

use std::collections::VecDeque;

use crate::meter::Mode;

/// The lock's ordering rule. An executor is a lock that so many writers can hold at once.
#[derive(Debug, Default)]
pub(super) struct Line {
    most_writers: u32,
    /// By mode. An upgraded holder counts as a writer.
    inside: [u32; 3],
    /// By mode, each with its ticket.
    waiting: [VecDeque<(u64, usize)>; 4],
    tickets: u64,
}

impl Line {
    pub(super) fn new(most_writers: u32) -> Self {
        Self {
            most_writers,
            ..Self::default()
        }
    }

    pub(super) fn waiters(&self) -> usize {
        self.waiting.iter().map(VecDeque::len).sum()
    }

    /// One that asks to upgrade has left as an upgradable reader.
    pub(super) fn join(&mut self, who: usize, mode: Mode) {
        self.tickets += 1;
        self.waiting[mode as usize].push_back((self.tickets, who));
    }

    pub(super) fn enter(&mut self, mode: Mode) {
        self.inside[(mode as usize).min(2)] += 1;
    }

    pub(super) fn leave(&mut self, mode: Mode) {
        self.inside[(mode as usize).min(2)] -= 1;
    }

    /// Lets in one who waits for nothing any more, if there is one.
    pub(super) fn admit(&mut self) -> Option<usize> {
        let [readers, upgradables, writers] = self.inside;
        let first = |line: &VecDeque<(u64, usize)>| line.front().map_or(u64::MAX, |it| it.0);
        let [read, upgradable, write, upgrade] = self.waiting.each_ref().map(first);
        let mode = if upgrade != u64::MAX {
            (readers == 0).then_some(Mode::Upgrade)?
        } else if writers >= self.most_writers {
            return None;
        } else if read < write {
            Mode::Read
        } else if upgradable < write {
            (upgradables == 0).then_some(Mode::Upgradable)?
        } else {
            (readers + upgradables == 0).then_some(Mode::Write)?
        };
        let (_, who) = self.waiting[mode as usize].pop_front()?;
        self.enter(mode);
        Some(who)
    }
}
