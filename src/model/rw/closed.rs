//! The model for a fixed number of clients: an exact chain for exponential holds, and
//! corrections for other holds and for hand-offs.

use super::clients::{Clients, Steady};
use super::{Metrics, Workload, drain};
use crate::model::numeric::find_root;
use crate::model::{
    ModelError, Probability, Rate, Shape, Time, TimeDistribution, Warning, WarningKind,
};

/// The most clients that [`predict`](super::predict) takes. The simulator takes more.
pub const MAX_CLIENTS: u32 = 1000;

/// The share of requests that need a hand-off is found on a system of at most this many clients.
const PILOT_CLIENTS: usize = 100;

pub(super) fn solve(
    workload: &Workload,
    count: u32,
    think: Time,
    warnings: &mut Vec<Warning>,
) -> Result<Metrics, ModelError> {
    ModelError::check_count("clients", count.into(), MAX_CLIENTS.into())?;
    let count = count as usize;
    let (reads, writes) = workload.mix();
    let think = think.as_secs_f64();
    let (read_hold, write_hold) = (workload.read_hold.seconds(), workload.write_hold.seconds());
    let hold = reads * read_hold + writes * write_hold;
    let throughput = |wait: f64| count as f64 / (think + hold + wait);
    if writes == 0.0 || hold == 0.0 || count == 1 {
        return Ok(Metrics {
            writer_presence: Probability::of(throughput(0.0) * writes * write_hold),
            throughput: Rate::of(throughput(0.0)),
            ..Metrics::default()
        });
    }

    // The chain works in rates, so a time of zero becomes one too short to matter.
    let times = [think, read_hold, write_hold].into_iter();
    let instant = 1e-9 * times.filter(|&time| time > 0.0).fold(f64::MAX, f64::min);
    let clients = Clients {
        count,
        think: think.max(instant),
        write_share: writes.max(1e-30),
        read_hold: read_hold.max(instant),
        write_hold: write_hold.max(instant),
    };
    // To the others, a request's hand-off is a part of its hold; to itself, a part of its wait.
    let handoff = workload.handoff.as_secs_f64();
    let queueing = share_that_queues(clients, handoff);
    let holds = [
        lengthened(
            clients.read_hold,
            workload.read_hold.scv(),
            handoff,
            queueing[0],
        ),
        lengthened(
            clients.write_hold,
            workload.write_hold.scv(),
            handoff,
            queueing[1],
        ),
    ];
    let clients = Clients {
        read_hold: holds[0].seconds(),
        write_hold: holds[1].seconds(),
        ..clients
    };
    let steady = clients.solve();
    let waits = |factors: [f64; 2]| {
        let read = factors[0] * steady.read.mean + handoff * queueing[0];
        (read, factors[1] * steady.write.mean + handoff * queueing[1])
    };
    let (mut read_wait, mut write_wait) = waits([1.0; 2]);
    let writers_present = |read_wait: f64, write_wait: f64| {
        throughput(reads * read_wait + writes * write_wait) * writes * (write_wait + write_hold)
    };
    let mut presence = steady.writer_presence;

    let scvs = [workload.read_hold.scv(), workload.write_hold.scv()];
    if scvs != [1.0, 1.0] || handoff > 0.0 {
        let before = writers_present(read_wait, write_wait);
        (read_wait, write_wait) = waits(variability_factors(holds, &clients, &steady));
        if before > 0.0 {
            // Scales a small presence with the number of writers, and leaves a full one full.
            presence *=
                (writers_present(read_wait, write_wait) / before).powf(1.0 - presence.min(1.0));
        }
    }
    if scvs.iter().any(|scv| (scv - 1.0).abs() > 0.2) {
        let message = "the model for a fixed number of clients is exact only for exponential \
                       holds; simulate to check its correction for the scv";
        warnings.push(Warning::new(WarningKind::Approximation, message));
    }
    Ok(Metrics {
        read_wait: Time::of(read_wait),
        write_wait: Time::of(write_wait),
        writer_presence: Probability::of(presence),
        throughput: Rate::of(throughput(reads * read_wait + writes * write_wait)),
        ..Metrics::default()
    })
}

