//! The addresses that one thread has on loan: hazard pointers (Michael, 2004), as a stack.

use std::iter;
use std::sync::OnceLock;

use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Release, SeqCst};

/// One level of the stack. Loans nest, so the first that is vacant ends it.
#[repr(align(64))]
#[derive(Default)]
pub(super) struct Hazard {
    /// Zero if it is vacant.
    address: AtomicUsize,
    /// Made before this level is first used, and published by that.
    inner: OnceLock<Box<Hazard>>,
}

impl Hazard {
    #[inline]
    pub(super) fn inner(&self) -> &Self {
        self.inner.get_or_init(Box::default)
    }

    #[inline]
    pub(super) fn set(&self, address: usize) {
        // Release: whoever sees this sees that the loan before it is over.
        self.address.store(address, Release);
    }

    /// Whether this level or an inner one has `address`.
    #[inline]
    pub(super) fn protects(&self, address: usize) -> bool {
        iter::successors(Some(self), |level| level.inner.get().map(|inner| &**inner))
            // SeqCst: either we see a loan, or the borrower sees the commit that came before this.
            .map(|level| level.address.load(SeqCst))
            .take_while(|&lent| lent != 0)
            .any(|lent| lent == address)
    }
}
