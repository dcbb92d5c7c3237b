//! The figures of Sassen and van der Wal's paper.

use waitline::model::MetricSet;
use waitline::model::occ::{Workload, predict};

use super::{NAMES, simulated, workload};
use crate::assert_close;

/// Arrival rate, scv and conflict probability with 4 workers; then the metrics of `NAMES` from an
/// independent implementation of the formulas, and from a long independent simulation.
#[rustfmt::skip]
const REFERENCE: [([f64; 3], [f64; 4], [f64; 4]); 5] = [
    ([2.7339, 0.0, 0.01], [0.699324, 1.02319, 1.22397, 1.76399], [0.699299, 1.02362, 1.22233, 1.75568]),
    ([2.6698, 1.0, 0.01], [0.69858, 1.04664, 1.43691, 3.14664], [0.697622, 1.04597, 1.436, 3.16011]),
    ([1.7059, 0.0, 0.1], [0.496491, 1.16417, 1.24048, 2.0], [0.499944, 1.1726, 1.24088, 2.0]),
    ([2.1331, 0.4, 0.1], [0.691278, 1.29629, 1.75883, 3.447], [0.698895, 1.31158, 1.74513, 3.5811]),
    ([1.4821, 1.0, 0.1], [0.489999, 1.32244, 1.50361, 3.23385], [0.499854, 1.34917, 1.49326, 3.24435]),
];

#[test]
fn the_model_gives_the_reference_figures() {
    for ([rate, scv, conflict], expected, _) in REFERENCE {
        let paper = predict(&workload(rate, scv, 4, conflict)).unwrap().paper;
        for (name, expected) in NAMES.into_iter().zip(expected) {
            assert_close(paper.get(name).unwrap(), expected, 0.001);
        }
    }
}

#[test]
fn the_simulator_gives_the_reference_figures() {
    for ([rate, scv, conflict], _, expected) in REFERENCE {
        let metrics = simulated(&workload(rate, scv, 4, conflict), 500_000);
        for (name, expected) in NAMES.into_iter().zip(expected) {
            assert_close(metrics.get(name).unwrap(), expected, 0.04);
        }
    }
}

/// Sassen and van der Wal's Tables 1 and 2: for a conflict probability and an scv, the arrival
/// rates at which their simulation of 4 workers had loads of 0.5, 0.7 and 0.9.
const TABLES: [(f64, f64, [f64; 3]); 12] = [
    (0.01, 0.0, [1.9637, 2.7339, 3.5038]),
    (0.01, 0.2, [1.9553, 2.7201, 3.4840]),
    (0.01, 0.4, [1.9469, 2.7071, 3.4591]),
    (0.01, 0.6, [1.9386, 2.6948, 3.4460]),
    (0.01, 0.8, [1.9355, 2.6817, 3.4325]),
    (0.01, 1.0, [1.9288, 2.6698, 3.4058]),
    (0.1, 0.0, [1.7059, 2.2918, 2.8514]),
    (0.1, 0.2, [1.6557, 2.2092, 2.7426]),
    (0.1, 0.4, [1.6079, 2.1331, 2.6367]),
    (0.1, 0.6, [1.5618, 2.0594, 2.5400]),
    (0.1, 0.8, [1.5240, 1.9992, 2.4474]),
    (0.1, 1.0, [1.4821, 1.9260, 2.3585]),
];

fn table_entries() -> impl Iterator<Item = (Workload, f64)> {
    TABLES.into_iter().flat_map(|(conflict, scv, rates)| {
        let workloads = rates.map(|rate| workload(rate, scv, 4, conflict));
        workloads.into_iter().zip([0.5, 0.7, 0.9])
    })
}

#[test]
fn the_model_gives_all_36_loads_of_the_papers_tables() {
    assert_eq!(table_entries().count(), 36);
    for (workload, load) in table_entries() {
        let prediction = predict(&workload).unwrap();
        assert_close(prediction.paper.load.get(), load, 0.03);
        assert_close(prediction.predicted.load.get(), load, 0.01);
    }
}

#[test]
fn the_simulator_gives_all_36_loads_of_the_papers_tables() {
    for (workload, load) in table_entries() {
        assert_close(simulated(&workload, 800_000).load.get(), load, 0.01);
    }
}
