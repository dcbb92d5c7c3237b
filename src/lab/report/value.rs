//! Named values that describe a run.

use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::model::{MetricKind, Probability, Rate, Time};

/// An input or an observation. It displays with its unit, and serializes in seconds.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A time, rate, probability or plain number.
    Quantity(MetricKind, f64),
    /// A whole number.
    Count(u64),
    /// Words, which may be the user's own.
    Text(String),
    /// The probabilities of 0, 1, 2 and so on.
    Distribution(Vec<Probability>),
    /// A switch.
    Flag(bool),
}

macro_rules! value_from {
    ($($type:ty => $make:expr,)+) => {
        $(impl From<$type> for Value {
            fn from(value: $type) -> Self {
                $make(value)
            }
        })+
    };
}

value_from! {
    Time => |time: Time| Self::Quantity(MetricKind::Time, time.as_secs_f64()),
    Duration => |time| Self::from(Time::from(time)),
    Rate => |rate: Rate| Self::Quantity(MetricKind::Rate, rate.as_per_second()),
    Probability => |share: Probability| Self::Quantity(MetricKind::Probability, share.get()),
    f64 => |number| Self::Quantity(MetricKind::Number, number),
    u64 => Self::Count,
    u32 => |count| Self::Count(u64::from(count)),
    usize => |count| Self::Count(count as u64),
    String => Self::Text,
    &str => |text: &str| Self::Text(text.to_owned()),
    bool => Self::Flag,
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Quantity(kind, value) => f.write_str(&kind.format(*value)),
            Self::Count(count) => count.fmt(f),
            Self::Text(text) => f.write_str(text),
            Self::Distribution(shares) => {
                const SHOWN: usize = 6;
                let shown = shares.iter().take(SHOWN).enumerate();
                let shown: Vec<_> = shown.map(|(n, share)| format!("{n}: {share}")).collect();
                let more = if shares.len() > SHOWN { ", …" } else { "" };
                write!(f, "({}{more})", shown.join(", "))
            }
            Self::Flag(on) => f.write_str(if *on { "yes" } else { "no" }),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Quantity(_, value) => value.serialize(out),
            Self::Count(count) => count.serialize(out),
            Self::Text(text) => text.serialize(out),
            Self::Distribution(shares) => out.collect_seq(shares.iter().map(|share| share.get())),
            Self::Flag(on) => on.serialize(out),
        }
    }
}

/// Named values, in the order they were added. The names are keys in JSON.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facts(Vec<(&'static str, Value)>);

impl Facts {
    /// No values.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a value, or replaces the one of that name.
    #[must_use]
    pub fn with(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        match self.0.iter_mut().find(|(known, _)| *known == name) {
            Some((_, old)) => *old = value.into(),
            None => self.0.push((name, value.into())),
        }
        self
    }

    /// Adds a value if there is one.
    #[must_use]
    pub fn with_some(self, name: &'static str, value: Option<impl Into<Value>>) -> Self {
        match value {
            Some(value) => self.with(name, value),
            None => self,
        }
    }

    /// Adds all of `more`.
    #[must_use]
    pub fn and(self, more: Self) -> Self {
        let add = |facts: Self, (name, value)| facts.with(name, value);
        more.0.into_iter().fold(self, add)
    }

    /// The value called `name`.
    #[must_use]
    pub fn get(&self, name: &str) -> Option<&Value> {
        let found = self.iter().find(|(known, _)| *known == name);
        found.map(|(_, value)| value)
    }

    /// Each name with its value.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &Value)> {
        self.0.iter().map(|(name, value)| (*name, value))
    }

    /// Whether there are no values.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// As a list in words: "arrival rate 40/s, servers 2". A switch is named only if it is on.
impl fmt::Display for Facts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self
            .iter()
            .filter(|(_, value)| **value != Value::Flag(false));
        for (index, (name, value)) in shown.enumerate() {
            let comma = if index == 0 { "" } else { ", " };
            write!(f, "{comma}{}", name.replace('_', " "))?;
            if *value != Value::Flag(true) {
                write!(f, " {value}")?;
            }
        }
        Ok(())
    }
}

impl Serialize for Facts {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.iter())
    }
}
