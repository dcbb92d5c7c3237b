//! Threads that hash blocks as fast as they can, and note each digest in a shared list.

use std::collections::VecDeque;
use std::io;

use rand::RngExt;
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredMutex};

use super::Load;

const THREADS: usize = 4;
const BLOCK_BYTES: f64 = 2_000.0;
const INPUT_BYTES: usize = 1 << 18;
const DIGESTS_KEPT: usize = 768;

pub(super) fn run(load: &Load) -> io::Result<Snapshot> {
    let block_bytes = ((BLOCK_BYTES / load.factor) as usize).clamp(1, INPUT_BYTES);
    let mut input = vec![0_u8; INPUT_BYTES];
    load.random(THREADS).fill(&mut input[..]);
    let recent = MeteredMutex::named("digests", VecDeque::from(vec![0; DIGESTS_KEPT]));

    load.measure_threads(THREADS, |number, running| {
        let mut random = load.random(number);
        while running.get() {
            let start = random.random_range(0..=INPUT_BYTES - block_bytes);
            let digest = checksum(&input[start..start + block_bytes]);
            let mut recent = recent.lock();
            if !recent.contains(&digest) {
                recent.pop_front();
                recent.push_back(digest);
            }
        }
    })
}

/// The 64-bit FNV-1a hash.
fn checksum(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}
