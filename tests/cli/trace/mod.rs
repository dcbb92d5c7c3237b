//! `--trace`: reading files, and what the three verbs make of them.

mod faults;
mod forms;
mod fuzz;
mod replay;

use waitline::lab::trace::{ReadOptions, Trace};

fn read_with(bytes: impl AsRef<[u8]>, options: ReadOptions) -> Result<Trace, String> {
    Trace::read(bytes.as_ref(), &options).map_err(|error| error.to_string())
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Trace {
    read_with(bytes, ReadOptions::default()).unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}
