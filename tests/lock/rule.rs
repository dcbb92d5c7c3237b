//! The lock against a plain sequential statement of the ordering rule.

use std::pin::Pin;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use waitline::{
    ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard, Metering, RawRwLock,
    ReadMostly, RwLockExt, UpgradableGuardExt, lock_api,
};

use crate::support::{Task, open_slot};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    R,
    U,
    W,
}
use Mode::{R, U, W};

fn conflict(a: Mode, b: Mode) -> bool {
    a == W || b == W || (a, b) == (U, U)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Waiting,
    Holding,
    /// Holds U, and waits for the readers inside.
    Upgrading,
}

/// The requests in order of arrival.
#[derive(Default)]
struct Rule(Vec<(Mode, Status)>);

impl Rule {
    /// A request waits for conflicting holders, conflicting earlier requests, and any upgrade.
    fn admits(&self, mode: Mode, position: usize) -> bool {
        self.0
            .iter()
            .enumerate()
            .all(|(index, &(other, status))| match status {
                Status::Waiting => index >= position || !conflict(mode, other),
                Status::Holding => !conflict(mode, other),
                Status::Upgrading => false,
            })
    }

    fn has_readers(&self) -> bool {
        self.0.contains(&(R, Status::Holding))
    }

    fn settle(&mut self) {
        for index in 0..self.0.len() {
            match self.0[index] {
                (mode, Status::Waiting) if self.admits(mode, index) => {
                    self.0[index].1 = Status::Holding
                }
                (_, Status::Upgrading) if !self.has_readers() => {
                    self.0[index] = (W, Status::Holding)
                }
                _ => {}
            }
        }
    }
}

/// One request to the real lock.
enum Real<M: Metering> {
    Waiting(Task<Pin<Box<dyn Future<Output = Self>>>>),
    R(ArcRwLockReadGuard<RawRwLock<M>, ()>),
    U(ArcRwLockUpgradableReadGuard<RawRwLock<M>, ()>),
    W(ArcRwLockWriteGuard<RawRwLock<M>, ()>),
}

