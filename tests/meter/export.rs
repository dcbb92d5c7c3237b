use std::io::Write;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use waitline::meter::{Exporter, PrometheusPage};
use waitline::txn::Executor;
use waitline::{MeteredExt, MeteredMutex, MutexExt};

use crate::snapshot_of;

struct Prometheus {
    recorder: PrometheusRecorder,
    exporter: Exporter,
}

impl Prometheus {
    fn new() -> Self {
        Self {
            recorder: PrometheusBuilder::new().build_recorder(),
            exporter: Exporter::new(),
        }
    }

    fn scrape(&mut self) -> String {
        metrics::with_local_recorder(&self.recorder, || self.exporter.export());
        self.recorder.handle().render()
    }
}

fn value(page: &str, series: &str) -> f64 {
    let prefix = format!("waitline_{series} ");
    let found = page.lines().find_map(|line| line.strip_prefix(&prefix));
    let found = found.unwrap_or_else(|| panic!("no {series} in\n{page}"));
    found.parse().unwrap()
}

#[test]
fn counters_add_up_over_exports_and_namesakes() {
    let requests = r#"lock_requests_total{name="summed",mode="write"}"#;
    let mut prometheus = Prometheus::new();
    let [first, second] = [(); 2].map(|()| MeteredMutex::named("summed", ()));
    drop((first.lock(), second.lock()));
    assert_eq!(value(&prometheus.scrape(), requests), 2.0);
    assert_eq!(value(&prometheus.scrape(), requests), 2.0);

    drop(first);
    drop(second.lock());
    assert_eq!(value(&prometheus.scrape(), requests), 3.0);
}

