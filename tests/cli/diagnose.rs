use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use waitline::{MeteredExt, MeteredMutex, MutexExt, meter};

use crate::{assert_refused, json, number, refusal_of, stdout_of, text, waitline};

const DIAGNOSE: &str = "diagnose tests/fixtures/snapshot-format-1.json";
const SAMPLE: &str = include_str!("../fixtures/snapshot-format-1.json");

fn finding(name: &str, flags: &str) -> Value {
    json(&format!("{DIAGNOSE} --name {name} {flags}"))["findings"][0].take()
}

fn diagnose(file: &Path) -> Command {
    let mut command = waitline("diagnose");
    command.arg(file);
    command
}

#[test]
fn findings_are_ranked_and_each_has_a_model_or_a_refusal() {
    let report = json(DIAGNOSE);
    assert_eq!(report["format"], 1);
    let findings = report["findings"].as_array().unwrap();
    assert!(findings.is_sorted_by(|a, b| number(&a["time_lost"]) >= number(&b["time_lost"])));
    for (name, model, system) in [
        ("prices", "open", "rw"),
        ("index", "open", "ruw"),
        ("größe <log>", "closed", "rw"),
        ("orders", "open", "occ"),
        ("mail", "closed", "work-queue"),
    ] {
        let finding = findings.iter().find(|it| it["name"] == name).unwrap();
        assert_eq!([&finding["model"], &finding["system"]], [model, system]);
        assert_eq!(finding["agreement"], "close");
        assert!(number(&finding["headroom"]) > 1.0);
    }
    assert_eq!(findings[5]["refusal"]["kind"], "too_few_samples");
    assert_eq!(findings[5]["results"]["predicted"], Value::Null);
}

#[test]
fn the_tables_name_the_worst_its_call_sites_and_what_was_left_out() {
    let text = text(&format!("{DIAGNOSE} --top 2"));
    for words in [
        "lost at lock 'prices'",
        "model: closed",
        "long holds, taken at",
        "4 more",
    ] {
        assert!(text.contains(words), "{words}\n{text}");
    }
    assert!(!text.contains("orders"));
}

#[test]
fn each_what_if_flag_changes_its_input() {
    for (name, flag, input, factor) in [
        ("prices", "--traffic 1.5", "read_rate", 1.5),
        ("prices", "--traffic 150%", "write_rate", 1.5),
        ("prices", "--write-hold 0.5x", "write_hold", 0.5),
        ("prices", "--write-hold 0.5x", "read_hold", 1.0),
        ("index", "--read-hold 2", "upgradable_hold", 2.0),
        ("orders", "--hold 0.5", "execution", 0.5),
        ("orders", "--workers 6", "workers", 2.0),
        ("mail", "--workers 2x", "consumers", 2.0),
    ] {
        let finding = finding(name, flag);
        let [before, after] =
            [&finding, &finding["what_if"]].map(|it| number(&it["inputs"][input]));
        assert!((after / before - factor).abs() < 1e-9, "{flag}");
    }
    assert_eq!(
        finding("prices", "--traffic 10")["what_if"]["refusal"]["kind"],
        "unstable"
    );
    assert!(text(&format!("{DIAGNOSE} --traffic 10")).contains("highest stable traffic"));
    assert_eq!(finding("prices", "--clients 40")["model"], "closed");
}

#[test]
fn an_interval_is_diagnosed_in_the_right_order_only() {
    let folder = tempfile::tempdir().unwrap();
    let [earlier, later] = ["earlier", "later"].map(|name| folder.path().join(name));
    let lock = MeteredMutex::named("interval", ());
    for (path, requests) in [(&earlier, 10), (&later, 3)] {
        (0..requests).for_each(|_| drop(lock.lock()));
        meter::snapshot().save(path).unwrap();
    }
    let text = stdout_of(diagnose(&later).arg("--since").arg(&earlier));
    assert!(text.contains("'interval': 3 requests"), "{text}");
    assert!(refusal_of(diagnose(&earlier).arg("--since").arg(&later)).contains("taken later"));
    let foreign = refusal_of(waitline(DIAGNOSE).arg("--since").arg(&earlier));
    assert!(foreign.contains("different processes"));
}

