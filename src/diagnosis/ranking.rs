//! Gathers primitives by name, and puts the worst first.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::time::Duration;

use super::{Finding, Hottest, executor, lock, queue};
use crate::meter::{Cycle, LockStats, LongHolds, Snapshot, TimeLost, groups};

/// The most call sites that a finding lists.
const MOST_SITES: usize = 16;

/// How badly a lock is held up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Hang {
    None,
    Stuck,
    Deadlocked,
}

/// What is cheap to know of one primitive.
#[derive(Clone, Copy)]
struct Cost {
    id: u64,
    hang: Hang,
    causes: TimeLost,
    requests: u64,
}

impl Cost {
    fn severity(&self) -> (Hang, Duration, u64) {
        (self.hang, self.causes.total(), self.requests)
    }
}

/// The places of those that share each name. One with no name stands alone.
fn namesakes<'a>(names: impl Iterator<Item = &'a Option<String>>) -> Vec<Vec<usize>> {
    let names = names.enumerate();
    groups(names.map(|(index, name)| (name.as_ref().ok_or(index), index)))
}

/// The finding of the hottest of `members`, with the costs of them all.
fn gather(
    members: &[usize],
    cost: impl Fn(usize) -> Cost,
    observe: impl FnOnce(usize) -> Finding,
) -> (Hang, Finding) {
    let costs: Vec<_> = members.iter().map(|&index| cost(index)).collect();
    let (place, hottest) = (costs.iter().enumerate())
        .min_by_key(|(_, cost)| Reverse(cost.severity()))
        .expect("a group has a member");
    let mut finding = observe(members[place]);
    for cost in &costs {
        finding.causes.add(&cost.causes);
        finding.requests = finding.requests.saturating_add(cost.requests);
    }
    finding.time_lost = finding.causes.total();
    finding.instances = members.len();
    finding.hottest = Hottest {
        place,
        id: hottest.id,
        requests: hottest.requests,
        time_lost: hottest.causes.total(),
    };
    (hottest.hang, finding)
}

fn long_holds<'a>(locks: impl Iterator<Item = &'a LockStats>) -> Vec<LongHolds> {
    let all = locks.flat_map(|lock| &lock.long_holds);
    let add_up = |alike: Vec<&LongHolds>| {
        let mut sum = alike[0].clone();
        for holds in &alike[1..] {
            sum.count = sum.count.saturating_add(holds.count);
            sum.total = sum.total.saturating_add(holds.total);
            sum.max = sum.max.max(holds.max);
        }
        sum
    };
    let sites = groups(all.map(|holds| ((&holds.site, holds.mode), holds)));
    let mut sites: Vec<_> = sites.into_iter().map(add_up).collect();
    sites.sort_by_key(|holds| Reverse(holds.total));
    sites.truncate(MOST_SITES);
    sites
}

fn locks(snapshot: &Snapshot, stuck_after: Duration) -> Vec<(Hang, Finding)> {
    let (all, hangs) = (&snapshot.locks, snapshot.hangs(stuck_after));
    let stuck = hangs.locks.iter().filter(|lock| !lock.waiters.is_empty());
    let stuck: HashMap<_, _> = stuck.map(|lock| (lock.index, lock)).collect();
    let mut cycles: HashMap<usize, &Cycle> = HashMap::new();
    for cycle in hangs.cycles.iter().rev() {
        cycles.extend(cycle.links().iter().map(|link| (link.index, cycle)));
    }
    let cost = |index: usize| Cost {
        id: all[index].id(),
        hang: match (cycles.contains_key(&index), stuck.contains_key(&index)) {
            (true, _) => Hang::Deadlocked,
            (false, true) => Hang::Stuck,
            (false, false) => Hang::None,
        },
        causes: all[index].time_lost(),
        requests: lock::requests(&all[index]),
    };
    let finding = |members: Vec<usize>| {
        gather(&members, cost, |index| Finding {
            stuck: stuck.get(&index).map(|&lock| lock.clone()),
            cycle: cycles.get(&index).map(|&cycle| cycle.clone()),
            long_holds: long_holds(members.iter().map(|&member| &all[member])),
            ..lock::observe(index, &all[index])
        })
    };
    let groups = namesakes(all.iter().map(|stats| &stats.name));
    groups.into_iter().map(finding).collect()
}

/// The findings, with no fits yet.
pub(super) fn rank(snapshot: &Snapshot, stuck_after: Duration) -> Vec<Finding> {
    let (executors, queues) = (&snapshot.executors, &snapshot.queues);
    let hang = Hang::None;
    let mut all = locks(snapshot, stuck_after);
    for members in namesakes(executors.iter().map(|stats| &stats.name)) {
        let cost = |index: usize| Cost {
            id: executors[index].id,
            hang,
            causes: executors[index].time_lost(),
            requests: executors[index].submitted,
        };
        let observe = |index| executor::observe(index, &executors[index]);
        all.push(gather(&members, cost, observe));
    }
    for members in namesakes(queues.iter().map(|stats| &stats.name)) {
        let cost = |index: usize| Cost {
            id: queues[index].id,
            hang,
            causes: queue::time_lost(&queues[index]),
            requests: queue::items(&queues[index]),
        };
        let observe = |index| queue::observe(index, &queues[index]);
        all.push(gather(&members, cost, observe));
    }
    // Keys, since a finding is large to move.
    all.sort_by_cached_key(|(hang, it)| Reverse((*hang, it.time_lost, it.requests)));
    all.into_iter().map(|(_, finding)| finding).collect()
}
