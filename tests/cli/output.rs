//! Tables, JSON and help.

use std::io;

use crate::{WORKLOADS, json, number, text, waitline};

#[test]
fn a_table_has_units_and_ends_with_a_verdict() {
    let table = text("predict queue --arrival-rate 40 --service 20ms --servers 2");
    let wait = table
        .lines()
        .find(|line| line.starts_with("wait "))
        .unwrap();
    assert!(wait.ends_with(" 3.81 ms"), "{wait}");
    assert_eq!(
        table.lines().last(),
        Some("Predicted wait 3.81 ms and response 23.81 ms.")
    );
}

#[test]
fn json_has_one_shape_for_every_system() {
    let metrics = [
        "utilization p_wait p_reject wait response throughput",
        "read_wait write_wait writer_presence throughput",
        "read_wait write_wait writer_presence throughput",
        "read_wait upgradable_wait write_wait",
        "load service response response_p90",
        "probes wait throughput",
    ];
    for (workload, metrics) in WORKLOADS.into_iter().zip(metrics) {
        let report = json(&format!("simulate {workload} --requests 20000"));
        assert_eq!(report["format"], 1);
        assert_eq!(report["system"], workload.split(' ').next().unwrap());
        assert!(report["warnings"].is_array());
        for flag in workload
            .split(' ')
            .filter_map(|word| word.strip_prefix("--"))
        {
            assert!(
                report["inputs"][flag.replace('-', "_")].is_number(),
                "{workload}: {flag}"
            );
        }
        for metric in metrics.split(' ') {
            for source in ["paper", "predicted", "simulated"] {
                assert!(number(&report["results"][source][metric]) >= 0.0);
            }
            assert!(number(&report["ci95"]["simulated"][metric]) >= 0.0);
        }
    }
}

#[test]
fn the_seed_alone_decides_a_simulation() {
    for workload in WORKLOADS {
        let run = |seed| {
            json(&format!(
                "simulate {workload} --requests 5000 --seed {seed}"
            ))
        };
        let first = run(7);
        assert_eq!(first, run(7));
        assert_ne!(first["results"], run(8)["results"]);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    for arguments in ["predict queue --arrival-rate 1 --service 1ms", "--help"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let output = waitline(arguments).stdout(writer).output().unwrap();
        assert!(output.status.success());
        assert_eq!(output.stderr, b"");
    }
}

#[test]
fn no_progress_is_shown_without_a_terminal() {
    let mut command = waitline(&format!("simulate {} --requests 5000", WORKLOADS[0]));
    assert_eq!(command.output().unwrap().stderr, b"");
}

#[test]
fn every_help_has_examples_and_the_quick_ones_run() {
    for system in WORKLOADS.map(|workload| workload.split(' ').next().unwrap()) {
        for verb in ["predict", "simulate", "compare", "plan"] {
            let help = text(&format!("{verb} {system} --help")).replace("\\\n", "");
            let examples = help
                .lines()
                .filter_map(|line| line.strip_prefix("  waitline "));
            let examples: Vec<_> = examples.collect();
            assert!(!examples.is_empty(), "{help}");
            for example in examples.iter().filter(|line| !line.contains("--trace")) {
                let output = match verb {
                    "predict" | "plan" => text(example),
                    "simulate" => text(&format!("{example} --requests 30000")),
                    _ => continue,
                };
                assert!(output.starts_with(system), "{example}: {output}");
            }
        }
    }
}
