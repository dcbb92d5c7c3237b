use waitline::diagnosis::{
    Agreement, Finding, LockModel, Options, Refusal, WhatIf, Workload, diagnose_with,
};
use waitline::meter::{LockStats, Snapshot};
use waitline::model::{MetricSet, rw};

use crate::ideal::{Dice, MS, Mix, time};
use crate::{assert_alike, assert_near, finding_of, fit, refusal, warns_of, what_if};

const WAITS: &[&str] = &["wait", "read_wait", "write_wait"];

fn of(stats: LockStats) -> Finding {
    finding_of(|snapshot| snapshot.locks.push(stats))
}

fn of_model(stats: LockStats, model: LockModel) -> Finding {
    let (mut snapshot, mut options) = (Snapshot::default(), Options::default());
    snapshot.locks.push(stats);
    options.lock_model = model;
    diagnose_with(&snapshot, &options).remove(0)
}

fn short(write_share: f64, requests: usize) -> Mix {
    Mix {
        requests,
        ..Mix::writes(write_share)
    }
}

fn clients(finding: &Finding) -> Option<u32> {
    let Workload::Rw(workload) = fit(finding).workload else {
        return None;
    };
    match workload.arrivals {
        rw::Arrivals::Closed { clients, .. } => Some(clients),
        _ => None,
    }
}

fn as_tasks(mut stats: LockStats) -> LockStats {
    stats.threads = 2;
    stats.contended_async = stats.read.contended + stats.write.contended;
    stats
}

#[test]
fn a_mutex_is_the_textbook_queue() {
    let finding = of(Mix::writes(1.0).open(400.0));
    let wait = |change| what_if(&finding, change).get("write_wait").unwrap();
    assert!(!fit(&finding).is_closed());
    assert_eq!(fit(&finding).agreement, Agreement::Close);
    assert_eq!(finding.warnings, []);
    assert_near(fit(&finding).headroom.unwrap(), 2.5, 0.01);
    assert_near(wait(WhatIf::new()), 0.4 / 0.6 * MS, 0.02);
    assert_near(wait(WhatIf::new().traffic(2.0)), 4.0 * MS, 0.05);
    assert_near(wait(WhatIf::new().hold(0.5)), 0.125 * MS, 0.02);
    assert_eq!(fit(&finding).predicted.read_wait, None);

    let refusal = fit(&finding).what_if(&WhatIf::new().traffic(3.0));
    let Err(Refusal::Unstable { load, highest, .. }) = refusal else {
        panic!("{refusal:?}");
    };
    assert_near(load, 1.2, 0.01);
    assert_near(highest, 2.5, 0.01);
}

#[test]
fn each_change_predicts_the_lock_that_has_it() {
    let mix = Mix::writes(0.2);
    let (today, none) = (of(mix.open(750.0)), WhatIf::new());
    assert_alike(&fit(&today).predicted, &today.measured, WAITS, 0.05);
    let (read_hold, write_hold) = (1.5 * MS, 0.5 * MS);
    for (change, changed) in [
        (none.traffic(1.5), mix.open(1125.0)),
        (none.read_hold(1.5), Mix { read_hold, ..mix }.open(750.0)),
        (none.write_hold(0.5), Mix { write_hold, ..mix }.open(750.0)),
    ] {
        assert_alike(&what_if(&today, change), &of(changed).measured, WAITS, 0.08);
    }
}

#[test]
fn a_few_threads_get_the_closed_model_and_its_changes() {
    let mix = Mix::writes(0.5);
    let today = of(mix.closed(4, 6.0 * MS));
    assert_eq!(clients(&today), Some(4));
    assert!(fit(&today).reason.contains("4 threads"));
    assert_alike(&fit(&today).predicted, &today.measured, WAITS, 0.05);

    let eight = of(mix.closed(8, 6.0 * MS)).measured;
    assert_alike(
        &what_if(&today, WhatIf::new().workers(8)),
        &eight,
        WAITS,
        0.05,
    );

    let rate = |finding: &Finding| finding.measured.get("throughput").unwrap();
    let hurried = of(mix.closed(4, 3.0 * MS));
    let traffic = WhatIf::new().traffic(rate(&hurried) / rate(&today));
    assert_alike(&what_if(&today, traffic), &hurried.measured, WAITS, 0.05);

    let flat_out = of(mix.closed(4, 0.0));
    let headroom = rate(&flat_out) / rate(&today);
    assert_near(fit(&today).headroom.unwrap(), headroom, 0.02);
    assert!(warns_of(&flat_out, "saturated") && flat_out.verdict().contains("is saturated"));
    let beyond = fit(&today).what_if(&WhatIf::new().traffic(1.1 * headroom));
    assert!(matches!(beyond, Err(Refusal::Unstable { .. })));
}

