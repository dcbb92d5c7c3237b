//! Times an operation on several threads, and keeps the rates for the table.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use criterion::{Criterion, SamplingMode};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) const SAMPLES: usize = 10;

pub(crate) struct Random(Xoshiro256PlusPlus);

impl Random {
    #[inline]
    pub(crate) fn below(&mut self, limit: usize) -> usize {
        ((u64::from(self.0.next_u32()) * limit as u64) >> 32) as usize
    }
}

/// The time in which `threads` threads together do `operation` `count` times.
fn time(threads: usize, count: u64, operation: &(impl Fn(&mut Random) + Sync)) -> Duration {
    // Work is taken in chunks, so that all the threads compete until the end.
    let chunk = (count / 200).max(1);
    let (ready, next) = (AtomicUsize::new(0), AtomicU64::new(0));
    let work = || {
        let seed = ready.fetch_add(1, Relaxed) as u64;
        let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(seed));
        while ready.load(Relaxed) < threads {
            thread::yield_now();
        }
        let start = Instant::now();
        loop {
            let first = next.fetch_add(chunk, Relaxed);
            if first >= count {
                return (start, Instant::now());
            }
            (first..count.min(first + chunk)).for_each(|_| operation(&mut random));
        }
    };
    thread::scope(|scope| {
        let workers = Vec::from_iter((0..threads).map(|_| scope.spawn(work)));
        let spans = workers.into_iter().map(|worker| worker.join().unwrap());
        let whole = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        whole.map_or(Duration::ZERO, |(start, end)| end - start)
    })
}

/// Operations a second: the median of criterion's samples. `None` if the filter skips it.
pub(crate) fn rate(
    criterion: &mut Criterion,
    (case, contender): (&str, &str),
    threads: usize,
    operation: impl Fn(&mut Random) + Sync,
) -> Option<f64> {
    let mut rates = Vec::new();
    let mut group = criterion.benchmark_group(case);
    group.sampling_mode(SamplingMode::Flat);
    group.bench_function(contender, |bencher| {
        bencher.iter_custom(|count| {
            let elapsed = time(threads, count, &operation);
            rates.push(count as f64 / elapsed.as_secs_f64());
            elapsed
        });
    });
    // Those before them are the warm-up.
    let mut samples = rates.split_off(rates.len().checked_sub(SAMPLES)?);
    samples.sort_by(f64::total_cmp);
    Some(samples[SAMPLES / 2])
}

pub(crate) struct Row {
    pub(crate) case: String,
    /// Ours, fast-stm, one mutex, ordered mutexes.
    pub(crate) rates: [Option<f64>; 4],
    /// The least ratio to fast-stm that will do.
    pub(crate) target: Option<f64>,
}

#[derive(Default)]
pub(crate) struct Table(pub(crate) Vec<Row>);

pub(crate) fn cell(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(String::new, |value| format!("{value:.decimals$}"))
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Millions of transactions a second:\n")?;
        let peers = "fast-stm | one mutex | ordered mutexes";
        writeln!(f, "| case | waitline | {peers} | × fast-stm | target |")?;
        writeln!(f, "|---|--:|--:|--:|--:|--:|--:|")?;
        for row in (self.0.iter()).filter(|row| row.rates.iter().any(Option::is_some)) {
            let millions = |rate: Option<f64>| {
                let decimals = if rate < Some(1e6) { 3 } else { 1 };
                cell(rate.map(|rate| rate / 1e6), decimals)
            };
            let rates = row.rates.map(millions).join(" | ");
            let ratio = row.rates[0].zip(row.rates[1]).map(|(a, b)| a / b);
            let (ratio, target) = (cell(ratio, 1), cell(row.target, 1));
            writeln!(f, "| {} | {rates} | {ratio} | {target} |", row.case)?;
        }
        Ok(())
    }
}
