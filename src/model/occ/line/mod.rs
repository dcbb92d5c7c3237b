//! The wait for a worker.
//!
//! It is that of an M/M/N queue with the same load and mean service, times factors for how the
//! commits vary. Markov chains give the factors: [`rotation`] for constant runs, and [`census`]
//! for the others. The census takes first runs with an scv under 1 to be exponential. What it
//! errs by is known for constant runs, and is taken off in proportion to 1 − scv.
//!
//! The factors hardly depend on the number of workers once the chance of waiting and the mean
//! service are fixed (Halfin and Whitt's limit). So a smaller twin stands in for a large executor.

mod census;
mod levels;
mod rotation;
mod setbacks;
mod wait;
mod worker;

pub(super) use self::wait::{Delay, Wait};
use self::worker::Worker;
use super::executor::{Executor, Traffic, crowding};
use super::paper::wait_without_conflicts;
use super::reruns::Reruns;
use crate::model::numeric::find_root;

/// The most workers in a chain, and in a census that has no setbacks.
const MOST_WORKERS: usize = 12;
const MOST_INDEPENDENT: usize = 64;

/// The factors are taken to stay as they are below this chance of waiting, and above this load.
const RAREST_WAIT: f64 = 1e-3;
const HIGHEST_LOAD: f64 = 0.99;

pub(super) fn wait(executor: &Executor, traffic: Traffic, scv: f64) -> Wait {
    let load = traffic.load.min(HIGHEST_LOAD);
    let factors = if scv >= 1.0 {
        by_census(executor, load)
    } else {
        let reruns = executor.reruns.with_constant_lengths();
        let constant = Executor::new(executor.workers, executor.conflict, reruns);
        let exact = by_rotation(&constant, load);
        if executor.reruns.lengths.is_constant() {
            exact
        } else {
            let (census, at_constant) = (by_census(executor, load), by_census(&constant, load));
            // Variances add, so the error is a difference. Of a smaller factor it is a share.
            let error = at_constant.zip(exact, |census, exact| census - exact);
            let share = error.zip(census.zip(at_constant, f64::max), |error, most| {
                error / most
            });
            census.zip(share, |census, share| census * (1.0 - (1.0 - scv) * share))
        }
    };
    Wait::erlang(executor.workers, traffic.load, traffic.fate.service).zip(factors, |a, b| a * b)
}

/// An executor of no more than `most` workers, with the same chance of waiting and mean service.
fn twin(executor: &Executor, load: f64, most: usize) -> (Executor, Traffic) {
    let workers = executor.workers.min(most);
    let waiting = (load * crowding(executor.workers, load)).max(RAREST_WAIT);
    let load_for = |workers| find_root(0.0, 1.0, |load| load * crowding(workers, load) - waiting);
    let traffic = executor.at_load(load_for(executor.workers));
    if workers == executor.workers {
        return (executor.clone(), traffic);
    }
    let load = load_for(workers);
    let twin = Executor::with_service(workers, &executor.reruns, load, traffic.fate.service);
    let traffic = twin.at_load(load);
    (twin, traffic)
}

fn by_census(executor: &Executor, load: f64) -> Wait {
    let most = match executor.conflict {
        0.0 => MOST_INDEPENDENT,
        _ => MOST_WORKERS,
    };
    let (twin, traffic) = twin(executor, load, most);
    let levels = census::levels(&Worker::fit(&twin, traffic), twin.workers);
    // The chain's own load is a little off, and the factors are taken at that one.
    let rate = worker::share_of_capacity(&twin, traffic) * levels.capacity();
    let (load, moments) = levels.solve(rate);
    let service = load * twin.workers as f64 / rate;
    Wait::from_line(moments, rate).zip(Wait::erlang(twin.workers, load, service), |a, b| a / b)
}

fn by_rotation(executor: &Executor, load: f64) -> Wait {
    let (twin, traffic) = twin(executor, load, MOST_WORKERS);
    let workers = twin.workers;
    // The rotation knows no rerun limit, so it gets the pure optimism that has the same service.
    let pure = Executor::with_service(
        workers,
        &Reruns::new(0.0, None),
        traffic.load,
        traffic.fate.service,
    );
    let rate = pure.at_load(traffic.load).rate;
    let (own_load, moments) = rotation::solve(workers, pure.conflict, rate);
    let erlang = Wait::erlang(workers, traffic.load, traffic.load * workers as f64 / rate);
    let mut factors = Wait::from_line(moments, rate).zip(erlang, |a, b| a / b);
    // The rotation has too many reruns while workers are idle, so they are all busy too often. How
    // long the line then lasts is right.
    let rarer = erlang.chance / (own_load * crowding(workers, own_load));
    factors.chance *= rarer;
    factors.mean *= rarer;
    // What the twin's size does to the mean is known exactly without conflicts.
    let free = |workers, load| {
        wait_without_conflicts(workers, load) / Wait::erlang(workers, load, 1.0).mean
    };
    if workers < executor.workers && load * crowding(executor.workers, load) > 1e-9 {
        factors.mean *= free(executor.workers, load) / free(workers, traffic.load);
    }
    factors
}
