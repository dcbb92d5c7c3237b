//! A class of producers or consumers, written `COUNT:TIME[:KEY=VALUE]...`.

use waitline::lab::{read_count, read_number};
use waitline::model::Time;

#[derive(Clone, Debug)]
pub(super) struct Class {
    pub(super) count: u32,
    pub(super) time: Time,
    pub(super) scv: Option<f64>,
    pub(super) buffers: Option<u32>,
    pub(super) weight: Option<f64>,
    pub(super) weights: Option<Vec<f64>>,
}

impl Class {
    pub(super) fn new(count: u32, time: Time) -> Self {
        Self {
            count,
            time,
            scv: None,
            buffers: None,
            weight: None,
            weights: None,
        }
    }

    pub(super) fn of_producers(text: &str) -> Result<Self, String> {
        Self::read(text, &["weight", "buffers", "scv"])
    }

    pub(super) fn of_consumers(text: &str) -> Result<Self, String> {
        Self::read(text, &["weights", "scv"])
    }

    fn read(text: &str, keys: &[&str]) -> Result<Self, String> {
        let mut parts = text.split(':');
        let (Some(count), Some(time)) = (parts.next(), parts.next()) else {
            return Err("it must start with a count and a time, as in 10:20ms".into());
        };
        let time = time.parse::<Time>().map_err(|error| error.to_string())?;
        let mut class = Self::new(about("the count", read_count(count))?, time);
        for part in parts {
            let setting = part.split_once('=');
            let number = |text| about("a weight or an scv", read_number(text));
            match setting.filter(|(key, _)| keys.contains(key)) {
                Some(("scv", value)) => class.scv = Some(number(value)?),
                Some(("weight", value)) => class.weight = Some(number(value)?),
                Some(("weights", values)) => {
                    class.weights = Some(values.split(',').map(number).collect::<Result<_, _>>()?);
                }
                Some(("buffers", value)) => {
                    class.buffers = Some(about("buffers", read_count(value))?);
                }
                _ => {
                    return Err(format!(
                        "after the time it takes only {}=",
                        keys.join("=, ")
                    ));
                }
            }
        }
        Ok(class)
    }
}

/// Names the `part` of the class that a problem is about.
fn about<T>(part: &str, read: Result<T, String>) -> Result<T, String> {
    read.map_err(|problem| problem.replacen("it", part, 1))
}
