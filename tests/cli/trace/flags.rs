//! Files in the layouts of public traces are read as they are, with the flags that a refusal shows.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;
use waitline::lab::trace::{MAX_LINES, ReadOptions, Trace, TraceError};

use super::{read, read_with, report, warnings, with_trace};
use crate::refusal_of;

const SIMULATE: &str = "simulate rw --read-hold 3s --write-hold 2s";
const PLAIN: &str = "time_s,mode\n0,write\n1,read\n3,read\n4,write\n";

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn replayed(flags: &str, trace: impl AsRef<[u8]>) -> Value {
    report(&format!("{SIMULATE} {flags}"), trace)["results"]["simulated"].take()
}

fn refusal(flags: &str, trace: impl AsRef<[u8]>) -> String {
    with_trace(&format!("{SIMULATE} {flags}"), trace, refusal_of)
}

#[test]
fn a_refusal_shows_the_flags_that_read_the_file() {
    let files = [
        (
            "7000 4 9134 16 0\n8000 3 1975 16 1\n10000 4 9323 32 1\n11000 5 2304 16 0\n",
            "--columns time=1,mode=5 --modes read=1,write=0 --time-unit UNIT",
            "ms",
        ),
        (
            "version,time,op,size\n1,90,2a,512\n1,91,28,512\n1,93,28,64\n1,94,2a,512\n",
            "--modes read=28,write=2a --time-unit UNIT",
            "s",
        ),
        (
            "128166372000000001,hm,Write,7\n128166372010000001,hm,Read,9\n\
             128166372030000001,hm,Read,4\n128166372040000001,hm,Write,5\n",
            "--columns time=1,mode=3 --time-unit 100ns",
            "",
        ),
        (
            "k9,1700000000,set\nk2,1700000001,get\nk9,1700000003,GETS\nk4,1700000004,delete\n",
            "--columns time=2,mode=3 --time-unit s",
            "",
        ),
        (
            "row;began_ms;what\n1;0;put\n2;1000;get\n3;3000;get\n4;4000;put\n",
            "--columns time=2,mode=3",
            "",
        ),
    ];
    for (file, flags, unit) in files {
        let message = refusal("", file);
        assert!(message.contains(&format!("give {flags}")), "{message}");
        let flags = flags.replace("UNIT", unit);
        assert_eq!(replayed(&flags, file), replayed("", PLAIN), "{file}");
    }
}

#[test]
fn spaces_titles_and_names_make_no_difference() {
    let files = [
        (
            "",
            "The time and mode of each request\n time_s\t mode\n 0  w\n 1\tr \n\n# so far\n3 r\n4 w",
        ),
        ("", "# time_s op\n0 w\n1 r\n3 r\n4 w"),
        (
            "--columns time=At,mode=how --time-unit 0.5s",
            "how|at\nw|0\nr|2\nr|6\nw|8",
        ),
        (
            "--columns time=2 --columns mode=1",
            "A title\nhow,Start (s)\nw,0\nr,1\nr,3\nw,4",
        ),
        (
            "--columns time=1,mode=2 --time-unit ms",
            "0,0;w\n1000,0;r\n3000;r\n4000;w",
        ),
        (
            "--columns time=1,mode=2 --time-unit s",
            "0 w\n1 r and more words\n3 r\n4 w",
        ),
        (
            "--modes write=0,read=1,2,skip=9",
            "time_s,op\n0,0.0\n1,1.0\n2,9\n3,2\n4,0",
        ),
        ("--modes write=s", "time_s,op\n0,S\n1,get\n3,get\n4,s"),
        (
            "--where lock=a",
            "time_s,mode,lock\n0,w,a\n1,r,a\nx,?,b\n3,r,a\n4,w,a",
        ),
        (
            "--columns time=1,mode=2,client=3 --time-unit s --where client=7 --where 4=a",
            "0,w,7,a\n1,r,7,a\n2,r,8,a\n2,r,7,b\n3,r,7,a\n4,w,7,a",
        ),
        (
            "--columns time=#1,mode=#2 --time-unit s",
            "at,1\n0,w\n1,r\n3,r\n4,w",
        ),
        (
            "--columns time=#1,mode=#2 --time-unit s --header yes",
            "0,1,2\n0,w\n1,r\n3,r\n4,w",
        ),
    ];
    let plain = replayed("", PLAIN);
    for (flags, file) in files {
        assert_eq!(replayed(flags, file), plain, "{file}");
    }
}

