//! The intrusive line of waiters: a ring behind a mutex, and an inbox in front of that mutex.
//!
//! A request that finds the mutex taken pushes its node on the inbox before it blocks, and
//! whoever adds to the ring empties the inbox first. So the mutex, which is not fair, has no say
//! in the order.
//!
//! # Invariants
//!
//! - **L1.** Every link that can be reached from the inbox, the ring or a [`Batch`] satisfies N1.
//! - **L2.** The ring holds upgrades first, then the other waiters in an order that agrees with
//!   their arrival wherever two of them conflict.
//! - **L3.** In a lock's line, no reader or writer stands at or before `summary.passed`. In a
//!   condition variable's, just those who are notified do.

use std::pin::Pin;
use std::ptr::{self, NonNull};
use std::sync::PoisonError;
use std::task::Waker;

use arrayvec::ArrayVec;

use super::waiter::{Link, Linked, Notice, Summary, Waiter, Wake};
use crate::meter::Mode;
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::bare::{Mutex, MutexGuard};
use crate::sync::{Checkpoint, UNDER_LOOM, const_unless_loom};

/// Wake-ups run outside the line's mutex, this many at a time.
const WAKES_AT_ONCE: usize = if UNDER_LOOM { 1 } else { 32 };

pub(super) struct Line {
    /// The newest waiter that is not in the ring yet. Each points to the one before by `next`.
    inbox: AtomicPtr<Waiter>,
    first: Mutex<Option<Link>>,
    pub(super) checkpoint: Checkpoint,
}

impl Line {
    const_unless_loom! {
        pub(super) fn new() -> Self {
            Self {
                inbox: AtomicPtr::new(ptr::null_mut()),
                first: Mutex::new(None),
                checkpoint: Checkpoint::new(),
            }
        }
    }

    pub(super) fn lock(&self) -> Locked<'_> {
        // Nothing under the mutex can panic.
        Locked::new(
            self,
            self.first.lock().unwrap_or_else(PoisonError::into_inner),
        )
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<Locked<'_>> {
        Some(Locked::new(self, self.first.try_lock().ok()?))
    }

    /// Whether a task's waiter has been signalled. If not, `waker` will be woken when it is.
    ///
    /// # Safety
    ///
    /// The waiter was linked into this line, and has not been withdrawn since.
    pub(super) unsafe fn poll(&self, waiter: Pin<&Waiter>, waker: &Waker) -> bool {
        if waiter.is_signalled() {
            return true;
        }
        // Cloning and dropping a waker run foreign code, so both stay outside the mutex.
        let waker = waker.clone();
        let line = self.lock();
        if waiter.is_signalled() {
            drop(line);
            return true;
        }
        // SAFETY: we hold the mutex of the waiter's line, and it is not signalled (N2).
        let old = unsafe { waiter.set_waker(waker) };
        drop(line);
        drop(old);
        false
    }

    /// Gives `waiter` its position without the mutex.
    ///
    /// # Safety
    ///
    /// The waiter is in no list, and the caller upholds N1.
    pub(super) unsafe fn post(&self, waiter: Pin<&Waiter>) {
        // The exchange compares addresses, so the `next` that it confirms may have been read from
        // an earlier node at the same place. `append_reversed` goes by the address alone.
        waiter.link().0.expose_provenance();
        // Relaxed: the newest waiter is only pointed to here, never read.
        let mut newest = self.inbox.load(Relaxed);
        loop {
            waiter
                .next
                .set(NonNull::new(newest).map_or(Link::NONE, Link));
            // Release: publishes the node to the thread that empties the inbox.
            match self.inbox.compare_exchange_weak(
                newest,
                waiter.link().0.as_ptr(),
                Release,
                Relaxed,
            ) {
                Ok(_) => return,
                Err(seen) => newest = seen,
            }
        }
    }
}

/// What stands before the first writer.
#[derive(Clone, Copy, Default)]
pub(super) struct Run {
    pub(super) readers: usize,
    /// The mode of the first waiter that is no reader.
    pub(super) leader: Option<Mode>,
}

/// The line, with its mutex held.
pub(super) struct Locked<'a> {
    inbox: &'a AtomicPtr<Waiter>,
    first: MutexGuard<'a, Option<Link>>,
    summary: Summary,
}

impl<'a> Locked<'a> {
    #[inline]
    fn new(line: &'a Line, first: MutexGuard<'a, Option<Link>>) -> Self {
        let mut locked = Self {
            inbox: &line.inbox,
            first,
            summary: Summary::default(),
        };
        if let Some(first) = *locked.first {
            locked.summary = locked.node(first).summary.get();
        }
        locked
    }

