//! Mutates snapshots, and checks that whatever opens can be diagnosed.
//!
//! `WAITLINE_FUZZ_CASES` sets the number of cases, and `WAITLINE_FUZZ_SEED` the first seed.

use std::ops::Range;
use std::panic::catch_unwind;

use serde_json::{Value, json};
use waitline::diagnosis::{Figures, WhatIf, diagnose};
use waitline::meter::Snapshot;
use waitline::model::MetricSet;

use crate::ideal::Dice;

const SAMPLE: &str = include_str!("../fixtures/snapshot-format-1.json");

fn seeds(default_cases: u64) -> Range<u64> {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse().unwrap());
    let first = setting("WAITLINE_FUZZ_SEED").unwrap_or(0);
    first..first + setting("WAITLINE_FUZZ_CASES").unwrap_or(default_cases)
}

fn assert_sound(figures: &Figures, headroom: Option<f64>, words: &str) {
    let values = figures.list().into_iter().filter_map(|metric| metric.value);
    for value in values.chain(headroom) {
        assert!(
            value.is_finite() && value >= 0.0,
            "{figures:?} {headroom:?}"
        );
    }
    assert!(!words.contains("NaN") && !words.contains(" inf"), "{words}");
}

/// Returns how many primitives got a fit.
fn examine(bytes: &[u8], seed: u64) -> usize {
    let examine = || {
        let Ok(snapshot) = Snapshot::from_json(bytes) else {
            return 0;
        };
        drop(Snapshot::from_json(SAMPLE).unwrap().since(&snapshot));
        drop(snapshot.since(&snapshot).map(|nothing| diagnose(&nothing)));
        let none = WhatIf::new();
        let changes = [
            none.traffic(1.5),
            none.traffic(1e-6),
            none.hold(1e6),
            none.workers(3),
        ];
        let findings = diagnose(&snapshot);
        for finding in &findings {
            let words = format!("{} {:?}", finding.verdict(), finding.warnings);
            assert_sound(&finding.measured, None, &words);
            let Ok(fit) = &finding.fit else { continue };
            assert_sound(&fit.predicted, fit.headroom, &fit.reason);
            assert_sound(&fit.ci95, None, "");
            assert_sound(&fit.interval.high, None, "");
            match fit.what_if(&changes[seed as usize % changes.len()]) {
                Ok(scenario) => assert_sound(&scenario.predicted, scenario.headroom, ""),
                Err(refusal) => assert_sound(&Figures::default(), None, &refusal.to_string()),
            }
        }
        findings.iter().filter(|it| it.fit.is_ok()).count()
    };
    catch_unwind(examine).unwrap_or_else(|_| panic!("seed {seed}"))
}

/// The sample with only one of its primitives, which keeps a case quick.
fn one_primitive(sample: &Value, dice: &mut Dice) -> Value {
    let list = ["locks", "locks", "executors", "queues"][dice.below(4)];
    let all = sample[list].as_array().unwrap();
    json!({"format": 1, "taken_at": 0, "process": sample["process"], list: [all[dice.below(all.len())]]})
}

/// Replaces values at random with absurd ones of the same type.
fn distort(value: &mut Value, chance: f64, dice: &mut Dice) {
    const COUNTS: [u64; 10] = [0, 1, 2, 200, 256, 512, 1000, 65_536, 1 << 32, u64::MAX];
    const FACTORS: [f64; 9] = [0.0, 1e-300, 1e-9, 1e-3, 0.5, 2.0, 1e3, 1e6, 1e15];
    match value {
        // Most changes to a histogram's counts are refused on opening, so make one that is not.
        Value::Object(times) if times.contains_key("buckets") => {
            if dice.chance(chance) {
                let (count, ns) = (COUNTS[dice.below(10)], (1u64 << dice.below(51)) - 1);
                let total = count as f64 * ns as f64;
                *value = json!({"count": count, "clamped": 0, "total_ns": total, "max_ns": ns,
                    "squares_ns2": total * ns as f64, "buckets": [[ns, count]]});
            }
            distort(&mut value["total_ns"], chance, dice);
            distort(&mut value["squares_ns2"], chance, dice);
        }
        Value::Object(fields) => fields.values_mut().for_each(|it| distort(it, chance, dice)),
        Value::Array(items) => items.iter_mut().for_each(|it| distort(it, chance, dice)),
        _ if !dice.chance(chance) => {}
        Value::Bool(on) => *on = !*on,
        Value::Number(count) if count.is_u64() => *value = COUNTS[dice.below(10)].into(),
        Value::Number(time) => *value = (time.as_f64().unwrap() * FACTORS[dice.below(9)]).into(),
        _ => {}
    }
}

