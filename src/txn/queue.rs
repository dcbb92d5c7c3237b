//! The transactional queue.

use std::fmt;

use super::{Interrupt, TVar, Transaction};

/// A first-in-first-out queue that transactions push to and pop from.
///
/// Like a [`TVar`], it is a handle: a clone refers to the same queue. A push and a pop do not
/// conflict, unless one of them found the queue empty or full. Each takes O(1) time.
///
/// A run that fails must leave the item in the queue, so a pop clones it. Put a large item in an
/// `Arc`.
///
/// ```
/// use waitline::txn::{TQueue, atomically};
///
/// let (urgent, normal) = (TQueue::bounded(16), TQueue::new());
/// atomically(|tx| normal.push(tx, "sweep"));
/// let job = atomically(|tx| tx.or_else(|tx| urgent.pop(tx), |tx| normal.pop(tx)));
/// assert_eq!(job, "sweep");
/// ```
pub struct TQueue<T> {
    items: List<T>,
    bound: Option<Bound>,
}

#[expect(clippy::missing_errors_doc, reason = "said once for the whole block")]
/// Each method that takes a transaction fails with [`Interrupt`] when the run meets a conflict.
impl<T: Clone + Send + Sync + 'static> TQueue<T> {
    /// An empty queue with no bound.
    #[must_use]
    pub fn new() -> Self {
        Self {
            items: List::new(),
            bound: None,
        }
    }

    /// An empty queue that holds at most `capacity` items. Memory is taken only as it fills.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero.
    #[must_use]
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(capacity > 0, "a queue needs room for at least one item");
        let bound = Bound {
            capacity,
            never_used: TVar::new(capacity),
            vacated: List::new(),
        };
        Self {
            items: List::new(),
            bound: Some(bound),
        }
    }

    /// The most items that it holds, if it has a bound.
    #[must_use]
    pub fn capacity(&self) -> Option<usize> {
        self.bound.as_ref().map(|bound| bound.capacity)
    }

    /// Adds `item` at the back, or [retries](Transaction::retry) if the queue is full.
    pub fn push(&self, tx: &mut Transaction, item: T) -> Result<(), Interrupt> {
        self.try_push(tx, item)?.or_else(|_| tx.retry())
    }

    /// Adds `item` at the back, or gives it back if the queue is full.
    pub fn try_push(&self, tx: &mut Transaction, item: T) -> Result<Result<(), T>, Interrupt> {
        if let Some(bound) = &self.bound
            && !bound.take_room(tx)?
        {
            return Ok(Err(item));
        }
        self.items.push(tx, item).map(Ok)
    }

    /// Takes the item at the front, or [retries](Transaction::retry) if the queue is empty.
    pub fn pop(&self, tx: &mut Transaction) -> Result<T, Interrupt> {
        self.try_pop(tx)?.map_or_else(|| tx.retry(), Ok)
    }

    /// Takes the item at the front, if there is one.
    pub fn try_pop(&self, tx: &mut Transaction) -> Result<Option<T>, Interrupt> {
        let item = self.items.pop(tx)?;
        if let (Some(_), Some(bound)) = (&item, &self.bound) {
            bound.vacated.push(tx, ())?;
        }
        Ok(item)
    }

    /// A clone of the item at the front, if there is one.
    pub fn peek(&self, tx: &Transaction) -> Result<Option<T>, Interrupt> {
        self.items.with_first(tx, |_, node| node.item.clone())
    }

    /// The number of items. This conflicts with both pushes and pops.
    pub fn len(&self, tx: &Transaction) -> Result<usize, Interrupt> {
        let passed = |end| tx.read_with(end, |end: &End<T>| end.passed);
        Ok(passed(&self.items.back)?.wrapping_sub(passed(&self.items.front)?))
    }

    /// Whether there are no items.
    pub fn is_empty(&self, tx: &Transaction) -> Result<bool, Interrupt> {
        Ok(self.items.with_first(tx, |_, _| ())?.is_none())
    }
}

impl<T> Clone for TQueue<T> {
    fn clone(&self) -> Self {
        Self {
            items: self.items.clone(),
            bound: self.bound.clone(),
        }
    }
}

impl<T: Clone + Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows no items, as reading them takes a transaction.
impl<T> fmt::Debug for TQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TQueue").finish_non_exhaustive()
    }
}

/// The room that is left. One count of it would make the two ends conflict.
#[derive(Clone)]
struct Bound {
    capacity: usize,
    never_used: TVar<usize>,
    /// Pops add to this, and pushes take from it.
    vacated: List<()>,
}

impl Bound {
    fn take_room(&self, tx: &mut Transaction) -> Result<bool, Interrupt> {
        // To read that nothing is vacated would conflict with the next pop. Taking what is vacated
        // first keeps that list no longer than the queue has been.
        let never_used = tx.read(&self.never_used)?;
        if (never_used == 0 || !self.vacated.seems_empty(tx)) && self.vacated.pop(tx)?.is_some() {
            return Ok(true);
        }
        if never_used > 0 {
            tx.write(&self.never_used, never_used - 1);
        }
        Ok(never_used > 0)
    }
}

/// A linked list that ends in an empty link. Its two ends share a variable only while it is empty.
struct List<T> {
    front: TVar<End<T>>,
    back: TVar<End<T>>,
}

struct End<T> {
    link: Link<T>,
    /// The items that have come by. It may wrap.
    passed: usize,
}

type Link<T> = TVar<Option<Node<T>>>;

struct Node<T> {
    item: T,
    next: Link<T>,
}

impl<T> End<T> {
    fn moved_to(&self, link: &Link<T>) -> Self {
        Self {
            link: link.clone(),
            passed: self.passed.wrapping_add(1),
        }
    }
}

impl<T: Clone + Send + Sync + 'static> List<T> {
    fn new() -> Self {
        let link = TVar::compact(None);
        let [front, back] = [link.clone(), link].map(|link| TVar::new(End { link, passed: 0 }));
        Self { front, back }
    }

    fn push(&self, tx: &mut Transaction, item: T) -> Result<(), Interrupt> {
        let next = TVar::compact(None);
        let (last, back) =
            tx.read_with(&self.back, |end| (end.link.clone(), end.moved_to(&next)))?;
        tx.write(&last, Some(Node { item, next }));
        tx.write(&self.back, back);
        Ok(())
    }

    fn pop(&self, tx: &mut Transaction) -> Result<Option<T>, Interrupt> {
        let first = self.with_first(tx, |end, node| {
            (
                node.item.clone(),
                end.link.clone(),
                end.moved_to(&node.next),
            )
        })?;
        Ok(first.map(|(item, link, front)| {
            // Or a run that has stalled with this link would keep every later item alive.
            tx.write(&link, None);
            tx.write(&self.front, front);
            item
        }))
    }

    fn with_first<R>(
        &self,
        tx: &Transaction,
        look: impl FnOnce(&End<T>, &Node<T>) -> R,
    ) -> Result<Option<R>, Interrupt> {
        tx.read_with(&self.front, |end| {
            tx.read_with(&end.link, |node| node.as_ref().map(|node| look(end, node)))
        })?
    }

    /// A hint, which the transaction does not depend on.
    fn seems_empty(&self, tx: &Transaction) -> bool {
        tx.log.peek_with(&self.front.0, |end, _| {
            tx.log.peek_with(&end.link.0, |node, _| node.is_none())
        })
    }
}

impl<T> Clone for List<T> {
    fn clone(&self) -> Self {
        Self {
            front: self.front.clone(),
            back: self.back.clone(),
        }
    }
}
