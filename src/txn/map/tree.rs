//! Finding a leaf, and changing the shape of the tree.
//!
//! A lookup logs only the leaf that it ends in, so that a split elsewhere does not fail it. A
//! change of shape logs its whole path. A leaf is removed when it is empty and never merged, which
//! keeps such changes rare.

use std::borrow::Borrow;
use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};

use super::node::{Branch, Leaf, Link, Node, Seek};
use crate::txn::{Interrupt, TVar, Transaction};

pub(super) trait Key: Clone + Ord + Send + Sync + 'static {}
impl<K: Clone + Ord + Send + Sync + 'static> Key for K {}

pub(super) trait Value: Send + Sync + 'static {}
impl<V: Send + Sync + 'static> Value for V {}

/// A branch on the way to a leaf, and the child that the way leads through.
struct Step<K, V> {
    branch: Link<K, V>,
    child: usize,
    children: usize,
}

/// Lends `visit` the leaf for `seek`, once.
#[inline]
pub(super) fn find<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized, R>(
    tx: &Transaction,
    root: &Link<K, V>,
    seek: &Seek<'_, Q>,
    mut visit: impl FnMut(&Link<K, V>, &Leaf<K, V>) -> Result<R, Interrupt>,
) -> Result<R, Interrupt> {
    match guess(tx, root, seek, &mut visit)? {
        Some(result) => Ok(result),
        None => visit_by_path(tx, root, seek, visit),
    }
}

/// Gives `None` if the tree changed while we peeked.
#[inline]
fn guess<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized, R>(
    tx: &Transaction,
    link: &Link<K, V>,
    seek: &Seek<'_, Q>,
    visit: &mut impl FnMut(&Link<K, V>, &Leaf<K, V>) -> Result<R, Interrupt>,
) -> Result<Option<R>, Interrupt> {
    tx.log.peek_with(&link.0, |node, peeked| match node {
        Node::Branch(branch) => guess(tx, &branch.children[branch.child_for(seek)], seek, visit),
        Node::Leaf(leaf) if leaf.covers(seek) && peeked.keep()? => visit(link, leaf).map(Some),
        _ => Ok(None),
    })
}

#[cold]
fn visit_by_path<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized, R>(
    tx: &Transaction,
    root: &Link<K, V>,
    seek: &Seek<'_, Q>,
    visit: impl FnOnce(&Link<K, V>, &Leaf<K, V>) -> Result<R, Interrupt>,
) -> Result<R, Interrupt> {
    let link = path_to(tx, root, seek)?.leaf;
    tx.read_with(&link, |node| visit(&link, node.leaf()))?
}

/// Lends `visit` each leaf from the one for `start` on, until it breaks.
pub(super) fn walk<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &Transaction,
    root: &Link<K, V>,
    start: Seek<'_, Q>,
    visit: impl FnMut(&Leaf<K, V>) -> Result<ControlFlow<()>, Interrupt>,
) -> Result<(), Interrupt> {
    let mut walk = Walk {
        start,
        reached: None,
        visit,
    };
    while walk.below(tx, root)? != Break(Halt::Done) {
        let link = path_to(tx, root, &walk.seek())?.leaf;
        if tx
            .read_with(&link, |node| walk.step(node.leaf()))??
            .is_break()
        {
            break;
        }
    }
    Ok(())
}

struct Walk<'a, K, Q: ?Sized, F> {
    start: Seek<'a, Q>,
    /// Where the last leaf ended.
    reached: Option<K>,
    visit: F,
}

#[derive(PartialEq)]
enum Halt {
    Done,
    /// The tree changed while we peeked.
    Lost,
}

