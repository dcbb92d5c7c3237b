use waitline::queue::{BuildError, Builder};

use super::support::builder;

#[track_caller]
fn refusal(builder: Builder<u64>) -> String {
    builder.build().unwrap_err().to_string()
}

#[test]
fn the_defaults_are_the_papers() {
    let settings = builder().build().unwrap().stats().settings;
    assert_eq!(
        (settings.buffers, settings.max_hops, settings.batch),
        (5, 3, 1)
    );
}

#[test]
fn counts_out_of_range_are_refused_by_name() {
    assert_eq!(refusal(builder().buffers(0)), "buffers must be at least 1");
    assert_eq!(
        refusal(builder().max_hops(0)),
        "max_hops must be at least 1"
    );
    assert_eq!(refusal(builder().batch(0)), "batch must be at least 1");
    assert_eq!(
        refusal(builder().connectivity(0)),
        "connectivity must be at least 1"
    );
    assert_eq!(
        refusal(builder().max_hops(usize::MAX)),
        "max_hops must be at most 10000"
    );
    let error = builder()
        .build()
        .unwrap()
        .producer_with_buffers(0)
        .unwrap_err();
    assert_eq!(error, BuildError::Zero { setting: "buffers" });
}

#[test]
fn weights_that_are_negative_or_not_finite_are_refused() {
    for weight in [-1.0, f64::NAN, f64::INFINITY] {
        let message = refusal(builder().weights([[1.0, 1.0], [weight, 1.0]]));
        assert!(
            message.contains(&format!("consumer 1 for producer 0 is {weight}")),
            "{message}"
        );
    }
}

#[test]
fn weights_that_cut_an_endpoint_off_are_refused() {
    assert!(
        refusal(builder().weights([[1.0, 0.0], [2.0, 0.0]]))
            .starts_with("producer 1 is unreachable")
    );
    assert!(
        refusal(builder().weights([[1.0, 1.0], [0.0, 0.0]]))
            .starts_with("consumer 1 reaches no producer")
    );
    assert!(
        refusal(builder().weights([[0.0; 0]; 0])).starts_with("consumer 0 reaches no producer")
    );
    assert!(refusal(builder().weights([[0.0; 0]])).starts_with("consumer 0 reaches no producer"));
    let both = builder().weights([[1.0, 0.0], [0.0, 1.0]]).connectivity(1);
    assert_eq!(both.build().unwrap_err(), BuildError::ConflictingReach);
}

#[test]
fn rows_of_different_lengths_are_refused() {
    let uneven = builder().weights([vec![1.0, 1.0], vec![1.0]]);
    assert_eq!(
        refusal(uneven),
        "consumer 1 has 1 weights, but consumer 0 has 2"
    );
}

#[test]
fn a_tiny_weight_still_reaches_its_producer() {
    let queue = builder()
        .weights([[f64::MAX, f64::MIN_POSITIVE]])
        .build()
        .unwrap();
    let (_first, mut second) = (queue.producer(), queue.producer());
    second.try_send(1).unwrap();
    assert_eq!(queue.consumer().blocking_recv(), Some(1));
}
