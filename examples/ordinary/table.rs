//! Puts every service through its trials, and prints how the forecasts did.

use std::fs;
use std::path::Path;

use crate::services::SERVICES;
use crate::trial::{self, Run, Trial};

const FOLDER: &str = "target/ordinary";

/// A service's trials. Each error is a refusal.
type Trials = Vec<Result<Trial, String>>;

pub(crate) fn print(count: u64) -> Result<(), String> {
    let folder = Path::new(FOLDER);
    fs::create_dir_all(folder).map_err(|error| format!("cannot make {FOLDER}: {error}"))?;
    let mut all = SERVICES.map(|service| (service.name, Trials::new()));
    for number in 1..=count {
        let start = |name, factor| Run::start(name, factor, number, folder);
        let note = |name, snapshots, trials: &mut Trials| {
            let trial = Trial::new(name, &snapshots);
            match &trial {
                Ok(it) => eprintln!("{name} {number} | {it} | {:.0}% stolen", 100.0 * it.stolen),
                Err(refusal) => eprintln!("{name} {number} | {refusal}"),
            }
            trials.push(trial);
        };
        let (slow, quick): (Vec<_>, Vec<_>) = all.iter_mut().partition(|it| trial::is_slow(it.0));
        for (name, trials) in quick {
            note(
                name,
                [start(name, 1)?.finish()?, start(name, 2)?.finish()?],
                trials,
            );
        }
        let runs: Vec<_> = (slow
            .iter()
            .map(|it| [1, 2].map(|factor| start(it.0, factor))))
        .collect();
        // All of them end before any is diagnosed, which would disturb the rest.
        let ended: Vec<_> = (runs.into_iter().map(|pair| pair.map(|run| run?.finish()))).collect();
        for ((name, trials), [before, after]) in slow.into_iter().zip(ended) {
            note(name, [before?, after?], trials);
        }
    }
    println!(
        "| service | figure | traffic | at 1× | forecast (interval) | outcome | error | all errors \
         | within 30% | interval held | widest | steal |\n{}|",
        "|---".repeat(12)
    );
    all.iter()
        .for_each(|(name, trials)| println!("{}", row(name, trials)));
    Ok(())
}

/// The trial with the median error, and a summary of them all.
fn row(name: &str, all: &Trials) -> String {
    let mut trials: Vec<_> = all.iter().flatten().collect();
    trials.sort_by(|a, b| a.error().total_cmp(&b.error()));
    let (Some(least), Some(most)) = (trials.first(), trials.last()) else {
        return format!("| `{name}` | refused |");
    };
    let count = |test: fn(&Trial) -> bool| {
        format!(
            "{} of {}",
            trials.iter().filter(|it| test(it)).count(),
            all.len()
        )
    };
    let greatest = |of: fn(&Trial) -> f64| trials.iter().map(|it| of(it)).fold(0.0, f64::max);
    let refused = match all.len() - trials.len() {
        0 => String::new(),
        refused => format!(", {refused} refused"),
    };
    format!(
        "| `{name}` | `{}` | {} | {:+.0}% to {:+.0}%{refused} | {} | {} | {:.1} | {:.0}% |",
        trial::figure(name).0,
        trials[trials.len() / 2],
        100.0 * least.error(),
        100.0 * most.error(),
        count(|it| it.error().abs() <= 0.3),
        count(Trial::is_held),
        greatest(Trial::width),
        100.0 * greatest(|it| it.stolen),
    )
}
