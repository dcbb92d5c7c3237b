//! The five conclusions of Johnson's paper, from his model and from the shipped state machines, and
//! two findings of our own.

use waitline::model::work_queue::{Metrics, Workload, predict};

use crate::assert_close;
use crate::work_queue::{simulated, unbalanced, with, workload};

/// Checks `claim` once by the paper's model and once by simulation.
fn by_model_and_simulation(claim: impl Fn(&dyn Fn(&Workload) -> Metrics)) {
    claim(&|workload| predict(workload).unwrap().paper);
    claim(&|workload| simulated(workload, 200_000));
}

fn throughput(metrics: Metrics) -> f64 {
    metrics.throughput.as_per_second()
}

fn wait(metrics: Metrics) -> f64 {
    metrics.wait.as_secs_f64()
}

#[test]
fn three_hops_work_well_at_most_loads_and_with_moderately_unbalanced_producers() {
    by_model_and_simulation(|run| {
        for consumers in [50, 100, 150, 200] {
            let ideal = f64::from(consumers.min(100)) / 100.0;
            assert!(throughput(run(&workload(100, consumers, 3))) > 0.92 * ideal);
        }
        let [one, three, ten] = [1, 3, 10].map(|hops| wait(run(&unbalanced(50, 2.0 / 3.0, hops))));
        assert!(one - three > 0.8 * (one - ten), "{one} {three} {ten}");
    });
}

#[test]
fn five_hops_gain_about_three_percent_with_fewer_messages_than_a_manager() {
    by_model_and_simulation(|run| {
        let [three, five] = [3, 5].map(|hops| throughput(run(&workload(100, 100, hops))));
        assert!((1.02..1.04).contains(&(five / three)), "{five} / {three}");
        // A central manager takes four control messages for each item.
        for consumers in [50, 100, 150, 200] {
            assert!(run(&workload(100, consumers, 5)).probes < 4.0);
        }
    });
}

#[test]
fn five_buffers_give_most_of_the_gain_and_more_add_little() {
    by_model_and_simulation(|run| {
        let [one, five, twenty] = [1, 5, 20].map(|buffers| {
            throughput(run(&with(workload(100, 100, 5), |w| {
                w.producers[0].buffers = buffers
            })))
        });
        assert!(
            five > 0.95 && five - one > 0.8 * (twenty - one),
            "{one} {five} {twenty}"
        );
        assert!((1.0..1.03).contains(&(twenty / five)), "{twenty} / {five}");
    });
}

#[test]
fn very_unbalanced_producers_need_weights_that_match_their_rates() {
    by_model_and_simulation(|run| {
        let weighted = |weight| {
            wait(run(&with(unbalanced(10, 0.5, 3), |w| {
                w.producers[1].weight = weight
            })))
        };
        let matched = weighted(9.0);
        assert!(matched < weighted(4.0) && matched < weighted(20.0));
        assert_close(matched, wait(run(&workload(100, 100, 3))), 0.15);
        assert!(wait(run(&unbalanced(10, 0.5, 10))) > 2.5 * matched);
    });
}

#[test]
fn reaching_more_producers_than_there_are_hops_costs_little() {
    by_model_and_simulation(|run| {
        for hops in [3, 5] {
            let full = workload(100, 100, hops);
            let limited = with(full.clone(), |w| w.connectivity = Some(hops + 1));
            let kept = throughput(run(&limited)) / throughput(run(&full));
            assert!(kept > 0.95, "{hops} hops: {kept}");
        }
    });
}

#[test]
fn adaptive_weights_mend_a_tenth_of_the_producers_making_half_of_the_items() {
    let bad = unbalanced(10, 0.5, 3);
    let adaptive = with(bad.clone(), |w| w.adaptive = true);
    let matched = with(bad.clone(), |w| w.producers[1].weight = 9.0);
    let [bad, adaptive, matched] = [bad, adaptive, matched].map(|w| simulated(&w, 500_000));
    assert!(throughput(bad) < 0.65 && throughput(adaptive) > 0.9);
    assert!(wait(adaptive) < wait(bad) / 7.0);
    assert_close(wait(adaptive), wait(matched), 0.15);
}

#[test]
fn probes_per_item_stay_flat_up_to_ten_thousand_producers_and_consumers() {
    let [hundred, thousand, ten_thousand] =
        [100, 1_000, 10_000].map(|size| simulated(&workload(size, size, 3), 600_000));
    assert_eq!(ten_thousand.items_per_reply, 1.0);
    assert_close(thousand.probes, hundred.probes, 0.02);
    assert_close(ten_thousand.probes, hundred.probes, 0.02);
    assert_close(throughput(ten_thousand), 100.0 * throughput(hundred), 0.01);
}
