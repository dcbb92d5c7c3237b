//! The range of workloads for each system.

use waitline::model::work_queue::{Consumers, Producers};
use waitline::model::{ModelError, Probability, Rate, TimeDistribution};
use waitline::model::{occ, one_writer, queue, ruw, rw, work_queue};
use waitline::sim;

use crate::draw::{Draw, rate, seconds};
use crate::trial::{System, Trial};

pub(crate) type Grid = fn(&mut Draw) -> Result<Trial, ModelError>;

pub(crate) const GRIDS: [(&str, Grid); 7] = [
    ("queue", classic),
    ("rw", open_lock),
    ("rw-clients", closed_lock),
    ("one-writer", single_writer),
    ("ruw", upgrades),
    ("occ", executor),
    ("work-queue", distributed),
];

const RW: System<rw::Workload, rw::Metrics> = System {
    predict: rw::predict,
    simulate: sim::rw::simulate,
    longest: 30_000_000,
};

fn classic(draw: &mut Draw) -> Result<Trial, ModelError> {
    let (servers, service) = (draw.count(1, 64), draw.time(1e-3, 10.0));
    let offered = draw.load() * f64::from(servers) / 1e-3;
    let mut workload = queue::Workload::open(rate(offered), service);
    if draw.chance(0.2) {
        let clients = servers + draw.count(1, 100);
        workload = queue::Workload::closed(clients, seconds(f64::from(clients) / offered), service);
    } else if draw.chance(0.25) {
        workload = workload.capacity(servers + draw.count(1, 100));
    }
    let system = System {
        predict: queue::predict,
        simulate: sim::queue::simulate,
        longest: 15_000_000,
    };
    system.try_on(&workload.servers(servers), 1e-3, draw.seed())
}

/// A mix of reads and writes at one request a second, with a hand-off in half of the cases.
fn lock_mix(draw: &mut Draw) -> rw::Workload {
    let writes = draw.share(0.003).get();
    let workload = rw::Workload::open(rate(1.0 - writes), rate(writes), draw.hold(), draw.hold());
    match draw.chance(0.5) {
        true => workload.with_handoff(seconds(draw.spread(1e-5, 2e-2))),
        false => workload,
    }
}

fn shortest(holds: &[TimeDistribution]) -> f64 {
    let means = holds.iter().map(|hold| hold.mean().as_secs_f64());
    means.fold(f64::INFINITY, f64::min)
}

fn capacity(capacity: Option<Rate>) -> f64 {
    capacity.expect("the holds take time").as_per_second()
}

fn open_lock(draw: &mut Draw) -> Result<Trial, ModelError> {
    let mix = lock_mix(draw);
    let total = draw.load() * capacity(rw::capacity(&mix));
    let writes = total * mix.write_share().get();
    let workload = rw::Workload::open(
        rate(total - writes),
        rate(writes),
        mix.read_hold,
        mix.write_hold,
    );
    let work = shortest(&[mix.read_hold, mix.write_hold]);
    RW.try_on(&workload.with_handoff(mix.handoff), work, draw.seed())
}

/// The clients would offer up to three times the capacity if they never waited.
fn closed_lock(draw: &mut Draw) -> Result<Trial, ModelError> {
    let (mix, clients) = (lock_mix(draw), draw.count(2, 128));
    let offered = draw.spread(0.1, 3.0) * capacity(rw::capacity(&mix));
    let (think, share) = (seconds(f64::from(clients) / offered), mix.write_share());
    let workload = rw::Workload::closed(clients, think, share, mix.read_hold, mix.write_hold);
    let work = shortest(&[mix.read_hold, mix.write_hold]);
    let system = System {
        longest: 15_000_000,
        ..RW
    };
    system.try_on(&workload.with_handoff(mix.handoff), work, draw.seed())
}

fn single_writer(draw: &mut Draw) -> Result<Trial, ModelError> {
    let (read_hold, write_hold) = (draw.hold(), draw.hold());
    let reads = rate(draw.spread(0.03, 30.0) / read_hold.mean().as_secs_f64());
    let at = |writes| rw::Workload::open(reads, rate(writes), read_hold, write_hold);
    let writes = draw.load() * capacity(one_writer::capacity(&at(1.0))?);
    let system = System {
        predict: one_writer::predict,
        simulate: sim::one_writer::simulate,
        ..RW
    };
    system.try_on(&at(writes), shortest(&[read_hold, write_hold]), draw.seed())
}

fn upgrades(draw: &mut Draw) -> Result<Trial, ModelError> {
    let holds @ [read, plain, before, write] = [(); 4].map(|()| draw.hold());
    let reads = rate(draw.spread(0.03, 30.0) / read.mean().as_secs_f64());
    let workload = ruw::Workload::new(reads, Rate::ZERO, read, plain);
    let mut workload = workload.with_upgrades(draw.share(0.005), before, write);
    workload.upgradable_rate = rate(draw.load() * capacity(ruw::capacity(&workload)));
    let system = System {
        predict: ruw::predict,
        simulate: sim::ruw::simulate,
        longest: RW.longest,
    };
    system.try_on(&workload, shortest(&holds), draw.seed())
}

/// A commit invalidates from 0.01 to 4 other transactions if every worker is busy.
fn executor(draw: &mut Draw) -> Result<Trial, ModelError> {
    let (workers, execution) = (draw.count(1, 64), draw.time(1e-3, 4.0));
    let conflict = Probability::new((draw.spread(0.01, 4.0) / f64::from(workers)).min(1.0))?;
    let mut workload = occ::Workload::new(Rate::ZERO, execution, workers, conflict);
    workload.arrival_rate = occ::rate_at_load(&workload, Probability::new(draw.load())?)?;
    let system = System {
        predict: occ::predict,
        simulate: sim::occ::simulate,
        longest: 9_000_000,
    };
    system.try_on(&workload, 1e-3, draw.seed())
}

/// The slower side, which is the producers in a third of the cases, has 20% to 90% of the other's
/// pace. Each variant of the protocol comes in a tenth of the cases.
fn distributed(draw: &mut Draw) -> Result<Trial, ModelError> {
    let (producers, consumers) = (draw.count(1, 100), draw.count(1, 100));
    let balance = draw.uniform(0.2, 0.9);
    let demand = if draw.chance(1.0 / 3.0) {
        balance.recip()
    } else {
        balance
    };
    let consume = 1e-2;
    let produce = consume * demand * f64::from(producers) / f64::from(consumers);
    let transit = draw.spread(0.001, 0.2) * consume.min(produce);

    let mut makers = Producers::new(producers, draw.time(produce, 10.0));
    makers.buffers = draw.count(1, 20);
    let takers = Consumers::new(consumers, draw.time(consume, 10.0));
    let mut workload = work_queue::Workload::new(makers, takers, draw.time(transit, 4.0));
    workload.max_hops = draw.count(1, 6);
    (workload.rescue, workload.adaptive) = (draw.chance(0.1), draw.chance(0.1));
    if draw.chance(0.1) {
        workload.batch = draw.count(2, 8);
    }
    // The ring reaches every producer only with this many connections.
    let least = producers.div_ceil(consumers);
    if draw.chance(0.1) && least < producers {
        workload.connectivity = Some(draw.count(least.max(2), producers));
    }
    let system = System {
        predict: work_queue::predict,
        simulate: sim::work_queue::simulate,
        longest: 4_500_000,
    };
    system.try_on(&workload, transit, draw.seed())
}
