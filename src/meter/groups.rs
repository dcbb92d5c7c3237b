//! Gathers items by a key, in an order that does not depend on a hash.

use std::collections::HashMap;
use std::hash::Hash;

/// The items of each key, in the order in which the keys first appear. No group is empty.
pub(crate) fn groups<K: Eq + Hash, T>(items: impl Iterator<Item = (K, T)>) -> Vec<Vec<T>> {
    let (mut groups, mut places) = (Vec::<Vec<T>>::new(), HashMap::new());
    for (key, item) in items {
        let place = *places.entry(key).or_insert(groups.len());
        match groups.get_mut(place) {
            Some(group) => group.push(item),
            None => groups.push(vec![item]),
        }
    }
    groups
}