#[test]
fn times_have_totals_quantiles_of_the_interval_and_call_sites() {
    let mut prometheus = Prometheus::new();
    let lock = MeteredMutex::named("timed", ());
    let (guard, line) = (lock.lock(), line!());
    thread::sleep(Duration::from_millis(11));
    drop(guard);
    let hold = lock.stats().write.hold.max();

    let labels = r#"name="timed",mode="write""#;
    let longest = format!(r#"lock_hold_seconds{{{labels},quantile="1"}}"#);
    let total = format!("lock_hold_nanoseconds_total{{{labels}}}");
    let page = prometheus.scrape();
    assert!((value(&page, &longest) - hold.as_secs_f64()).abs() < 1e-9);
    assert_eq!(value(&page, &total), hold.as_nanos() as f64);
    let site = format!(r#"long_holds_total{{{labels},site="{}:{line}:"#, file!());
    assert!(page.contains(&site), "{page}");

    let page = prometheus.scrape();
    assert!(value(&page, &longest).is_nan());
    assert_eq!(value(&page, &total), hold.as_nanos() as f64);
}

#[test]
fn the_gauges_of_a_dropped_executor_fall_to_zero_and_its_counters_stay() {
    let workers = r#"executor_workers{name="retired"}"#;
    let committed = r#"executor_ended_total{name="retired",outcome="committed"}"#;
    let mut prometheus = Prometheus::new();
    let executor = Executor::builder().name("retired").workers(3);
    let executor = executor.build().unwrap();
    executor.submit(|_| Ok(())).unwrap().wait();
    let page = prometheus.scrape();
    assert_eq!((value(&page, workers), value(&page, committed)), (3.0, 1.0));

    drop(executor);
    while !snapshot_of("retired").is_empty() {
        thread::yield_now();
    }
    let page = prometheus.scrape();
    assert_eq!((value(&page, workers), value(&page, committed)), (0.0, 1.0));
}

#[test]
fn names_stay_text_and_stay_apart() {
    let names = [
        (r#"a"} 9"#, r#"a\"} 9"#),
        (r#"a\"} 9"#, r#"a\\\"} 9"#),
        ("b\n# TYPE x", r"b\n# TYPE x"),
        (r"b\n# TYPE x", r"b\\n# TYPE x"),
        (r"c\", r"c\\"),
        (r"c\\", r"c\\\\"),
        ("größe,{🔒}=", "größe,{🔒}="),
    ];
    let locks = names.map(|(name, _)| MeteredMutex::named(name, ()));
    locks.iter().for_each(|lock| drop(lock.lock()));
    for page in [Prometheus::new().scrape(), PrometheusPage::new().render()] {
        for (_, written) in names {
            let series = format!(r#"lock_requests_total{{name="{written}",mode="write"}}"#);
            assert_eq!(value(&page, &series), 1.0);
        }
        let starts = ["waitline_", "# HELP waitline_", "# TYPE waitline_"];
        let mut lines = page.lines().filter(|line| !line.is_empty());
        assert!(lines.all(|line| starts.iter().any(|start| line.starts_with(start))));
    }
}

/// Both ways to export, each from its start.
fn scrapers() -> [Box<dyn FnMut() -> String>; 2] {
    let (mut facade, mut page) = (Prometheus::new(), PrometheusPage::new());
    [
        Box::new(move || facade.scrape()),
        Box::new(move || page.render()),
    ]
}

#[test]
fn quantiles_of_no_samples_and_of_a_lock_that_has_gone_are_not_numbers() {
    let median =
        |mode| format!(r#"lock_wait_seconds{{name="quiet",mode="{mode}",quantile="0.5"}}"#);
    let (mut prometheus, lock) = (Prometheus::new(), MeteredMutex::named("quiet", ()));
    drop(lock.lock());
    let page = prometheus.scrape();
    assert!(value(&page, &median("write")) == 0.0 && value(&page, &median("read")).is_nan());
    drop(lock);
    assert!(value(&prometheus.scrape(), &median("write")).is_nan());
}

#[test]
fn a_stuck_lock_shows_in_the_gauges_of_its_name() {
    for mut scrape in scrapers() {
        let locks = [(); 2].map(|()| MeteredMutex::named("gauged", ()));
        let of = |page: &str, gauge| value(page, &format!(r#"lock_{gauge}{{name="gauged"}}"#));
        thread::scope(|scope| {
            let _held = locks.each_ref().map(|lock| lock.lock());
            for lock in [&locks[0], &locks[0], &locks[1]] {
                scope.spawn(|| drop(lock.lock()));
            }
            while locks[0].waiters() + locks[1].waiters() < 3 {
                thread::yield_now();
            }
            thread::sleep(Duration::from_millis(5));
            let page = scrape();
            let counts = ["instances", "holders", "waiters"].map(|gauge| of(&page, gauge));
            assert_eq!(counts, [2.0, 2.0, 3.0]);
            let ages = ["oldest_wait_seconds", "oldest_hold_seconds"].map(|it| of(&page, it));
            let oldest = locks[0].stats().holders[0].age.as_secs_f64();
            assert!([0.005, ages[0], ages[1], oldest].is_sorted(), "{ages:?}");
        });
        let page = scrape();
        assert_eq!(
            [of(&page, "waiters"), of(&page, "oldest_wait_seconds")],
            [0.0; 2]
        );
    }
}

#[test]
fn histograms_add_up_over_exports_and_namesakes() {
    for (mut scrape, name) in scrapers().into_iter().zip(["facade", "page"]) {
        let locks = [(); 2].map(|()| MeteredMutex::named(name, ()));
        drop(locks[0].lock());
        scrape();
        let held = locks[1].lock();
        thread::sleep(Duration::from_millis(4));
        drop(held);

        let (page, labels) = (scrape(), format!(r#"name="{name}",mode="write""#));
        let of = |part: &str, more: &str| {
            value(
                &page,
                &format!("lock_hold_duration_seconds_{part}{{{labels}{more}}}"),
            )
        };
        let up_to = |bound: &str| of("bucket", &format!(r#",le="{bound}""#));
        let holds = locks.each_ref().map(|lock| lock.stats().write.hold.total());
        assert_eq!([up_to("100"), up_to("+Inf"), of("count", "")], [2.0; 3]);
        assert!(up_to("0") == 0.0 && up_to("0.003") <= 1.0);
        assert!((of("sum", "") - (holds[0] + holds[1]).as_secs_f64()).abs() < 1e-9);
    }
}

/// The exit code of `promtool check metrics`, and its complaints.
fn promtool(page: &str) -> (Option<i32>, String) {
    let mut command = Command::new("promtool");
    let command = command.args(["check", "metrics"]).stdin(Stdio::piped());
    let child = command.stderr(Stdio::piped()).spawn();
    let mut child = child.expect("promtool is missing; scripts/test installs it");
    let mut input = child.stdin.take().unwrap();
    input.write_all(page.as_bytes()).unwrap();
    drop(input);
    let output = child.wait_with_output().unwrap();
    (
        output.status.code(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn promtool_passes_the_page_and_has_only_remarks_on_style_for_the_facade() {
    let lock = MeteredMutex::named("linted \"\\\n", ());
    lock.set_long_thresholds(Duration::ZERO, Duration::ZERO);
    drop(lock.lock());
    let executor = Executor::builder().name("linted").build().unwrap();
    executor.submit(|_| Ok(())).unwrap().wait();
    #[cfg(feature = "queue")]
    let queue = waitline::queue::WorkQueue::<()>::builder().name("linted");
    #[cfg(feature = "queue")]
    let _queue = queue.build().unwrap();

    let page = PrometheusPage::new().render();
    assert!(page.contains("# TYPE waitline_lock_hold_duration_seconds histogram"));
    assert_eq!(promtool(&page), (Some(0), String::new()));

    let (code, remarks) = promtool(&Prometheus::new().scrape());
    let known = [
        "non-summary",
        "non-histogram",
        "use base unit",
        "\"_total\" suffix",
    ];
    let is_known = |remark: &str| known.iter().any(|words| remark.contains(words));
    assert!(
        code == Some(3) && remarks.lines().all(is_known),
        "{remarks}"
    );
}

#[cfg(feature = "queue")]
#[tokio::test]
async fn a_queue_is_exported() {
    let queue = waitline::queue::WorkQueue::builder().name("exported");
    let queue = queue.build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.send(1).await.unwrap();
    producer.send(2).await.unwrap();
    assert_eq!(consumer.recv().await, Some(1));

    let page = Prometheus::new().scrape();
    let of = |metric| value(&page, &format!(r#"queue_{metric}{{name="exported"}}"#));
    let metrics = ["sent_total", "received_total", "buffered", "consumers"];
    assert_eq!(metrics.map(of), [2.0, 1.0, 1.0, 1.0]);
}
