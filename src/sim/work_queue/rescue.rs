//! Finds the parked probes that can move to a producer that has items.

use std::collections::VecDeque;

/// Producers in the order they were listed. An entry that is out of date stays until it is met.
pub(super) struct Listing {
    listed: Vec<bool>,
    order: VecDeque<u32>,
}

impl Listing {
    pub(super) fn new(producers: usize) -> Self {
        Self {
            listed: vec![false; producers],
            order: VecDeque::new(),
        }
    }

    pub(super) fn add(&mut self, producer: u32) {
        if !std::mem::replace(&mut self.listed[producer as usize], true) {
            self.order.push_back(producer);
        }
    }

    /// The first thing that `visit` finds, taking the producers in turn.
    pub(super) fn find<T>(&mut self, mut visit: impl FnMut(u32) -> Visit<T>) -> Option<T> {
        for _ in 0..self.order.len() {
            let producer = self.order.pop_front()?;
            match visit(producer) {
                Visit::OutOfDate => self.listed[producer as usize] = false,
                Visit::Found(found) => {
                    self.order.push_back(producer);
                    if found.is_some() {
                        return found;
                    }
                }
            }
        }
        None
    }
}

pub(super) enum Visit<T> {
    OutOfDate,
    Found(Option<T>),
}
