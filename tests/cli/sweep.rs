//! `--sweep`.

use serde_json::{Value, json};

use crate::{WORKLOADS, assert_refused, json, text};

fn values(spec: &str) -> Value {
    let sweep = json(&format!("predict {} --sweep {spec}", WORKLOADS[0]));
    let points = sweep["points"].as_array().unwrap();
    points.iter().map(|point| point["value"].clone()).collect()
}

#[test]
fn ranges_and_lists_give_the_values_asked_for() {
    assert_eq!(values("scv=0..0.4:5"), json!([0.0, 0.1, 0.2, 0.3, 0.4]));
    assert_eq!(
        values("service=100us..10ms:3:log"),
        json!([0.0001, 0.001, 0.01])
    );
    assert_eq!(values("--arrival_rate=60/min,3"), json!([1.0, 3.0]));
    assert_eq!(values("servers=4..1"), json!([4, 3, 2, 1]));
    assert_eq!(values("servers=100,200,300"), json!([100, 200, 300]));
    assert_eq!(values("servers=8,1,4"), json!([8, 1, 4]));
    assert_eq!(values("servers=1..2:9"), json!([1, 2]));
}

#[test]
fn any_flag_can_be_swept_and_gives_what_a_single_run_gives() {
    for workload in WORKLOADS {
        let single = json(&format!("predict {workload}"));
        let words: Vec<_> = workload.split_whitespace().skip(1).collect();
        for pair in words.chunks(2) {
            let without = workload.replace(&pair.join(" "), "");
            let sweep = json(&format!("predict {without} --sweep {}", pair.join("=")));
            assert_eq!(sweep["points"][0]["results"], single["results"], "{pair:?}");
        }
    }
}

#[test]
fn an_overloaded_point_is_a_row_like_any_other() {
    let command = "predict queue --service 20ms --sweep arrival-rate=25,60";
    let table = text(command);
    assert!(
        table.lines().last().unwrap().ends_with("60/s  unstable"),
        "{table}"
    );

    let csv = text(&format!("{command} --csv"));
    let rows: Vec<Vec<_>> = csv.lines().map(|row| row.split(',').collect()).collect();
    let wait = rows[0]
        .iter()
        .position(|title| *title == "predicted_wait")
        .unwrap();
    let cells = rows.iter().map(|row| [row[0], row[1], row[wait]]);
    assert_eq!(
        cells.collect::<Vec<_>>(),
        [
            ["arrival_rate", "status", "predicted_wait"],
            ["25", "ok", "0.02"],
            ["60", "unstable", ""]
        ]
    );
}

#[test]
fn a_bad_sweep_names_its_cause() {
    for (spec, cause) in [
        ("servers", "FLAG=FROM..TO"),
        ("cores=1..4", "servers"),
        ("service=1..4", "unit"),
        ("servers=1..4:0", "points"),
        ("scv=0..4:3:log", "zero"),
        ("arrival-rate=60..90", "unstable"),
        ("arrival-rate=1,000,2,000", "thousands"),
        ("arrival-rate=500,1,500,2,500", "thousands"),
        ("arrival-rate=1,000..2,000", "thousands"),
        ("scv=0,5,1,5", "decimals"),
        ("arrival-rate=1..2/ms", "each end its unit"),
        ("traffic=1,2", "does nothing without --trace"),
        ("servers=1,2 --sweep scv=0,1", "more than once"),
        ("clients=1..4", "cannot be used with"),
    ] {
        assert_refused(&format!("predict {} --sweep {spec}", WORKLOADS[0]), cause);
    }
}

#[test]
fn a_list_with_spaces_after_only_some_commas_is_refused() {
    let mut command = crate::waitline(&format!("predict {} --sweep", WORKLOADS[0]));
    assert!(crate::refusal_of(command.arg("servers=1,500, 2,500")).contains("thousands"));
}

#[test]
fn a_secret_cannot_be_swept_into_the_output() {
    assert_refused("compare work-queue --sweep token=a,b", "--sweep can vary");
}
