//! Finding a leaf, and changing the shape of the tree.
//!
//! A lookup logs only the leaf that it ends in, so that a split elsewhere does not fail it. A
//! change of shape logs its whole path. A leaf is removed when it is empty and never merged, which
//! keeps such changes rare.

use std::borrow::Borrow;
use std::mem;

use super::node::{Branch, Leaf, Link, Node, Seek};
use crate::txn::{Interrupt, TVar, Transaction};

pub(super) trait Key: Clone + Ord + Send + Sync + 'static {}
impl<K: Clone + Ord + Send + Sync + 'static> Key for K {}

pub(super) trait Value: Send + Sync + 'static {}
impl<V: Send + Sync + 'static> Value for V {}

pub(super) struct Found<'a, K, V> {
    pub(super) link: &'a Link<K, V>,
    pub(super) leaf: &'a Leaf<K, V>,
    /// A guess at the leaves that follow.
    siblings: &'a [Link<K, V>],
}

/// A branch on the way to a leaf, and the child that the way leads through.
struct Step<K, V> {
    branch: Link<K, V>,
    child: usize,
    children: usize,
}

#[inline]
pub(super) fn find<'a, K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &'a Transaction,
    root: &'a Link<K, V>,
    seek: &Seek<'_, Q>,
) -> Result<Found<'a, K, V>, Interrupt> {
    let (mut link, mut siblings) = (root, &[][..]);
    while let Node::Branch(branch) = tx.log.peek(&link.0) {
        let child = branch.child_for(seek);
        (link, siblings) = (&branch.children[child], &branch.children[child + 1..]);
    }
    match confirm(tx, link, siblings, seek)? {
        Some(found) => Ok(found),
        // The tree changed while we peeked.
        None => descend(tx, root, seek, |_, _, _| ()),
    }
}

/// Finds the leaf after `before`, which ends at `high`.
#[inline]
pub(super) fn find_next<'a, K: Key, V: Value>(
    tx: &'a Transaction,
    root: &'a Link<K, V>,
    before: &Found<'a, K, V>,
    high: &K,
) -> Result<Found<'a, K, V>, Interrupt> {
    let seek = Seek::At(high);
    if let [link, siblings @ ..] = before.siblings
        && let Some(found) = confirm(tx, link, siblings, &seek)?
    {
        return Ok(found);
    }
    find(tx, root, &seek)
}

/// Reads the node at a guess, and gives it if it is the leaf for `seek`.
#[inline]
fn confirm<'a, K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &'a Transaction,
    link: &'a Link<K, V>,
    siblings: &'a [Link<K, V>],
    seek: &Seek<'_, Q>,
) -> Result<Option<Found<'a, K, V>>, Interrupt> {
    Ok(match tx.log.borrow(&link.0)? {
        Node::Leaf(leaf) if leaf.covers(seek) => Some(Found {
            link,
            leaf,
            siblings,
        }),
        _ => None,
    })
}

/// Finds a leaf through logged reads, and shows `visit` each branch with the child taken.
#[cold]
fn descend<'a, K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &'a Transaction,
    mut link: &'a Link<K, V>,
    seek: &Seek<'_, Q>,
    mut visit: impl FnMut(&Link<K, V>, &Branch<K, V>, usize),
) -> Result<Found<'a, K, V>, Interrupt> {
    loop {
        match tx.log.borrow(&link.0)? {
            Node::Branch(branch) => {
                let child = branch.child_for(seek);
                visit(link, branch, child);
                link = &branch.children[child];
            }
            Node::Leaf(leaf) => {
                return Ok(Found {
                    link,
                    leaf,
                    siblings: &[],
                });
            }
            Node::Absent => unreachable!("a consistent snapshot links only to present nodes"),
        }
    }
}

/// The way to the leaf for `key`.
struct Path<K, V> {
    steps: Vec<Step<K, V>>,
    leaf: Link<K, V>,
}

