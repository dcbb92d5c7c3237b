mod network;
mod steps;

use std::time::Duration;

use self::network::{Network, Scenario};
use super::Settings;

const MS: Duration = Duration::from_millis(1);

/// Small queues of many shapes, on a network that only reorders.
fn varied(seed: u64) -> Scenario {
    let pick = |salt: u64, count: u64| ((seed * 2_654_435_761 + 7) >> (3 * salt)) % count;
    let mut settings = Settings {
        lease: 500 * MS,
        max_attempts: u32::MAX,
        max_unacknowledged: 20,
        ..Settings::default()
    };
    settings.queue.buffers = 1 + pick(0, 8) as usize;
    settings.queue.batch = 1 + pick(1, 6) as usize;
    settings.queue.max_hops = 1 + pick(2, 3) as usize;
    settings.queue.rescue = pick(3, 4) > 0;
    Scenario {
        settings,
        items: (0..=pick(4, 4))
            .map(|producer| 60 >> (2 * producer))
            .collect(),
        consumers: 1 + pick(5, 4) as usize,
        produce_time: MS * (1 + pick(6, 20) as u32),
        consume_time: MS * (1 + pick(7, 20) as u32),
        transit: MS * (1 + pick(8, 10) as u32),
        loss: 0.0,
        duplication: 0.0,
        failure: 0.0,
    }
}

#[test]
fn reordering_alone_delivers_each_item_exactly_once() {
    for seed in 0..200 {
        let mut network = Network::new(varied(seed), seed);
        network.run_to_the_end();
        assert!(network.done.iter().flatten().all(|&times| times == 1));
        assert_eq!(network.stats().redeliveries, 0, "seed {seed}");
    }
}

#[test]
fn dropped_duplicated_and_reordered_messages_lose_no_item() {
    let mut redeliveries = 0;
    for seed in 0..300 {
        let (loss, duplication) = [(0.3, 0.0), (0.0, 0.3), (0.15, 0.15)][seed as usize % 3];
        let scenario = Scenario {
            loss,
            duplication,
            failure: 0.05,
            ..varied(seed)
        };
        let mut network = Network::new(scenario, seed);
        network.run_to_the_end();
        let is_done = |&times: &u32| times >= 1;
        assert!(network.done.iter().flatten().all(is_done), "seed {seed}");
        redeliveries += network.stats().redeliveries;

        // Surplus probes die out, rather than multiply or stay parked.
        network.scenario.duplication = 0.0;
        network.run_for(10_000 * MS);
        let parked = network.producers.iter();
        let parked: u64 = parked.map(|one| one.stats(network.now).parked).sum();
        assert!(parked <= 4 * network.scenario.consumers as u64, "{parked}");
    }
    assert!(redeliveries > 3000, "{redeliveries}");
}

#[test]
fn with_few_attempts_each_item_is_done_or_handed_back() {
    let mut handed_back = 0;
    for seed in 0..100 {
        let mut scenario = varied(seed);
        (scenario.loss, scenario.duplication, scenario.failure) = (0.2, 0.2, 0.2);
        scenario.settings.max_attempts = 2;
        scenario.settings.max_unacknowledged = 100;
        let mut network = Network::new(scenario, seed);
        network.run_to_the_end();
        for (producer, done) in network.producers.iter_mut().zip(&mut network.done) {
            for failed in producer.take_failed() {
                assert_eq!(failed.attempts, 2);
                done[failed.id.sequence() as usize] += 1;
                handed_back += 1;
            }
            assert!(!done.contains(&0), "seed {seed}");
        }
    }
    assert!(handed_back > 500, "{handed_back}");
}

fn even(pairs: usize, items: u64, produce_time: Duration) -> Scenario {
    Scenario {
        settings: Settings::default(),
        items: vec![items; pairs],
        consumers: pairs,
        produce_time,
        consume_time: 100 * MS,
        transit: MS,
        loss: 0.0,
        duplication: 0.0,
        failure: 0.0,
    }
}

#[test]
fn rescue_finds_the_one_busy_producer_among_many_silent_ones() {
    let time_with = |rescue| {
        let mut scenario = even(50, 0, 2 * MS);
        scenario.items[0] = 1000;
        scenario.consumers = 10;
        scenario.settings.queue.rescue = rescue;
        Network::new(scenario, 1).run_to_the_end().as_secs_f64()
    };
    // Ten consumers need 10 s for the work alone.
    let (with, without) = (time_with(true), time_with(false));
    assert!(with < 13.0 && without > 1000.0 / 10.0, "{with} {without}");
}

/// Messages and changes of subscription, for each item, over `window` after a warm-up.
fn load(scenario: Scenario, warm_up: Duration, window: Duration) -> [f64; 2] {
    let mut network = Network::new(scenario, 1);
    network.run_for(warm_up);
    let before = network.stats().consumers.received;
    (network.messages, network.joins_and_leaves) = (0, 0);
    network.run_for(window);
    let items = (network.stats().consumers.received - before) as f64;
    [network.messages, network.joins_and_leaves].map(|count| count as f64 / items)
}

#[test]
fn the_messages_for_an_item_do_not_grow_with_the_endpoints() {
    // Scarce items are the hard case: every request parks, and all seek the same few producers.
    let at = |pairs| load(even(pairs, u64::MAX, 200 * MS), 1000 * MS, 500 * MS);
    let ([few, _], [many, _]) = (at(500), at(2000));
    assert!(many < 1.15 * few, "{few} {many}");
}

#[test]
#[ignore = "prints the table of message load in docs/nats.md"]
fn print_the_message_load() {
    let cases = [
        ("producers twice as fast", 50, true),
        ("evenly matched", 100, true),
        ("evenly matched, no rescue", 100, false),
        ("producers half as fast", 200, true),
        ("producers half as fast, no rescue", 200, false),
    ];
    for (case, produce_ms, rescue) in cases {
        let [thousand, ten_thousand] = [500, 5000].map(|pairs| {
            let mut scenario = even(pairs, u64::MAX, produce_ms * MS);
            scenario.settings.queue.rescue = rescue;
            load(scenario, 2000 * MS, 1000 * MS)
        });
        println!("{case}: {thousand:.2?} at 1,000 and {ten_thousand:.2?} at 10,000");
    }
    for pairs in [500, 5000] {
        let mut network = Network::new(even(pairs, 0, MS), 1);
        network.run_for(3000 * MS);
        (network.messages, network.joins_and_leaves) = (0, 0);
        network.run_for(4000 * MS);
        let each = (network.messages + network.joins_and_leaves) as f64 / 4.0 / pairs as f64;
        println!("idle, {pairs} consumers: {each:.2} a second each");
    }
}
