//! Aligned columns for the terminal.

use std::fmt;

use crate::wording::text::printable;

/// A table whose cells are made printable. Columns are right-aligned unless named in `left_aligned`.
pub struct Table {
    rows: Vec<Vec<String>>,
    left_aligned: Vec<usize>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut table = Self {
            rows: Vec::new(),
            left_aligned: Vec::new(),
        };
        table.row(header);
        table
    }

    /// The first row is the header.
    pub fn of(rows: Vec<Vec<String>>) -> Self {
        let mut table = Self {
            rows: Vec::new(),
            left_aligned: Vec::new(),
        };
        rows.into_iter().for_each(|row| table.row(row));
        table
    }

    pub fn left_aligned(mut self, columns: &[usize]) -> Self {
        self.left_aligned = columns.to_vec();
        self
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.rows.push(
            cells
                .into_iter()
                .map(|cell| printable(cell.as_ref()))
                .collect(),
        );
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut widths = vec![0; self.rows.iter().map(Vec::len).max().unwrap_or(0)];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.chars().count().max(*width);
            }
        }
        for row in &self.rows {
            let mut line = String::new();
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                let left = self.left_aligned.contains(&column);
                line += &if left {
                    format!("  {cell:<width$}")
                } else {
                    format!("  {cell:>width$}")
                };
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}
