//! Mutated files never panic the reader, and what it accepts can be replayed.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use waitline::lab::lock::Queue;
use waitline::lab::trace::{Holds, ReadOptions, Replay};
use waitline::model::TimeDistribution;
use waitline::sim::Options;

use super::{read_with, utf16};

const SAMPLES: [&str; 6] = [
    "# arrival_us  op  lock\n  5 get a\n\t7\tset b\n",
    "128166372003061629 40 1\n128166372003061630 0,5 0\n",
    "time_ns,mode,hold_ns,wait_ns\n0,upgradable,40,0\n10,read,90,0\n40,upgrade,5,60\n50,write,7,55\n",
    "Title\r\n\r\nMode;Time (ms);hold_µs;note\r\nR;1.234,5;1,500;\"a;\r\nb\"\r\nW;2;0,25;é\r\n",
    "time\tmode\n2025-01-31T09:30:00.25Z\tshared\n2025-01-31 10:30:01+01:00\texclusive\n",
    "time_s,mode,hold\n1e-3,w,2 ms\n-1.500,u,1us\n\"9,000.5\",x,0s\n",
];
const TOKENS: [&str; 20] = [
    "\"",
    ",",
    ";",
    "\t",
    "\r",
    "\n",
    ".",
    "-",
    "e",
    ":",
    "\0",
    "µ",
    "−",
    "\u{a0}",
    "e-32768",
    "e32767",
    "9223372036854775807",
    "-9223372036854775808",
    "000",
    "upgrade",
];

fn mutate(bytes: &mut Vec<u8>, random: &mut Xoshiro256PlusPlus) {
    let at = random.random_range(0..=bytes.len());
    let end = (at + random.random_range(0..8)).min(bytes.len());
    let piece = match random.random_range(0..5) {
        0 => vec![random.random()],
        1 => Vec::new(),
        2 => bytes[random.random_range(0..=at)..end].to_vec(),
        _ => TOKENS.choose(random).unwrap().as_bytes().to_vec(),
    };
    bytes.splice(at..if random.random() { at } else { end }, piece);
}

#[test]
fn a_mutated_file_gives_sound_figures_or_one_clean_line() {
    let rounds = std::env::var("WAITLINE_FUZZ_ROUNDS").map_or(20_000, |text| text.parse().unwrap());
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let hold = Some(TimeDistribution::exponential(
        std::time::Duration::from_millis(1),
    ));
    let holds = Holds {
        read: hold,
        write: hold,
        ..Holds::default()
    };
    let (columns, modes) = (
        "time=1,hold=2,mode=3".parse().unwrap(),
        "read=1,write=0".parse().unwrap(),
    );
    let by_number = ReadOptions {
        columns: Some(&columns),
        modes: Some(&modes),
        time_unit: "100ns".parse().ok(),
        hold_unit: "1.5min".parse().ok(),
        ..ReadOptions::default()
    };
    let mut accepted = 0_u64;
    for round in 0..rounds {
        let sample = SAMPLES[round % SAMPLES.len()];
        let mut bytes = match round % 7 {
            0 => utf16(&format!("\u{feff}{sample}"), u16::to_le_bytes),
            _ => sample.as_bytes().to_vec(),
        };
        for _ in 0..random.random_range(1..4) {
            mutate(&mut bytes, &mut random);
        }
        let trace = match read_with(
            &bytes,
            if round % 5 == 0 {
                by_number
            } else {
                ReadOptions::default()
            },
        ) {
            Ok(trace) => trace,
            Err(message) => {
                assert!(
                    message.len() < 2000 && !message.contains(char::is_control),
                    "{message:?}"
                );
                continue;
            }
        };
        accepted += 1;
        // A replay costs far more than a read.
        if accepted.is_multiple_of(50) {
            let queue = *[Queue::Rw, Queue::OneWriter, Queue::Ruw]
                .choose(&mut random)
                .unwrap();
            let replay = Replay::new(trace, queue, 1.0, holds).unwrap();
            let report = replay.simulate(&Options::new()).unwrap();
            let report = report.merge(replay.predict().unwrap_or_default());
            let mut values = report
                .results
                .values()
                .flatten()
                .filter_map(|metric| metric.value);
            assert!(
                values.all(|value| value.is_finite() && value >= 0.0),
                "{bytes:?}"
            );
        }
    }
    assert!(
        accepted as usize > rounds / 20,
        "the mutations leave too little to replay"
    );
}
