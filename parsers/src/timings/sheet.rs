//! One table of a file, as cells of text.

use std::ops::ControlFlow;
use std::path::Path;

use crate::ReadError;
use crate::text::number::{self, Mark};
use crate::text::table::{Heading, Table, is_missing, listed};

const MAX_CELLS: usize = 10_000_000;

/// Its line in the file, and a cell for each heading.
pub type Row = (u64, Vec<String>);

pub struct Sheet {
    /// That of its worksheet or section, or empty.
    pub name: String,
    pub headings: Vec<Heading>,
    pub has_header: bool,
    pub usual_mark: Mark,
    /// A row without a value is one of another metric, and no gap.
    pub has_rows_for_each_metric: bool,
    pub rows: Vec<Row>,
    pub warnings: Vec<String>,
}

impl Sheet {
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>, rows: Vec<Row>) -> Self {
        let headings = headings
            .into_iter()
            .map(|text| Heading::new(text.as_ref()))
            .collect();
        Self {
            name: String::new(),
            headings,
            has_header: true,
            usual_mark: Mark::Point,
            has_rows_for_each_metric: false,
            rows,
            warnings: Vec::new(),
        }
    }

    pub fn parse(
        path: &Path,
        text: &str,
        merit: &dyn Fn(&[Heading]) -> usize,
    ) -> Result<Option<Self>, ReadError> {
        let Some(table) = Table::find(path, text, merit) else {
            return Ok(None);
        };
        let mut rows: Vec<Row> = Vec::new();
        let cut = table.for_each_row(|line, cells| {
            rows.push((line, cells.iter().map(|cell| cell.to_string()).collect()));
            let fits = rows.len() * cells.len() <= MAX_CELLS;
            fits.then_some(ControlFlow::Continue(()))
                .ok_or_else(|| format!("a table holds at most {MAX_CELLS} cells"))
        })?;
        let warnings = Vec::from_iter(
            cut.map(|line| format!("line {line}: the row is not whole, and was left out")),
        );
        Ok(Some(Self {
            name: String::new(),
            usual_mark: table.usual_mark(),
            has_rows_for_each_metric: false,
            has_header: table.has_header,
            headings: table.headings,
            rows,
            warnings,
        }))
    }

    /// A column's filled cells.
    pub fn values(&self, column: usize) -> Vec<&str> {
        self.rows
            .iter()
            .map(|(_, cells)| cells[column].as_str())
            .filter(|cell| !is_missing(cell))
            .collect()
    }

    pub fn varies(&self, column: usize) -> bool {
        self.values(column)
            .windows(2)
            .any(|pair| pair[0] != pair[1])
    }

    pub fn all(&self, test: impl Fn(&Heading) -> bool) -> Vec<usize> {
        (0..self.headings.len())
            .filter(|&column| test(&self.headings[column]))
            .collect()
    }

    /// The first column with one of these keys.
    pub fn find(&self, keys: &[&str]) -> Option<usize> {
        self.headings
            .iter()
            .position(|heading| keys.contains(&heading.key().as_str()))
    }

    pub fn add_column(&mut self, heading: Heading, cell: impl Fn(&[String]) -> String) {
        self.headings.push(heading);
        self.rows
            .iter_mut()
            .for_each(|(_, cells)| cells.push(cell(cells)));
    }

    pub fn listed(&self, columns: impl IntoIterator<Item = usize>) -> String {
        listed(&self.headings, columns)
    }
}

/// A number in a column whose decimal mark is not known.
pub fn loose_number(cell: &str) -> Option<f64> {
    let read = |mark| number::time(cell, number::Unit::SECOND, mark);
    read(Mark::Point)
        .or_else(|| read(Mark::Comma))
        .map(number::Fixed::to_f64)
}
