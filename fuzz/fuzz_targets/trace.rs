//! Any bytes give a trace, or an error that is safe to print on one line.

#![no_main]

use waitline::lab::trace::{ReadOptions, Trace};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match Trace::read(bytes, &ReadOptions::default()) {
        Ok(trace) => assert!(trace.request_count() <= bytes.len()),
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
});