impl<M: Metering> Real<M> {
    fn start<G>(future: impl Future<Output = G> + 'static, wrap: fn(G) -> Self) -> Self
    where
        G: 'static,
    {
        let mut task = Task::new(
            Box::pin(async move { wrap(future.await) }) as Pin<Box<dyn Future<Output = Self>>>
        );
        task.poll().unwrap_or(Self::Waiting(task))
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Request(Mode),
    Try(Mode),
    /// Releases a hold, or cancels a wait.
    End(usize),
    /// Applies to whoever holds U or W.
    Become(Mode),
    TryUpgrade,
    Repoll(usize),
    /// Reads that come and go.
    Browse,
    /// A step of its own, since it closes the slots of a read-mostly lock.
    IsLocked,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let mode = || prop_oneof![3 => Just(R), 2 => Just(U), 1 => Just(W)];
    let step = prop_oneof![
        8 => mode().prop_map(Step::Request),
        2 => mode().prop_map(Step::Try),
        4 => (0..3_usize).prop_map(Step::End),
        3 => any::<usize>().prop_map(Step::End),
        3 => prop_oneof![Just(R), Just(U), Just(W), Just(W)].prop_map(Step::Become),
        1 => Just(Step::TryUpgrade),
        2 => Just(Step::Browse),
        2 => Just(Step::IsLocked),
        1 => any::<usize>().prop_map(Step::Repoll),
    ];
    prop::collection::vec(step, 0..150)
}

struct Pair<M: Metering> {
    lock: Arc<lock_api::RwLock<RawRwLock<M>, ()>>,
    real: Vec<Real<M>>,
    rule: Rule,
}

impl<M: Metering> Pair<M> {
    fn take(&mut self, step: Step) {
        let Self { lock, real, rule } = self;
        match step {
            Step::Request(mode) => {
                rule.0.push((mode, Status::Waiting));
                real.push(match mode {
                    R => Real::start(lock.read_arc_async(), Real::R),
                    U => Real::start(lock.upgradable_read_arc_async(), Real::U),
                    W => Real::start(lock.write_arc_async(), Real::W),
                });
            }
            Step::Try(mode) => {
                let guard = match mode {
                    R => lock.try_read_arc().map(Real::R),
                    U => lock.try_upgradable_read_arc().map(Real::U),
                    W => lock.try_write_arc().map(Real::W),
                };
                assert_eq!(
                    guard.is_some(),
                    rule.admits(mode, rule.0.len()),
                    "try {mode:?}"
                );
                rule.0
                    .extend(guard.is_some().then_some((mode, Status::Holding)));
                real.extend(guard);
            }
            Step::End(index) if !real.is_empty() => {
                rule.0.remove(index % real.len());
                real.remove(index % real.len());
            }
            Step::Repoll(index) if !real.is_empty() => {
                let index = index % real.len();
                if let Real::Waiting(task) = &mut real[index] {
                    assert!(task.poll().is_none());
                }
            }
            Step::IsLocked => assert_eq!(lock.is_locked(), !real.is_empty()),
            Step::Browse => open_slot(lock),
            Step::Become(_) | Step::TryUpgrade => self.change_mode(step),
            Step::End(_) | Step::Repoll(_) => {}
        }
    }

    fn change_mode(&mut self, step: Step) {
        let Some(index) = self
            .real
            .iter()
            .position(|real| matches!(real, Real::U(_) | Real::W(_)))
        else {
            return;
        };
        let holding = |mode| (mode, Status::Holding);
        let (real, rule) = match (self.real.remove(index), step) {
            (Real::W(guard), Step::Become(R)) => {
                (Real::R(ArcRwLockWriteGuard::downgrade(guard)), holding(R))
            }
            (Real::W(guard), Step::Become(U)) => (
                Real::U(ArcRwLockWriteGuard::downgrade_to_upgradable(guard)),
                holding(U),
            ),
            (Real::U(guard), Step::Become(R)) => (
                Real::R(ArcRwLockUpgradableReadGuard::downgrade(guard)),
                holding(R),
            ),
            (Real::U(guard), Step::Become(W)) => (
                Real::start(guard.upgrade_async(), Real::W),
                (U, Status::Upgrading),
            ),
            (Real::U(guard), Step::TryUpgrade) => (
                ArcRwLockUpgradableReadGuard::try_upgrade(guard).map_or_else(Real::U, Real::W),
                holding(if self.rule.has_readers() { U } else { W }),
            ),
            (same, _) => (same, self.rule.0[index]),
        };
        self.real.insert(index, real);
        self.rule.0[index] = rule;
    }

    /// Resumes only what was woken, so a lost wake-up shows as a difference.
    fn compare(&mut self) {
        self.rule.settle();
        for (real, &(mode, status)) in self.real.iter_mut().zip(&self.rule.0) {
            if let Real::Waiting(task) = real
                && task.is_woken()
            {
                *real = task.poll().expect("woken, but not let in");
            }
            let held = match real {
                Real::Waiting(_) => None,
                Real::R(_) => Some(R),
                Real::U(_) => Some(U),
                Real::W(_) => Some(W),
            };
            assert_eq!(
                held,
                (status == Status::Holding).then_some(mode),
                "in {:?}",
                self.rule.0
            );
        }
        let waiting = self
            .rule
            .0
            .iter()
            .filter(|(_, status)| *status != Status::Holding);
        assert_eq!(self.lock.waiters(), waiting.count());
    }
}

fn follows_the_rule<M: Metering>(steps: &[Step]) {
    let mut pair = Pair::<M> {
        lock: Arc::default(),
        real: Vec::new(),
        rule: Rule::default(),
    };
    for &step in steps {
        pair.take(step);
        pair.compare();
    }
    while !pair.real.is_empty() {
        pair.take(Step::End(0));
        pair.compare();
    }
    assert!(pair.lock.try_write().is_some());
}

proptest! {
    #![proptest_config(Config { cases: 2_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_plain_and_the_metered_lock_follow_the_rule(steps in steps()) {
        follows_the_rule::<waitline::Plain>(&steps);
        follows_the_rule::<waitline::Metered>(&steps);
    }

    #[test]
    fn so_do_the_read_mostly_ones(steps in steps()) {
        follows_the_rule::<waitline::Plain<ReadMostly>>(&steps);
        follows_the_rule::<waitline::Metered<ReadMostly>>(&steps);
    }
}
