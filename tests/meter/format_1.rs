//! The fixture was saved by the first release, from real primitives. It must never be rewritten.

use serde_json::Value;
use waitline::meter::Snapshot;

const FIXTURE: &str = include_str!("../fixtures/snapshot-format-1.json");

/// A later release may add keys, but must keep every value that was saved.
fn assert_kept(saved: &Value, now: &Value, path: &str) {
    match (saved, now) {
        (Value::Object(saved), _) => {
            for (key, saved) in saved.iter().filter(|(key, _)| *key != "format") {
                assert_kept(saved, &now[key], &format!("{path}.{key}"));
            }
        }
        (Value::Array(saved), Value::Array(now)) if saved.len() == now.len() => {
            (saved.iter().zip(now)).for_each(|(saved, now)| assert_kept(saved, now, path));
        }
        _ => assert_eq!(saved, now, "{path}"),
    }
}

#[test]
fn a_snapshot_in_format_1_opens_whole() {
    let snapshot = Snapshot::from_json(FIXTURE).unwrap();
    let counts = [
        snapshot.locks.len(),
        snapshot.executors.len(),
        snapshot.queues.len(),
    ];
    assert_eq!(counts, [4, 1, 1]);
    let saved: Value = serde_json::from_str(FIXTURE).unwrap();
    assert_eq!(saved["format"], 1);
    assert_kept(&saved, &serde_json::to_value(&snapshot).unwrap(), "");
}

#[test]
fn a_big_one_opens_too() {
    let mut saved: Value = serde_json::from_str(FIXTURE).unwrap();
    let locks = saved["locks"].as_array().unwrap().iter();
    let smallest = locks.map(Value::to_string).min_by_key(String::len).unwrap();
    saved["locks"] = "all".into();
    let locks = format!("[{}]", vec![smallest; 60_000].join(","));
    let json = saved.to_string().replace("\"all\"", &locks);
    assert!(json.len() > 64 << 20);
    let snapshot = Snapshot::from_reader(json.as_bytes()).unwrap();
    assert_eq!(snapshot.locks.len(), 60_000);
}
