//! Finds where the machine, and not the program, kept requests waiting, and cuts that out.

use std::collections::HashMap;

use super::history::{Request, STALL, Stretch, sorted};
use crate::meter::record::Step;

/// The backlog of a stall is taken to have cleared after so many times its length, at the latest.
const LONGEST_AFTERMATH: f64 = 4.0;

/// When a holder or its successor was off the CPU against its will, or the process was frozen.
pub(crate) fn find(stretch: &Stretch) -> Vec<[f64; 2]> {
    let mut stalls = stretch.freezes.clone();
    let habits = habits(&stretch.requests);
    for request in &stretch.requests {
        // A task's hand-off lasts until its executor polls it, which is the program's affair.
        let is_thread =
            matches!(request.step, Step::Transaction { .. }) || !request.client.is_task();
        if is_thread && request.handoff() >= STALL {
            stalls.push([request.unblocked, request.entered]);
        }
        if let Some(cycle) = request.cycle
            && request.hold() - cycle.most_cpu >= STALL
        {
            let waited = u8::from(request.has_slept());
            let usual = habits.get(&habit_key(request)).copied().unwrap_or(0);
            if cycle.sleeps == 0 || cycle.sleeps.saturating_sub(waited) <= usual && usual > 0 {
                stalls.push([request.entered + cycle.most_cpu, request.left]);
            }
        }
    }
    merged(stalls)
}

fn habit_key(request: &Request) -> (u32, u8) {
    (request.holder(), request.mode() as u8)
}

/// How often each thread sleeps between two holds that compute, if those are its rule. A thread
/// that was off the CPU and slept more often than that did so in its hold.
fn habits(requests: &[Request]) -> HashMap<(u32, u8), u8> {
    let mut all: HashMap<_, (usize, Vec<u8>)> = HashMap::new();
    for request in requests {
        let Some(cycle) = request.cycle else { continue };
        let (count, sleeps) = all.entry(habit_key(request)).or_default();
        *count += 1;
        if request.hold() <= 2.0 * cycle.most_cpu {
            sleeps.push(cycle.sleeps.saturating_sub(u8::from(request.has_slept())));
        }
    }
    let usual = |(key, (count, mut sleeps)): (_, (usize, Vec<u8>))| {
        sleeps.sort_unstable();
        (2 * sleeps.len() > count).then(|| (key, sleeps[sleeps.len() * 9 / 10]))
    };
    all.into_iter().filter_map(usual).collect()
}

fn merged(mut spans: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    spans.retain(|[from, to]| from < to);
    spans.sort_by(|a, b| a[0].total_cmp(&b[0]));
    spans.dedup_by(|next, kept| {
        let overlaps = next[0] <= kept[1];
        if overlaps {
            kept[1] = kept[1].max(next[1]);
        }
        overlaps
    });
    spans
}

/// Each stall, with the time until the line was as short as before it.
pub(super) fn episodes(stretch: &Stretch) -> Vec<[f64; 2]> {
    let arrivals: Vec<_> = stretch.requests.iter().map(|it| it.arrival).collect();
    let ends = sorted(stretch.requests.iter().map(|it| it.left));
    let up_to = |times: &[f64], time: f64| times.partition_point(|&it| it <= time);
    let present = |time: f64| up_to(&arrivals, time).saturating_sub(up_to(&ends, time));
    let episode = |[from, to]: [f64; 2]| {
        let (before, latest) = (present(from), to + LONGEST_AFTERMATH * (to - from));
        let later = ends[up_to(&ends, to)..].iter().copied();
        let mut later = later.take_while(|&end| end < latest);
        let cleared = later.find(|&end| present(end) < before.max(1));
        [from, cleared.unwrap_or(latest)]
    };
    merged(find(stretch).into_iter().map(episode).collect())
}

/// `stretch` as if the `episodes` had taken no time, and without those who arrived in them.
pub(super) fn without(stretch: &Stretch, episodes: &[[f64; 2]]) -> Stretch {
    let lengths = episodes.iter().map(|[from, to]| to - from);
    let sums = lengths.scan(0.0, |sum, length| {
        Some(std::mem::replace(sum, *sum + length))
    });
    let cut_before: Vec<_> = sums.collect();
    let latest = |time: f64| (episodes.partition_point(|it| it[0] < time)).checked_sub(1);
    let shifted = |time: f64| match latest(time) {
        Some(index) => {
            let [from, to] = episodes[index];
            from - cut_before[index] + (time - to).max(0.0)
        }
        None => time,
    };
    let is_calm = |it: &&Request| latest(it.arrival).is_none_or(|at| it.arrival > episodes[at][1]);
    let calm = |request: &Request| {
        let mut calm = *request;
        calm.release = shifted(request.left + request.release) - shifted(request.left);
        for time in [
            &mut calm.arrival,
            &mut calm.unblocked,
            &mut calm.entered,
            &mut calm.left,
        ] {
            *time = shifted(*time);
        }
        calm
    };
    Stretch {
        length: shifted(stretch.length),
        freezes: Vec::new(),
        requests: stretch.requests.iter().filter(is_calm).map(calm).collect(),
        ..*stretch
    }
}
