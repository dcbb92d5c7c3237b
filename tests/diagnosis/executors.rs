use std::sync::{Arc, Barrier};

use waitline::diagnosis::{Agreement, Finding, Refusal, WhatIf, Workload};
use waitline::meter::ExecutorStats;
use waitline::txn::{Executor, TVar};

use crate::ideal::{self, MS, time};
use crate::{assert_alike, assert_near, finding_of, fit, refusal, what_if};

fn of(stats: ExecutorStats) -> Finding {
    finding_of(|snapshot| snapshot.executors.push(stats))
}

#[test]
fn more_traffic_and_other_workers_predict_the_executor_that_has_them() {
    let today = of(ideal::executor(2000.0, 4));
    assert!(!fit(&today).is_closed());
    assert_eq!(fit(&today).agreement, Agreement::Close);
    assert_near(fit(&today).headroom.unwrap(), 2.0, 0.01);
    let none = WhatIf::new();
    for (change, rate, workers) in [
        (none.traffic(1.5), 3000.0, 4),
        (none.workers(3), 2000.0, 3),
        (none.traffic(3.0).scale_workers(2.0), 6000.0, 8),
    ] {
        let measured = of(ideal::executor(rate, workers)).measured;
        assert_alike(
            &what_if(&today, change),
            &measured,
            &["response", "load"],
            0.05,
        );
    }
    let unstable = fit(&today).what_if(&none.workers(1));
    assert!(matches!(unstable, Err(Refusal::Unstable { .. })));
    let too_many = fit(&today).what_if(&none.workers(100_000));
    assert!(matches!(too_many, Err(Refusal::Model(_))));
}

#[test]
fn a_full_or_growing_line_is_overload() {
    let steady = ideal::executor(2000.0, 4);
    let (mut shedding, mut growing) = (steady.clone(), steady);
    shedding.rejected = 50_000;
    growing.queued = 50_000;
    for (stats, sign) in [
        (shedding, "20% of transactions were rejected"),
        (growing, "still in line"),
        (ideal::executor(4800.0, 4), "120% of what it can serve"),
    ] {
        let finding = of(stats);
        assert!(matches!(refusal(&finding), Refusal::Overloaded { .. }));
        assert!(finding.verdict().contains(sign), "{}", finding.verdict());
    }
}

#[test]
fn conflicts_come_from_a_real_executor_and_reruns_are_time_lost() {
    // In each round both workers read the counter before either commits, so one must run again.
    let executor = Executor::builder().workers(2).build().unwrap();
    let counter = TVar::new(0);
    for round in 0..20 {
        let both = Arc::new(Barrier::new(2));
        let add = |()| {
            let (counter, both) = (counter.clone(), Arc::clone(&both));
            let handle = executor.submit(move |tx| {
                let count = tx.read(&counter)?;
                if count == 2 * round {
                    both.wait();
                }
                tx.write(&counter, count + 1);
                Ok(())
            });
            handle.unwrap()
        };
        for handle in [(); 2].map(add) {
            handle.wait();
        }
    }
    let mut stats = executor.stats();
    assert!(stats.reruns >= 20);
    assert!(of(stats.clone()).time_lost > stats.queue_wait.total());

    // The real overlaps, with times that do not depend on this machine.
    let times = ideal::executor(200.0, 2);
    (stats.elapsed, stats.submitted) = (times.elapsed, times.submitted);
    (stats.interarrival, stats.execution) = (times.interarrival, times.execution);
    stats.deadline.record(time(5.0 * MS));
    let conflict = stats.conflict_probability().unwrap();
    let finding = of(stats);
    let Workload::Occ(workload) = &fit(&finding).workload else {
        panic!("{finding:?}");
    };
    assert!(conflict > 0.5 && workload.conflict.get() == conflict);
    assert_eq!(workload.deadline, Some(time(5.0 * MS).into()));
}
