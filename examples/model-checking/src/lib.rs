//! Accounts, with two faults that ordinary tests seldom see, and the mended version of each.
//!
//! Nothing here knows about loom. The models are in `tests/loom.rs`.

use waitline::{RwLock, RwLockUpgradableReadGuard};

/// A balance that threads share.
#[derive(Debug)]
pub struct Account {
    number: u32,
    balance: RwLock<u64>,
}

impl Account {
    /// No two accounts may have the same `number`.
    pub fn new(number: u32, balance: u64) -> Self {
        let balance = RwLock::new(balance);
        Self { number, balance }
    }

    pub fn balance(&self) -> u64 {
        *self.balance.read()
    }

    /// Faulty: another withdrawal can come between the read and the write, and is then lost.
    pub fn withdraw_faulty(&self, amount: u64) -> bool {
        let Some(rest) = self.balance.read().checked_sub(amount) else {
            return false;
        };
        *self.balance.write() = rest;
        true
    }

    /// An upgradable read lets in readers, but nobody who could change the balance.
    pub fn withdraw(&self, amount: u64) -> bool {
        let balance = self.balance.upgradable_read();
        let Some(rest) = balance.checked_sub(amount) else {
            return false;
        };
        *RwLockUpgradableReadGuard::upgrade(balance) = rest;
        true
    }

    /// Faulty: two transfers in opposite directions can each hold the lock that the other needs.
    pub fn transfer_faulty(&self, to: &Self, amount: u64) -> bool {
        let mut source = self.balance.write();
        let mut target = to.balance.write();
        pay(&mut source, &mut target, amount)
    }

    /// Locks the account with the lower number first.
    pub fn transfer(&self, to: &Self, amount: u64) -> bool {
        assert_ne!(self.number, to.number, "a transfer needs two accounts");
        let (mut source, mut target);
        if self.number < to.number {
            source = self.balance.write();
            target = to.balance.write();
        } else {
            target = to.balance.write();
            source = self.balance.write();
        }
        pay(&mut source, &mut target, amount)
    }
}

fn pay(source: &mut u64, target: &mut u64, amount: u64) -> bool {
    let is_covered = *source >= amount;
    if is_covered {
        *source -= amount;
        *target += amount;
    }
    is_covered
}

/// With `--cfg loom` the locks work only inside a model, so ordinary tests are left out.
#[cfg(all(test, not(loom)))]
mod tests {
    use super::Account;

    #[test]
    fn one_thread_sees_neither_fault() {
        let (ada, bob) = (Account::new(1, 100), Account::new(2, 0));
        assert!(ada.withdraw_faulty(10) && ada.withdraw(10));
        assert!(ada.transfer_faulty(&bob, 50) && bob.transfer(&ada, 20));
        assert!(!ada.withdraw(51) && !bob.transfer(&ada, 31));
        assert_eq!((ada.balance(), bob.balance()), (50, 30));
    }
}
