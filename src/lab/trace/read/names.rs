//! Finds columns by their names or their numbers.

use super::error::quoted;
use super::options::Role;
use super::{ReadOptions, TimeUnit};

/// The names of a column that tells locks apart.
const LOCK: &[&str] = &["lock", "lockid", "lockname"];

#[derive(Clone, Debug)]
pub(super) struct Column {
    pub(super) index: usize,
    /// As it is shown in messages.
    pub(super) name: String,
    pub(super) unit: Option<TimeUnit>,
}

/// The cells of a header, or none if there is no header.
#[derive(Default)]
pub(super) struct Names(pub(super) Vec<String>);

/// The names that a column has without its unit, the preferred one first.
fn stems(role: Role, options: &ReadOptions) -> &'static [&'static str] {
    match role {
        Role::Time => &["time", "timestamp", "arrival", "arrivaltime", "datetime"],
        Role::Mode => &["mode", "lockmode", "kind", "operation", "op", "type"],
        Role::Hold if options.is_modeless => &["service", "servicetime", "hold", "holdtime"],
        Role::Hold => &["hold", "holdtime"],
        Role::Wait => &["wait", "waittime"],
        Role::Client => &[],
    }
}

/// The number that `given` is, if it is one. With a `#` before it, it cannot be a name.
pub(super) fn number(given: &str) -> Option<usize> {
    given.strip_prefix('#').unwrap_or(given).parse().ok()
}

impl Names {
    /// Where the column with this `role` seems to be, by the flags or else by its name.
    pub(super) fn place(&self, role: Role, options: &ReadOptions) -> Option<usize> {
        match options.column(role) {
            Some(given) => match number(given) {
                Some(number) => number.checked_sub(1),
                None => self.called(given).first().copied(),
            },
            None => Some(self.best(stems(role, options)).first()?.index),
        }
    }

    /// The one column with this `role`, if there is any, among `width` of them.
    pub(super) fn column(
        &self,
        role: Role,
        width: usize,
        options: &ReadOptions,
    ) -> Result<Option<Column>, String> {
        let (unit, flag) = match role {
            Role::Time => (options.time_unit, Some("--time-unit")),
            Role::Hold => (options.hold_unit, Some("--hold-unit")),
            _ => (None, None),
        };
        let mut columns = match options.column(role) {
            Some(given) => vec![self.given(given, width)?],
            None => self.best(stems(role, options)),
        };
        let Some(first) = columns.first().cloned() else {
            return Ok(None);
        };
        if role == Role::Wait {
            let unit = first
                .unit
                .or(options.hold_unit.filter(|_| self.0.is_empty()));
            return Ok(Some(Column { unit, ..first }));
        }
        columns.retain(|column| unit.is_none() || column.unit.is_none() || column.unit == unit);
        let role = role.name();
        match &columns[..] {
            [column] => Ok(Some(Column {
                unit: column.unit.or(unit),
                ..column.clone()
            })),
            [a, b, ..] => {
                let other_way = match flag.filter(|_| a.unit != b.unit) {
                    Some(flag) => format!("choose one by its unit with {flag}"),
                    None => "rename one".to_owned(),
                };
                let [first, second] = [a, b].map(|column| column.index + 1);
                Err(format!(
                    "both {} and {} could be the {role} column; give --columns {role}={first} or \
                     --columns {role}={second}, or {other_way}",
                    a.name, b.name,
                ))
            }
            [] => Err(format!(
                "{} contradicts the unit in the name {}",
                flag.unwrap_or_default(),
                first.name,
            )),
        }
    }

    /// The column that a flag gives by its name or its number.
    pub(super) fn given(&self, given: &str, width: usize) -> Result<Column, String> {
        let shown = quoted(given);
        let number = number(given);
        let is_number_only = number.is_some() && given.starts_with('#');
        let named = if is_number_only {
            Vec::new()
        } else {
            self.called(given)
        };
        let index = match (
            number.filter(|number| (1..=width).contains(number)),
            &named[..],
        ) {
            (Some(number), []) => number - 1,
            (Some(number), &[index]) if index + 1 == number => index,
            (None, &[index]) => index,
            (Some(number), [index, ..]) => {
                let other = index + 1;
                return Err(format!(
                    "{shown} is both the number of a column and the name of column {other}; \
                     write #{number} or #{other} for it"
                ));
            }
            (None, [a, b, ..]) => {
                let (a, b) = (a + 1, b + 1);
                return Err(format!(
                    "two columns are called {shown}; write {a} or {b} for it"
                ));
            }
            (None, []) if number.is_some() || self.0.is_empty() => {
                return Err(format!(
                    "there is no column {shown}; the columns are numbered from 1 to {width}"
                ));
            }
            (None, []) => {
                let names: Vec<_> = self.0.iter().take(20).map(|name| quoted(name)).collect();
                return Err(format!(
                    "there is no column {shown} among {}",
                    names.join(", ")
                ));
            }
        };
        Ok(self.at(index))
    }