#[test]
fn clients_are_counted_past_a_set_up_thread_and_among_tasks() {
    let mut stats = short(1.0, 30_000).closed(2, 2.0 * MS);
    stats.threads += 1;
    assert_eq!(clients(&of(stats)), Some(2));
    let mut stats = short(1.0, 30_000).closed(4, 0.0);
    stats.longest_line = 4;
    assert_eq!(clients(&of(stats)), Some(4));
    let tasks = as_tasks(short(1.0, 30_000).closed(12, 5.0 * MS));
    assert_eq!(clients(&of(tasks)), Some(12));
    assert_eq!(clients(&of(as_tasks(short(1.0, 30_000).open(700.0)))), None);
}

#[test]
fn a_pool_that_serves_open_traffic_gets_the_open_model_unless_told() {
    let mut stats = short(1.0, 50_000).open(700.0);
    stats.threads = stats.longest_line + 1;
    assert_eq!(clients(&of(stats.clone())), None);
    assert_eq!(
        clients(&of_model(stats.clone(), LockModel::Closed(9))),
        Some(9)
    );
    let too_few = of_model(stats, LockModel::Closed(1));
    assert!(refusal(&too_few).to_string().contains("more than 1"));

    let closed = short(1.0, 50_000).closed(3, 3.0 * MS);
    assert_eq!(clients(&of_model(closed, LockModel::Open)), None);
}

#[test]
fn upgradable_reads_have_their_own_model_or_are_folded_in() {
    let mix = |write_share| Mix {
        upgradable_share: 0.4,
        ..Mix::writes(write_share)
    };
    let pure = of(mix(0.0).open(1000.0));
    assert!(matches!(fit(&pure).workload, Workload::Ruw(_)));
    let more = of(mix(0.0).open(1500.0)).measured;
    let predicted = what_if(&pure, WhatIf::new().traffic(1.5));
    assert_alike(&predicted, &more, &["wait", "upgradable_wait"], 0.08);
    assert_near(fit(&pure).headroom.unwrap(), 2.5, 0.02);

    for stats in [mix(0.2).open(500.0), mix(0.2).closed(4, 4.0 * MS)] {
        let folded = of(stats);
        assert!(warns_of(&folded, "no upgradable reads"));
        assert_eq!(fit(&folded).predicted.read_wait, None);
        assert_alike(&fit(&folded).predicted, &folded.measured, &["wait"], 0.25);
    }
}

#[test]
fn upgrades_are_told_from_upgradable_reads_that_do_not_upgrade() {
    let upgradable_share = 0.5;
    let mut stats = Mix {
        upgradable_share,
        ..short(0.0, 20_000)
    }
    .open(600.0);
    let plain = stats.upgradable.requests;
    for _ in 0..plain / 9 {
        stats.upgradable.wait.record(time(0.0));
        stats.upgradable.hold.record(time(3.0 * MS));
        stats.hold_before_upgrade.record(time(3.0 * MS));
        stats.upgrade.wait.record(time(0.3 * MS));
        stats.upgrade.hold.record(time(2.0 * MS));
    }
    let finding = of(stats);
    let Workload::Ruw(workload) = fit(&finding).workload else {
        panic!("{finding:?}");
    };
    assert_near(workload.upgrade_share.get(), 0.1, 0.01);
    assert_near(workload.upgradable_hold.mean().as_secs_f64(), MS, 0.03);
    assert_near(
        workload.hold_before_upgrade.mean().as_secs_f64(),
        3.0 * MS,
        1e-6,
    );
    assert_near(workload.write_hold.mean().as_secs_f64(), 2.0 * MS, 1e-6);
    assert_alike(
        &fit(&finding).predicted,
        &finding.measured,
        &["upgrade_wait"],
        0.1,
    );
}

#[test]
fn a_lock_that_is_only_read_has_no_limit() {
    let finding = of(short(0.0, 1000).open(5000.0));
    assert_eq!(
        (fit(&finding).headroom, fit(&finding).remedies()),
        (None, vec![])
    );
    assert_eq!(
        what_if(&finding, WhatIf::new().traffic(100.0)).get("wait"),
        Some(0.0)
    );
}

#[test]
fn the_first_remedy_is_the_hold_that_matters() {
    let first = |mix: Mix| fit(&of(mix.open(300.0))).remedies()[0].change;
    let (mix, long) = (short(0.1, 20_000), 8.0 * MS);
    let slow_reads = Mix {
        read_hold: long,
        ..mix
    };
    let slow_writes = Mix {
        write_hold: long,
        ..mix
    };
    assert_eq!(first(slow_reads), WhatIf::new().read_hold(0.5));
    assert_eq!(first(slow_writes), WhatIf::new().write_hold(0.5));
}

#[test]
fn too_few_samples_are_refused_and_counted() {
    for (stats, shortage) in [
        (
            LockStats::default(),
            "200 granted requests are needed, and there were 0",
        ),
        (short(0.5, 199).open(100.0), "and there were 199"),
        (
            short(0.001, 5000).open(100.0),
            "30 writes or upgradable reads",
        ),
    ] {
        let finding = of(stats);
        assert!(matches!(refusal(&finding), Refusal::TooFewSamples { .. }));
        assert!(
            finding.verdict().contains(shortage),
            "{}",
            finding.verdict()
        );
    }
    assert!(warns_of(
        &of(short(1.0, 400).open(600.0)),
        "measure for longer"
    ));
}

