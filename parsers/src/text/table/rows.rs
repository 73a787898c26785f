//! Goes through the rows of a table, one window of its text at a time.

use std::ops::ControlFlow::{self, Break, Continue};

use super::delimited::Cursor;
use super::{Body, Cells, Table, holds_data, json};
use crate::ReadError;
use crate::text::quoted;

impl Table<'_> {
    /// Visits the rows that hold data, with their line numbers. Each is as wide as the header.
    ///
    /// Returns the line of a last row that was left out because the file ends in the middle of it.
    pub fn for_each_row(
        &self,
        mut visit: impl FnMut(u64, &Cells) -> Result<ControlFlow<()>, String>,
    ) -> Result<Option<u64>, ReadError> {
        let visit = |line, cells: &Cells| {
            visit(line, cells).map_err(|cause| ReadError::at_line(self.path, line, cause))
        };
        match self.body {
            Some(body) => self.for_each_delimited(body, visit),
            None => self.for_each_object(visit),
        }
    }

    fn for_each_object(
        &self,
        mut visit: impl FnMut(u64, &Cells) -> Result<ControlFlow<()>, ReadError>,
    ) -> Result<Option<u64>, ReadError> {
        let cut = json::for_each_object(self.text, |line, object| {
            let object = match object {
                Err(error) if error.is_eof() => return Ok(Break(Some(line))),
                Err(error) => return Err(ReadError::at_line(self.path, line, json::cause(&error))),
                Ok(object) if object.is_empty() => return Ok(Continue(())),
                Ok(object) => object,
            };
            let values = self.headings.iter().map(|name| object.get(&name.text));
            let cells: Vec<_> = values
                .map(|value| value.map_or("".into(), |&raw| json::cell(raw)))
                .collect();
            Ok(visit(line, &cells)?.map_break(|()| None))
        })?;
        Ok(cut.flatten())
    }

    fn for_each_delimited(
        &self,
        body: Body,
        mut visit: impl FnMut(u64, &Cells) -> Result<ControlFlow<()>, ReadError>,
    ) -> Result<Option<u64>, ReadError> {
        let width = self.headings.len();
        let mut narrowest = usize::MAX;
        let mut to_skip = body.offset;
        let mut next_line = body.line;
        let cut = self.text.scan(|window| {
            let skipped = to_skip.min(window.text.len());
            to_skip -= skipped;
            let mut cursor = Cursor::new(&window.text[skipped..], body.separator, next_line);
            let mut cells = Vec::new();
            loop {
                let used = window.text.len() - cursor.rest.len();
                next_line = cursor.line;
                let row = cursor.next_row(&mut cells);
                let Some(line) = row.filter(|_| window.is_last || cursor.is_sure()) else {
                    return Ok(Continue(used));
                };
                if !holds_data(&cells) || self.is_header(&cells) {
                    continue;
                }
                let is_unended = cursor.rest.is_empty() && !window.text.ends_with(['\n', '\r']);
                if is_unended && narrowest != usize::MAX && cells.len() < narrowest.min(width) {
                    return Ok(Break(Some(line)));
                }
                narrowest = narrowest.min(cells.len());
                if let Some(extra) = cells.iter().skip(width).find(|cell| !cell.is_empty()) {
                    let cause = beyond_the_columns(extra, width, body.separator);
                    return Err(ReadError::at_line(self.path, line, cause));
                }
                cells.resize(width, "".into());
                if visit(line, &cells)?.is_break() {
                    return Ok(Break(None));
                }
            }
        })?;
        Ok(cut.flatten())
    }

    fn is_header(&self, cells: &Cells) -> bool {
        let mut pairs = cells.iter().zip(&self.headings);
        self.has_header && pairs.all(|(cell, name)| *cell == name.text)
    }
}

fn beyond_the_columns(cell: &str, width: usize, separator: char) -> String {
    let advice = match separator {
        ',' => "; a decimal comma needs quotes around its number",
        _ => "",
    };
    format!("{} lies beyond the {width} columns{advice}", quoted(cell))
}
