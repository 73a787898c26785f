//! A table as people save it: any separator, a title above the header, comments and empty rows.

mod delimited;
mod heading;
mod json;
mod mark;
mod rows;

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::path::Path;

use self::delimited::{Cursor, MAX_COLUMNS, SEPARATORS};
pub use self::heading::Heading;
pub use self::json::broken_start;
pub use self::mark::MarkEvidence;
use super::number::{self, Mark, Unit};
use super::quoted;
use super::stream::Text;
use crate::ReadError;

/// The rows that are searched for the header.
const PREAMBLE: usize = 200;

pub type Cells<'a> = [Cow<'a, str>];

pub struct Table<'a> {
    pub path: &'a Path,
    /// Without a header, the columns are called "1", "2" and so on.
    pub headings: Vec<Heading>,
    pub has_header: bool,
    text: Text<'a>,
    /// None for JSON.
    body: Option<Body>,
}

/// The rows after the header.
#[derive(Clone, Copy)]
struct Body {
    separator: char,
    /// Where in the text they begin, in bytes.
    offset: usize,
    line: u64,
}

/// Whether the start of a text has all the rows that may be a header, and one more for its units.
fn holds_preamble(head: &str) -> bool {
    SEPARATORS.iter().all(|&separator| {
        let mut cursor = Cursor::new(head, separator, 1);
        let mut cells = Vec::new();
        (0..=PREAMBLE).all(|_| cursor.next_row(&mut cells).is_some() && cursor.is_sure())
    })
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
        // Only reading a file can fail.
        Self::find_in(path, Text::Whole(text), merit).ok().flatten()
    }

    pub fn find_in(
        path: &'a Path,
        text: Text<'a>,
        merit: impl Fn(&[Heading]) -> usize,
    ) -> Result<Option<Self>, ReadError> {
        let found = text.scan(|head| {
            let is_json = json::is_json(head.text);
            if is_json == Some(true) {
                return Self::of_json(path, text).map(|table| ControlFlow::Break(Some(table)));
            }
            if !(head.is_last || is_json.is_some() && holds_preamble(head.text)) {
                return Ok(ControlFlow::Continue(0));
            }
            let split = |&separator| Self::split_at(path, text, head.text, separator, &merit);
            let tables = SEPARATORS.iter().rev().filter_map(split);
            let best = tables.max_by_key(|(score, _)| *score);
            Ok(ControlFlow::Break(best.map(|(_, table)| table)))
        })?;
        Ok(found.flatten())
    }

    /// Its columns are the keys of all objects.
    fn of_json(path: &'a Path, text: Text<'a>) -> Result<Self, ReadError> {
        let mut keys = std::collections::BTreeSet::new();
        json::for_each_object(text, |_, object| {
            let Ok(object) = object else {
                return Ok(ControlFlow::Break(()));
            };
            let room = MAX_COLUMNS.saturating_sub(keys.len());
            keys.extend(object.into_keys().take(room));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Self {
            path,
            headings: keys.iter().map(|key| Heading::new(key)).collect(),
            has_header: true,
            text,
            body: None,
        })
    }

    /// The table that `separator` gives, scored by its header, and then by how its rows fit.
    fn split_at(
        path: &'a Path,
        text: Text<'a>,
        head: &str,
        separator: char,
        merit: impl Fn(&[Heading]) -> usize,
    ) -> Option<((usize, usize), Self)> {
        let mut cursor = Cursor::new(head, separator, 1);
        let mut cells = Vec::new();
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
            body: Some(Body {
                separator,
                offset: head.len() - body.rest.len(),
                line: body.line,
            }),
        };
        (separator != ' ' || fitting > 0 || score > 2).then_some(((score, fitting), table))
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
