use std::time::Duration;

use proptest::prelude::*;
use waitline::meter::Distribution;

use crate::seeded;

/// Times of every size that is recorded as it is.
fn times() -> impl Strategy<Value = Vec<Duration>> {
    let time = (0..1u64 << 50, 0..=50u32).prop_map(|(ns, shift)| Duration::from_nanos(ns >> shift));
    prop::collection::vec(time, 1..200)
}

fn of(times: &[Duration]) -> Distribution {
    times.iter().copied().collect()
}

fn is_near(actual: Duration, expected: Duration, share: f64) -> bool {
    actual.abs_diff(expected) <= expected.mul_f64(share) + Duration::from_nanos(1)
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn moments_are_exact(times in times()) {
        let (distribution, count) = (of(&times), times.len() as f64);
        let total: Duration = times.iter().sum();
        prop_assert_eq!(distribution.count(), times.len() as u64);
        prop_assert_eq!(distribution.max(), *times.iter().max().unwrap());
        prop_assert!(is_near(distribution.total(), total, 1e-12));
        prop_assert!(is_near(distribution.mean(), total.div_f64(count), 1e-12));

        let mean = total.as_secs_f64() / count;
        let squares: f64 = times.iter().map(|time| (time.as_secs_f64() - mean).powi(2)).sum();
        let scv = if total.is_zero() { 0.0 } else { squares / count / (mean * mean) };
        prop_assert!((distribution.scv() - scv).abs() < 1e-9);
    }

    #[test]
    fn percentiles_rise_and_are_within_one_bucket(mut times in times()) {
        let distribution = of(&times);
        times.sort();
        let mut last = Duration::ZERO;
        for percent in [0.0, 12.5, 25.0, 50.0, 75.0, 87.5, 100.0] {
            let rank = (percent / 100.0 * times.len() as f64).ceil().max(1.0) as usize;
            let found = distribution.percentile(percent);
            prop_assert!(is_near(found, times[rank - 1], 1.0 / 32.0));
            prop_assert!(last <= found && found <= distribution.max());
            last = found;
        }
    }

    #[test]
    fn merging_is_recording_both(first in times(), second in times()) {
        let mut merged = of(&first);
        merged.merge(&of(&second));
        let both = of(&[first, second].concat());
        prop_assert_eq!((merged.count(), merged.max()), (both.count(), both.max()));
        prop_assert_eq!(merged.percentile(50.0), both.percentile(50.0));
        prop_assert!(is_near(merged.total(), both.total(), 1e-12));
    }

    #[test]
    fn an_interval_holds_the_later_samples(first in times(), second in times()) {
        let (earlier, expected) = (of(&first), of(&second));
        let later = of(&[first, second].concat());
        let interval = later.since(&earlier);
        prop_assert_eq!(interval.count(), expected.count());
        prop_assert!(is_near(interval.max(), expected.max(), 1.0 / 32.0));
        let rounding = later.total().mul_f64(1e-12) + Duration::from_nanos(1);
        prop_assert!(interval.total().abs_diff(expected.total()) <= rounding);
        prop_assert_eq!(later.since(&later), Distribution::new());
        prop_assert_eq!(earlier.since(&later), Distribution::new());
    }

    #[test]
    fn json_keeps_everything(times in times()) {
        let json = serde_json::to_string(&of(&times)).unwrap();
        prop_assert_eq!(serde_json::from_str::<Distribution>(&json).unwrap(), of(&times));
    }
}

#[test]
fn a_wait_beyond_the_range_is_clamped_and_counted() {
    let (limit, second) = (Distribution::LIMIT, Duration::from_secs(1));
    let waits = of(&[second, limit, limit + second, Duration::MAX]);
    assert_eq!((waits.count(), waits.clamped()), (4, 2));
    assert_eq!((waits.max(), waits.percentile(99.0)), (limit, limit));
    assert!(is_near(waits.total(), 3 * limit + second, 1e-12));

    let json = serde_json::to_string(&waits).unwrap();
    assert_eq!(serde_json::from_str::<Distribution>(&json).unwrap(), waits);
    assert_eq!(waits.since(&of(&[second])).clamped(), 2);
}

#[test]
fn no_samples_and_odd_percentages_give_a_time() {
    let (empty, some) = (
        Distribution::new(),
        of(&[1, 2, 3].map(Duration::from_nanos)),
    );
    assert_eq!((empty.mean(), empty.scv()), (Duration::ZERO, 0.0));
    for (percent, ns) in [(-5.0, 1), (f64::NAN, 1), (f64::INFINITY, 3)] {
        assert_eq!(empty.percentile(percent), Duration::ZERO);
        assert_eq!(some.percentile(percent), Duration::from_nanos(ns));
    }
}

#[test]
fn a_percentile_on_a_boundary_is_not_rounded_up_to_the_next_sample() {
    let [short, long] = [1, 1000].map(Duration::from_millis);
    for (percent, count) in [
        (99.9, 1_000),
        (99.99, 10_000),
        (99.0, 100),
        (70.0, 10),
        (7.0, 100),
    ] {
        let within = (percent / 100.0 * count as f64).round() as usize;
        let times = (0..count).map(|rank| if rank < within { short } else { long });
        let times: Distribution = times.collect();
        assert!(is_near(times.percentile(percent), short, 0.03), "{percent}");
        assert!(is_near(times.percentile(percent + 1e-6), long, 0.03));
    }
}
