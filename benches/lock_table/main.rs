//! Sets the lock beside its peers under load, and prints the page `docs/lock-speed.md`.
//!
//! An argument keeps only the cases whose name contains it. Those of the meter start with `metered`.

mod load;
mod locks;
mod meter;

use std::time::Duration;

use load::{Case, Run, Work};
use locks::{AsyncLock, Lock, Metered, ParkingLot, Std, TaskLock, Tokio, Waitline};

const LENGTH: Duration = Duration::from_millis(150);
/// The first two locks of a case give its ratio, so they get this many runs, in turns.
const ROUNDS: usize = 5;

struct Entrant {
    name: &'static str,
    run: fn(Case, Duration, bool) -> Run,
    upgrades: bool,
}

fn on_threads<L: Lock>() -> Entrant {
    Entrant {
        name: L::NAME,
        run: load::threads::<L>,
        upgrades: L::UPGRADES,
    }
}

fn on_tasks<L: TaskLock>() -> Entrant {
    Entrant {
        name: L::NAME,
        run: load::tasks::<L>,
        upgrades: false,
    }
}

struct Contest {
    name: String,
    case: Case,
    /// Ours, the peer that the target names, and the rest.
    entrants: Vec<Entrant>,
    target: f64,
}

fn contests() -> Vec<Contest> {
    let work = |ns| Work::lasting(Duration::from_nanos(ns));
    let holds = [
        ("short", work(60), work(120)),
        ("long", work(1_400), work(5_600)),
    ];
    let mixes = [
        ("0% writes", 0, false),
        ("10% writes", 10, false),
        ("50% writes", 50, false),
        ("20% U", 20, true),
    ];
    let mut contests = Vec::new();
    for (clients, target) in [(1, 0.9), (2, 0.8), (8, 0.6), (32, 0.6)] {
        for (hold, inside, outside) in holds {
            for (mix, write_percent, upgrades) in mixes {
                let all = [
                    on_threads::<Waitline>(),
                    on_threads::<ParkingLot>(),
                    on_threads::<Std>(),
                    on_threads::<Tokio>(),
                    on_threads::<AsyncLock>(),
                ];
                contests.push(Contest {
                    name: format!(
                        "{clients} thread{}, {mix}, {hold}",
                        if clients == 1 { "" } else { "s" }
                    ),
                    case: Case {
                        clients,
                        write_percent,
                        upgrades,
                        inside,
                        outside,
                    },
                    entrants: all
                        .into_iter()
                        .filter(|entrant| entrant.upgrades || !upgrades)
                        .collect(),
                    target,
                });
            }
        }
    }
    for (hold, inside, outside) in [("no work", work(0), work(0)), holds[0]] {
        contests.push(Contest {
            name: format!("64 tasks, 10% writes, {hold}"),
            case: Case {
                clients: 64,
                write_percent: 10,
                upgrades: false,
                inside,
                outside,
            },
            entrants: vec![
                on_tasks::<Waitline>(),
                on_tasks::<Tokio>(),
                on_tasks::<AsyncLock>(),
            ],
            target: 1.2,
        });
    }
    contests
}

/// The median ratio of ours to the peer, and each entrant's median run with the times of a timed one.
fn hold(contest: &Contest) -> (f64, Vec<Run>) {
    let mut runs: Vec<Vec<Run>> = contest.entrants.iter().map(|_| Vec::new()).collect();
    for round in 0..ROUNDS {
        let taking_part = if round == 0 { runs.len() } else { 2 };
        for (entrant, runs) in contest.entrants.iter().zip(&mut runs).take(taking_part) {
            runs.push((entrant.run)(contest.case, LENGTH, false));
        }
    }
    // A virtual machine's speed changes by the second, so only neighbouring runs are compared.
    let pairs = runs[0].iter().zip(&runs[1]);
    let mut ratios: Vec<f64> = pairs.map(|(ours, peer)| ours.rate / peer.rate).collect();
    ratios.sort_by(f64::total_cmp);
    let median = |(entrant, mut runs): (&Entrant, Vec<Run>)| {
        runs.sort_by(|a, b| a.rate.total_cmp(&b.rate));
        let times = (entrant.run)(contest.case, LENGTH, true).times;
        Run {
            times,
            ..runs.swap_remove(runs.len() / 2)
        }
    };
    (
        ratios[ROUNDS / 2],
        contest.entrants.iter().zip(runs).map(median).collect(),
    )
}

fn ratio(ratio: f64, target: f64) -> String {
    let verdict = if ratio < target { " **missed**" } else { "" };
    format!("{ratio:.2}{verdict} | {target}")
}

fn uncontended<const WRITE: bool>(name: &str, metered_target: f64) {
    let timers = [
        load::uncontended::<Waitline, WRITE>,
        load::uncontended::<ParkingLot, WRITE>,
        load::uncontended::<Metered, WRITE>,
    ];
    let mut best = [f64::MAX; 3];
    for _ in 0..15 {
        best.iter_mut()
            .zip(timers)
            .for_each(|(best, time)| *best = best.min(time() * 1e9));
    }
    let [ours, peer, metered] = best;
    println!(
        "| {name} | {ours:.1} ns | {peer:.1} ns | {} | {metered:.1} ns | {} |",
        ratio(peer / ours, 0.9),
        ratio(ours / metered, metered_target)
    );
}

fn main() {
    let filter = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'))
        .unwrap_or_default();
    print!(include_str!("preface.md"), length = LENGTH, rounds = ROUNDS);

    println!("\n## Uncontended\n");
    println!(
        "| | waitline | parking_lot | rate ratio | target | metered | rate ratio to plain | target |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    uncontended::<false>("read", 0.5);
    uncontended::<true>("write", 0.4);

    println!("\n## Throughput\n");
    println!("| case | waitline | peer | ratio | target |\n|---|--:|--:|--:|--:|");
    let mut details = Vec::new();
    for contest in contests()
        .iter()
        .filter(|contest| contest.name.contains(&filter))
    {
        let (paired, runs) = hold(contest);
        let (ours, peer) = (runs[0].rate / 1e6, runs[1].rate / 1e6);
        println!(
            "| {} | {ours:.2} | {peer:.2} | {} |",
            contest.name,
            ratio(paired, contest.target)
        );
        for (index, (entrant, run)) in contest.entrants.iter().zip(runs).enumerate() {
            details.push(format!(
                "| {} | {} | {:.2} | {:.1?} | {:.1?} | {:.1?} | {:.1?} | {:.1?} | {:.2} |",
                if index == 0 { &contest.name } else { "" },
                entrant.name,
                run.rate / 1e6,
                run.times.waits.percentile(99.9),
                run.times.waits.max(),
                run.times.calls.percentile(99.9),
                run.times.calls.max(),
                run.cpu,
                run.slowest_share,
            ));
        }
    }

    meter::cost(&filter);
    meter::accuracy(&filter);

    println!("\n## Every lock\n");
    println!(
        "| case | lock | throughput | p99.9 wait | worst wait | p99.9 call | worst call | CPU per operation | slowest share |"
    );
    println!(
        "|---|---|--:|--:|--:|--:|--:|--:|--:|\n{}",
        details.join("\n")
    );
}
