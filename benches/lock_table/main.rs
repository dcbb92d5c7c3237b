//! Sets the locks beside their peers under load. It prints the page `docs/lock-speed.md`, and then
//! every lock's figures in every case.
//!
//! An argument keeps only the cases whose name contains it. Those of the meter start with `metered`.

mod contest;
mod load;
mod locks;
mod meter;

use std::time::Duration;

use contest::{Contest, LENGTH, Outcome, ROUNDS, on_tasks, on_threads};
use load::Case;
use locks::{
    AsyncLock, Metered, Mutex, ParkingLot, ParkingLotMutex, ReadMostly, Sharded, Std, StdMutex,
    Tokio, Waitline,
};

/// The nanoseconds of work inside the lock and outside it.
type Hold = (&'static str, [u64; 2]);

const NO_WORK: Hold = ("no work", [0, 0]);
const SHORT: Hold = ("short", [60, 120]);
const LONG: Hold = ("long", [1_400, 5_600]);

struct Report {
    filter: String,
    listing: Vec<String>,
}

impl Report {
    /// `None` if the filter leaves the contest out.
    fn hold(&mut self, contest: &Contest) -> Option<Outcome> {
        let outcome = contest
            .name
            .contains(&self.filter)
            .then(|| contest.hold())?;
        for (index, (entrant, run)) in contest.entrants.iter().zip(&outcome.runs).enumerate() {
            self.listing.push(format!(
                "| {} | {} | {:.3} | {:.1?} | {:.1?} | {:.1?} | {:.1?} | {:.1?} | {:.1?} | {:.2} |",
                if index == 0 { &contest.name } else { "" },
                entrant.name,
                run.rate / 1e6,
                run.times.waits.percentile(99.9),
                run.times.waits.max(),
                run.times.calls.mean(),
                run.times.calls.percentile(99.9),
                run.times.calls.max(),
                run.cpu,
                run.slowest_share,
            ));
        }
        Some(outcome)
    }

    fn table(title: &str) {
        println!("\n## {title}\n");
        println!("| case | ours | peer | | ratio | target | worst call | the peer's |");
        println!("|---|--:|--:|---|--:|--:|--:|--:|");
    }

    fn row(&mut self, contest: &Contest, target: Option<f64>) -> Option<Outcome> {
        let outcome = self.hold(contest)?;
        let [ours, peer] = [&outcome.runs[0], &outcome.runs[1]];
        println!(
            "| {} | {:.3} | {:.3} | {} | {} | {:.1?} | {:.1?} |",
            contest.name,
            ours.rate / 1e6,
            peer.rate / 1e6,
            contest.entrants[1].name,
            ratio(outcome.rate_ratio, target),
            ours.times.calls.max(),
            peer.times.calls.max(),
        );
        Some(outcome)
    }
}

fn verdict(is_missed: bool) -> &'static str {
    if is_missed { " **missed**" } else { "" }
}

/// Two cells of a table.
fn ratio(ratio: f64, target: Option<f64>) -> String {
    match target {
        Some(target) => format!("{ratio:.2}{} | {target}", verdict(ratio < target)),
        None => format!("{ratio:.2} |"),
    }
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
        ratio(peer / ours, Some(0.9)),
        ratio(ours / metered, Some(metered_target))
    );
}

fn rw_lock(report: &mut Report) {
    println!("\n## `RwLock`, as a ratio to parking_lot's\n");
    println!("| threads | hold | 0% writes | 10% writes | 50% writes | 20% U |");
    println!("|--:|---|--:|--:|--:|--:|");
    let mixes = [
        ("0% writes", 0.0, false),
        ("10% writes", 10.0, false),
        ("50% writes", 50.0, false),
        ("20% U", 20.0, true),
    ];
    for clients in [1, 2, 8, 32] {
        for (hold, work) in [SHORT, LONG] {
            let cells = mixes.map(|(mix, write_percent, upgrades)| {
                let case = Case {
                    upgrades,
                    ..Case::new(clients, write_percent, work)
                };
                let entrants = [
                    on_threads::<Waitline>(),
                    on_threads::<ParkingLot>(),
                    on_threads::<Std>(),
                    on_threads::<Tokio>(),
                    on_threads::<AsyncLock>(),
                ];
                let name = format!("RwLock, {clients} threads, {mix}, {hold}");
                let outcome = report.hold(&Contest::new(name, case, entrants));
                let cell = |Outcome { rate_ratio, .. }| {
                    format!("{rate_ratio:.2}{}", verdict(rate_ratio < 0.82))
                };
                outcome.map_or_else(String::new, cell)
            });
            if cells.iter().any(|cell| !cell.is_empty()) {
                println!("| {clients} | {hold} | {} |", cells.join(" | "));
            }
        }
    }
    println!("\nThe target is 0.82, and the aim 1.0.");
}