impl<K: Key + Borrow<Q>, Q: Ord + ?Sized, F> Walk<'_, K, Q, F> {
    fn seek(&self) -> Seek<'_, Q> {
        (self.reached.as_ref()).map_or(self.start, |key| Seek::At(key.borrow()))
    }

    fn below<V: Value>(
        &mut self,
        tx: &Transaction,
        link: &Link<K, V>,
    ) -> Result<ControlFlow<Halt>, Interrupt>
    where
        F: FnMut(&Leaf<K, V>) -> Result<ControlFlow<()>, Interrupt>,
    {
        tx.log.peek_with(&link.0, |node, peeked| match node {
            Node::Branch(branch) => {
                for child in &branch.children[branch.child_for(&self.seek())..] {
                    if let Break(halt) = self.below(tx, child)? {
                        return Ok(Break(halt));
                    }
                }
                Ok(Continue(()))
            }
            Node::Leaf(leaf) if leaf.covers(&self.seek()) && peeked.keep()? => self.step(leaf),
            _ => Ok(Break(Halt::Lost)),
        })
    }

    fn step<V>(&mut self, leaf: &Leaf<K, V>) -> Result<ControlFlow<Halt>, Interrupt>
    where
        F: FnMut(&Leaf<K, V>) -> Result<ControlFlow<()>, Interrupt>,
    {
        if (self.visit)(leaf)?.is_break() || leaf.high.is_none() {
            return Ok(Break(Halt::Done));
        }
        self.reached.clone_from(&leaf.high);
        Ok(Continue(()))
    }
}

/// The way to a leaf.
struct Path<K, V> {
    steps: Vec<Step<K, V>>,
    leaf: Link<K, V>,
}

/// Finds a leaf through logged reads.
#[cold]
fn path_to<K: Key + Borrow<Q>, V: Value, Q: Ord + ?Sized>(
    tx: &Transaction,
    root: &Link<K, V>,
    seek: &Seek<'_, Q>,
) -> Result<Path<K, V>, Interrupt> {
    let (mut steps, mut link) = (Vec::new(), root.clone());
    let step_down = |node: &Node<K, V>| match node {
        Node::Branch(branch) => {
            let child = branch.child_for(seek);
            Some((branch.children[child].clone(), child, branch.children.len()))
        }
        Node::Leaf(_) => None,
        Node::Absent => unreachable!("a consistent snapshot links only to present nodes"),
    };
    while let Some((below, child, children)) = tx.read_with(&link, step_down)? {
        steps.push(Step {
            branch: mem::replace(&mut link, below),
            child,
            children,
        });
    }
    Ok(Path { steps, leaf: link })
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
    let Path { steps, leaf } = path_to(tx, root, &Seek::At(&entry.0))?;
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
    let Path { steps, leaf } = path_to(tx, root, &Seek::At(key))?;
    // The branches below this one lead to nothing else, and go with the leaf.
    let Some(step) = steps.iter().rfind(|step| step.children > 1) else {
        return Ok(());
    };
    let range_if_empty = |node: &Node<K, V>| {
        let Leaf { low, high, entries } = node.leaf();
        entries.is_empty().then(|| (low.clone(), high.clone()))
    };
    let Some((low, high)) = tx.read_with(&leaf, range_if_empty)? else {
        return Ok(());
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
        let heir = path_to::<K, V, K>(tx, &sibling, &edge)?.leaf;
        tx.modify(&heir, |node| match node.as_leaf() {
            leaf if is_left => leaf.high = high,
            leaf => leaf.low = low,
        })?;
        shorten(tx, root)
    })
}

/// Replaces a root that has one child by that child.
fn shorten<K: Key, V: Value>(tx: &mut Transaction, root: &Link<K, V>) -> Result<(), Interrupt> {
    let only_child = |node: &Node<K, V>| match node {
        Node::Branch(Branch { children, .. }) if children.len() == 1 => Some(children[0].clone()),
        _ => None,
    };
    while let Some(only) = tx.read_with(root, only_child)? {
        let node = tx.modify(&only, |node| mem::replace(node, Node::Absent))?;
        tx.write(root, node);
    }
    Ok(())
}