#[test]
fn absurd_values_give_a_sound_diagnosis_or_a_refusal() {
    let sample: Value = serde_json::from_str(SAMPLE).unwrap();
    let (seeds, mut fitted) = (seeds(600), 0);
    for seed in seeds.clone() {
        let mut dice = Dice::new(seed);
        let mut snapshot = one_primitive(&sample, &mut dice);
        let chance = [0.03, 0.1, 0.3][dice.below(3)];
        let lists = snapshot.as_object_mut().unwrap().values_mut();
        for list in lists.filter(|value| value.is_array()) {
            distort(list, chance, &mut dice);
        }
        fitted += examine(snapshot.to_string().as_bytes(), seed);
    }
    assert!(
        fitted * 10 >= seeds.count(),
        "only {fitted} reached a model"
    );
}

#[test]
fn absurd_records_give_a_sound_diagnosis_or_a_refusal() {
    let sample: Value =
        serde_json::from_str(include_str!("../fixtures/snapshot-with-records.json")).unwrap();
    let (seeds, mut fitted) = (seeds(150), 0);
    for seed in seeds.clone() {
        let mut dice = Dice::new(seed);
        let list = ["locks", "executors"][dice.below(2)];
        let all = sample[list].as_array().unwrap();
        let mut snapshot = json!({"format": 1, "taken_at": 0, "machine": sample["machine"], list: [all[dice.below(all.len())]]});
        let chance = [0.01, 0.1, 0.5][dice.below(3)];
        distort(&mut snapshot["machine"]["used"], chance, &mut dice);
        for window in snapshot[list][0]["record"]["windows"]
            .as_array_mut()
            .unwrap()
        {
            window["freezes"] = json!([[dice.below(1 << 28), dice.below(1 << 28)]]);
            for key in ["start", "end", "skipped", "freezes"] {
                distort(&mut window[key], chance, &mut dice);
            }
            let column = dice.below(8);
            for row in window["requests"].as_array_mut().unwrap() {
                if dice.chance(chance) {
                    let most = [63, 63, 63, 32, 32, 9, 32, 8][column];
                    let bits = dice.below(most + 1);
                    row[column] = dice.below(1 << bits).into();
                }
            }
        }
        fitted += examine(snapshot.to_string().as_bytes(), seed);
    }
    assert!(
        fitted * 2 >= seeds.count(),
        "only {fitted} reached a forecast"
    );
}

#[test]
fn damaged_bytes_open_or_are_refused() {
    let sample: Value = serde_json::from_str(SAMPLE).unwrap();
    for seed in seeds(1000) {
        let mut dice = Dice::new(seed);
        let text = one_primitive(&sample, &mut dice).to_string();
        let mut bytes = match dice.chance(0.2) {
            true => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            false => text.into_bytes(),
        };
        for _ in 0..=dice.below(4) {
            let at = dice.below(bytes.len());
            let piece = at..bytes.len().min(at + dice.below(40));
            match dice.below(4) {
                0 => bytes[at] = dice.below(256) as u8,
                1 => bytes[at] = b"0199e-.\"[{"[dice.below(10)],
                2 => drop(bytes.drain(piece)),
                _ => drop(bytes.splice(at..at, bytes[piece].to_vec())),
            }
        }
        examine(&bytes, seed);
    }
}
