//! Items that any thread can take and give back without a mutex.

use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::chunks::Chunks;

/// Names an item of a [`Slab`].
pub(super) type Key = NonZeroU32;

#[derive(Debug, Default)]
struct Node<T> {
    item: T,
    /// The next key of the list that the item is in, or zero.
    next: AtomicU32,
}

/// It keeps as many items as were ever taken at once.
#[derive(Debug, Default)]
pub(super) struct Slab<T> {
    nodes: Chunks<Node<T>, 1>,
    /// The first free key, below a count of changes. The count fails an exchange whose key was
    /// taken and given back in between.
    free: AtomicU64,
    made: AtomicU32,
}

fn headed_by(head: u64, key: u32) -> u64 {
    (head | u64::from(u32::MAX)).wrapping_add(1) | u64::from(key)
}

impl<T: Default> Slab<T> {
    fn node(&self, key: Key) -> &Node<T> {
        self.nodes.get_or_grow(key.get() as usize - 1)
    }

    pub(super) fn get(&self, key: Key) -> &T {
        &self.node(key).item
    }

    /// The link of an item that is taken, which its owner may use for a list of its own.
    pub(super) fn link(&self, key: Key) -> &AtomicU32 {
        &self.node(key).next
    }

    /// An item as its last owner left it.
    pub(super) fn take(&self) -> Key {
        // Acquire, here and in the exchange: pairs with `give_back`, for the item and its link.
        let mut head = self.free.load(Acquire);
        while let Some(key) = Key::new(head as u32) {
            // Relaxed: the exchange confirms it.
            let rest = headed_by(head, self.link(key).load(Relaxed));
            match (self.free).compare_exchange_weak(head, rest, Acquire, Acquire) {
                Ok(_) => return key,
                Err(seen) => head = seen,
            }
        }
        // Relaxed: the keys only have to differ.
        Key::MIN.saturating_add(self.made.fetch_add(1, Relaxed))
    }

    pub(super) fn give_back(&self, key: Key) {
        let link = self.link(key);
        // Release: publishes the item and its link. Relaxed: the head is only pointed to.
        self.free.update(Release, Relaxed, |head| {
            link.store(head as u32, Relaxed);
            headed_by(head, key.get())
        });
    }

    /// Every item, taken or not.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.nodes.iter().map(|node| &node.item)
    }
}
