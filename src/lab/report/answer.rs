//! What a plan found, in words and in JSON.

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::Facts;
use super::verdict::{list, sentence};
use crate::model::plan::{Outcome, Target};

/// What a search was asked, and what it found.
#[derive(Clone, Debug)]
pub struct Answer {
    pub(in crate::lab) outcome: Outcome,
    pub(in crate::lab) targets: Vec<Target>,
    /// Each metric that misses its target, with its value.
    pub(in crate::lab) misses: Vec<String>,
    /// What was sought, in words: "the fewest servers".
    pub(in crate::lab) sought: String,
    pub(in crate::lab) setting: Facts,
    /// Whether the search ended at a load too light to be worth naming.
    pub(in crate::lab) is_idle: bool,
    pub(in crate::lab) check: Check,
}

/// What an answer rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::lab) enum Check {
    /// A model that is exact here.
    Exact,
    /// An approximate model alone.
    Unconfirmed,
    /// An approximate model, and a simulation that agrees.
    Confirmed,
    /// Simulations, as the model had no figure or a wrong one.
    Simulated,
    /// Replays of a trace.
    Replayed,
}

impl Check {
    /// Its value in JSON, and what the verdict says of it.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Exact => ("exact", ""),
            Self::Unconfirmed => ("unconfirmed", ""),
            Self::Confirmed => ("confirmed", " A simulation confirms it."),
            Self::Simulated => ("simulated", " It was found by simulation."),
            Self::Replayed => ("replayed", " It was found by replaying the trace."),
        }
    }
}

impl Answer {
    pub(super) fn verdict(&self) -> String {
        let targets = list(self.targets.iter().map(Target::to_string).collect());
        let (sought, setting) = (&self.sought, &self.setting);
        sentence(&match self.outcome {
            Outcome::Met => match setting.iter().collect::<Vec<_>>()[..] {
                [(name, only)] if sought.ends_with(name) => {
                    format!("{sought} for {targets}: {only}")
                }
                _ => format!("{sought} for {targets}: {setting}"),
            },
            Outcome::Unlimited => {
                format!("every load that was searched, up to {setting}, gives {targets}")
            }
            Outcome::Unreachable => {
                let place = match self.is_idle {
                    true => "even at a rate of next to nothing,".to_owned(),
                    false => format!("the closest is {setting}, where"),
                };
                let misses = list(self.misses.clone());
                format!("unreachable: nothing gives {targets}; {place} {misses}")
            }
        }) + self.check.words().1
    }
}

impl Serialize for Answer {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let target = |target: &Target| {
            let side = if target.at_least {
                "at_least"
            } else {
                "at_most"
            };
            Facts::new()
                .with("metric", target.name())
                .with(side, target.bound)
        };
        let outcome = match self.outcome {
            Outcome::Met => "met",
            Outcome::Unlimited => "unlimited",
            Outcome::Unreachable => "unreachable",
        };
        let mut map = out.serialize_map(None)?;
        map.serialize_entry(
            "targets",
            &self.targets.iter().map(target).collect::<Vec<_>>(),
        )?;
        map.serialize_entry("outcome", outcome)?;
        map.serialize_entry("setting", &self.setting)?;
        map.serialize_entry("basis", self.check.words().0)?;
        map.end()
    }
}
