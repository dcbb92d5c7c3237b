use std::thread;
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use waitline::meter::Exporter;
use waitline::txn::Executor;
use waitline::{MeteredExt, MeteredMutex};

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
    assert_eq!(value(&page, &longest), 0.0);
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
    let page = Prometheus::new().scrape();
    for (_, written) in names {
        let series = format!(r#"lock_requests_total{{name="{written}",mode="write"}}"#);
        assert_eq!(value(&page, &series), 1.0);
    }
    let starts = ["waitline_", "# HELP waitline_", "# TYPE waitline_"];
    let mut lines = page.lines().filter(|line| !line.is_empty());
    assert!(lines.all(|line| starts.iter().any(|start| line.starts_with(start))));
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
