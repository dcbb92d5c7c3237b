//! The bounded FIFO line, and the submitters who wait for room in it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::meter::{Arrivals, Meter};
use super::task::Task;
use crate::txn::engine::contain_panic;

/// Wakers and tasks are user code, so none is woken, cloned or dropped under the mutex.
pub(super) struct Line {
    state: Mutex<State>,
    /// Tells workers of a task, or of the close.
    work: Condvar,
    /// Tells the timer of an earlier deadline, or that it is no longer needed.
    timer: Condvar,
}

pub(super) type Tasks = VecDeque<(u64, Box<dyn Task>)>;

pub(super) struct State {
    /// In order of their tickets.
    tasks: Tasks,
    capacity: usize,
    /// Submitters who wait for room, by ticket. There are none while there is room. One with no
    /// waker has been woken for its deadline.
    submitters: BTreeMap<u64, Option<Waker>>,
    /// Slots kept for submitters who have been woken and have not yet come back. One that never
    /// does, such as a future that is no longer polled, holds up nobody beyond its own slot.
    promised: usize,
    next_ticket: u64,
    /// The firm deadlines of the tasks and the submitters, with their tickets.
    deadlines: BTreeSet<(Instant, u64)>,
    /// When the timer will next wake by itself.
    alarm: Option<Instant>,
    closed: bool,
    pub(super) arrivals: Arrivals,
}

impl State {
    pub(super) fn queued(&self) -> usize {
        self.tasks.len()
    }

    fn has_room(&self) -> bool {
        self.tasks.len() + self.promised < self.capacity
    }

    /// Promises a free slot, if there is one, to the first submitter, and gives its waker.
    fn next_submitter(&mut self) -> Option<Waker> {
        if !self.has_room() {
            return None;
        }
        let (_, waker) = self.submitters.pop_first()?;
        self.promised += 1;
        waker
    }

    fn take_ticket(&mut self) -> u64 {
        self.next_ticket += 1;
        self.next_ticket
    }

    fn forget_deadline(&mut self, deadline: Option<Instant>, ticket: u64) {
        if let Some(deadline) = deadline {
            self.deadlines.remove(&(deadline, ticket));
        }
    }

    fn position(&self, ticket: u64) -> Option<usize> {
        (self
            .tasks
            .binary_search_by_key(&ticket, |(ticket, _)| *ticket))
        .ok()
    }

    fn is_drained(&self) -> bool {
        self.closed && self.tasks.is_empty()
    }
}

/// Follows each step that frees a slot.
fn unlock_and_wake_next(mut state: MutexGuard<'_, State>) {
    let next = state.next_submitter();
    drop(state);
    next.into_iter().for_each(wake);
}

fn wake(waker: Waker) {
    contain_panic("a submitter's waker", || waker.wake());
}

impl Line {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            state: Mutex::new(State {
                tasks: VecDeque::new(),
                capacity,
                submitters: BTreeMap::new(),
                promised: 0,
                next_ticket: 0,
                deadlines: BTreeSet::new(),
                alarm: None,
                closed: false,
                arrivals: Arrivals::default(),
            }),
            work: Condvar::new(),
            timer: Condvar::new(),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// The next task for a worker. `None` once the line is closed and empty.
    pub(super) fn next_task(&self) -> Option<Box<dyn Task>> {
        let mut state = self.lock();
        self.work
            .wait_while(&mut state, |state| state.tasks.is_empty() && !state.closed);
        self.take_task(state, 0)
    }

    /// The next task whose firm deadline passes in line. Meanwhile wakes each submitter whose does.
    /// `None` once the line is closed and empty.
    pub(super) fn next_expired(&self) -> Option<Box<dyn Task>> {
        let mut state = self.lock();
        while !state.is_drained() {
            let first = state.deadlines.first().copied();
            state.alarm = first.map(|(deadline, _)| deadline);
            let Some((deadline, ticket)) = first else {
                self.timer.wait(&mut state);
                continue;
            };
            if Instant::now() < deadline {
                self.timer.wait_until(&mut state, deadline);
            } else if let Some(index) = state.position(ticket) {
                return self.take_task(state, index);
            } else {
                state.deadlines.pop_first();
                let waker = state.submitters.get_mut(&ticket).and_then(Option::take);
                MutexGuard::unlocked(&mut state, || waker.into_iter().for_each(wake));
            }
        }
        None
    }

    /// The task with this ticket, if it is still in line.
    pub(super) fn withdraw(&self, ticket: u64) -> Option<Box<dyn Task>> {
        let state = self.lock();
        let index = state.position(ticket)?;
        self.take_task(state, index)
    }

