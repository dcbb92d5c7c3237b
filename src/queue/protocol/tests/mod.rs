//! Explores every order of messages, and every random draw, in small configurations.

mod world;

use std::collections::HashMap;

use self::world::{Scenario, World, fingerprint};

const MOST_STATES: usize = 400_000;

const PAPER: Scenario = Scenario {
    items: [2, 1],
    consumers: 2,
    buffers: 1,
    max_hops: 2,
    batch: 1,
    producers_end: true,
    offers: false,
    notices: false,
    cancels: 0,
    departures: 0,
    retries: 0,
    losses: 0,
    duplicates: 0,
};

/// Producers that go silent, which is harder than ending: nothing releases their parked probes.
const SILENT: Scenario = Scenario {
    items: [1, 1],
    max_hops: 1,
    producers_end: false,
    offers: true,
    notices: true,
    ..PAPER
};

/// Checks the invariants in every reachable world, and that no run goes on for ever. Gives the
/// worlds in which nothing more can happen.
fn explore(scenario: Scenario) -> Vec<World> {
    /// Whether each world that has been seen is on the current path.
    type Seen = HashMap<u64, bool>;

    fn visit(world: World, seen: &mut Seen, ends: &mut Vec<World>) {
        let key = fingerprint(&world);
        if let Some(&on_path) = seen.get(&key) {
            assert!(!on_path, "a run can return to {world:#?}");
            return;
        }
        seen.insert(key, true);
        assert!(
            seen.len() < MOST_STATES,
            "too many states, or a run that never ends"
        );
        world.check();
        let successors = world.successors();
        if successors.is_empty() {
            ends.push(world);
        }
        successors
            .into_iter()
            .for_each(|next| visit(next, seen, ends));
        seen.insert(key, false);
    }

    let (mut seen, mut ends) = (Seen::new(), Vec::new());
    visit(World::new(scenario), &mut seen, &mut ends);
    println!("{} states", seen.len());
    assert!(!ends.is_empty());
    ends
}

fn check_delivers_everything(scenario: Scenario) -> Vec<World> {
    let ends = explore(scenario);
    for end in &ends {
        assert!(end.is_complete(), "stuck in {end:#?}");
    }
    ends
}

/// For scenarios with silent producers and a reliable network.
fn check_leaves_one_park_each(scenario: Scenario) {
    for end in check_delivers_everything(scenario) {
        assert_eq!(end.surplus_parks(), 0, "in {end:#?}");
    }
}

#[test]
fn the_papers_protocol_drains_and_terminates_when_producers_end() {
    check_delivers_everything(PAPER);
}

#[test]
fn without_offers_a_silent_producer_can_strand_a_consumer() {
    let ends = explore(Scenario {
        offers: false,
        ..SILENT
    });
    assert!(!ends.iter().all(World::is_complete));
}

#[test]
fn offers_leave_no_consumer_stranded() {
    check_leaves_one_park_each(Scenario {
        max_hops: 2,
        notices: false,
        ..SILENT
    });
}

#[test]
fn cancelling_at_any_moment_loses_nothing() {
    check_leaves_one_park_each(Scenario {
        cancels: 1,
        items: [1, 0],
        ..SILENT
    });
    check_leaves_one_park_each(Scenario {
        cancels: 1,
        consumers: 1,
        ..SILENT
    });
}

#[test]
fn a_consumer_may_leave_at_any_moment_with_part_of_a_batch() {
    let leaving = Scenario {
        departures: 1,
        items: [2, 0],
        buffers: 2,
        batch: 2,
        ..SILENT
    };
    check_leaves_one_park_each(leaving);
    check_delivers_everything(Scenario {
        producers_end: true,
        offers: false,
        notices: false,
        ..leaving
    });
}

#[test]
fn a_needless_retry_does_no_harm() {
    check_leaves_one_park_each(Scenario {
        retries: 1,
        consumers: 1,
        ..SILENT
    });
}

#[test]
fn lost_messages_are_made_up_for_when_leases_run_out() {
    check_delivers_everything(Scenario {
        losses: 1,
        items: [1, 0],
        ..SILENT
    });
    check_delivers_everything(Scenario {
        losses: 2,
        consumers: 1,
        ..SILENT
    });
}

#[test]
fn duplicated_messages_repeat_no_item() {
    check_delivers_everything(Scenario {
        duplicates: 1,
        notices: false,
        items: [1, 0],
        ..SILENT
    });
    check_delivers_everything(Scenario {
        duplicates: 1,
        consumers: 1,
        ..SILENT
    });
}
