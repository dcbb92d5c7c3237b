//! What the meter costs, and how much of the callers' lost time it sees.

use std::time::Duration;

use crate::load::{Case, Work};
use crate::locks::{Metered, Waitline};
use crate::{Contest, hold, on_tasks, on_threads, ratio};

/// Long enough for every one of 32 threads to get many turns on a core.
const TIMED_LENGTH: Duration = Duration::from_millis(1500);

fn contest(clients: usize, write_percent: u32, (hold, ns): (&str, [u64; 2])) -> Contest {
    let [inside, outside] = ns.map(|ns| Work::lasting(Duration::from_nanos(ns)));
    let (who, entrants) = match clients {
        64 => ("tasks", vec![on_tasks::<Metered>(), on_tasks::<Waitline>()]),
        _ => (
            "threads",
            vec![on_threads::<Metered>(), on_threads::<Waitline>()],
        ),
    };
    Contest {
        name: format!("metered, {clients} {who}, {write_percent}% writes, {hold}"),
        case: Case {
            clients,
            write_percent,
            upgrades: false,
            inside,
            outside,
        },
        entrants,
        target: 0.75,
    }
}

const SHORT: (&str, [u64; 2]) = ("short", [60, 120]);

pub(crate) fn cost(filter: &str) {
    println!("\n## The meter's cost\n");
    println!("| case | metered | plain | ratio | target |\n|---|--:|--:|--:|--:|");
    for (clients, writes) in [(2, 10), (2, 50), (8, 10), (8, 50), (32, 50), (64, 10)] {
        let contest = contest(clients, writes, SHORT);
        if contest.name.contains(filter) {
            let (paired, runs) = hold(&contest);
            let (metered, plain) = (runs[0].rate / 1e6, runs[1].rate / 1e6);
            let ratio = match clients {
                ..=8 => ratio(paired, contest.target),
                _ => format!("{paired:.2} |"),
            };
            println!("| {} | {metered:.2} | {plain:.2} | {ratio} |", contest.name);
        }
    }
}

pub(crate) fn accuracy(filter: &str) {
    println!("\n## The time lost, by the meter and by the callers\n");
    println!(
        "Callers time each call without its hold, for {TIMED_LENGTH:?}. The target is 15%. They \
         also time their own clock and the taking of a free lock, which the meter does not count \
         as lost. The last column is the difference without that, as a lone caller times it.\n"
    );
    println!("| case | meter | callers | difference | net of a lone caller |");
    println!("|---|--:|--:|--:|--:|");
    let busy = ("2 µs holds, 1 µs pauses", [2_000, 1_000]);
    let all = [2, 4, 8, 16, 32, 64].map(|clients| contest(clients, 50, busy));
    let short = [2, 8, 32, 64].map(|clients| contest(clients, 50, SHORT));
    for contest in all.iter().chain(&short) {
        if contest.name.contains(filter) {
            let timed = |case| (contest.entrants[0].run)(case, TIMED_LENGTH, true);
            let (run, alone) = (
                timed(contest.case),
                timed(Case {
                    clients: 1,
                    ..contest.case
                }),
            );
            let (meter, callers) = (run.metered.unwrap_or_default(), run.times.lost);
            let calls = run.times.calls.count() as f64 / alone.times.calls.count() as f64;
            let net = callers.saturating_sub(alone.times.lost.mul_f64(calls));
            let [difference, net] =
                [callers, net].map(|it| 100.0 * (meter.div_duration_f64(it) - 1.0));
            let verdict = if difference.abs() > 15.0 {
                " **missed**"
            } else {
                ""
            };
            let name = &contest.name;
            println!(
                "| {name} | {meter:.2?} | {callers:.2?} | {difference:+.1}%{verdict} | {net:+.1}% |"
            );
        }
    }
}