    fn take_task(&self, mut state: MutexGuard<'_, State>, index: usize) -> Option<Box<dyn Task>> {
        let (ticket, task) = state.tasks.remove(index)?;
        state.forget_deadline(task.firm_deadline(), ticket);
        state.arrivals.started += 1;
        state.arrivals.waits.end(task.submitted_at());
        if state.is_drained() {
            self.timer.notify_one();
        }
        unlock_and_wake_next(state);
        Some(task)
    }

    fn note_deadline(&self, state: &mut State, deadline: Option<Instant>, ticket: u64) {
        let Some(deadline) = deadline else { return };
        state.deadlines.insert((deadline, ticket));
        if state.alarm.is_none_or(|alarm| deadline < alarm) {
            state.alarm = Some(deadline);
            self.timer.notify_one();
        }
    }

    /// Refuses all submitters from now on, including those who wait.
    pub(super) fn close(&self) {
        drop(self.close_and_take(false));
    }

    /// Closes the line, and takes its tasks out if `take` is set.
    pub(super) fn close_and_take(&self, take: bool) -> Tasks {
        let mut state = self.lock();
        state.closed = true;
        let submitters = mem::take(&mut state.submitters);
        let mut tasks = VecDeque::new();
        if take {
            mem::swap(&mut tasks, &mut state.tasks);
            state.arrivals.handed_back += tasks.len() as u64;
            for (_, task) in &tasks {
                state.arrivals.waits.end(task.submitted_at());
            }
        }
        drop(state);
        self.work.notify_all();
        self.timer.notify_one();
        submitters.into_values().flatten().for_each(wake);
        tasks
    }
}

/// One submitter's claim on the line. Dropping it lets the next submitter move up.
pub(super) struct Place<'a> {
    line: &'a Line,
    submitted_at: Instant,
    deadline: Option<Instant>,
    /// In an open line, a ticket that is not among the submitters has been promised a slot.
    ticket: Option<u64>,
}

/// How a wait for room ended.
pub(super) enum Entry {
    /// With this ticket.
    Entered(u64),
    /// At the firm deadline. The job counts as submitted.
    Expired,
    Closed,
}

impl<'a> Place<'a> {
    pub(super) fn new(line: &'a Line, task: &dyn Task) -> Self {
        Self {
            line,
            submitted_at: task.submitted_at(),
            deadline: task.firm_deadline(),
            ticket: None,
        }
    }

    /// Adds the task that `make` gives, once there is room for it and for all who came before.
    pub(super) fn poll_enter(
        &mut self,
        context: &Context<'_>,
        meter: &Meter,
        make: impl FnOnce() -> Box<dyn Task>,
    ) -> Poll<Entry> {
        let waker = context.waker().clone();
        let mut state = self.line.lock();
        if state.closed {
            return Poll::Ready(Entry::Closed);
        }
        if self.ticket.is_none() {
            state.arrivals.waits.begin(self.submitted_at);
        }
        let must_wait = match self.ticket {
            Some(ticket) => state.submitters.contains_key(&ticket),
            None => !state.has_room(),
        };
        let has_expired = |deadline| deadline <= Instant::now();
        if must_wait && !(self.ticket.is_some() && self.deadline.is_some_and(has_expired)) {
            let ticket = *self.ticket.get_or_insert_with(|| state.take_ticket());
            self.line.note_deadline(&mut state, self.deadline, ticket);
            let _replaced = state.submitters.insert(ticket, Some(waker));
            drop(state);
            return Poll::Pending;
        }
        let waited = self.ticket.take();
        let _waker = waited.and_then(|ticket| {
            state.forget_deadline(self.deadline, ticket);
            state.submitters.remove(&ticket)
        });
        let entry = if must_wait {
            state.arrivals.started += 1;
            state.arrivals.waits.end(self.submitted_at);
            Entry::Expired
        } else {
            state.promised -= usize::from(waited.is_some());
            let ticket = state.take_ticket();
            state.tasks.push_back((ticket, make()));
            self.line.note_deadline(&mut state, self.deadline, ticket);
            Entry::Entered(ticket)
        };
        let queued = state.tasks.len();
        state.arrivals.record_entry(queued, waited.is_some(), meter);
        drop(state);
        self.line.work.notify_one();
        Poll::Ready(entry)
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let mut state = self.line.lock();
            state.arrivals.waits.end(self.submitted_at);
            state.forget_deadline(self.deadline, ticket);
            if state.closed {
                return;
            }
            let waker = state.submitters.remove(&ticket);
            state.promised -= usize::from(waker.is_none());
            state.arrivals.rejected += 1;
            state.arrivals.rejected_wait += self.submitted_at.elapsed();
            unlock_and_wake_next(state);
        }
    }
}
