//! Diagnoses a work queue.

use std::collections::BTreeMap;
use std::time::Duration;

use super::candidate::Candidate;
use super::evidence::{self, LEAST_REQUESTS, Noise, percent, ratio};
use super::{Figures, Finding, Fit, Kind, Refusal, Workload};
use crate::meter::{ProducerStats, QueueStats, TimeLost};
use crate::model::work_queue::{self, Consumers, Producers};
use crate::model::{ModelError, Probability, Rate, Time, TimeDistribution, WarningKind};

/// Buffers deeper than this change no prediction much, and are slow to solve.
const MOST_BUFFERS: u64 = 1024;

fn blocked(producers: &ProducerStats) -> Duration {
    TimeLost::of_producers(producers).total()
}

/// The share of their time that producers were blocked, and that consumers waited.
fn idle_shares(stats: &QueueStats) -> [f64; 2] {
    let (producers, consumers) = (&stats.producers, &stats.consumers);
    [
        (blocked(producers), producers.present),
        (consumers.wait.total(), consumers.present),
    ]
    .map(|(idle, present)| ratio(idle.as_secs_f64(), present.as_secs_f64()).min(1.0))
}

pub(super) fn time_lost(stats: &QueueStats) -> TimeLost {
    let [blocked, waiting] = idle_shares(stats);
    let missed = Time::of(stats.consumers.present.as_secs_f64() * waiting.min(blocked));
    let mut lost = TimeLost::of_producers(&stats.producers);
    lost.waits = lost.waits.saturating_add(missed.into());
    lost
}

/// Those that were received, or sent if all consumers are in other processes.
pub(super) fn items(stats: &QueueStats) -> u64 {
    match stats.consumers.present.is_zero() && !stats.transit.is_zero() {
        true => stats.producers.sent,
        false => stats.consumers.received,
    }
}

pub(super) fn observe(index: usize, stats: &QueueStats) -> Finding {
    let (producers, consumers) = (&stats.producers, &stats.consumers);
    let [blocked, waiting] = idle_shares(stats);
    let throughput = ratio(items(stats) as f64, stats.elapsed.as_secs_f64());
    let busy = |present: Duration, idle| (!present.is_zero()).then(|| Probability::of(1.0 - idle));
    Finding {
        measured: Figures {
            wait: evidence::mean(&consumers.wait),
            probes: (consumers.requests > 0).then(|| consumers.probes_per_request()),
            producer_utilization: busy(producers.present, blocked),
            consumer_utilization: busy(consumers.present, waiting),
            throughput: Some(Rate::of(throughput)),
            ..Figures::default()
        },
        ..Finding::new(Kind::Queue, index, &stats.name, stats.elapsed)
    }
}

pub(super) fn fit(stats: &QueueStats, finding: &mut Finding) -> Result<Fit, Refusal> {
    let (settings, consumers) = (&stats.settings, &stats.consumers);
    if let Some(evidence) = partial_view(stats) {
        return Err(Refusal::Partial { evidence });
    }
    Refusal::check_samples("items sent", stats.producers.sent, LEAST_REQUESTS)?;
    Refusal::check_samples("items received", consumers.received, LEAST_REQUESTS)?;
    Refusal::check_samples("answered requests", consumers.wait.count(), 1)?;
    let elapsed = stats.elapsed.as_secs_f64();
    ModelError::check_positive("the time that the statistics cover", elapsed)?;

    let working = consumers.present.saturating_sub(consumers.wait.total());
    let consume_time = per_item(working.as_secs_f64(), consumers.received as f64);
    let endpoints = |present: Duration| present.as_secs_f64() / elapsed;
    let mut workload = work_queue::Workload::new(
        class_of(&[&stats.producers], stats),
        Consumers::new(whole(endpoints(consumers.present)), consume_time),
        TimeDistribution::constant(Time::from(stats.transit)),
    );
    if let Some(classes) = classes(stats) {
        workload.producers = classes;
    }
    let count = |count: usize| count.try_into().unwrap_or(u32::MAX);
    workload.max_hops = count(settings.max_hops);
    workload.batch = count(settings.batch.min(MOST_BUFFERS as usize));
    workload.connectivity = settings.connectivity.map(count);
    (workload.adaptive, workload.rescue) = (settings.adaptive, settings.rescue);

    let is_steady =
        |present| (endpoints(present) / f64::from(whole(endpoints(present))) - 1.0).abs() < 0.1;
    if !is_steady(stats.producers.present) || !is_steady(consumers.present) {
        let message = "endpoints came and went, and the model takes their mean number, rounded";
        finding.warn(WarningKind::Input, message);
    }
    if settings.weighted {
        let message = "a snapshot does not hold the access weights, so they are taken as equal";
        finding.warn(WarningKind::Input, message);
    }
    let [blocked, _] = idle_shares(stats);
    if blocked > 0.2 {
        let message = format!(
            "producers were blocked {} of the time; if they pass on outside work, a backlog may \
             be growing in front of them that the queue cannot see",
            percent(blocked)
        );
        finding.warn(WarningKind::HeavyLoad, message);
    }

    // Waits are most correlated where supply and demand are in balance.
    let balance = workload.load().min(workload.load().recip()).min(0.9);
    let noise = Noise {
        share: evidence::noise_share(consumers.wait.scv(), consumers.wait.count() as f64, balance),
        floor: 0.02 * consume_time.seconds(),
    };
    let reason = "producers and consumers each wait for the other".to_owned();
    let mut candidate = Candidate::new(Workload::WorkQueue(workload))?;
    if settings.rescue {
        // The real queue's rescues add probes, which the model does not count.
        candidate.predicted.probes = None;
    }
    candidate.confirm(reason, noise, 1.0, finding)
}