    /// Moves the inbox to the back of the ring.
    #[inline]
    pub(super) fn collect(&mut self) {
        // Relaxed: callers have acquired the marks of every waiter that must not be missed (S5).
        if !self.inbox.load(Relaxed).is_null() {
            // Acquire: pairs with the pushes in `post`.
            self.append_reversed(self.inbox.swap(ptr::null_mut(), Acquire));
        }
    }

    #[cold]
    fn append_reversed(&mut self, newest: *mut Waiter) {
        let mut rest = NonNull::new(newest).map_or(Link::NONE, Link);
        let mut oldest = Link::NONE;
        while rest != Link::NONE {
            let older = self.node(rest).next.replace(oldest);
            (oldest, rest) = (rest, Link(NonNull::with_exposed_provenance(older.0.addr())));
        }
        while oldest != Link::NONE {
            let newer = self.node(oldest).next.get();
            self.insert(self.last(), oldest);
            oldest = newer;
        }
    }

    fn node(&self, link: Link) -> &Waiter {
        // SAFETY: links come to this private method only from the lists (L1) or from callers
        // that vouch for N1, and no waiter is let go while `self` is borrowed.
        unsafe { link.get() }
    }

    /// The waiters, leaving out an upgrade.
    pub(super) fn len(&self) -> usize {
        self.summary.len
    }

    pub(super) fn writers(&self) -> usize {
        self.summary.writers
    }

    pub(super) fn first_mode(&self) -> Option<Mode> {
        self.first.map(|first| self.node(first).mode)
    }

    /// The waiter after `link`, or the first one for `None`.
    fn after(&self, link: Option<Link>) -> Option<Link> {
        match link {
            Some(link) => {
                Some(self.node(link).next.get()).filter(|&next| Some(next) != *self.first)
            }
            None => *self.first,
        }
    }

    fn splice(&self, prev: Link, link: Link) {
        let next = self.node(prev).next.replace(link);
        self.node(next).prev.set(link);
        self.node(link).prev.set(prev);
        self.node(link).next.set(next);
    }

    fn cut(&self, link: Link) {
        let node = self.node(link);
        self.node(node.prev.get()).next.set(node.next.get());
        self.node(node.next.get()).prev.set(node.prev.get());
        node.linked.set(Linked::No);
    }

    /// Links a waiter after `prev`, or first for `None`.
    fn insert(&mut self, prev: Option<Link>, link: Link) {
        match prev.or_else(|| self.last()) {
            Some(prev) => self.splice(prev, link),
            None => {
                self.node(link).prev.set(link);
                self.node(link).next.set(link);
            }
        }
        if prev.is_none() {
            *self.first = Some(link);
        }
        self.node(link).linked.set(Linked::InLine);
        self.summary.len += usize::from(self.node(link).mode != Mode::Upgrade);
        self.summary.writers += usize::from(self.node(link).mode == Mode::Write);
    }

    fn last(&self) -> Option<Link> {
        self.first.map(|first| self.node(first).prev.get())
    }

    /// # Safety
    ///
    /// The waiter is in no list, and the caller upholds N1.
    #[inline]
    pub(super) unsafe fn push_back(&mut self, waiter: Pin<&Waiter>) {
        self.collect();
        self.insert(self.last(), waiter.link());
    }

    /// Links an upgrade, or a waiter that stood in front of the line, ahead of all it conflicts with.
    ///
    /// # Safety
    ///
    /// The waiter is in no list, and the caller upholds N1.
    pub(super) unsafe fn push_front(&mut self, waiter: Pin<&Waiter>) {
        let mut prev = None;
        match waiter.mode {
            Mode::Upgrade => {}
            Mode::Read if self.summary.passed.is_some() => prev = self.summary.passed,
            _ => {
                // There is more than one upgrade only if a future was leaked.
                while let Some(next) = self
                    .after(prev)
                    .filter(|&next| self.node(next).mode == Mode::Upgrade)
                {
                    prev = Some(next);
                }
                // The line was empty when this waiter came, so each node is searched again once.
                self.summary.passed = None;
            }
        }
        self.insert(prev, waiter.link());
    }

    fn remove(&mut self, link: Link) {
        let is_first = *self.first == Some(link);
        if self.summary.passed == Some(link) {
            self.summary.passed = (!is_first).then(|| self.node(link).prev.get());
        }
        if is_first {
            *self.first = self.after(Some(link));
        }
        self.summary.len -= usize::from(self.node(link).mode != Mode::Upgrade);
        self.summary.writers -= usize::from(self.node(link).mode == Mode::Write);
        self.cut(link);
    }

