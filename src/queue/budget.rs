//! Keeps an endpoint that never has to wait from starving other tasks.

use std::task::{Context, Poll};

use tokio::task::coop;

/// Charges operations to the tokio task's budget, and so makes the task yield now and then.
#[derive(Default)]
pub(super) struct Budget {
    /// In operations. What is owed is paid before the next one.
    credit: i64,
}

impl Budget {
    /// Operations are so short that a unit of tokio's budget buys several.
    const OPERATIONS_PER_UNIT: i64 = 4;
    /// A consumer that keeps finding empty buffers is running ahead of the producers. Yielding
    /// soon lets them fill up, where going on would fight them for each item.
    const OPERATIONS_PER_MISS: i64 = 64;
    const ITEMS_PER_OPERATION: usize = 4;

    /// Pays for one operation, if that takes nothing of tokio's.
    #[inline]
    fn try_charge(&mut self) -> bool {
        let has_credit = self.credit > 0;
        self.credit -= i64::from(has_credit);
        has_credit
    }

    /// Pays for one operation, or yields.
    #[inline]
    pub(super) fn poll_charge(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.try_charge() {
            return Poll::Ready(());
        }
        self.poll_buy(cx)
    }

    #[inline(never)]
    fn poll_buy(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while self.credit <= 0 {
            let Poll::Ready(unit) = coop::poll_proceed(cx) else {
                // One yield settles any debt.
                self.credit = 0;
                return Poll::Pending;
            };
            unit.made_progress();
            self.credit += Self::OPERATIONS_PER_UNIT;
        }
        self.credit -= 1;
        Poll::Ready(())
    }

    /// Notes that an item came without a wait, but only after probing this many empty buffers.
    #[inline]
    pub(super) fn owe_for(&mut self, misses: u32) {
        self.owe(Self::OPERATIONS_PER_MISS * i64::from(misses));
    }

    /// Notes that one operation moved this many items.
    pub(super) fn owe_for_items(&mut self, items: usize) {
        self.owe(
            (items / Self::ITEMS_PER_OPERATION)
                .try_into()
                .unwrap_or(i64::MAX),
        );
    }

    #[inline]
    fn owe(&mut self, operations: i64) {
        // This much uses up a whole budget. The blocking forms never pay, so the debt needs a limit.
        const MOST_DEBT: i64 = 512;
        self.credit = self.credit.saturating_sub(operations).max(-MOST_DEBT);
    }
}
