//! Any workload gives sound figures or a plain refusal.

use proptest::prelude::*;
use waitline::model::{MetricSet, ModelError, Prediction, TimeDistribution, one_writer, ruw, rw};
use waitline::sim::{self, Estimate, Options};

use super::{hold, rate, share, time};

/// Zero, ordinary, or anywhere in the thirty decades that times and rates may span.
fn magnitude() -> impl Strategy<Value = f64> {
    let decades = |most: f64| (-most..most).prop_map(|power| 10_f64.powf(power));
    prop_oneof![1 => Just(0.0), 4 => decades(2.0), 4 => decades(15.0)]
}

fn probability() -> impl Strategy<Value = f64> {
    let tiny = (-300.0..0.0).prop_map(|power| 10_f64.powf(power));
    prop_oneof![Just(0.0), Just(1.0), 0.0..1.0, tiny]
}

fn load() -> impl Strategy<Value = f64> {
    prop_oneof![
        0.0..1.0,
        (1..9_i32).prop_map(|nines| 1.0 - 10_f64.powi(-nines))
    ]
}

fn any_hold() -> impl Strategy<Value = TimeDistribution> {
    let scv = (-5.0..3.0).prop_map(|power| 10_f64.powf(power));
    (magnitude(), prop_oneof![Just(0.0), Just(1.0), scv]).prop_map(hold)
}

fn in_range(value: f64) -> f64 {
    if value > 0.0 {
        value.clamp(1e-15, 1e15)
    } else {
        0.0
    }
}

prop_compose! {
    /// Most are scaled to be stable, since most random ones are not.
    fn open()(
        reads in magnitude(), writes in magnitude(), load in prop::option::weighted(0.7, load()),
        read_hold in any_hold(), write_hold in any_hold(), handoff in prop::option::of(magnitude()),
    ) -> rw::Workload {
        let at = |scale: f64| {
            let [reads, writes] = [reads, writes].map(|x| rate(in_range(scale * x)));
            rw::Workload::open(reads, writes, read_hold, write_hold)
                .with_handoff(time(handoff.unwrap_or(0.0)))
        };
        match (load, rw::capacity(&at(1.0))) {
            (Some(load), Some(capacity)) => at(load * capacity.as_per_second() / (reads + writes)),
            _ => at(1.0),
        }
    }
}

fn check<M: MetricSet>(
    prediction: Result<Prediction<M>, ModelError>,
    estimate: Result<Estimate<M>, ModelError>,
) -> Result<(), TestCaseError> {
    let sets = [
        prediction.map(|prediction| [prediction.paper, prediction.predicted]),
        estimate.map(|estimate| [estimate.value, estimate.ci95]),
    ];
    for set in sets {
        match set {
            Ok(set) => {
                let mut values = set
                    .iter()
                    .flat_map(M::list)
                    .filter_map(|metric| metric.value);
                prop_assert!(values.all(|value| value.is_finite() && value >= 0.0));
            }
            Err(ModelError::Unstable { .. } | ModelError::Invalid { .. }) => {}
            Err(error) => prop_assert!(false, "{error}"),
        }
    }
    Ok(())
}

fn brief() -> Options {
    Options::new().requests(300)
}

proptest! {
    #![proptest_config(crate::seeded(64))]

    #[test]
    fn open_arrivals(workload in open()) {
        let prediction = rw::predict(&workload);
        if let Ok(Prediction { predicted, .. }) = &prediction {
            prop_assert!(predicted.read_wait_p90 <= predicted.read_wait_p99);
            prop_assert!(predicted.write_wait_p90 <= predicted.write_wait_p99);
            prop_assert!(predicted.read_wait.as_secs_f64() <= 1.01 * predicted.write_wait.as_secs_f64());
        }
        check(prediction, sim::rw::simulate(&workload, &brief()))?;
    }

    #[test]
    fn one_writer(workload in open()) {
        let prediction = one_writer::predict(&workload);
        check(prediction, sim::one_writer::simulate(&workload, &brief()))?;
    }

    #[test]
    fn clients(
        clients in 0..150_u32, think in magnitude(), writes in probability(),
        read_hold in any_hold(), write_hold in any_hold(), handoff in prop::option::of(magnitude()),
    ) {
        let workload = rw::Workload::closed(clients, time(think), share(writes), read_hold, write_hold)
            .with_handoff(time(handoff.unwrap_or(0.0)));
        check(rw::predict(&workload), sim::rw::simulate(&workload, &brief()))?;
    }

    #[test]
    fn upgrades(
        reads in magnitude(), upgradables in magnitude(), load in prop::option::of(load()),
        upgrades in probability(), holds in [any_hold(), any_hold(), any_hold(), any_hold()],
    ) {
        let mut workload = ruw::Workload::new(rate(reads), rate(upgradables), holds[0], holds[1])
            .with_upgrades(share(upgrades), holds[2], holds[3]);
        if let (Some(load), Some(capacity)) = (load, ruw::capacity(&workload)) {
            workload.upgradable_rate = rate(in_range(load * capacity.as_per_second()));
        }
        check(ruw::predict(&workload), sim::ruw::simulate(&workload, &brief()))?;
    }
}
