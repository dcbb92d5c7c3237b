//! What the flags say about a file.

use std::str::FromStr;

use super::error::quoted;
use super::{DecimalMark, TimeUnit, cells};
use crate::meter::Mode;

/// What a file may leave unsaid.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadOptions<'a> {
    /// The unit of a time column whose name has none.
    pub time_unit: Option<TimeUnit>,
    /// The unit of a hold column whose name has none.
    pub hold_unit: Option<TimeUnit>,
    /// How to read a number such as `1,234`.
    pub decimal_mark: Option<DecimalMark>,
    /// Which column is which, where a header does not say.
    pub columns: Option<&'a Columns>,
    /// What the values of the mode column mean.
    pub modes: Option<&'a Modes>,
    /// Only rows that pass all of these are read.
    pub filters: &'a [Filter],
    /// Whether a first row of numbers is a header.
    pub has_header: Option<bool>,
    /// Whether requests are all alike, as at a queue, so that no mode column is needed.
    pub is_modeless: bool,
}

impl ReadOptions<'_> {
    /// The name or the number that was given for the column with this `role`.
    pub(super) fn column(&self, role: Role) -> Option<&str> {
        let given = self.columns?.0.iter().find(|given| given.0 == role);
        given.map(|given| &*given.1)
    }

    pub(super) fn needs_mode(&self) -> bool {
        !self.is_modeless || self.modes.is_some()
    }

    pub(super) fn meaning(&self, cell: &str) -> Option<Meaning> {
        let given = self.modes.and_then(|modes| modes.meaning(cell));
        given.or_else(|| cells::mode(cell).map(Meaning::Request))
    }
}

/// What a column is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Time,
    Mode,
    Hold,
    Wait,
    Client,
}

impl Role {
    pub(super) const ALL: [Self; 5] =
        [Self::Time, Self::Mode, Self::Hold, Self::Wait, Self::Client];

    pub(super) fn name(self) -> &'static str {
        ["time", "mode", "hold", "wait", "client"][self as usize]
    }

    pub(super) fn named(name: &str) -> Option<Self> {
        let is_named = |role: &Self| role.name().eq_ignore_ascii_case(name);
        let service = name.eq_ignore_ascii_case("service").then_some(Self::Hold);
        Self::ALL.into_iter().find(is_named).or(service)
    }
}

/// Which column is which, each by its name or its number from 1: `time=1,mode=op`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Columns(Vec<(Role, String)>);

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut columns = Vec::<(Role, String)>::new();
        for part in text.split(',') {
            let (name, column) = pair(part).ok_or("it is a list such as time=1,mode=5")?;
            let role = Role::named(name).ok_or_else(|| {
                format!(
                    "{} is none of time, mode, hold, wait and client",
                    quoted(name)
                )
            })?;
            if columns.iter().any(|given| given.0 == role) {
                return Err(format!("the {} column is given twice", role.name()));
            }
            columns.push((role, column.to_owned()));
        }
        Ok(Self(columns))
    }
}

/// What a value in the mode column stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    Request(Mode),
    Skip,
}

/// What the values of a mode column mean: `read=1,write=0` or `read=28,88,write=2a,skip=35`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Modes(Vec<(String, Meaning)>);

impl Modes {
    fn meaning(&self, cell: &str) -> Option<Meaning> {
        let is_cell = |value: &str| cells::code(value).eq_ignore_ascii_case(cells::code(cell));
        let given = self.0.iter().find(|given| is_cell(&given.0));
        given.map(|given| given.1)
    }
}

impl FromStr for Modes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "it is a list such as read=1,write=0, in which each value follows \
                            read, write, upgradable, upgrade or skip";
        let (mut modes, mut current) = (Self(Vec::new()), None);
        for part in text.split(',') {
            let mut value = part.trim();
            if part.contains('=') {
                let (name, first) = pair(part).ok_or(FORM)?;
                value = first;
                current = Some(match &*name.to_lowercase() {
                    "read" => Meaning::Request(Mode::Read),
                    "write" => Meaning::Request(Mode::Write),
                    "upgradable" => Meaning::Request(Mode::Upgradable),
                    "upgrade" => Meaning::Request(Mode::Upgrade),
                    "skip" => Meaning::Skip,
                    _ => return Err(FORM.to_owned()),
                });
            }
            let meaning = current.filter(|_| !value.is_empty()).ok_or(FORM)?;
            if modes.meaning(value).is_some_and(|other| other != meaning) {
                return Err(format!("{} is given two meanings", quoted(value)));
            }
            modes.0.push((value.to_owned(), meaning));
        }
        Ok(modes)
    }
}

/// Keeps the rows that have one value in one column: `lock=accounts` or `2=7`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Filter {
    pub(super) column: String,
    pub(super) value: String,
}

impl FromStr for Filter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |(column, value): &(&str, &str)| {
            !column.ends_with(['!', '<', '>']) && !value.starts_with('=')
        };
        let (column, value) = pair(text)
            .filter(is_plain)
            .ok_or("it is a column and the value to keep, as in lock=accounts or 2=7")?;
        let (column, value) = (column.to_owned(), value.to_owned());
        Ok(Self { column, value })
    }
}

fn pair(text: &str) -> Option<(&str, &str)> {
    let (name, value) = text.split_once('=')?;
    Some((name.trim(), value.trim())).filter(|pair| !pair.0.is_empty() && !pair.1.is_empty())
}