#[test]
fn what_could_mean_two_things_is_refused() {
    let numbered = "--columns time=1,mode=2 --time-unit s";
    let cases = [
        ("", "time_s,mode\n0,0\n1,1", "read=0,write=1"),
        ("", "time_s,mode\n0,update", "--modes"),
        ("--modes read=1,write=1", PLAIN, "two meanings"),
        ("--columns time=1,time=2", PLAIN, "given twice"),
        ("--columns time=1 --columns time=2", PLAIN, "given twice"),
        (
            "--columns time=1,hold=time_s",
            PLAIN,
            "both the time and the hold",
        ),
        ("--columns time=0", PLAIN, "from 1"),
        ("--columns time=7", PLAIN, "no column `7`"),
        ("--columns mode=how", PLAIN, "no column `how`"),
        (numbered, "at,1\n0,w", "write #1 or #2"),
        (numbered, "0,1,2\n0,w,5", "--header"),
        (numbered, "soon,w\n1,r", "line 1: `soon`"),
        ("--columns time=t", "t,t,mode\n0,0,w", "two columns"),
        (
            "--columns time=1 --time-unit ms",
            "at_us,mode\n0,w",
            "contradicts",
        ),
        ("--columns time=1", "at (100 ns),mode\n0,w", "--time-unit"),
        ("--time-unit ticks", PLAIN, "100ns"),
        ("--time-unit 100", PLAIN, "100ns"),
        ("--time-unit 0ms", PLAIN, "100ns"),
        ("--where mode=read --where 2=write", PLAIN, "twice"),
        ("--where mode!=read", PLAIN, "the value to keep"),
        ("--where mode=erase", PLAIN, "`read`, `write`"),
    ];
    for (flags, file, cause) in cases {
        let message = refusal(flags, file);
        assert!(message.contains(cause), "{flags}: {message}");
    }
}

#[test]
fn rows_of_several_locks_are_not_mixed_unannounced() {
    let file = "time_s,mode,lock,thread\n0,w,a,1\n1,r,b,2\n2,r,b,1\n";
    let mixed = report(&format!("{SIMULATE} --columns client=thread"), file);
    assert!(warnings(&mixed).contains("--where 3=NAME"));
    assert_eq!(mixed["details"]["clients"], 2);
}

#[test]
fn a_multiple_of_a_unit_is_exact() {
    let holds = |unit: &str, cell: &str| {
        let options = ReadOptions {
            hold_unit: Some(unit.parse().unwrap()),
            ..ReadOptions::default()
        };
        read_with(format!("time_s,mode,hold\n0,w,{cell}"), options).unwrap()
    };
    for (unit, cell, nanos) in [
        ("100ns", "12345678901234567", "1234567890123456700"),
        ("15.625ms", "3", "46875000"),
        ("days", "0.0000115740740741", "1000000000"),
        ("ps", "2500", "3"),
        ("1000us", "1.5", "1500000"),
    ] {
        assert_eq!(holds(unit, cell), holds("ns", nanos), "{unit}");
    }
}

