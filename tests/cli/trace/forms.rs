//! The same requests give the same trace, however they were saved.

use waitline::lab::trace::{DecimalMark, ReadOptions, TimeUnit};

use super::{read, read_with, utf16};

const PLAIN: &str =
    "time_ms,mode,hold_ms\n1000,write,2.5\n1001.25,read,1\n1001.25,write,0.5\n1234.5,read,12\n";

#[track_caller]
fn assert_plain(bytes: impl AsRef<[u8]>) {
    let shown = String::from_utf8_lossy(bytes.as_ref()).into_owned();
    assert_eq!(
        read_with(bytes, ReadOptions::default()),
        Ok(read(PLAIN)),
        "{shown}"
    );
}

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let micro = "time_ms,mode,hold_µs,café\n1000,write,2500,é\n1001.25,read,1000\n1001.25,write,500\n1234.5,read,12000";
    for ending in ["\n", "\r\n", "\r"] {
        let text = micro.replace('\n', ending);
        let marked = format!("\u{feff}{text}");
        assert_plain(text.chars().map(|c| c as u8).collect::<Vec<u8>>());
        for text in [text, marked] {
            assert_plain(utf16(&text, u16::to_le_bytes));
            assert_plain(utf16(&text, u16::to_be_bytes));
            assert_plain(text);
        }
    }
}

#[test]
fn separators_and_number_formats_make_no_difference() {
    for separator in ["\t", ";", ", ", "|"] {
        assert_plain(PLAIN.replace(',', separator));
    }
    for separator in ["\t", ";"] {
        assert_plain(PLAIN.replace(',', separator).replace('.', ","));
    }
    assert_plain(
        "time_ms;mode;hold_ms\n1.000;w;2,5\n1.001,25;r;1\n1 001,25;w;,5\n1.234,500;r;12,000",
    );
    assert_plain(
        "time_ms,mode,hold_ms\n\"1,000\",w,2.5\n\"1,001.25\",r,1.0\n1001.25,w,5e-1\n1.2345E+3,r,12",
    );
    assert_plain(
        "time,mode,hold\n1s,w,2.5 ms\n1001.25ms,r,1ms\n1001250µs,w,500us\n1.2345 s,r,12ms",
    );
}

#[test]
fn names_order_and_clutter_make_no_difference() {
    assert_plain(PLAIN.to_uppercase());
    assert_plain(
        PLAIN
            .replace("read", "Shared")
            .replace("write", "EXCLUSIVE"),
    );
    assert_plain(PLAIN.replace("read", " R ").replace("write", "\"w\""));
    assert_plain(
        PLAIN
            .replace("time_ms", "Time (ms)")
            .replace("hold_ms", "holdTimeMs"),
    );
    assert_plain(format!(
        "sep=,\n\"Lock trace; time, in ms\n\n{PLAIN}\n , ,\n# the end\n```\n"
    ));
    assert_plain(
        "type,hold_ms,note,mode,time,time_ms\n\
         a,12,\"two\nlines\",read,noon,1234.5\n\n\
         b,1,,read,,1001.25\n\
         c,2.5,\"a \"\"b\"\", c\",write,,1000,,\n\
         d,0.5,,write,,1001.25\n",
    );
}

#[test]
fn equal_times_keep_the_order_of_the_file() {
    let row = |i: u32| {
        format!(
            "{},{},{i}\n",
            i % 3,
            if i.is_multiple_of(7) { "w" } else { "r" }
        )
    };
    let file = |order: Vec<u32>| {
        read(format!(
            "time_s,mode,hold_s\n{}",
            order.into_iter().map(row).collect::<String>()
        ))
    };
    let by_time = (0..3).flat_map(|time| (time..900).step_by(3)).collect();
    assert_eq!(file((0..900).collect()), file(by_time));
    assert_ne!(file(vec![0, 3]), file(vec![3, 0]));
}

#[test]
fn times_since_the_epoch_keep_every_nanosecond() {
    let nanos = read("time_ns,mode\n1735689600000000001,r\n1735689600000000002,w\n");
    for text in [
        "time_s,mode\n1735689600.000000001,r\n1735689600.000000002,w\n",
        "time,mode\n2025-01-01T00:00:00.000000001Z,r\n2025-01-01T02:00:00.000000002+02:00,w\n",
        "timestamp;mode\n2025-01-01 00:00:00,000000001;r\n2025/01/01 00:00:00.000000002;w\n",
        "time,mode\n2025-01-01 00:00:00.000000001 UTC,r\n2024-12-31 19:00:00.000000002 -0500,w\n",
    ] {
        assert_eq!(read(text), nanos, "{text}");
    }
    assert_ne!(
        read("time_ns,mode\n1735689600000000001,r\n1735689600000000003,w\n"),
        nanos
    );
}

#[test]
fn an_ambiguity_names_the_flag_that_settles_it() {
    let none = ReadOptions::default();
    let time_unit = Some(TimeUnit::Milliseconds);
    let mark = |mark| ReadOptions {
        decimal_mark: Some(mark),
        ..none
    };
    let cases = [
        (
            "time,mode,hold_ms\n1500,r,2",
            "--time-unit",
            ReadOptions { time_unit, ..none },
        ),
        (
            "time_s,time_ms,mode,hold_ms\n2,1500,r,2",
            "--time-unit",
            ReadOptions { time_unit, ..none },
        ),
        (
            "time_ms,mode,hold\n1500,r,2",
            "--hold-unit",
            ReadOptions {
                hold_unit: time_unit,
                ..none
            },
        ),
        (
            "time_ms\tmode\thold_ms\n1,500\tr\t2",
            "--decimal-mark",
            mark(DecimalMark::Point),
        ),
        (
            "time_s,mode,hold_ms\n\"1,500\",r,2",
            "--decimal-mark",
            mark(DecimalMark::Comma),
        ),
    ];
    for (text, flag, options) in cases {
        assert!(read_with(text, none).unwrap_err().contains(flag), "{text}");
        assert_eq!(
            read_with(text, options),
            Ok(read("time_ms,mode,hold_ms\n1500,r,2"))
        );
    }
    assert!(
        read_with("time_s,mode\n1,r", ReadOptions { time_unit, ..none })
            .unwrap_err()
            .contains("contradicts")
    );
}

#[test]
fn a_file_of_many_chunks_reads_the_same_in_utf16_with_crlf() {
    let rows = (0..30_000).map(|i| format!("{i},{},😀\n", ["read", "w"][i % 2]));
    let text = format!("time_us,mode,note\n{}", rows.collect::<String>());
    let windows = text.replace('\n', "\r\n");
    assert_eq!(read(&text).request_count(), 30_000);
    assert_eq!(read(utf16(&windows, u16::to_le_bytes)), read(&text));
    let error = read_with(windows + "x,r", ReadOptions::default()).unwrap_err();
    assert!(error.starts_with("line 30002:"), "{error}");
}
