//! An array that grows while other threads read it.

use std::iter::successors;
use std::sync::OnceLock;

/// Chunks that double in length from `FIRST`. Nothing is allocated before it is asked for, and an
/// item never moves.
#[derive(Debug, Default)]
pub(super) struct Chunks<T, const FIRST: usize> {
    items: OnceLock<Box<[T]>>,
    next: OnceLock<Box<Self>>,
}

impl<T: Default, const FIRST: usize> Chunks<T, FIRST> {
    #[inline]
    pub(super) fn get(&self, mut index: usize) -> Option<&T> {
        let (mut chunk, mut length) = (self, FIRST);
        while index >= length {
            (chunk, index, length) = (chunk.next.get()?, index - length, 2 * length);
        }
        chunk.items.get()?.get(index)
    }

    pub(super) fn get_or_grow(&self, mut index: usize) -> &T {
        let (mut chunk, mut length) = (self, FIRST);
        while index >= length {
            chunk = chunk.next.get_or_init(Box::default);
            (index, length) = (index - length, 2 * length);
        }
        let new = || (0..length).map(|_| T::default()).collect();
        &chunk.items.get_or_init(new)[index]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        let chunks = successors(Some(self), |chunk| chunk.next.get().map(Box::as_ref));
        chunks.filter_map(|chunk| chunk.items.get()).flatten()
    }
}