    /// A warning if `chosen` has its role by one of several other names for it, and a second column
    /// has such a name too.
    pub(super) fn rivalry(
        &self,
        role: Role,
        chosen: &Column,
        options: &ReadOptions,
    ) -> Option<String> {
        let rank = |name: &String| Some(claim(name, stems(role, options))?.0);
        if options.column(role).is_some() || rank(self.0.get(chosen.index)?)? == 0 {
            return None;
        }
        let mut others = self
            .0
            .iter()
            .enumerate()
            .filter(|(index, _)| *index != chosen.index);
        let (index, rival) = others.find(|(_, name)| rank(name).is_some())?;
        let (role, name, rival) = (role.name(), &chosen.name, quoted(rival));
        Some(format!(
            "the {role} is read from the column {name}, but could be in {rival}; --columns \
             {role}={} or {role}={} says which",
            chosen.index + 1,
            index + 1,
        ))
    }

    /// The column that tells locks apart, if there is one.
    pub(super) fn lock(&self) -> Option<Column> {
        self.best(LOCK).into_iter().next()
    }

    pub(super) fn at(&self, index: usize) -> Column {
        let (name, unit) = match self.0.get(index) {
            Some(name) if !name.is_empty() => (quoted(name), unit_in(name)),
            _ => (format!("#{}", index + 1), None),
        };
        Column { index, name, unit }
    }

    /// The columns with this very name or, failing that, with it in another case.
    pub(super) fn called(&self, name: &str) -> Vec<usize> {
        let matching = |is_same: fn(&str, &str) -> bool| -> Vec<usize> {
            let indices = 0..self.0.len();
            indices
                .filter(|&index| is_same(&self.0[index], name))
                .collect()
        };
        Some(matching(|a, b| a == b))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| matching(str::eq_ignore_ascii_case))
    }

    /// The columns that have the best claim to one of `stems`. A unit strengthens a claim.
    fn best(&self, stems: &[&str]) -> Vec<Column> {
        let claim = |(index, name): (usize, &String)| {
            let (rank, unit) = claim(name, stems)?;
            let name = quoted(name);
            Some(((unit.is_none(), rank), Column { index, name, unit }))
        };
        let claims: Vec<_> = self.0.iter().enumerate().filter_map(claim).collect();
        let best = claims.iter().map(|claim| claim.0).min();
        let claims = claims.into_iter().filter(|claim| Some(claim.0) == best);
        claims.map(|claim| claim.1).collect()
    }
}

/// Which of `stems` a name starts with, and the unit that follows.
fn claim(name: &str, stems: &[&str]) -> Option<(usize, Option<TimeUnit>)> {
    let letters = name.chars().filter(|c| c.is_alphanumeric());
    let letters: String = letters.flat_map(char::to_lowercase).collect();
    stems.iter().enumerate().find_map(|(rank, stem)| {
        let unit = match letters.strip_prefix(stem)? {
            "" | "utc" => None,
            // A plural is not a number of seconds.
            "s" if name.chars().all(char::is_alphabetic) && !name.ends_with('S') => None,
            unit => Some(TimeUnit::suffix(unit.strip_prefix("in").unwrap_or(unit))?),
        };
        Some((rank, unit))
    })
}

/// The unit at the end of any name: `start_us`, `Latency (ms)`, `holdTimeMs`.
fn unit_in(name: &str) -> Option<TimeUnit> {
    let known = Role::ALL
        .into_iter()
        .find_map(|role| claim(name, stems(role, &ReadOptions::default())));
    if let Some((_, unit)) = known {
        return unit;
    }
    let mut words = name
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty());
    let unit = TimeUnit::suffix(words.next_back()?);
    // In `time (100 ns)` the last word is not the whole unit.
    unit.filter(|_| {
        words
            .next_back()
            .is_none_or(|word| word.parse::<u64>().is_err())
    })
}
