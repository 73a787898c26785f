//! Writes tables as Parquet or CSV through polars, a batch of rows at a time.
//!
//! This crate is internal to critpath. It keeps polars, which is slow to build, behind a few plain types.

use std::io::{Error, Result, Write};

use polars::io::{csv, parquet};
use polars::prelude::{
    Column, CsvWriter, DataFrame, NamedFrom, ParquetCompression, ParquetWriter, SerWriter, Series,
};

/// Also the size of a Parquet row group.
const BATCH_ROWS: usize = 1 << 17;
/// Seconds to the nanosecond. With decimals even on 0, no reader takes a column for integers.
const DECIMALS: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Parquet,
    Csv,
}

/// A cell. Its variant gives the column's type, whether or not it holds a value.
#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    Integer(Option<i64>),
    Float(Option<f64>),
    Flag(bool),
    Text(Option<&'a str>),
}

enum Values {
    Integers(Vec<Option<i64>>),
    Floats(Vec<Option<f64>>),
    Flags(Vec<bool>),
    Texts(Vec<Option<String>>),
}

enum Sink<'a> {
    Parquet(Box<parquet::write::BatchedWriter<&'a mut dyn Write>>),
    Csv(Box<csv::write::BatchedWriter<&'a mut dyn Write>>),
}

pub struct TableWriter<'a> {
    columns: Vec<(&'static str, Values)>,
    rows: usize,
    sink: Sink<'a>,
}

fn take_frame(columns: &mut [(&'static str, Values)]) -> Result<DataFrame> {
    let column = |(name, values): &mut (&str, Values)| {
        Column::from(match values {
            Values::Integers(values) => Series::new((*name).into(), std::mem::take(values)),
            Values::Floats(values) => Series::new((*name).into(), std::mem::take(values)),
            Values::Flags(values) => Series::new((*name).into(), std::mem::take(values)),
            Values::Texts(values) => Series::new((*name).into(), std::mem::take(values)),
        })
    };
    DataFrame::new(columns.iter_mut().map(column).collect()).map_err(Error::other)
}

impl<'a> TableWriter<'a> {
    /// Each column is a name and a cell of its type.
    pub fn new(
        out: &'a mut dyn Write,
        format: Format,
        columns: &[(&'static str, Cell)],
    ) -> Result<Self> {
        let empty = |&(name, cell): &(&'static str, Cell)| match cell {
            Cell::Integer(_) => (name, Values::Integers(Vec::new())),
            Cell::Float(_) => (name, Values::Floats(Vec::new())),
            Cell::Flag(_) => (name, Values::Flags(Vec::new())),
            Cell::Text(_) => (name, Values::Texts(Vec::new())),
        };
        let mut columns: Vec<_> = columns.iter().map(empty).collect();
        let schema = take_frame(&mut columns)?.schema().clone();
        let sink = match format {
            Format::Parquet => (ParquetWriter::new(out)
                .with_compression(ParquetCompression::Zstd(None)))
            .batched(&schema)
            .map(|writer| Sink::Parquet(Box::new(writer))),
            Format::Csv => CsvWriter::new(out)
                .with_float_precision(Some(DECIMALS))
                .batched(&schema)
                .map(|writer| Sink::Csv(Box::new(writer))),
        };
        Ok(Self {
            columns,
            rows: 0,
            sink: sink.map_err(Error::other)?,
        })
    }

    pub fn push(&mut self, row: &[Cell]) -> Result<()> {
        for ((name, values), cell) in self.columns.iter_mut().zip(row) {
            match (values, *cell) {
                (Values::Integers(values), Cell::Integer(value)) => values.push(value),
                (Values::Floats(values), Cell::Float(value)) => values.push(value),
                (Values::Flags(values), Cell::Flag(value)) => values.push(value),
                (Values::Texts(values), Cell::Text(value)) => values.push(value.map(str::to_owned)),
                _ => {
                    return Err(Error::other(format!(
                        "{cell:?} is not of the type of the column {name}"
                    )));
                }
            }
        }
        self.rows += 1;
        if self.rows.is_multiple_of(BATCH_ROWS) {
            self.write_batch()
        } else {
            Ok(())
        }
    }

    fn write_batch(&mut self) -> Result<()> {
        let frame = take_frame(&mut self.columns)?;
        let written = match &mut self.sink {
            _ if frame.height() == 0 => Ok(()),
            Sink::Parquet(writer) => writer.write_batch(&frame),
            Sink::Csv(writer) => writer.write_batch(&frame),
        };
        written.map_err(Error::other)
    }

    pub fn finish(mut self) -> Result<()> {
        self.write_batch()?;
        let finished = match &mut self.sink {
            Sink::Parquet(writer) => writer.finish().map(drop),
            Sink::Csv(writer) => writer.finish(),
        };
        finished.map_err(Error::other)
    }
}

#[cfg(test)]
mod tests {
    use polars::prelude::{ParquetReader, SerReader};

    use super::*;

    fn written(format: Format, rows: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        let columns = [
            ("n", Cell::Integer(None)),
            ("t", Cell::Float(None)),
            ("name", Cell::Text(None)),
        ];
        let mut table = TableWriter::new(&mut bytes, format, &columns).unwrap();
        for row in 0..rows as i64 {
            let name = (row > 0).then_some("a, \"b\"");
            table
                .push(&[
                    Cell::Integer(Some(row)),
                    Cell::Float(Some(1e-9)),
                    Cell::Text(name),
                ])
                .unwrap();
        }
        table.finish().unwrap();
        bytes
    }

    #[test]
    fn parquet_reads_back_across_batches() {
        for rows in [0, BATCH_ROWS + 2] {
            let frame = ParquetReader::new(std::io::Cursor::new(written(Format::Parquet, rows)))
                .finish()
                .unwrap();
            assert_eq!(frame.shape(), (rows, 3));
            assert_eq!(
                frame["n"].i64().unwrap().iter().flatten().last(),
                (rows as i64 - 1 > 0).then(|| rows as i64 - 1)
            );
            assert_eq!(frame["name"].null_count(), rows.min(1));
        }
    }

    #[test]
    fn csv_has_a_header_even_without_rows() {
        assert_eq!(written(Format::Csv, 0), b"n,t,name\n");
        assert_eq!(
            written(Format::Csv, 2),
            b"n,t,name\n0,0.000000001,\n1,0.000000001,\"a, \"\"b\"\"\"\n"
        );
    }
}
