//! The nodes of the map's B+ tree.

use std::borrow::Borrow;

use crate::sync::UNDER_LOOM;
use crate::txn::TVar;

/// A leaf is the unit of conflict for inserts and removals, and is copied by each. Small is good.
const MOST_ENTRIES: usize = if UNDER_LOOM { 2 } else { 12 };
/// Branches change seldom, so they can be wide.
const MOST_CHILDREN: usize = 64;

pub(super) type Link<K, V> = TVar<Node<K, V>>;

pub(super) enum Node<K, V> {
    Branch(Branch<K, V>),
    Leaf(Leaf<K, V>),
    /// Not in the tree: not yet, or no longer.
    Absent,
}

pub(super) struct Branch<K, V> {
    /// `separators[i]` is the least key that belongs under `children[i + 1]`.
    pub(super) separators: Vec<K>,
    pub(super) children: Vec<Link<K, V>>,
}

/// A leaf knows the range of keys that belongs to it. In every committed state the ranges of the
/// leaves partition the keys, so one leaf proves that a key is absent, however it was found.
pub(super) struct Leaf<K, V> {
    /// Inclusive. `None` in the first leaf.
    pub(super) low: Option<K>,
    /// Exclusive. `None` in the last leaf.
    pub(super) high: Option<K>,
    /// Each value is a variable of its own, so that an update leaves the leaf alone.
    pub(super) entries: Vec<(K, TVar<V>)>,
}

/// A place among the keys.
pub(super) enum Seek<'a, Q: ?Sized> {
    First,
    At(&'a Q),
    JustBefore(&'a Q),
    Last,
}

impl<Q: ?Sized> Copy for Seek<'_, Q> {}

impl<Q: ?Sized> Clone for Seek<'_, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Q: Ord + ?Sized> Seek<'_, Q> {
    /// Whether this place is at `boundary` or after it.
    #[inline]
    fn reaches(&self, boundary: &impl Borrow<Q>) -> bool {
        match *self {
            Self::First => false,
            Self::At(key) => boundary.borrow() <= key,
            Self::JustBefore(key) => boundary.borrow() < key,
            Self::Last => true,
        }
    }
}

impl<K, V> Branch<K, V> {
    #[inline]
    pub(super) fn child_for<Q: Ord + ?Sized>(&self, seek: &Seek<'_, Q>) -> usize
    where
        K: Borrow<Q>,
    {
        // Matching outside the search leaves a loop with no branch to mispredict.
        match *seek {
            Seek::First => 0,
            Seek::At(key) => self.separators.partition_point(|s| s.borrow() <= key),
            Seek::JustBefore(key) => self.separators.partition_point(|s| s.borrow() < key),
            Seek::Last => self.separators.len(),
        }
    }
}

impl<K, V> Leaf<K, V> {
    pub(super) fn empty() -> Self {
        Self {
            low: None,
            high: None,
            entries: Vec::new(),
        }
    }

    #[inline]
    pub(super) fn covers<Q: Ord + ?Sized>(&self, seek: &Seek<'_, Q>) -> bool
    where
        K: Borrow<Q>,
    {
        self.low.as_ref().is_none_or(|low| seek.reaches(low))
            && self.high.as_ref().is_none_or(|high| !seek.reaches(high))
    }

    #[inline]
    pub(super) fn search<Q: Ord + ?Sized>(&self, key: &Q) -> Result<usize, usize>
    where
        K: Borrow<Q>,
    {
        self.entries
            .binary_search_by(|(stored, _)| stored.borrow().cmp(key))
    }

    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= MOST_ENTRIES
    }
}

impl<K: Clone, V> Node<K, V> {
    /// If the node is too large, cuts off its upper half. Gives that with its least key.
    pub(super) fn split(&mut self) -> Option<(K, Self)> {
        match self {
            Self::Leaf(leaf) if leaf.entries.len() > MOST_ENTRIES => {
                let entries = leaf.entries.split_off(leaf.entries.len() / 2);
                let separator = entries[0].0.clone();
                let upper = Leaf {
                    low: Some(separator.clone()),
                    high: leaf.high.replace(separator.clone()),
                    entries,
                };
                Some((separator, Self::Leaf(upper)))
            }
            Self::Branch(branch) if branch.children.len() > MOST_CHILDREN => {
                let half = branch.children.len() / 2;
                let upper = Branch {
                    separators: branch.separators.split_off(half),
                    children: branch.children.split_off(half),
                };
                Some((branch.separators.pop()?, Self::Branch(upper)))
            }
            _ => None,
        }
    }

    pub(super) fn leaf(&self) -> &Leaf<K, V> {
        match self {
            Self::Leaf(leaf) => leaf,
            _ => unreachable!("this run has seen a leaf here"),
        }
    }

    pub(super) fn as_leaf(&mut self) -> &mut Leaf<K, V> {
        match self {
            Self::Leaf(leaf) => leaf,
            _ => unreachable!("this run has seen a leaf here"),
        }
    }

    pub(super) fn as_branch(&mut self) -> &mut Branch<K, V> {
        match self {
            Self::Branch(branch) => branch,
            _ => unreachable!("this run has seen a branch here"),
        }
    }
}

/// A node is cloned in order to be changed, often by adding one item.
fn clone_with_room<T: Clone>(items: &[T]) -> Vec<T> {
    let mut copy = Vec::with_capacity(items.len() + 1);
    copy.extend_from_slice(items);
    copy
}

impl<K: Clone, V> Clone for Node<K, V> {
    fn clone(&self) -> Self {
        if let Self::Leaf(leaf) = self {
            // Each clone of a handle would otherwise wait for its cache line in turn.
            leaf.entries
                .iter()
                .for_each(|(_, var)| var.0.prefetch_for_cloning());
        }
        match self {
            Self::Branch(branch) => Self::Branch(Branch {
                separators: clone_with_room(&branch.separators),
                children: clone_with_room(&branch.children),
            }),
            Self::Leaf(leaf) => Self::Leaf(Leaf {
                low: leaf.low.clone(),
                high: leaf.high.clone(),
                entries: clone_with_room(&leaf.entries),
            }),
            Self::Absent => Self::Absent,
        }
    }
}

/// Builds a tree over entries that are sorted and distinct, with room in each node to grow.
pub(super) fn build<K, V>(entries: impl Iterator<Item = (K, V)>) -> Node<K, V>
where
    K: Clone + Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    let mut entries = entries
        .map(|(key, value)| (key, TVar::compact(value)))
        .peekable();
    // Each node with the least key that belongs to it.
    let mut level: Vec<(Option<K>, Node<K, V>)> = Vec::new();
    let mut low = None;
    loop {
        let chunk = entries.by_ref().take(MOST_ENTRIES * 3 / 4).collect();
        let high = entries.peek().map(|(key, _)| key.clone());
        let leaf = Leaf {
            low: low.clone(),
            high: high.clone(),
            entries: chunk,
        };
        level.push((low, Node::Leaf(leaf)));
        low = high;
        if low.is_none() {
            break;
        }
    }
    while level.len() > 1 {
        let mut nodes = std::mem::take(&mut level).into_iter();
        while let Some((low, first)) = nodes.next() {
            let mut branch = Branch {
                separators: Vec::new(),
                children: vec![TVar::compact(first)],
            };
            for (separator, node) in nodes.by_ref().take(MOST_CHILDREN * 3 / 4) {
                branch.separators.extend(separator);
                branch.children.push(TVar::compact(node));
            }
            level.push((low, Node::Branch(branch)));
        }
    }
    level.swap_remove(0).1
}
