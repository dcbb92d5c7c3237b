//! What the meter costs, and how much of the callers' lost time it sees.

use std::time::Duration;

use crate::contest::{Contest, on_tasks, on_threads};
use crate::load::Case;
use crate::locks::{Metered, Waitline};
use crate::{Hold, Report, SHORT, verdict};

/// Long enough for every one of 32 threads to get many turns on a core.
const TIMED_LENGTH: Duration = Duration::from_millis(1500);

fn contest(clients: usize, write_percent: f64, (hold, work): Hold) -> Contest {
    let (who, entrants) = match clients {
        64 => ("tasks", [on_tasks::<Metered>(), on_tasks::<Waitline>()]),
        _ => (
            "threads",
            [on_threads::<Metered>(), on_threads::<Waitline>()],
        ),
    };
    let name = format!("metered, {clients} {who}, {write_percent}% writes, {hold}");
    Contest::new(name, Case::new(clients, write_percent, work), entrants)
}

pub(crate) fn cost(report: &mut Report) {
    Report::table("The meter's cost");
    for (clients, writes) in [(2, 10), (2, 50), (8, 10), (8, 50), (32, 50), (64, 10)] {
        let target = (clients <= 8).then_some(0.75);
        report.row(&contest(clients, writes.into(), SHORT), target);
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
    let all = [2, 4, 8, 16, 32, 64].map(|clients| contest(clients, 50.0, busy));
    let short = [2, 8, 32, 64].map(|clients| contest(clients, 50.0, SHORT));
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
            let verdict = verdict(difference.abs() > 15.0);
            let name = &contest.name;
            println!(
                "| {name} | {meter:.2?} | {callers:.2?} | {difference:+.1}%{verdict} | {net:+.1}% |"
            );
        }
    }
}