#[test]
fn a_deadlock_leads_the_output_and_namesakes_share_a_row() {
    static SHARDS: [MeteredMutex<()>; 3] = [const { MeteredMutex::new(()) }; 3];
    SHARDS.iter().for_each(|shard| shard.set_name("<shard>"));
    let thread = std::thread::Builder::new().name("greedy".to_owned());
    (thread.spawn(|| drop((SHARDS[1].lock(), SHARDS[1].lock())))).unwrap();
    while SHARDS[1].waiters() == 0 {
        std::thread::yield_now();
    }
    let mut snapshot = meter::Snapshot::from_json(SAMPLE).unwrap();
    snapshot.locks.extend(SHARDS.iter().map(MeteredExt::stats));
    let folder = tempfile::tempdir().unwrap();
    let [file, page] = ["in.json", "out.html"].map(|name| folder.path().join(name));
    snapshot.save(&file).unwrap();
    let run =
        |flags: &[&str]| stdout_of(diagnose(&file).args(["--stuck-after", "1ns"]).args(flags));

    let text = run(&["--html", page.to_str().unwrap()]);
    assert_eq!(
        text.lines().nth(2),
        Some("Deadlock: '<shard>' -> '<shard>'")
    );
    for words in [
        "1  <shard> (x3)",
        "is number 1 ",
        "thread 'greedy'",
        "lost at lock 'prices'",
    ] {
        assert!(text.contains(words), "{words}\n{text}");
    }
    let html = fs::read_to_string(&page).unwrap();
    assert!(html.contains("Deadlock: &#39;&lt;shard&gt;") && !html.contains("<shard>"));

    let report: Value = serde_json::from_str(&run(&["--json"])).unwrap();
    let first = &report["findings"][0];
    assert!(first["is_stuck"] == true && first["instances"] == 3 && first["hottest"]["place"] == 1);
    assert_eq!(first["causes"]["unfinished"], first["time_lost"]);
    assert_eq!(
        report["cycles"][0]["links"][0]["blocker"],
        first["holders"][0]
    );
    assert_eq!(report["stuck"][0]["waiters"][0]["thread"], "greedy");
}

#[test]
fn names_stay_text_and_the_input_is_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let [file, page] = ["in.json", "out.html"].map(|name| folder.path().join(name));
    let hostile = SAMPLE
        .replace("prices", r"<script>\u001b[2J")
        .replace(".rs:", "<img>");
    fs::write(&file, &hostile).unwrap();
    assert!(!stdout_of(diagnose(&file).arg("--html").arg(&page)).contains('\u{1b}'));
    let html = fs::read_to_string(&page).unwrap();
    assert!(html.contains("&lt;script&gt;") && html.matches("<svg").count() >= 10);
    assert!(!html.contains("<script") && !html.contains("<img") && !html.contains("NaN"));

    assert!(refusal_of(diagnose(&file).arg("--html").arg(&file)).contains("input file"));
    assert_eq!(fs::read_to_string(&file).unwrap(), hostile);
}

#[test]
fn standard_input_is_read_and_an_empty_snapshot_is_explained() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("empty.json");
    meter::Snapshot::default().save(&file).unwrap();
    let text = stdout_of(waitline("diagnose -").stdin(File::open(&file).unwrap()));
    assert!(text.contains("that have a name"), "{text}");
}

#[test]
fn bad_files_and_flags_are_refused_with_their_cause() {
    assert_refused("diagnose missing.json", "cannot open missing.json");
    assert_refused("diagnose Cargo.toml", "not a snapshot");
    for (flags, cause) in [
        ("--traffic 0", "from 1e-6"),
        ("--traffic -2", "from 1e-6"),
        ("--traffic nan", "from 1e-6"),
        ("--traffic +50%", "such as 1.5"),
        ("--write-hold 2ms", "must be a factor"),
        ("--workers 1.5", "whole number"),
        ("--clients 0", "from 1 to"),
        ("--open --clients 2", "cannot be used with"),
        ("--stuck-after soon", "--stuck-after"),
        ("--top 0", "at least 1"),
        ("--name nothing", "named 'nothing'"),
    ] {
        assert_refused(&format!("{DIAGNOSE} {flags}"), cause);
    }
}

const RECORDED: &str = "diagnose tests/fixtures/snapshot-with-records.json";

#[test]
fn a_record_is_replayed_beside_the_model_and_each_forecast_has_an_interval() {
    let report = json(&format!("{RECORDED} --traffic 1.5"));
    for finding in report["findings"].as_array().unwrap() {
        let (results, what_if) = (&finding["results"], &finding["what_if"]);
        let believed = if finding["method"] == "replay" {
            "replayed"
        } else {
            "analytic"
        };
        assert_eq!(results["predicted"]["wait"], results[believed]["wait"]);
        assert!(results["analytic"].is_object() && results["replayed"].is_object());
        assert!(finding["stalls"]["time_lost"].is_number());
        for name in ["wait", "p_wait", "wait_p99"] {
            let interval = &what_if["interval"];
            let ends = [&interval["low"], &what_if["predicted"], &interval["high"]];
            assert!(ends.map(|it| number(&it[name])).is_sorted(), "{name}");
        }
    }
    assert!(text(&format!("{RECORDED} --traffic 1.5")).contains("90% interval"));
    let asked = json(&format!("{RECORDED} --name stock --open"));
    assert_eq!(asked["findings"][0]["method"], "analytic");
}

#[test]
fn the_page_has_a_timeline_with_a_row_for_each_client_and_marks_the_what_if() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("page.html");
    stdout_of(waitline(&format!("{RECORDED} --name stock --traffic 1.5 --html")).arg(&path));
    let page = fs::read_to_string(path).unwrap();
    let timeline = page.split("the worst recorded episode").nth(2).unwrap();
    assert!(timeline.matches(">thread ").count() >= 2);
    assert!(timeline.contains("write hold"));
    assert!(page.contains("<title>share that wait, what if:"));
}
