//! Programs that must not compile, each after a twin that differs in one place and does.
//!
//! A guard over `Cell` cannot be shared.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn shared<T: Sync>(_: &T) {}
//! let lock = RwLock::new(0);
//! shared(&lock.read());
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn shared<T: Sync>(_: &T) {}
//! let lock = RwLock::new(Cell::new(0));
//! shared(&lock.read());
//! ```
//!
//! A write guard over `Cell` cannot be shared.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn shared<T: Sync>(_: &T) {}
//! let lock = MeteredRwLock::new(0);
//! shared(&lock.write());
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn shared<T: Sync>(_: &T) {}
//! let lock = MeteredRwLock::new(Cell::new(0));
//! shared(&lock.write());
//! ```
//!
//! An owned mutex guard over `Cell` can be sent, but not shared.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn check<T: Send>(_: &T) {}
//! let mutex = Arc::new(Mutex::new(Cell::new(0)));
//! check(&block_on(mutex.lock_arc_async()));
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn check<T: Sync>(_: &T) {}
//! let mutex = Arc::new(Mutex::new(Cell::new(0)));
//! check(&block_on(mutex.lock_arc_async()));
//! ```
//!
//! A guard over `Rc` cannot be sent.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let lock = RwLock::new(Arc::new(0));
//! sent(lock.write());
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let lock = RwLock::new(Rc::new(0));
//! sent(lock.write());
//! ```
//!
//! An `Arc` guard over `Cell` cannot be sent.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let lock = Arc::new(RwLock::new(0));
//! sent(lock.read_arc());
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let lock = Arc::new(RwLock::new(Cell::new(0)));
//! sent(lock.read_arc());
//! ```
//!
//! A future over `Rc` cannot be sent.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let mutex = Mutex::new(Arc::new(0));
//! sent(mutex.lock_async());
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let mutex = Mutex::new(Rc::new(0));
//! sent(mutex.lock_async());
//! ```
//!
//! An upgrade over `Cell` cannot be sent.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let lock = RwLock::new(0);
//! sent(lock.upgradable_read().upgrade_async());
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn sent<T: Send>(_: T) {}
//! let lock = RwLock::new(Cell::new(0));
//! sent(lock.upgradable_read().upgrade_async());
//! ```
//!
//! A short borrow cannot be stored through an upgraded guard.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! static LOCK: RwLock<&str> = RwLock::new("");
//! let short = String::new();
//! *RwLockUpgradableReadGuard::upgrade(LOCK.upgradable_read()) = "long";
//! ```
//! ```compile_fail,E0597
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! static LOCK: RwLock<&str> = RwLock::new("");
//! let short = String::new();
//! *RwLockUpgradableReadGuard::upgrade(LOCK.upgradable_read()) = &short;
//! ```
//!
//! Nor through an async upgrade.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! static LOCK: RwLock<&str> = RwLock::new("");
//! let short = String::new();
//! *block_on(LOCK.upgradable_read().upgrade_async()) = "long";
//! ```
//! ```compile_fail,E0597
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! static LOCK: RwLock<&str> = RwLock::new("");
//! let short = String::new();
//! *block_on(LOCK.upgradable_read().upgrade_async()) = &short;
//! ```
//!
//! Nor through a mapped guard.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! static LOCK: RwLock<&str> = RwLock::new("");
//! let short = String::new();
//! *RwLockWriteGuard::map(LOCK.write(), |text| text) = "long";
//! ```
//! ```compile_fail,E0597
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! static LOCK: RwLock<&str> = RwLock::new("");
//! let short = String::new();
//! *RwLockWriteGuard::map(LOCK.write(), |text| text) = &short;
//! ```
//!
//! A future cannot move once it may be in line.
//!
//! ```
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn movable<T: Unpin>(_: T) {}
//! let lock = RwLock::new(0);
//! movable(Box::pin(lock.read_async()));
//! ```
//! ```compile_fail,E0277
//! # use std::{cell::Cell, rc::Rc, sync::Arc}; use futures::executor::block_on; use waitline::*;
//! fn movable<T: Unpin>(_: T) {}
//! let lock = RwLock::new(0);
//! movable(lock.read_async());
//! ```