/// The shares of reads and of writes that need a hand-off.
fn share_that_queues(clients: Clients, handoff: f64) -> [f64; 2] {
    let count = clients.count.min(PILOT_CLIENTS);
    let mut shares = [0.0; 2];
    for _ in 0..if handoff > 0.0 { 20 } else { 0 } {
        let pilot = Clients {
            count,
            think: clients.think * count as f64 / clients.count as f64,
            read_hold: clients.read_hold + handoff * shares[0],
            write_hold: clients.write_hold + handoff * shares[1],
            ..clients
        };
        let steady = pilot.solve();
        shares = [steady.read.probability, steady.write.probability];
    }
    shares
}

/// A hold with a hand-off added to this share of its values.
fn lengthened(hold: f64, scv: f64, handoff: f64, share: f64) -> TimeDistribution {
    let mean = hold + handoff * share;
    let scv = scv * (hold / mean).powi(2) + share * (1.0 - share) * (handoff / mean).powi(2);
    TimeDistribution::fitted(mean, scv)
}

/// How much longer readers and writers wait than they would with exponential holds.
///
/// The factors are those of the exclusive lock at which the same clients would wait as long. They
/// are exact when every request is a write.
fn variability_factors(
    [read_hold, write_hold]: [TimeDistribution; 2],
    clients: &Clients,
    steady: &Steady,
) -> [f64; 2] {
    let (reads, writes) = (1.0 - clients.write_share, clients.write_share);
    let wait_at = |hold: f64, scv| exclusive_wait(clients, Shape::fit(hold, scv), hold);
    // Any lighter a load gives the same factors, but for rounding.
    let lightest = 1e-6 * clients.think / clients.count as f64;
    let wait = reads * steady.read.mean + writes * steady.write.mean;
    let heaviest = (clients.think + wait).max(lightest);
    let hold = find_root(lightest, heaviest, |hold| wait_at(hold, 1.0) - wait);

    // Readers that enter together take as long as the slowest, which depends on their scv too.
    let batch = (reads / writes).min((clients.count - 1) as f64);
    let cycle = |read_hold: TimeDistribution| {
        let drain = drain::integrate(read_hold, batch, |hold, x| {
            let staying = batch * hold.survival(x);
            staying / (1.0 + staying * (1.0 - 1.0 / (clients.count - 1) as f64))
        });
        clients.write_hold + drain
    };
    let exponential = TimeDistribution::exponential(read_hold.mean());
    let stretch = cycle(read_hold) / cycle(exponential);
    let stretch = stretch.powf(steady.writer_presence);

    // A hold delays others in proportion to its square. Readers delay a reader only through a
    // waiting writer, which takes a third client.
    let through_writer = steady.draining * f64::from(clients.count > 2);
    let read_weight = reads * clients.read_hold.powi(2);
    let write_weight = writes * clients.write_hold.powi(2);
    [through_writer * read_weight, read_weight].map(|read_weight| {
        let share = read_weight / (read_weight + write_weight);
        let scv = share * read_hold.scv() + (1.0 - share) * write_hold.scv();
        wait_at(hold * stretch, scv) / wait_at(hold, 1.0)
    })
}

/// The mean wait of the M/G/1 queue with a finite population, by Takács's formula.
fn exclusive_wait(clients: &Clients, hold: Shape, mean_hold: f64) -> f64 {
    let others = clients.count - 1;
    let (mut term, mut sum) = (1.0, 0.0);
    for k in 1..=others {
        let interrupted = ends_after_exponential(hold, k as f64 / clients.think);
        term *= (others + 1 - k) as f64 / k as f64 * interrupted / (1.0 - interrupted);
        sum += term;
        if !(1e-18 * sum..1e18).contains(&term) {
            break;
        }
    }
    others as f64 * mean_hold - clients.think / (1.0 + 1.0 / sum)
}

/// The probability that a hold outlasts an exponential time with this rate.
fn ends_after_exponential(hold: Shape, rate: f64) -> f64 {
    hold.mix(
        |value| -(-rate * value).exp_m1(),
        |phases, phase_rate| -(-(phases as f64) * (rate / phase_rate).ln_1p()).exp_m1(),
    )
    .min(1.0)
}
