//! Any bytes give an error, or a snapshot that can be saved, opened again and ranked.

#![no_main]

use waitline::diagnosis::{Options, diagnose_with};
use waitline::meter::Snapshot;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(snapshot) = Snapshot::from_json(bytes) else {
        return;
    };
    Snapshot::from_json(snapshot.to_json()).expect("a saved snapshot opens");
    // Fitting is too slow for a fuzzer. The tests fit mutated snapshots.
    let mut options = Options::default();
    options.top = 0;
    for finding in diagnose_with(&snapshot, &options) {
        assert!(!finding.verdict().is_empty());
    }
});