#[test]
fn bursts_are_refused_but_an_idle_start_and_end_are_left_out() {
    let mix = short(1.0, 20_000);
    let burst = |index, dice: &mut Dice| dice.exponential(if index % 20 == 0 { 0.1 } else { 1e-4 });
    assert!(matches!(
        refusal(&of(mix.arriving(burst))),
        Refusal::Bursts { .. }
    ));

    let pause = |index, dice: &mut Dice| {
        if index == 1 {
            600.0
        } else {
            dice.exponential(2.0 * MS)
        }
    };
    let mut stats = mix.arriving(pause);
    stats.elapsed += time(300.0);
    let finding = of(stats);
    assert_near(fit(&finding).headroom.unwrap(), 2.0, 0.03);
    assert!(warns_of(&finding, "leave out 900 s"));
}

#[test]
fn a_model_that_misses_today_says_so_and_will_not_predict() {
    let rough = of(short(1.0, 50_000).arriving(|_, _| 1.4 * MS));
    assert_eq!(fit(&rough).agreement, Agreement::Rough);
    assert!(warns_of(&rough, "steadier") && rough.verdict().contains("rough"));

    let paced = of(short(1.0, 50_000).arriving(|_, _| 5.0 * MS));
    assert_eq!(fit(&paced).agreement, Agreement::Mismatch);
    assert_eq!(fit(&paced).headroom, None);
    let change = WhatIf::new().traffic(1.5);
    assert_eq!(fit(&paced).what_if(&change), Err(Refusal::Mismatch));
}

#[test]
fn holds_too_short_to_time_are_not_taken_for_overload() {
    let mut stats = LockStats::default();
    for _ in 0..10_000 {
        stats.write.wait.record(time(0.0));
        stats.write.hold.record(time(60e-9));
    }
    (stats.elapsed, stats.threads) = (time(10_000.0 * 40e-9), 1000);
    let finding = of(stats);
    assert_eq!(refusal(&finding), &Refusal::Mismatch);
    assert!(warns_of(&finding, "holds this short"));
}

#[test]
fn overload_is_refused() {
    let mut impatient = short(1.0, 2000).open(500.0);
    impatient.write.timeouts = 1000;
    impatient.write.requests += 1000;
    let growing = |requests| as_tasks(short(1.0, requests).open(1300.0));
    for stats in [growing(600), growing(5000), impatient] {
        let finding = of(stats);
        assert!(
            matches!(finding.fit, Err(Refusal::Overloaded { .. })),
            "{finding:?}"
        );
    }
}

#[test]
fn the_confidence_interval_covers_the_truth_and_the_choice_is_steady() {
    for (write_share, rate) in [(1.0, 500.0), (0.1, 1200.0)] {
        let truth = of(Mix::writes(write_share).open(rate));
        let truth = fit(&truth).predicted.get("wait").unwrap();
        let (mut covered, mut widths) = (0, 0.0);
        for seed in 0..40 {
            let finding = of(Mix {
                seed,
                ..short(write_share, 10_000)
            }
            .open(rate));
            let half_width = fit(&finding).ci95.get("wait").unwrap();
            covered +=
                u32::from((finding.measured.get("wait").unwrap() - truth).abs() < half_width);
            widths += half_width / truth / 40.0;
            assert_eq!(clients(&finding), None);
            assert_eq!(fit(&finding).agreement, Agreement::Close);
        }
        assert!(covered >= 35 && widths < 0.35, "{covered} of 40, ±{widths}");
    }
}

#[test]
fn findings_rank_by_time_lost_and_only_the_top_are_fitted() {
    let (mut snapshot, mut options) = (Snapshot::default(), Options::default());
    snapshot.locks = [100.0, 700.0, 400.0]
        .map(|rate| short(1.0, 5000).open(rate))
        .into();
    options.top = 2;
    let findings = diagnose_with(&snapshot, &options);
    assert_eq!(
        Vec::from_iter(findings.iter().map(|it| it.index)),
        [1, 2, 0]
    );
    assert_eq!(findings[0].time_lost, snapshot.locks[1].write.wait.total());
    assert!(findings[1].fit.is_ok());
    assert_eq!(findings[2].fit, Err(Refusal::NotFitted));
}

#[test]
fn senseless_changes_are_refused_and_idle_ones_are_named() {
    let (finding, none) = (of(short(1.0, 5000).open(300.0)), WhatIf::new());
    for change in [
        none.traffic(f64::NAN),
        none.hold(-1.0),
        none.read_hold(0.0),
        none.workers(0),
    ] {
        assert!(matches!(
            fit(&finding).what_if(&change),
            Err(Refusal::Model(_))
        ));
    }
    let idle = fit(&finding).what_if(&none.workers(8)).unwrap();
    assert_eq!(idle.predicted, fit(&finding).predicted);
    assert!(idle.warnings[0].to_string().contains("no workers"));
}
