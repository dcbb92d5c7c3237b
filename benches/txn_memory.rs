//! Resident memory over 100 million commits that each replace two small values, while one more
//! transaction stays open from start to end.

use std::sync::mpsc;
use std::time::Instant;
use std::{fs, thread};

use waitline::txn::{TVar, atomically};

const COMMITS: usize = 100_000_000;
const ROUNDS: usize = 10;
const THREADS: usize = 2;
const ACCOUNTS: usize = 1024;

/// The most memory that the process has had resident, where the system says.
fn peak_memory() -> Option<String> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    Some(peak?.trim().to_owned())
}

fn transfers(accounts: &[TVar<i128>], stride: usize, count: usize) {
    for step in 0..count {
        let from = step * stride;
        atomically(|tx| {
            tx.modify(&accounts[from % ACCOUNTS], |balance| *balance -= 1)?;
            tx.modify(&accounts[(from + 77) % ACCOUNTS], |balance| *balance += 1)
        });
    }
}

fn main() {
    // `cargo test --benches` runs this too, without the flag.
    let is_benchmark = std::env::args().any(|argument| argument == "--bench");
    let each = if is_benchmark { COMMITS } else { 1000 } / ROUNDS / THREADS;
    let accounts = &Vec::from_iter((0..ACCOUNTS).map(|_| TVar::new(0_i128)));
    let (finish, finished) = mpsc::channel::<()>();
    let start = Instant::now();
    println!("| commits | seconds | peak resident memory |\n|--:|--:|--:|");
    thread::scope(|scope| {
        scope.spawn(move || atomically(|tx| tx.read_with(&accounts[0], |_| finished.recv())));
        for round in 1..=ROUNDS {
            thread::scope(|scope| {
                for thread in 0..THREADS {
                    scope.spawn(move || transfers(accounts, 31 + 202 * thread, each));
                }
            });
            let (commits, seconds) = (round * THREADS * each, start.elapsed().as_secs_f64());
            let memory = peak_memory().unwrap_or_else(|| "unknown".to_owned());
            println!("| {commits} | {seconds:.1} | {memory} |");
        }
        drop(finish);
    });
    assert_eq!(accounts.iter().map(TVar::load).sum::<i128>(), 0);
}