#[test]
fn gzip_is_read_by_its_bytes_and_other_formats_are_named() {
    assert_eq!(read(gzip(PLAIN)), read(PLAIN));
    assert_eq!(
        read([gzip(&PLAIN[..15]), gzip(&PLAIN[15..])].concat()),
        read(PLAIN)
    );
    let whole = gzip(PLAIN);
    let binary: Vec<u8> = (0..4000_u32).flat_map(u32::to_le_bytes).collect();
    let files: [(&[u8], &str); 7] = [
        (&whole[..whole.len() - 4], "cut short"),
        (&gzip(&whole), "compressed twice"),
        (b"\x28\xb5\x2f\xfd....", "zstd -dc"),
        (b"\xfd7zXZ\0....", "xz -dc"),
        (b"BZh91AY&SY", "bzip2 -dc"),
        (&binary, "binary"),
        (&gzip(&binary), "binary"),
    ];
    for (bytes, cause) in files {
        let message = read_with(bytes, ReadOptions::default()).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn the_limits_apply_to_what_comes_out_of_gzip() {
    let endless = |byte: u8| {
        let mut member = Vec::new();
        io::repeat(byte)
            .take(MAX_LINES / 20)
            .read_to_end(&mut member)
            .unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, [gzip(PLAIN), gzip(member).repeat(21)].concat()).unwrap();
        Trace::open(file.path(), &ReadOptions::default()).unwrap_err()
    };
    assert!(matches!(endless(b'\n'), TraceError::TooManyLines));
    assert!(endless(b'7').to_string().contains("over the limit"));
}

#[test]
fn a_queue_needs_no_mode() {
    let wait = |flags: &str, file| {
        report(&format!("simulate queue {flags}"), file)["results"]["simulated"]["wait"].as_f64()
    };
    let constant = "--service 3s --scv 0";
    assert_eq!(wait(constant, "time_s\n0\n1\n2\n"), Some(2.0));
    assert_eq!(
        wait(
            &format!("{constant} --columns time=1 --time-unit s"),
            "0\n1\n2\n"
        ),
        Some(2.0)
    );
    assert_eq!(
        wait("", "time_s,op,service_s\n0,?,3\n1,?,3\n2,?,3\n"),
        Some(2.0)
    );
    assert_eq!(
        wait("--servers 2", "time_s,hold_s\n0,9\n1,4\n2,1\n"),
        Some(1.0)
    );
    assert_eq!(
        wait("--capacity 2", "time_s,hold_s\n0,3\n1,3\n2,3\n"),
        Some(1.0)
    );
    assert!(with_trace("predict queue", "time_s\n0\n1", refusal_of).contains("--service"));
}

#[test]
fn a_day_and_its_time_may_be_in_two_cells() {
    let rows = |between: char| {
        let row = |n: u32| {
            format!(
                "2024-03-04{between}10:00:{n:02}.5{between}GET{between}0.{}ms\n",
                9 - n % 7
            )
        };
        (0..30).map(row).collect::<String>()
    };
    let command = "simulate rw --read-hold 1ms --write-hold 1ms";
    let advice = super::with_trace(command, rows(' '), crate::refusal_of);
    assert!(advice.contains("--columns time=2,mode=3"), "{advice}");
    for (flags, trace) in [
        ("--columns time=1,mode=3", rows(' ')),
        ("--columns time=2,mode=3", rows(' ')),
        ("", format!("date,time,mode,took\n{}", rows(','))),
    ] {
        let report = super::report(&format!("{command} {flags}"), trace);
        assert_eq!(report["inputs"]["read_rate"], 1.0);
    }
}

#[test]
fn a_flag_or_a_column_that_is_passed_over_is_named() {
    let command = "simulate rw --read-hold 1ms --write-hold 1ms --requests 200 --hold-unit ms";
    let report = super::report(command, "time_ms,op,type\n0,get,set\n9,set,get\n");
    let warnings = report["warnings"].to_string();
    for cause in [
        "--requests is not",
        "--hold-unit is not",
        "--columns mode=2 or mode=3",
    ] {
        assert!(warnings.contains(cause), "{warnings}");
    }
    let report = crate::json(&format!("predict {} --slowdown 2", crate::WORKLOADS[1]));
    assert_eq!(
        report["warnings"][0],
        "--slowdown does nothing without --trace"
    );
    let piped = format!("{command} --trace - --sweep slowdown=1,2");
    crate::assert_refused(&piped, "standard input");
}
