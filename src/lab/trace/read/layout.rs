//! Finds where the rows start, what separates their cells, and which column is which.

use super::head::Head;
use super::names::{Column, Names, number};
use super::options::Role;
use super::separator::Separator;
use super::{DecimalMark, ReadOptions, TraceError, advice, cells};

pub(super) struct Layout {
    /// How many lines come before the rows.
    pub(super) skipped: usize,
    pub(super) separator: Separator,
    pub(super) has_header: bool,
    /// The number of cells in the header, or else in the first row.
    pub(super) width: usize,
    pub(super) time: Column,
    pub(super) mode: Option<Column>,
    pub(super) hold: Option<Column>,
    pub(super) wait: Option<Column>,
    pub(super) client: Option<Column>,
    /// A column that tells locks apart, if no filter chooses among them.
    pub(super) lock: Option<Column>,
    /// Each with the value that a row must have there.
    pub(super) filters: Vec<(Column, String)>,
    /// Where the columns may not be what the user meant.
    pub(super) warnings: Vec<String>,
}

/// The header, or the first row of a file that has none.
pub(super) struct Start {
    pub(super) index: usize,
    pub(super) separator: Separator,
    pub(super) names: Names,
    pub(super) width: usize,
}

impl Start {
    fn header(index: usize, line: &[u8], separator: Separator) -> Self {
        // Files with spaces often have their header in a comment.
        let uncommented = line
            .strip_prefix(b"#")
            .filter(|_| separator == Separator::SPACES);
        let names = Names(separator.split(uncommented.unwrap_or(line)));
        let width = names.0.len();
        Self {
            index,
            separator,
            names,
            width,
        }
    }

    /// The row on line `index`, or the line above it if that could be its header.
    pub(super) fn above(head: &Head, index: usize, separator: Separator, row: &[String]) -> Self {
        let above = head.lines(0).take_while(|line| line.0 < index).last();
        let header = above.map(|(index, line)| Self::header(index, line, separator));
        let (names, width) = (Names::default(), row.len());
        header
            .filter(|header| header.width == width)
            .unwrap_or(Self {
                index,
                separator,
                names,
                width,
            })
    }

    pub(super) fn skipped(&self) -> usize {
        self.index + usize::from(!self.names.0.is_empty())
    }

    fn has(&self, role: Role, options: &ReadOptions) -> bool {
        self.names
            .place(role, options)
            .is_some_and(|index| index < self.width)
    }
}

impl Layout {
    pub(super) fn find(head: &Head, options: &ReadOptions) -> Result<Self, TraceError> {
        if head.lines(0).next().is_none() {
            return Err(TraceError::Empty);
        }
        let start = match options.column(Role::Time).and_then(number) {
            Some(0) => return Err(TraceError::Columns("columns are numbered from 1".into())),
            Some(number) => by_first_row(head, number - 1, options)?,
            None => by_names(head, options),
        };
        let is_whole = |start: &Start| {
            !options.needs_mode()
                || start.names.place(Role::Mode, options).is_some()
                || options.column(Role::Mode).is_some()
        };
        match start.filter(is_whole) {
            Some(start) => Self::new(&start, options)
                .map_err(|problem| TraceError::at(start.index as u64 + 1, problem)),
            None => Err(TraceError::Columns(advice::on_columns(head, options))),
        }
    }

    fn new(start: &Start, options: &ReadOptions) -> Result<Self, String> {
        let Start { names, width, .. } = start;
        let mut columns = [const { None::<Column> }; Role::ALL.len()];
        for role in Role::ALL {
            if role == Role::Mode && !options.needs_mode() {
                continue;
            }
            let Some(column) = names.column(role, *width, options)? else {
                continue;
            };
            let is_same = |other: &Role| {
                columns[*other as usize]
                    .as_ref()
                    .is_some_and(|other| other.index == column.index)
            };
            match Role::ALL.into_iter().find(is_same) {
                // What the flags say of a column comes before what its name suggests.
                Some(_) if role != Role::Mode && options.column(role).is_none() => continue,
                Some(other) => {
                    let (name, other, role) = (column.name, other.name(), role.name());
                    return Err(format!(
                        "the column {name} cannot be both the {other} and the {role}; correct --columns"
                    ));
                }
                None => columns[role as usize] = Some(column),
            }
        }
        let mut filters = Vec::<(Column, String)>::new();
        for filter in options.filters {
            let role =
                Role::named(&filter.column).filter(|_| names.called(&filter.column).is_empty());
            let column = match role.and_then(|role| columns[role as usize].clone()) {
                Some(column) => column,
                None => names
                    .given(&filter.column, *width)
                    .map_err(|problem| format!("in --where, {problem}"))?,
            };
            if filters.iter().any(|other| other.0.index == column.index) {
                return Err(format!(
                    "--where names the column {} twice, but a row has only one value there",
                    column.name
                ));
            }
            filters.push((column, filter.value.clone()));
        }
        let is_unchosen = |lock: &Column| filters.iter().all(|filter| filter.0.index != lock.index);
        let rivalry = |role: Role| names.rivalry(role, columns[role as usize].as_ref()?, options);
        let mut warnings: Vec<_> = [Role::Time, Role::Mode, Role::Hold]
            .into_iter()
            .filter_map(rivalry)
            .collect();
        let [time, mode, hold, wait, client] = columns;
        if options.hold_unit.is_some() && hold.is_none() {
            let unused =
                "--hold-unit is not used, as no column has holds; --columns hold=N gives one";
            warnings.push(unused.to_owned());
        }
        Ok(Self {
            skipped: start.skipped(),
            separator: start.separator,
            has_header: !names.0.is_empty(),
            width: *width,
            time: time.ok_or("there is no time column")?,
            mode,
            hold,
            wait,
            client,
            lock: names.lock().filter(is_unchosen),
            filters,
            warnings,
        })
    }
}