fn mutex(report: &mut Report) {
    Report::table("`Mutex`");
    for ((hold, work), target) in [(SHORT, Some(0.95)), (NO_WORK, None)] {
        for clients in [2, 8, 32] {
            let entrants = [
                on_threads::<Mutex>(),
                on_threads::<ParkingLotMutex>(),
                on_threads::<StdMutex>(),
            ];
            let name = format!("Mutex, {clients} threads, {hold}");
            report.row(
                &Contest::new(name, Case::new(clients, 100.0, work), entrants),
                target,
            );
        }
    }
}

fn read_mostly(report: &mut Report) {
    Report::table("`ReadMostlyRwLock`");
    for write_percent in [0.0, 0.01, 10.0] {
        let mut entrants = [
            on_threads::<ReadMostly>(),
            on_threads::<Sharded>(),
            on_threads::<Waitline>(),
            on_threads::<ParkingLot>(),
        ];
        let is_read_mostly = write_percent < 1.0;
        if !is_read_mostly {
            entrants.swap(1, 2);
        }
        let name = format!("read-mostly, 2 threads, {write_percent}% writes, no work");
        let contest = Contest::new(name, Case::new(2, write_percent, NO_WORK.1), entrants);
        report.row(&contest, Some(if is_read_mostly { 1.0 } else { 0.8 }));
    }
}

fn sleepers(report: &mut Report) {
    const LONGEST_CALL: f64 = 1.2;

    Report::table("Threads that sleep");
    let mut call_ratio = None;
    for (beside, hogs, target) in [("", 0, 0.95), (", beside 2 busy ones", 2, 1.15)] {
        let case = Case {
            sleep: Duration::from_micros(200),
            hogs,
            ..Case::new(16, 50.0, [10_000, 0])
        };
        let entrants = [
            on_threads::<Waitline>(),
            on_threads::<ParkingLot>(),
            on_threads::<Std>(),
        ];
        let contest = Contest::new(format!("16 threads that sleep{beside}"), case, entrants);
        let outcome = report.row(&contest, Some(target)).filter(|_| hogs == 0);
        call_ratio = call_ratio.or(outcome.map(|outcome| outcome.call_ratio));
    }
    if let Some(ratio) = call_ratio {
        println!(
            "\nWithout the busy ones, the mean call is {ratio:.2}{} times the peer's. The target is at most {LONGEST_CALL}.",
            verdict(ratio > LONGEST_CALL)
        );
    }
}

fn tasks(report: &mut Report) {
    Report::table("Tasks");
    for (hold, work) in [NO_WORK, SHORT] {
        let entrants = [
            on_tasks::<Waitline>(),
            on_tasks::<Tokio>(),
            on_tasks::<AsyncLock>(),
        ];
        let name = format!("64 tasks, 10% writes, {hold}");
        report.row(
            &Contest::new(name, Case::new(64, 10.0, work), entrants),
            Some(1.2),
        );
    }
}

fn main() {
    let filter = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'));
    let mut report = Report {
        filter: filter.unwrap_or_default(),
        listing: Vec::new(),
    };
    print!(include_str!("preface.md"), length = LENGTH, rounds = ROUNDS);

    println!("\n## Uncontended\n");
    println!(
        "| | waitline | parking_lot | rate ratio | target | metered | rate ratio to plain | target |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    uncontended::<false>("read", 0.5);
    uncontended::<true>("write", 0.4);

    for section in [rw_lock, mutex, read_mostly, sleepers, tasks, meter::cost] {
        section(&mut report);
    }
    meter::accuracy(&report.filter);

    println!("\n## Every lock\n");
    println!(
        "| case | lock | throughput | p99.9 wait | worst wait | mean call | p99.9 call | worst call | CPU per operation | slowest share |"
    );
    println!("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    println!("{}", report.listing.join("\n"));
}
