//! A bad file is refused with its cause, and a bad row with its line.

use std::io::{self, Read};

use waitline::lab::trace::{MAX_LINES, ReadOptions, Trace, TraceError};

use super::read_with;

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    read_with(bytes, ReadOptions::default()).unwrap_err()
}

#[test]
fn a_bad_row_is_named_by_its_line_whatever_comes_before() {
    let faults = [
        ("soon,read,1", "`soon` in `time_ms` is not a number"),
        ("NaN,read,1", "not a number"),
        ("#N/A,read,1", "not a number"),
        ("1.2.3,read,1", "not a number"),
        ("1e30,read,1", "292 years"),
        (",read,1", "`time_ms` has no value"),
        ("5,erase,1", "`erase` is not a mode"),
        ("5,\u{1b}[2J,1", "`\\u{1b}[2J` is not a mode"),
        ("5,read", "`hold_ms` has no value"),
        ("5,read,-1", "negative"),
        ("5,read,inf", "not a number"),
        ("5,read,1,a,b", "5 cells"),
        ("5,read,1,\"open", "never closed"),
        ("31/01/2025 10:00:00,read,1", "ISO 8601"),
        ("2025-01-31T10:00:00Z,read,1", "the first time is a number"),
    ];
    for (row, cause) in faults {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!(
                "A title\n\ntime_ms,mode,hold_ms,note\n1,read,1,\"a\nb\"\n\n{row}\n9,read,1\n"
            );
            let message = refusal(text.replace('\n', ending));
            assert!(
                message.starts_with("line 7: ") && message.contains(cause),
                "{message}"
            );
        }
    }
}

#[test]
fn a_file_that_is_no_trace_is_refused_with_the_cause() {
    let files: [(&[u8], &str); 8] = [
        (b"", "no requests"),
        (b"time_ns,mode\n\n", "no requests"),
        (b"1,read\n2,write\n", "no header"),
        (b"time_ns,size\n1,2\n", "a mode column"),
        (b"when,mode\n1,read\n", "a time column"),
        (b"time_ns,mode,mode\n1,r,w\n", "rename one"),
        (b"PK\x03\x04....", "workbook"),
        (b"\x1f\x8b\x08", "compressed"),
    ];
    for (bytes, cause) in files {
        assert!(refusal(bytes).contains(cause), "{}", refusal(bytes));
    }
}

#[test]
fn endless_input_is_refused_at_a_limit() {
    let endless = |start: &'static str, byte| {
        Trace::read(
            start.as_bytes().chain(io::repeat(byte)),
            &ReadOptions::default(),
        )
        .unwrap_err()
    };
    for (start, line) in [
        ("", 1),
        ("time_s,mode\n1,r\n", 3),
        ("time_s,mode\n1,r,\"", 2),
    ] {
        let message = endless(start, b'a').to_string();
        assert!(
            message.starts_with(&format!("line {line}: the row is over the limit")),
            "{message}"
        );
    }
}

#[test]
fn a_file_with_too_many_lines_is_refused_before_it_is_parsed() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let mut lines = b"time_s,mode\nbad,row\n".chain(io::repeat(b'\n').take(MAX_LINES));
    io::copy(&mut lines, &mut file).unwrap();
    let error = Trace::open(file.path(), &ReadOptions::default()).unwrap_err();
    assert!(matches!(error, TraceError::TooManyLines), "{error}");
}
