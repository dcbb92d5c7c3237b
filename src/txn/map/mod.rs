//! The ordered transactional map.

mod node;
mod tree;

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::{Bound, RangeBounds};
use std::{fmt, mem};

use super::{Interrupt, TVar, Transaction};
use node::{Leaf, Link, Node, Seek};
use tree::{find, walk};

/// An ordered map that transactions read and write.
///
/// Like a [`TVar`], it is a handle: a clone refers to the same map. What a transaction learns
/// about a key or a range, including that it is empty, holds until that transaction commits.
///
/// Changing the value of a key conflicts only with transactions that use that key. Adding or
/// removing a key also conflicts with those that use one of about a dozen neighbouring keys.
/// Operations on one key take O(log n) time.
///
/// As with `BTreeMap`, keys whose order is inconsistent or changes give unspecified results, but
/// never undefined behaviour.
///
/// ```
/// use waitline::txn::{TMap, atomically};
///
/// let bookings = TMap::from_iter([(900, "Ada"), (1400, "Alan")]);
/// let booked = atomically(|tx| {
///     let free = bookings.range(tx, 1000..1200)?.is_empty();
///     if free {
///         bookings.insert(tx, 1030, "Grace")?;
///     }
///     Ok(free)
/// });
/// assert!(booked);
/// assert_eq!(atomically(|tx| bookings.len(tx)), 3);
/// ```
pub struct TMap<K, V> {
    root: Link<K, V>,
}