fn path_to<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &Transaction,
    root: &Link<K, V>,
    key: &Q,
) -> Result<Path<K, V>, Interrupt> {
    let mut steps = Vec::new();
    let found = descend(tx, root, &Seek::At(key), |link, branch, child| {
        steps.push(Step {
            branch: link.clone(),
            child,
            children: branch.children.len(),
        });
    })?;
    let leaf = found.link.clone();
    Ok(Path { steps, leaf })
}

/// A node that gets its contents from the commit. Were it made with them, it would have version
/// 0, and a run that peeked its way there would take it for part of its own older snapshot.
fn new_node<K: Key, V: Value>(tx: &mut Transaction, node: Node<K, V>) -> Link<K, V> {
    let link = TVar::compact(Node::Absent);
    tx.write(&link, node);
    link
}

/// Adds a new key whose leaf is full, and splits nodes from there upwards.
#[cold]
pub(super) fn insert_and_split<K: Key, V: Value>(
    tx: &mut Transaction,
    root: &Link<K, V>,
    entry: (K, TVar<V>),
) -> Result<(), Interrupt> {
    let Path { steps, leaf } = path_to(tx, root, &entry.0)?;
    // Cloning a key may panic half way, and the closure may catch that and go on.
    tx.all_or_nothing(|tx| {
        let mut upper = tx.modify(&leaf, |node| {
            let leaf = node.as_leaf();
            let (Ok(index) | Err(index)) = leaf.search(&entry.0);
            leaf.entries.insert(index, entry);
            node.split()
        })?;
        for step in steps.iter().rev() {
            let Some((separator, node)) = upper else {
                return Ok(());
            };
            let link = new_node(tx, node);
            upper = tx.modify(&step.branch, |node| {
                let branch = node.as_branch();
                branch.separators.insert(step.child, separator);
                branch.children.insert(step.child + 1, link);
                node.split()
            })?;
        }
        if let Some((separator, upper)) = upper {
            let lower = tx.modify(root, |node| mem::replace(node, Node::Absent))?;
            let branch = Branch {
                separators: vec![separator],
                children: vec![new_node(tx, lower), new_node(tx, upper)],
            };
            tx.write(root, Node::Branch(branch));
        }
        Ok(())
    })
}

/// Takes the leaf for `key`, if it is empty, out of the tree, and gives its range to a neighbour.
#[cold]
pub(super) fn remove_empty_leaf<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &mut Transaction,
    root: &Link<K, V>,
    key: &Q,
) -> Result<(), Interrupt> {
    let Path { steps, leaf } = path_to(tx, root, key)?;
    // The branches below this one lead to nothing else, and go with the leaf.
    let Some(step) = steps.iter().rfind(|step| step.children > 1) else {
        return Ok(());
    };
    let (low, high) = match tx.log.borrow(&leaf.0)? {
        Node::Leaf(leaf) if leaf.entries.is_empty() => (leaf.low.clone(), leaf.high.clone()),
        _ => return Ok(()),
    };
    tx.all_or_nothing(|tx| {
        tx.write(&leaf, Node::Absent);
        let beside = step.child.saturating_sub(1);
        let sibling = tx.modify(&step.branch, |node| {
            let branch = node.as_branch();
            branch.children.remove(step.child);
            branch.separators.remove(beside);
            branch.children[beside].clone()
        })?;
        let is_left = step.child > 0;
        let edge = if is_left { Seek::Last } else { Seek::First };
        let heir = descend::<K, V, K>(tx, &sibling, &edge, |_, _, _| ())?;
        let heir = heir.link.clone();
        tx.modify(&heir, |node| match node.as_leaf() {
            leaf if is_left => leaf.high = high,
            leaf => leaf.low = low,
        })?;
        shorten(tx, root)
    })
}

/// Replaces a root that has one child by that child.
fn shorten<K: Key, V: Value>(tx: &mut Transaction, root: &Link<K, V>) -> Result<(), Interrupt> {
    while let Node::Branch(branch) = tx.log.borrow(&root.0)?
        && let [only] = &branch.children[..]
    {
        let only = only.clone();
        let node = tx.modify(&only, |node| mem::replace(node, Node::Absent))?;
        tx.write(root, node);
    }
    Ok(())
}
