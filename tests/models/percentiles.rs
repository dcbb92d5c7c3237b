//! Any percentile, from formulas and from runs.

use std::time::Duration;

use waitline::model::plan::{self, Target};
use waitline::model::{Percentile, Rate, TimeDistribution, WarningKind, queue};
use waitline::sim::{self, Options};

use crate::assert_close;

fn mm1() -> queue::Workload {
    let service = TimeDistribution::exponential(Duration::from_secs(1));
    queue::Workload::open(Rate::per_second(0.5).unwrap(), service)
}

fn rank(percent: f64) -> Percentile {
    Percentile::new(percent).unwrap()
}

#[test]
fn the_intervals_of_simulated_percentiles_mostly_hold_the_true_ones() {
    const RUNS: u64 = 40;
    let runs = (0..RUNS)
        .map(|seed| sim::queue::simulate(&mm1(), &Options::new().seed(seed).requests(60_000)));
    let runs: Vec<_> = runs.map(Result::unwrap).collect();
    for percent in [50.0, 95.0, 99.9] {
        // The response of M/M/1 is exponential.
        let exact = -2.0 * f64::ln(1.0 - percent / 100.0);
        let holds = runs.iter().filter(|run| {
            let estimate = run.percentile("response", rank(percent)).unwrap();
            (estimate.value.as_secs_f64() - exact).abs() <= estimate.ci95.as_secs_f64()
        });
        let holds = holds.count();
        assert!(holds >= 32, "p{percent}: {holds} of {RUNS}");
    }
}

#[test]
fn a_run_gives_the_same_percentile_by_either_way_and_says_when_it_is_too_short() {
    let run = sim::queue::simulate(&mm1(), &Options::new().requests(100_000)).unwrap();
    assert_eq!(
        Some(run.percentile("wait", rank(99.0)).unwrap().value),
        run.value.wait_p99
    );
    assert_eq!(
        run.percentile("wait", rank(40.0))
            .unwrap()
            .value
            .as_secs_f64(),
        0.0
    );
    assert_eq!(run.percentile("utilization", rank(99.0)), None);
    let far_out = run.percentile("wait", rank(99.999)).unwrap();
    assert_eq!(far_out.warnings[0].kind(), WarningKind::FewSamples);
}

#[test]
fn a_target_may_name_any_percentile_of_a_time() {
    let parse = Target::parse::<queue::Metrics>;
    assert_eq!(parse("wait_p99.0=1s"), parse("wait_p99=1s"));
    let target = parse("response_p80=20s").unwrap();
    assert_eq!(
        (target.metric, target.percentile),
        ("response", Some(rank(80.0)))
    );
    assert!(!target.is_met_by(&queue::predict(&mm1()).unwrap().predicted));

    let at = |rate| queue::predict(&queue::Workload::open(rate, mm1().service));
    let found = plan::highest_rate(Rate::per_second(1.0).unwrap(), &[target], at).unwrap();
    assert_close(found.setting.as_per_second(), 1.0 - 5_f64.ln() / 20.0, 2e-4);

    for (text, cause) in [
        ("wait_p999=1s", "as in 99.9"),
        ("wait_p0.99=1s", "in percent"),
        ("throughput_p95=1", "percentile of a time"),
        ("wait_p99_p50=1s", "percentile of a time"),
    ] {
        let error = parse(text).unwrap_err().to_string();
        assert!(error.contains(cause), "{text}: {error}");
    }
}
