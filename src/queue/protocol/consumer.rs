//! The consumer's half of the protocol.

use std::collections::VecDeque;

use super::{Park, Receipt, Request};

/// One consumer's open request, and its hand: the items of its last reply that its owner has not
/// taken yet.
///
/// Every [`Park`] that a method returns is to be withdrawn.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ConsumerMachine<P, T> {
    batch: u32,
    serial: u64,
    seeking: bool,
    /// The newest known park of the open request, and the hop at which it was made.
    park: Option<(u32, Park<P>)>,
    hand: VecDeque<T>,
    /// Whose items are in the hand. `Some` exactly while there are any.
    lender: Option<P>,
    taken: usize,
}

impl<P, T> ConsumerMachine<P, T> {
    pub(crate) fn new(batch: u32) -> Self {
        Self {
            batch,
            serial: 0,
            seeking: false,
            park: None,
            hand: VecDeque::new(),
            lender: None,
            taken: 0,
        }
    }

    #[cfg(test)]
    pub(crate) fn is_seeking(&self) -> bool {
        self.seeking
    }

    /// Whether `request` is the open one.
    pub(crate) fn wants(&self, request: Request) -> bool {
        self.seeking && request.serial == self.serial
    }

    /// The producer of the items in the hand, if there are any.
    pub(crate) fn lender(&self) -> Option<&P> {
        self.lender.as_ref()
    }

    /// The number of items in the hand.
    pub(crate) fn held(&self) -> usize {
        self.hand.len()
    }

    /// The owner wants an item. Gives a request to send, unless one is open or items are at hand.
    #[inline]
    #[must_use]
    pub(crate) fn request(&mut self) -> Option<Request> {
        if self.seeking || !self.hand.is_empty() {
            return None;
        }
        self.seeking = true;
        self.serial += 1;
        Some(Request {
            serial: self.serial,
            hops: 0,
            batch: self.batch,
        })
    }

    /// Closes the open request, if there is one.
    #[inline]
    #[must_use]
    pub(crate) fn cancel(&mut self) -> Option<Park<P>> {
        self.seeking = false;
        self.park.take().map(|(_, park)| park)
    }

    /// The open request may be lost, or better off elsewhere. Gives a new one in its stead.
    #[must_use]
    pub(crate) fn retry(&mut self) -> Option<(Request, Option<Park<P>>)> {
        if !self.seeking {
            return None;
        }
        let park = self.cancel();
        Some((self.request()?, park))
    }

    /// A producer parked `request`, whose hops are as that producer counted them.
    #[must_use]
    pub(crate) fn on_parked(&mut self, request: Request, park: Park<P>) -> Option<Park<P>> {
        if !self.wants(request) {
            return Some(park);
        }
        // A probe that was moved has left its earlier park, whichever notice comes first.
        if self
            .park
            .as_ref()
            .is_none_or(|(hops, _)| *hops < request.hops)
        {
            self.park = Some((request.hops, park));
        }
        None
    }

    /// `producer` answered `request` with `items`.
    ///
    /// A late answer to an earlier request is as good as any. If no request is open, the error is
    /// the receipt that hands the items back.
    #[inline]
    pub(crate) fn on_reply(
        &mut self,
        request: Request,
        producer: P,
        items: impl IntoIterator<Item = T>,
    ) -> Result<Option<Park<P>>, Receipt<P, T>> {
        if !self.seeking {
            return Err(Receipt {
                producer,
                taken: 0,
                returned: items.into_iter().collect(),
            });
        }
        self.hand.extend(items);
        if self.hand.is_empty() {
            return Ok(None);
        }
        self.lender = Some(producer);
        Ok(self.cancel().filter(|_| request.serial != self.serial))
    }

    /// The owner takes the next item. The last one of a reply comes with its receipt.
    #[inline]
    #[must_use]
    pub(crate) fn take(&mut self) -> Option<(T, Option<Receipt<P, T>>)> {
        let item = self.hand.pop_front()?;
        self.taken += 1;
        let receipt = self.hand.is_empty().then(|| self.give_back());
        Some((item, receipt.flatten()))
    }

    /// Empties the hand, because the owner has left or is too slow.
    #[must_use]
    pub(crate) fn give_back(&mut self) -> Option<Receipt<P, T>> {
        Some(Receipt {
            producer: self.lender.take()?,
            taken: std::mem::take(&mut self.taken),
            returned: self.hand.drain(..).collect(),
        })
    }
}
