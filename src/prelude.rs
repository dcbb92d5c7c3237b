//! The locks, their guards and their traits, with no modules to clash with a program's own.
//!
//! ```
//! use waitline::prelude::*;
//!
//! mod model {
//!     pub struct Price(pub u32);
//! }
//!
//! let price = MeteredRwLock::named("price", model::Price(3));
//! assert_eq!(price.read().0, 3);
//! ```

#[doc(no_inline)]
pub use crate::{
    ArcMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard, Condvar,
    FairMutex, FairMutexGuard, MappedFairMutexGuard, MappedMutexGuard, MappedReentrantMutexGuard,
    MappedRwLockReadGuard, MappedRwLockWriteGuard, MeteredExt, MeteredMutex,
    MeteredReadMostlyRwLock, MeteredRwLock, Mutex, MutexExt, MutexGuard, OwnedMutexGuard, RawMutex,
    RawRwLock, ReadMostlyRwLock, ReentrantMutex, ReentrantMutexGuard, RwLock, RwLockExt,
    RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard, UpgradableGuardExt,
    WaitTimeoutResult,
};
