//! Searches the wait-for graph for cycles, in time that is linear in the number of callers.

use std::collections::HashMap;
use std::time::Duration;

use super::{Cycle, Link};
use crate::meter::{Caller, LockStats, Mode};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Thread(u64),
    Task(u64),
    /// Stands between all who ask the lock of this index for this mode, and all who hold it.
    Gate(usize, Mode),
}

impl Node {
    fn of(caller: &Caller) -> Self {
        (caller.task_id).map_or(Self::Thread(caller.thread_id), Self::Task)
    }
}

/// An edge into a gate has only a waiter, and one out of it only a blocker.
#[derive(Clone, Copy)]
struct Edge<'a> {
    to: Node,
    lock: usize,
    waiter: Option<&'a Caller>,
    blocker: Option<&'a Caller>,
}

#[derive(Default)]
struct Graph<'a> {
    edges: HashMap<Node, Vec<Edge<'a>>>,
    /// In the order of the snapshot, so that the result does not depend on a hash.
    starts: Vec<Node>,
}

/// A request that is younger than the snapshot may not have met the others in it.
fn present(callers: &[Caller]) -> impl Iterator<Item = &Caller> {
    callers.iter().filter(|caller| !caller.age.is_zero())
}

impl<'a> Graph<'a> {
    fn add_waits(&mut self, lock: usize, stats: &'a LockStats) {
        let is_exclusive = |caller: &&Caller| matches!(caller.mode, Mode::Write | Mode::Upgrade);
        let first_writer = (present(&stats.waiters).filter(is_exclusive))
            .max_by_key(|writer| (writer.mode == Mode::Upgrade, writer.age));
        for waiter in present(&stats.waiters) {
            let edge = |to, blocker| Edge {
                to,
                lock,
                waiter: Some(waiter),
                blocker,
            };
            let edges = self.edges.entry(Node::of(waiter)).or_default();
            edges.push(edge(Node::Gate(lock, waiter.mode), None));
            // Whoever else is ahead waits for no holder that this writer does not.
            if let Some(writer) = first_writer
                && !is_exclusive(&waiter)
                && (writer.mode == Mode::Upgrade || writer.age > waiter.age)
            {
                edges.push(edge(Node::of(writer), Some(writer)));
            }
            self.starts.push(Node::of(waiter));
        }
    }

    /// Only after every wait has been added.
    fn add_holds(&mut self, lock: usize, stats: &'a LockStats) {
        for holder in present(&stats.holders) {
            // A task that awaits no lock may be in a blocking call on the thread that it was last on.
            let nodes = [Node::of(holder), Node::Thread(holder.thread_id)];
            let Some(to) = nodes.into_iter().find(|it| self.edges.contains_key(it)) else {
                continue;
            };
            for mode in Mode::ALL {
                let is_its_own = mode == Mode::Upgrade && holder.mode == Mode::Upgradable;
                if mode.conflicts_with(holder.mode) && !is_its_own {
                    let edges = self.edges.entry(Node::Gate(lock, mode)).or_default();
                    edges.push(Edge {
                        to,
                        lock,
                        waiter: None,
                        blocker: Some(holder),
                    });
                }
            }
        }
    }

    /// A depth-first search, on a stack of its own since a chain of waits can be long.
    fn search(&self, mut found: impl FnMut(Vec<Edge<'a>>)) {
        // The depth of each node while it is on the path.
        let mut seen: HashMap<Node, Option<usize>> = HashMap::new();
        let edges = |node| self.edges.get(&node).into_iter().flatten();
        for &start in &self.starts {
            if seen.contains_key(&start) {
                continue;
            }
            seen.insert(start, Some(0));
            let (mut nodes, mut path) = (vec![(start, edges(start))], Vec::new());
            // The nodes above this depth are in no cycle so far.
            let mut fresh = 0;
            while let Some((node, rest)) = nodes.last_mut() {
                let Some(&edge) = rest.next() else {
                    seen.insert(*node, None);
                    nodes.pop();
                    path.pop();
                    fresh = fresh.min(nodes.len());
                    continue;
                };
                match seen.get(&edge.to) {
                    None => {
                        seen.insert(edge.to, Some(nodes.len()));
                        nodes.push((edge.to, edges(edge.to)));
                        path.push(edge);
                    }
                    Some(&Some(depth)) if depth >= fresh => {
                        found([&path[depth..], &[edge]].concat());
                        fresh = nodes.len();
                    }
                    Some(_) => {}
                }
            }
        }
    }
}

fn links(mut edges: Vec<Edge<'_>>, locks: &[LockStats]) -> Vec<Link> {
    let first_wait = edges.iter().position(|edge| edge.waiter.is_some());
    edges.rotate_left(first_wait.unwrap_or(0));
    let waiters = edges.iter().filter_map(|edge| edge.waiter);
    let blocks = edges.iter().filter_map(|edge| Some((edge, edge.blocker?)));
    let link = |(waiter, (edge, blocker)): (&Caller, (&Edge<'_>, &Caller))| Link {
        name: locks[edge.lock].name.clone(),
        index: edge.lock,
        waiter: waiter.clone(),
        blocker: blocker.clone(),
        is_blocker_waiting: edge.waiter.is_some(),
    };
    waiters.zip(blocks).map(link).collect()
}

pub(super) fn cycles(locks: &[LockStats], after: Duration) -> Vec<Cycle> {
    let contended = || (locks.iter().enumerate()).filter(|(_, stats)| !stats.waiters.is_empty());
    let mut graph = Graph::default();
    contended().for_each(|(lock, stats)| graph.add_waits(lock, stats));
    contended().for_each(|(lock, stats)| graph.add_holds(lock, stats));

    let mut cycles = Vec::new();
    graph.search(|edges| {
        let links = links(edges, locks);
        let any = |test: &dyn Fn(&Link) -> bool| links.iter().any(test);
        let is_young = any(&|link| link.waiter.age < after);
        let has_task = any(&|link| link.waiter.task_id.or(link.blocker.task_id).is_some());
        // A task that joins two requests seems to wait for itself, as may one that shares a thread.
        if !(is_young && has_task) {
            cycles.push(Cycle {
                is_tentative: is_young || has_task || any(&|link| link.waiter.has_deadline),
                links: links.into(),
            });
        }
    });
    cycles.sort_by_key(Cycle::is_tentative);
    cycles
}