/// What can be said of a queue over a network, if its items plainly come or go elsewhere.
fn partial_view(stats: &QueueStats) -> Option<String> {
    let (producers, consumers) = (&stats.producers, &stats.consumers);
    let handed_out =
        (producers.sent.saturating_sub(producers.buffered)).saturating_add(stats.redeliveries);
    let is_balanced =
        handed_out.abs_diff(consumers.received) <= producers.buffers.max(handed_out / 10);
    let has_both = !producers.present.is_zero() && !consumers.present.is_zero();
    if stats.transit.is_zero() || has_both && is_balanced {
        return None;
    }
    let [blocked, waiting] = idle_shares(stats);
    let mut evidence = Vec::new();
    if !producers.present.is_zero() {
        let empty = ratio(producers.empty_probes as f64, producers.probes as f64);
        let verdict = match producers.probes {
            0 => "no consumer has come",
            _ if empty < 0.5 => "the consumers set the pace",
            _ => "the consumers keep up",
        };
        let (blocked, empty, again) = (percent(blocked), percent(empty), stats.redeliveries);
        evidence.push(format!(
            "its producers here were blocked {blocked} of the time, {empty} of probes found them \
             empty, and {again} items were offered again, so {verdict}"
        ));
    }
    if !consumers.present.is_zero() {
        let in_transit = stats.transit.as_secs_f64()
            * consumers.probes.saturating_add(consumers.requests) as f64;
        let verdict = match waiting {
            _ if consumers.requests == 0 => "no item has come",
            ..0.2 => "they set the pace",
            _ if 2.0 * in_transit > consumers.wait.total().as_secs_f64() => {
                "round trips set the pace, and a larger batch would help"
            }
            _ => "the producers set the pace",
        };
        let waiting = percent(waiting);
        evidence.push(format!(
            "its consumers here waited {waiting} of the time, so {verdict}"
        ));
    }
    (!evidence.is_empty()).then(|| evidence.join("; "))
}

fn whole(count: f64) -> u32 {
    (count.round() as u32).max(1)
}

/// The meter sees only the mean, so the time is taken to be exponential.
fn per_item(seconds: f64, items: f64) -> TimeDistribution {
    TimeDistribution::fitted((seconds / items.max(1.0)).max(1e-9), 1.0)
}

fn class_of(members: &[&ProducerStats], stats: &QueueStats) -> Producers {
    let sum = |of: fn(&ProducerStats) -> f64| members.iter().copied().map(of).sum::<f64>();
    let present = sum(|producer| producer.present.as_secs_f64());
    let working = present - sum(|producer| blocked(producer).as_secs_f64());
    let count = whole(present / stats.elapsed.as_secs_f64());
    let mut class = Producers::new(count, per_item(working, sum(|one| one.sent as f64)));
    class.buffers = (stats.settings.buffers as u64).min(MOST_BUFFERS) as u32;
    class
}

/// Groups the producers by speed, if the same ones were there all along.
fn classes(stats: &QueueStats) -> Option<Vec<Producers>> {
    let (each, elapsed) = (|| stats.per_producer.values(), stats.elapsed.as_secs_f64());
    let stayed = |producer: &ProducerStats| producer.present.as_secs_f64() >= 0.9 * elapsed;
    let sent: f64 = each().map(|producer| producer.sent as f64).sum();
    let is_enough = sent >= 30.0 * each().len() as f64;
    if !is_enough || sent < 0.9 * stats.producers.sent as f64 || !each().all(stayed) {
        return None;
    }
    let time = |producer| class_of(&[producer], stats).produce_time.seconds();
    let usual = time(&stats.producers);
    let mut groups: BTreeMap<i32, Vec<_>> = BTreeMap::new();
    for producer in each() {
        let doublings = (time(producer) / usual).log2().round().clamp(-4.0, 4.0);
        groups.entry(doublings as i32).or_default().push(producer);
    }
    let class = |members: Vec<&ProducerStats>| {
        let depth = |producer: &&ProducerStats| producer.buffers.min(MOST_BUFFERS) as f64;
        let mut class = class_of(&members, stats);
        class.count = whole(members.len() as f64);
        class.buffers = whole(members.iter().map(depth).sum::<f64>() / members.len() as f64);
        class
    };
    Some(groups.into_values().map(class).collect())
}
