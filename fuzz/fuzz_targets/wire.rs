//! Any bytes are refused, or are a message that a producer and a consumer can take.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    waitline::queue::nats::fuzz_wire(bytes);
});