    /// Takes a waiter out of whichever list it is in, and says which that was.
    ///
    /// # Safety
    ///
    /// The waiter is in no list of another lock.
    pub(super) unsafe fn withdraw(&mut self, waiter: Pin<&Waiter>) -> Linked {
        let linked = waiter.linked.get();
        match linked {
            Linked::InLine => self.remove(waiter.link()),
            Linked::Admitted => self.cut(waiter.link()),
            Linked::No => {}
        }
        linked
    }

    /// Surveys the waiters before the first writer. [`admit_readers`](Self::admit_readers) moves
    /// `passed` over the same ones, which makes the two O(1) amortised.
    pub(super) fn survey(&self) -> Run {
        let mut run = Run {
            leader: self.first_mode().filter(|&mode| mode != Mode::Read),
            ..Run::default()
        };
        let mut at = self.summary.passed;
        while let Some(link) = self.after(at) {
            match self.node(link).mode {
                Mode::Read => run.readers += 1,
                mode => {
                    run.leader.get_or_insert(mode);
                    if mode == Mode::Write {
                        break;
                    }
                }
            }
            at = Some(link);
        }
        run
    }

    /// Moves every reader before the first writer to `batch`.
    pub(super) fn admit_readers(&mut self, batch: &mut Batch<'_>) {
        while let Some(link) = self.after(self.summary.passed) {
            match self.node(link).mode {
                Mode::Read => self.admit(link, batch),
                Mode::Write => break,
                Mode::Upgradable | Mode::Upgrade => self.summary.passed = Some(link),
            }
        }
    }

    pub(super) fn admit_first(&mut self, batch: &mut Batch<'_>) {
        if let Some(first) = *self.first {
            self.admit(first, batch);
        }
    }

    fn admit(&mut self, link: Link, batch: &mut Batch<'_>) {
        self.remove(link);
        if batch.wakes.is_full() {
            self.splice(batch.anchor.prev.get(), link);
            self.node(link).linked.set(Linked::Admitted);
            batch.has_overflow = true;
        } else {
            self.signal(link, batch);
        }
    }

    fn signal(&mut self, link: Link, batch: &mut Batch<'_>) {
        // SAFETY: we hold the mutex, and the caller has cut the only links to the waiter (L1).
        if let Some(wake) = unsafe { link.signal() } {
            batch.wakes.push(wake);
        }
    }

    /// Signals as many of the batch's remaining waiters as it has room for.
    fn signal_overflow(&mut self, batch: &mut Batch<'_>) {
        loop {
            let link = batch.anchor.next.get();
            batch.has_overflow = link != batch.anchor.link();
            if !batch.has_overflow || batch.wakes.is_full() {
                return;
            }
            self.cut(link);
            self.signal(link, batch);
        }
    }
}

/// The steps of a condition variable (L3).
impl Locked<'_> {
    pub(super) fn has_notified(&self) -> bool {
        self.summary.passed.is_some()
    }

    pub(super) fn has_unnotified(&self) -> bool {
        self.after(self.summary.passed).is_some()
    }

    /// False if all are notified already.
    pub(super) fn notify_next(&mut self, notice: Notice) -> bool {
        let Some(link) = self.after(self.summary.passed) else {
            return false;
        };
        self.node(link).notice.set(Some(notice));
        self.summary.passed = Some(link);
        true
    }

    pub(super) fn signal_first(&mut self) -> Option<Wake> {
        let first = (*self.first)?;
        self.remove(first);
        // SAFETY: we hold the mutex, and have cut the only links to the waiter (L1).
        unsafe { first.signal() }
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if let Some(first) = *self.first {
            self.node(first).summary.set(self.summary);
        }
    }
}

/// The waiters that one grant let in, to be woken outside the line's mutex.
///
/// Those for which `wakes` has no room wait in a ring around `anchor`. That ring is under the
/// line's mutex too, so a waiter can still leave it.
pub(super) struct Batch<'a> {
    wakes: ArrayVec<Wake, WAKES_AT_ONCE>,
    anchor: Pin<&'a Waiter>,
    has_overflow: bool,
}

impl<'a> Batch<'a> {
    /// # Safety
    ///
    /// `anchor` is in no list. The batch is used with one line, and ends with [`wake`](Self::wake).
    pub(super) unsafe fn new(anchor: Pin<&'a Waiter>) -> Self {
        anchor.prev.set(anchor.link());
        anchor.next.set(anchor.link());
        Self {
            wakes: ArrayVec::new(),
            anchor,
            has_overflow: false,
        }
    }

    /// Wakes everyone, with `line` unlocked. Never unwinds.
    pub(super) fn wake(&mut self, line: &Line) {
        loop {
            self.wakes.drain(..).for_each(Wake::wake);
            if !self.has_overflow {
                return;
            }
            line.lock().signal_overflow(self);
        }
    }
}