/// The first line that names the columns.
fn by_names(head: &Head, options: &ReadOptions) -> Option<Start> {
    let first = |separators: &[Separator], is_header: &dyn Fn(&Start) -> bool| {
        let mut lines = head
            .lines(0)
            .filter(|line| line.1.iter().any(u8::is_ascii_alphabetic));
        lines.find_map(|(index, line)| {
            let suited = separators.iter().filter(|separator| separator.suits(line));
            let mut headers = suited.map(|&separator| Start::header(index, line, separator));
            headers.find(|header| header.has(Role::Time, options) && is_header(header))
        })
    };
    // A title may well have the word "time" between spaces, so then the next row must bear it out.
    let is_above_a_time = |header: &Start| {
        let row = head
            .rows(header.skipped())
            .next()
            .map(|row| header.separator.split(row.1));
        let time = header.names.place(Role::Time, options);
        let time = row
            .as_ref()
            .zip(time)
            .and_then(|(row, index)| row.get(index));
        time.is_some_and(|time| cells::is_time(time))
    };
    let has_mode = |header: &Start| header.has(Role::Mode, options);
    // Tabs may only be some of the blanks between cells.
    let is_sure = |header: &Start| header.separator != Separator::TAB || is_above_a_time(header);
    first(&Separator::MARKS, &has_mode)
        .filter(is_sure)
        .or_else(|| {
            first(&Separator::ALL, &|header| {
                has_mode(header) && is_above_a_time(header)
            })
        })
        .or_else(|| first(&Separator::MARKS, &has_mode))
        .or_else(|| first(&Separator::ALL, &is_above_a_time))
}

/// The first line that has a time in the column `time`, or its header.
fn by_first_row(
    head: &Head,
    time: usize,
    options: &ReadOptions,
) -> Result<Option<Start>, TraceError> {
    let mode = options
        .column(Role::Mode)
        .and_then(number)
        .and_then(|number| number.checked_sub(1));
    let has_time = |row: &[String]| row.get(time).is_some_and(|cell| cells::is_time(cell));
    let has_mode = |row: &[String]| {
        let cell = mode.and_then(|index| row.get(index));
        cell.is_some_and(|cell| options.meaning(cell).is_some())
    };
    let has_decimal_commas = options.decimal_mark == Some(DecimalMark::Comma);
    for (index, line) in head.rows(0) {
        let separators = Separator::ALL.into_iter().filter(|separator| {
            let is_in_numbers =
                has_decimal_commas && *separator == Separator::COMMA && !line.contains(&b'"');
            separator.suits(line) && !is_in_numbers
        });
        // A row with a bad time is still a row, and must not pass for a title.
        let readings = separators.map(|separator| (separator, separator.split(line)));
        let readings = readings.filter(|(_, row)| has_time(row) || has_mode(row));
        let Some((separator, row)) =
            readings.min_by_key(|(_, row)| (!has_time(row), !has_mode(row)))
        else {
            continue;
        };
        let mut start = Start::above(head, index, separator, &row);
        let counts_from = |first: usize| {
            row.iter()
                .zip(first..)
                .all(|(cell, n)| *cell == n.to_string())
        };
        let lacks_header = start.index == index;
        match options.has_header {
            Some(true) if lacks_header => start = Start::header(index, line, separator),
            Some(false) => (start.index, start.names) = (index, Names::default()),
            None if lacks_header && row.len() > 2 && (counts_from(0) || counts_from(1)) => {
                let problem = "this could be a request, or a header that numbers the columns; \
                               give --header no or --header yes";
                return Err(TraceError::at(index as u64 + 1, problem));
            }
            _ => {}
        }
        return Ok(Some(start));
    }
    Ok(None)
}
