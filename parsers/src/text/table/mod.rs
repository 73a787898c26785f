//! A table as people save it: any separator, a title above the header, comments and empty rows.

mod delimited;
mod heading;
mod json;
mod mark;

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::path::Path;

use self::delimited::{Cursor, MAX_COLUMNS, SEPARATORS};
pub use self::heading::Heading;
pub use self::json::broken_start;
pub use self::mark::MarkEvidence;
use super::number::{self, Mark, Unit};
use super::quoted;
use crate::ReadError;

/// The rows that are searched for the header.
const PREAMBLE: usize = 200;

pub type Cells<'a> = [Cow<'a, str>];

pub struct Table<'a> {
    pub path: &'a Path,
    /// Without a header, the columns are called "1", "2" and so on.
    pub headings: Vec<Heading>,
    pub has_header: bool,
    text: &'a str,
    /// The rows after the header, or none for JSON.
    body: Option<Cursor<'a>>,
}

pub fn is_numeric(cell: &str) -> bool {
    [Mark::Point, Mark::Comma]
        .iter()
        .any(|&mark| number::time(cell, Unit::SECOND, mark).is_some())
}

/// Neither empty, nor a comment, nor a rule such as `---|---`.
fn holds_data(cells: &Cells) -> bool {
    let is_rule = |cell: &Cow<str>| cell.bytes().all(|byte| b"-=+:".contains(&byte));
    !cells.iter().all(is_rule) && !is_comment(&cells[0])
}

/// A Markdown fence counts too.
fn is_comment(line: &str) -> bool {
    ["#", "//", "```"].iter().any(|mark| line.starts_with(mark))
}

/// Joins a row of units, such as `-,(ms)`, to the header above it.
fn take_units(headings: &mut [Heading], body: &mut Cursor) {
    let (mut after, mut cells) = (*body, Vec::new());
    after.next_row(&mut cells);
    let unit = |cell: &str| cell.trim_matches(['(', ')', '[', ']']).to_owned();
    let is_unit = |cell: &Cow<str>| Unit::named(&unit(cell)).is_some();
    if cells.iter().any(is_unit) && !cells.iter().any(|cell| is_numeric(cell)) {
        for (heading, cell) in headings
            .iter_mut()
            .zip(&cells)
            .filter(|(name, cell)| name.unit().is_none() && is_unit(cell))
        {
            *heading = Heading::new(&format!("{} ({})", heading.text, unit(cell)));
        }
        *body = after;
    }
}

/// The ways in which a file writes that a cell has no value.
pub fn is_missing(cell: &str) -> bool {
    const SPELLINGS: [&str; 11] = [
        "", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none",
    ];
    cell.len() <= 4
        && SPELLINGS
            .iter()
            .any(|spelling| spelling.eq_ignore_ascii_case(cell))
}

impl<'a> Table<'a> {
    /// Finds the separator and the header. `merit` says how much a row looks like the header that is wanted.
    pub fn find(
        path: &'a Path,
        text: &'a str,
        merit: impl Fn(&[Heading]) -> usize,
    ) -> Option<Self> {
        if json::is_json(text) {
            let mut keys = std::collections::BTreeSet::new();
            for object in json::objects(text).map_while(|(_, object)| object.ok()) {
                keys.extend(
                    object
                        .into_keys()
                        .take(MAX_COLUMNS.saturating_sub(keys.len())),
                );
            }
            let headings = keys.iter().map(|key| Heading::new(key)).collect();
            return Some(Self {
                path,
                headings,
                has_header: true,
                text,
                body: None,
            });
        }
        let tables = SEPARATORS
            .iter()
            .rev()
            .filter_map(|&separator| Self::split_at(path, text, separator, &merit));
        tables
            .max_by_key(|(score, _)| *score)
            .map(|(_, table)| table)
    }

