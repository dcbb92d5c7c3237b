//! `--html` and `--svg`.

use std::fs;

use crate::{WORKLOADS, refusal_of, stdout_of, waitline};

/// The file that the command writes when `flag` and a path are added.
fn written(arguments: &str, flag: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out");
    stdout_of(waitline(arguments).arg(flag).arg(&path));
    fs::read_to_string(path).unwrap()
}

#[test]
fn a_page_has_charts_and_a_verdict_and_needs_nothing_else() {
    let sweep = "simulate queue --service 20ms --requests 5000 --sweep arrival-rate=10..70:4";
    let predictions = WORKLOADS.map(|workload| format!("predict {workload}"));
    for arguments in predictions.iter().map(String::as_str).chain([sweep]) {
        let page = written(arguments, "--html");
        for needed in ["<svg", "<polyline", "<table", "class=\"verdict\""] {
            assert!(page.contains(needed), "{arguments}: no {needed}");
        }
        for banned in ["http", "src=", "href=", "url(", "<script", "NaN"] {
            assert!(!page.contains(banned), "{arguments}: {banned}");
        }
    }
}

#[test]
fn the_key_explains_only_what_the_page_shows() {
    let page = written(&format!("predict {}", WORKLOADS[0]), "--html");
    assert!(page.contains("<b>predicted</b>"));
    for absent in [
        "<b>paper",
        "simulated",
        "measured",
        "replayed",
        "ci95",
        "Error bars",
    ] {
        assert!(!page.contains(absent), "{absent}");
    }
    let page = written(
        &format!("simulate {} --requests 5000", WORKLOADS[0]),
        "--html",
    );
    assert!(page.contains("<b>simulated</b>") && page.contains("<b>ci95</b>"));
    assert!(!page.contains("measured"));
}

#[test]
fn inconclusive_points_are_marked_in_the_chart_and_the_table() {
    // Neither run has the requests for a verdict.
    let page = written(
        "compare queue --duration 50ms --sweep arrival-rate=100,200",
        "--html",
    );
    assert!(page.contains("wait, inconclusive: ") && !page.contains("wait, measured: "));
    assert_eq!(page.matches("<td>inconclusive</td>").count(), 2);
}

#[test]
fn a_chart_can_be_written_alone() {
    let image = written(
        "predict queue --service 20ms --sweep arrival-rate=0..40",
        "--svg",
    );
    assert!(image.starts_with("<svg xmlns=") && image.ends_with("</svg>\n"));
}

const TRACE: &str = "time_ms,mode\n0,read\n10,write\n25,read\n40,write\n";
const HOLDS: &str = "predict rw --read-hold 1ms --write-hold 1ms";

#[cfg(unix)]
#[test]
fn a_file_name_stays_text() {
    let folder = tempfile::tempdir().unwrap();
    let name = "=<img src=x>\"&.csv";
    fs::write(folder.path().join(name), TRACE).unwrap();
    let mut command = waitline(&format!("{HOLDS} --csv --html page.html --sweep"));
    let csv = stdout_of(command.arg(format!("trace={name}")).current_dir(&folder));
    assert!(csv.lines().nth(1).unwrap().starts_with("\"'=<img"), "{csv}");
    let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
    assert!(page.contains("=&lt;img src=x&gt;&quot;&amp;.csv") && !page.contains("<img"));
}

#[test]
fn a_page_never_replaces_the_trace() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("t.csv"), TRACE).unwrap();
    let mut command = waitline(&format!("{HOLDS} --trace t.csv --html ./t.csv"));
    assert!(refusal_of(command.current_dir(&folder)).contains("input"));
    assert_eq!(
        fs::read_to_string(folder.path().join("t.csv")).unwrap(),
        TRACE
    );
}

#[test]
fn a_bad_destination_is_refused_before_measuring_and_a_refusal_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = waitline("compare --duration 1h --html missing/page.html");
    assert!(refusal_of(command.current_dir(&folder)).contains("missing/page.html"));
    refusal_of(waitline("predict queue --html page.html").current_dir(&folder));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