#[expect(clippy::missing_errors_doc, reason = "said once for the whole block")]
/// Each method that takes a transaction fails with [`Interrupt`] when the run meets a conflict.
impl<K, V> TMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// An empty map.
    #[must_use]
    pub fn new() -> Self {
        Self {
            root: TVar::compact(Node::Leaf(Leaf::empty())),
        }
    }

    /// A clone of the value for `key`.
    pub fn get<Q>(&self, tx: &Transaction, key: &Q) -> Result<Option<V>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.get_with(tx, key, V::clone)
    }

    /// Like [`get`](Self::get), but lends the value to `look`.
    ///
    /// ```
    /// # use waitline::txn::{TMap, atomically};
    /// let files = TMap::from_iter([("a.txt".to_owned(), vec![0_u8; 4096])]);
    /// assert_eq!(atomically(|tx| files.get_with(tx, "a.txt", Vec::len)), Some(4096));
    /// ```
    pub fn get_with<Q, R>(
        &self,
        tx: &Transaction,
        key: &Q,
        look: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        self.with_var(tx, key, |var| tx.read_with(var, look))
    }

    /// Whether `key` is present. A change of its value is no conflict.
    pub fn contains_key<Q>(&self, tx: &Transaction, key: &Q) -> Result<bool, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.with_var(tx, key, |_| Ok(()))?.is_some())
    }

    /// Sets the value for `key`, and gives the one it had.
    pub fn insert(&self, tx: &mut Transaction, key: K, value: V) -> Result<Option<V>, Interrupt> {
        let place = find(tx, &self.root, &Seek::At(&key), |link, leaf| {
            Ok(match leaf.search(&key) {
                Ok(index) => Place::Taken(leaf.entries[index].1.clone()),
                Err(_) if leaf.is_full() => Place::Full,
                Err(index) => Place::Free(link.clone(), index),
            })
        })?;
        match place {
            Place::Taken(var) => {
                let old = tx.read(&var)?;
                tx.write(&var, value);
                return Ok(Some(old));
            }
            Place::Full => tree::insert_and_split(tx, &self.root, (key, TVar::compact(value)))?,
            Place::Free(link, index) => {
                let entry = (key, TVar::compact(value));
                tx.modify(&link, |node| node.as_leaf().entries.insert(index, entry))?;
            }
        }
        Ok(None)
    }

    /// Lets `change` edit the value for `key`, if there is one. See [`Transaction::modify`].
    ///
    /// ```
    /// # use waitline::txn::{TMap, atomically};
    /// let stock = TMap::from_iter([("pens", 3)]);
    /// assert_eq!(atomically(|tx| stock.modify(tx, "pens", |n| *n += 1)), Some(()));
    /// assert_eq!(atomically(|tx| stock.remove(tx, "pens")), Some(4));
    /// ```
    pub fn modify<Q, R>(
        &self,
        tx: &mut Transaction,
        key: &Q,
        change: impl FnOnce(&mut V) -> R,
    ) -> Result<Option<R>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let var = self.with_var(tx, key, |var| Ok(var.clone()))?;
        var.map(|var| tx.modify(&var, change)).transpose()
    }

    /// Removes `key`, and gives the value it had.
    pub fn remove<Q>(&self, tx: &mut Transaction, key: &Q) -> Result<Option<V>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let found = find(tx, &self.root, &Seek::At(key), |link, leaf| {
            let Ok(index) = leaf.search(key) else {
                return Ok(None);
            };
            let old = tx.read(&leaf.entries[index].1)?;
            Ok(Some((old, link.clone(), index, leaf.entries.len() == 1)))
        })?;
        let Some((old, link, index, was_last)) = found else {
            return Ok(None);
        };
        tx.modify(&link, |node| node.as_leaf().entries.remove(index))?;
        if was_last {
            tree::remove_empty_leaf(tx, &self.root, key)?;
        }
        Ok(Some(old))
    }

    /// Clones of the entries in `range`, in order. A range that ends before it starts is empty.
    pub fn range<Q>(
        &self,
        tx: &Transaction,
        range: impl RangeBounds<Q>,
    ) -> Result<Vec<(K, V)>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut entries = Vec::new();
        self.scan(tx, range, |key, value| {
            entries.push((key.clone(), value.clone()));
            ControlFlow::<()>::Continue(())
        })?;
        Ok(entries)
    }

    /// Lends the entries in `range` to `visit`, in order, until it breaks with a result. The
    /// transaction depends only on the part that was scanned.
    ///
    /// ```
    /// # use waitline::txn::{TMap, atomically};
    /// use std::ops::ControlFlow::{Break, Continue};
    ///
    /// let rooms = TMap::from_iter([(101, false), (102, true), (201, true)]);
    /// let first_free = atomically(|tx| {
    ///     rooms.scan(tx, 100..200, |&room, &free| if free { Break(room) } else { Continue(()) })
    /// });
    /// assert_eq!(first_free, Some(102));
    /// ```
    pub fn scan<Q, R>(
        &self,
        tx: &Transaction,
        range: impl RangeBounds<Q>,
        mut visit: impl FnMut(&K, &V) -> ControlFlow<R>,
    ) -> Result<Option<R>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let from_start = (range.start_bound(), Bound::Unbounded);
        let to_end = (Bound::Unbounded, range.end_bound());
        let seek = match range.start_bound() {
            Bound::Included(key) | Bound::Excluded(key) => Seek::At(key),
            Bound::Unbounded => Seek::First,
        };
        let (mut result, mut is_first) = (None, true);
        walk(tx, &self.root, seek, |leaf| {
            let skip = match mem::take(&mut is_first) {
                true => (leaf.entries).partition_point(|(key, _)| !within(from_start, key)),
                false => 0,
            };
            for (key, var) in &leaf.entries[skip..] {
                if !within(to_end, key) {
                    return Ok(Break(()));
                }
                if let Break(found) = tx.read_with(var, |value| visit(key, value))? {
                    result = Some(found);
                    return Ok(Break(()));
                }
            }
            Ok(match &leaf.high {
                Some(high) if within(to_end, high) => Continue(()),
                _ => Break(()),
            })
        })?;
        Ok(result)
    }

    /// The entry with the least key.
    ///
    /// ```
    /// # use waitline::txn::{TMap, atomically};
    /// let map = TMap::from_iter([(2, 'b'), (1, 'a')]);
    /// let ends = atomically(|tx| Ok((map.first_key_value(tx)?, map.last_key_value(tx)?)));
    /// assert_eq!(ends, (Some((1, 'a')), Some((2, 'b'))));
    /// ```
    pub fn first_key_value(&self, tx: &Transaction) -> Result<Option<(K, V)>, Interrupt> {
        self.scan::<K, _>(tx, .., |key, value| {
            ControlFlow::Break((key.clone(), value.clone()))
        })
    }

    /// The entry with the greatest key.
    pub fn last_key_value(&self, tx: &Transaction) -> Result<Option<(K, V)>, Interrupt> {
        let mut end = None;
        loop {
            let seek = end.as_ref().map_or(Seek::Last, Seek::JustBefore);
            let found = find::<K, V, K, _>(tx, &self.root, &seek, |_, leaf| {
                Ok(match (leaf.entries.last(), &leaf.low) {
                    (Some((key, var)), _) => Break(Some((key.clone(), tx.read(var)?))),
                    (None, Some(low)) => Continue(low.clone()),
                    (None, None) => Break(None),
                })
            })?;
            match found {
                Break(last) => return Ok(last),
                Continue(low) => end = Some(low),
            }
        }
    }

    /// The number of keys. This takes O(n) time and conflicts with adding or removing any key; a
    /// stored count would make all of those conflict with each other.
    pub fn len(&self, tx: &Transaction) -> Result<usize, Interrupt> {
        self.count_up_to(tx, usize::MAX)
    }

    /// Whether there are no keys.
    pub fn is_empty(&self, tx: &Transaction) -> Result<bool, Interrupt> {
        Ok(self.count_up_to(tx, 1)? == 0)
    }

    fn count_up_to(&self, tx: &Transaction, enough: usize) -> Result<usize, Interrupt> {
        let mut count = 0;
        walk::<K, V, K>(tx, &self.root, Seek::First, |leaf| {
            count += leaf.entries.len();
            Ok(if count < enough {
                Continue(())
            } else {
                Break(())
            })
        })?;
        Ok(count)
    }

    /// Lends `look` the variable for `key`, if there is one.
    #[inline]
    fn with_var<Q, R>(
        &self,
        tx: &Transaction,
        key: &Q,
        look: impl FnOnce(&TVar<V>) -> Result<R, Interrupt>,
    ) -> Result<Option<R>, Interrupt>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let mut look = Some(look);
        find(tx, &self.root, &Seek::At(key), |_, leaf| {
            let found = leaf.search(key).ok().zip(look.take());
            (found.map(|(index, look)| look(&leaf.entries[index].1))).transpose()
        })
    }
}

/// Where a key belongs.
enum Place<K, V> {
    Taken(TVar<V>),
    /// In this leaf, at this index.
    Free(Link<K, V>, usize),
    Full,
}

#[inline]
fn within<Q: Ord + ?Sized>(bounds: (Bound<&Q>, Bound<&Q>), key: &impl Borrow<Q>) -> bool {
    RangeBounds::<Q>::contains(&bounds, key.borrow())
}

impl<K, V> Clone for TMap<K, V> {
    fn clone(&self) -> Self {
        Self {
            root: self.root.clone(),
        }
    }
}

impl<K, V> Default for TMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::new()
    }
}

/// Needs no transaction. Of equal keys, the last one's value is kept.
impl<K, V> FromIterator<(K, V)> for TMap<K, V>
where
    K: Clone + Ord + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        Self {
            root: TVar::compact(node::build(BTreeMap::from_iter(entries).into_iter())),
        }
    }
}

/// Shows no entries, as reading them takes a transaction.
impl<K, V> fmt::Debug for TMap<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TMap").finish_non_exhaustive()
    }
}
