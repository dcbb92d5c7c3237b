//! The speed of the lock's simulators, in requests a second, and the time of its predictions.

use std::time::Duration;

use criterion::{Criterion, Throughput};
use waitline::model::{Probability, Rate, TimeDistribution, one_writer, ruw, rw};
use waitline::sim::{self, Options};

const REQUESTS: u64 = 3_000_000;

fn hold(scv: f64) -> TimeDistribution {
    TimeDistribution::new(Duration::from_secs(1), scv).unwrap()
}

fn rate(per_second: f64) -> Rate {
    Rate::per_second(per_second).unwrap()
}

fn open(reads: f64, writes: f64, scv: f64) -> rw::Workload {
    rw::Workload::open(rate(reads), rate(writes), hold(scv), hold(scv))
}

fn closed(clients: u32) -> rw::Workload {
    let think = Duration::from_secs(clients.into());
    rw::Workload::closed(
        clients,
        think,
        Probability::new(0.2).unwrap(),
        hold(1.0),
        hold(1.0),
    )
}

fn upgrades() -> ruw::Workload {
    ruw::Workload::new(rate(1.0), rate(0.3), hold(1.0), hold(1.0)).with_upgrades(
        Probability::new(0.1).unwrap(),
        hold(1.0),
        hold(1.0),
    )
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(700))
        .configure_from_args();
    let workloads = [
        ("rw/exponential", open(1.0, 0.2, 1.0)),
        ("rw/erlang", open(1.0, 0.2, 0.3)),
        ("rw/8_clients", closed(8)),
        ("rw/1000_clients", closed(rw::MAX_CLIENTS)),
    ];
    let (single, upgrades) = (open(5.0, 0.1, 1.0), upgrades());

    let options = Options::new().requests(REQUESTS);
    let mut group = criterion.benchmark_group("simulate");
    group.throughput(Throughput::Elements(REQUESTS));
    for (name, workload) in &workloads {
        group.bench_function(*name, |b| {
            b.iter(|| sim::rw::simulate(workload, &options).unwrap())
        });
    }
    group.bench_function("one_writer", |b| {
        b.iter(|| sim::one_writer::simulate(&single, &options).unwrap())
    });
    group.bench_function("ruw", |b| {
        b.iter(|| sim::ruw::simulate(&upgrades, &options).unwrap())
    });
    group.finish();

    let mut group = criterion.benchmark_group("predict");
    for (name, workload) in &workloads {
        group.bench_function(*name, |b| b.iter(|| rw::predict(workload).unwrap()));
    }
    group.bench_function("one_writer", |b| {
        b.iter(|| one_writer::predict(&single).unwrap())
    });
    group.bench_function("ruw", |b| b.iter(|| ruw::predict(&upgrades).unwrap()));
    group.finish();
    criterion.final_summary();
}
