//! The places at which loom may switch threads.

use std::cell::Cell;
use std::sync::Arc;

use parking_lot::Mutex;

use super::run::{execution, is_abandoned, stop_if_failed, stopping_at_failure};
use crate::sync::Step;

std::thread_local! {
    static MERGES_RELEASES: Cell<bool> = const { Cell::new(false) };
    static HAS_LOOKED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `explore` with each release made part of its thread's previous step. False if that may
/// have missed an outcome.
///
/// Who gets a lock when depends only on the order of the requests, so the moment of a release
/// matters only to a [`Step::Look`]. Every way to a first such step is explored.
pub(crate) fn explore_merging_releases(explore: impl FnOnce()) -> bool {
    MERGES_RELEASES.set(true);
    explore();
    MERGES_RELEASES.set(false);
    !HAS_LOOKED.take()
}

/// Tells loom that the next step touches one primitive, and follows all earlier steps that did.
///
/// It is a mutex of loom's, the one kind of object that can be made late and by any thread. A
/// `static` lock needs a new one in each execution.
#[derive(Debug)]
pub(crate) struct Checkpoint(Mutex<Option<(u64, Arc<loom::sync::Mutex<()>>)>>);

impl Checkpoint {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(crate) fn pass(&self, step: Step) {
        stop_if_failed();
        let now = execution();
        assert!(
            now != 0,
            "with `--cfg loom`, locks work only inside `waitline::check::model`, and there only on \
             threads from `loom::thread`"
        );
        // Copied out, since a panic in a model would leave the mutex locked.
        let known = self.0.lock().clone();
        let gate = match known {
            Some((made_in, gate)) if made_in == now => gate,
            stale => {
                let may_be_held = stale.is_some_and(|(then, _)| is_abandoned(then));
                assert!(
                    !may_be_held,
                    "an earlier model failed while it used this lock, and may still hold it"
                );
                let gate = Arc::default();
                *self.0.lock() = Some((now, Arc::clone(&gate)));
                gate
            }
        };
        HAS_LOOKED.set(HAS_LOOKED.get() || step == Step::Look);
        let is_merged = step == Step::Release && MERGES_RELEASES.get();
        stopping_at_failure(|| {
            is_merged.then(loom::stop_exploring);
            drop(gate.lock());
            is_merged.then(loom::explore);
        });
    }
}
