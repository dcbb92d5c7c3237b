//! Any bytes give a trace, or an error that is safe to print on one line.

#![no_main]

use waitline::lab::trace::{Columns, Modes, ReadOptions, Trace};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let columns: Columns = "time=1,mode=3,hold=2".parse().unwrap();
    let modes: Modes = "read=1,write=0,skip=2".parse().unwrap();
    let by_number = ReadOptions {
        columns: Some(&columns),
        modes: Some(&modes),
        time_unit: "100ns".parse().ok(),
        hold_unit: "days".parse().ok(),
        ..ReadOptions::default()
    };
    let modeless = ReadOptions {
        is_modeless: true,
        ..ReadOptions::default()
    };
    for options in [ReadOptions::default(), by_number, modeless] {
        match Trace::read(bytes, &options) {
            Ok(mut trace) => {
                trace.spread_ties(1);
                assert!(trace.request_count() <= bytes.len() || bytes.starts_with(b"\x1f\x8b"));
            }
            Err(error) => assert!(!error.to_string().contains(char::is_control)),
        }
    }
});