    /// The table that `separator` gives, scored by its header, and then by how its rows fit.
    fn split_at(
        path: &'a Path,
        text: &'a str,
        separator: char,
        merit: impl Fn(&[Heading]) -> usize,
    ) -> Option<((usize, usize), Self)> {
        let (mut cursor, mut cells) = (
            Cursor {
                rest: text,
                separator,
                line: 1,
            },
            Vec::new(),
        );
        let filled = |cells: &Cells| cells.iter().filter(|cell| !cell.is_empty()).count();
        let (mut header, mut first_numbers, mut fitting) =
            (None::<(usize, Vec<Heading>, Cursor)>, None, 0);
        for _ in 0..PREAMBLE {
            let before = cursor;
            let Some(_) = cursor.next_row(&mut cells) else {
                break;
            };
            let numbers = cells.iter().filter(|cell| is_numeric(cell)).count();
            if numbers >= 2 && holds_data(&cells) {
                first_numbers.get_or_insert((before, cells.len()));
                fitting += usize::from(
                    header
                        .as_ref()
                        .is_none_or(|(_, names, _)| names.len() == cells.len()),
                );
            }
            if filled(&cells) < 2
                || numbers >= 2
                    && cells
                        .iter()
                        .find(|c| !c.is_empty())
                        .is_some_and(|c| is_numeric(c))
            {
                continue;
            }
            // gnuplot's header is a comment.
            let names = cells
                .iter()
                .skip(usize::from(separator == ' ' && cells[0] == "#"));
            let headings: Vec<_> = names.map(|cell| Heading::new(cell)).collect();
            let score = merit(&headings);
            let is_better = |best: usize| score > best || score == best && fitting == 0;
            let may_head =
                score > 1 || first_numbers.is_none() && (score > 0 || holds_data(&cells));
            if may_head && header.as_ref().is_none_or(|(best, ..)| is_better(*best)) {
                (header, fitting) = (Some((score, headings, cursor)), 0);
            }
        }
        let has_header = header.is_some();
        header
            .iter_mut()
            .for_each(|(_, headings, body)| take_units(headings, body));
        let (score, headings, body) = header.or_else(|| {
            let (body, width) = first_numbers?;
            Some((
                0,
                (1..=width)
                    .map(|column| Heading::new(&column.to_string()))
                    .collect(),
                body,
            ))
        })?;
        // Blanks split any sentence, so they count as a separator only where rows of numbers bear them out.
        let table = Self {
            path,
            headings,
            has_header,
            text,
            body: Some(body),
        };
        (separator != ' ' || fitting > 0 || score > 2).then_some(((score, fitting), table))
    }

    /// Visits the rows that hold data, with their line numbers. Each is as wide as the header.
    ///
    /// Returns the line of a last row that was left out because the file ends in the middle of it.
    pub fn for_each_row(
        &self,
        mut visit: impl FnMut(u64, &Cells<'a>) -> Result<ControlFlow<()>, String>,
    ) -> Result<Option<u64>, ReadError> {
        let failed = |line, cause: String| ReadError::at_line(self.path, line, cause);
        let (mut cells, width) = (Vec::new(), self.headings.len());
        let Some(mut cursor) = self.body else {
            for (line, object) in json::objects(self.text) {
                let object = match object {
                    Err(error) if error.is_eof() => return Ok(Some(line)),
                    object => object.map_err(|error| failed(line, json::cause(&error)))?,
                };
                cells.clear();
                let cell = |heading: &Heading| {
                    object
                        .get(&heading.text)
                        .map_or("".into(), |&raw| json::cell(raw))
                };
                cells.extend(self.headings.iter().map(cell));
                if !object.is_empty()
                    && visit(line, &cells)
                        .map_err(|cause| failed(line, cause))?
                        .is_break()
                {
                    break;
                }
            }
            return Ok(None);
        };
        let mut narrowest = usize::MAX;
        while let Some(line) = cursor.next_row(&mut cells) {
            let repeats_header = || {
                cells
                    .iter()
                    .zip(&self.headings)
                    .all(|(cell, name)| *cell == name.text)
            };
            if !holds_data(&cells) || self.has_header && repeats_header() {
                continue;
            }
            let is_unended = cursor.rest.is_empty() && !self.text.ends_with(['\n', '\r']);
            if is_unended && narrowest != usize::MAX && cells.len() < narrowest.min(width) {
                return Ok(Some(line));
            }
            narrowest = narrowest.min(cells.len());
            if let Some(extra) = cells.iter().skip(width).find(|cell| !cell.is_empty()) {
                let advice = if cursor.separator == ',' {
                    "; a decimal comma needs quotes around its number"
                } else {
                    ""
                };
                return Err(failed(
                    line,
                    format!("{} lies beyond the {width} columns{advice}", quoted(extra)),
                ));
            }
            cells.resize(width, "".into());
            if visit(line, &cells)
                .map_err(|cause| failed(line, cause))?
                .is_break()
            {
                break;
            }
        }
        Ok(None)
    }

    /// The decimal mark of some columns, and a warning if it is a guess. `advice` says how to settle a doubt.
    pub fn mark(
        &self,
        columns: &[usize],
        advice: &str,
    ) -> Result<(Mark, Option<String>), ReadError> {
        let mut evidence = MarkEvidence::default();
        self.for_each_row(|line, cells| {
            columns
                .iter()
                .for_each(|&column| evidence.add(line, &cells[column]));
            Ok(if evidence.is_settled() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            })
        })?;
        evidence
            .mark(self.usual_mark(), advice)
            .map_err(|(line, cause)| ReadError::at_line(self.path, line, cause))
    }

    /// Semicolons come from the countries that write a decimal comma.
    pub fn usual_mark(&self) -> Mark {
        if self.body.is_some_and(|body| body.separator == ';') {
            Mark::Comma
        } else {
            Mark::Point
        }
    }

    /// The columns' names, for a message.
    pub fn listed(&self, columns: impl IntoIterator<Item = usize>) -> String {
        listed(&self.headings, columns)
    }
}

pub fn listed(headings: &[Heading], columns: impl IntoIterator<Item = usize>) -> String {
    let names = columns
        .into_iter()
        .map(|column| &headings[column].text)
        .filter(|name| !name.is_empty());
    names
        .take(20)
        .map(|name| quoted(name))
        .collect::<Vec<_>>()
        .join(", ")
}
