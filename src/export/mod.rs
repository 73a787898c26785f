//! Writes a run in the formats of other tools.

mod dot;
mod events;
mod files;
mod folded;
mod pairs;
mod perfetto;
mod segments;
#[cfg(feature = "tables")]
mod tables;

use std::path::{Path, PathBuf};

use crate::run::stacks::FunctionSource;
use crate::wording::text::printable;
use crate::{Error, Result, Run};

/// What [`Run::export`] writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// Trace Event JSON, with message arrows and the critical path as a track.
    Perfetto,
    /// A folder of Parquet tables: calls, messages, waits, tasks, samples and the path.
    Parquet,
    /// The same tables as CSV.
    Csv,
    /// The event table, which critpath reads back: JSON Lines if the path ends in `.jsonl`, or else CSV.
    Events,
    /// The space-time graph of a small run, for Graphviz.
    Dot,
    /// Folded stacks for flame-graph tools, under one root for the critical path and one for all other work.
    Folded,
}

impl ExportFormat {
    /// Refuses what cannot be written, before a large trace is read for it.
    pub(crate) fn check(self, path: &Path) -> Result<()> {
        match self {
            Self::Parquet | Self::Csv if !cfg!(feature = "tables") => Err(Error::Usage(
                "this critpath was built without Parquet and CSV tables; install it again with the cargo feature \
                 `tables`, which is on by default, or use --to events"
                    .to_owned(),
            )),
            Self::Parquet | Self::Csv if files::is_standard_output(path) => {
                Err(Error::Usage("the tables are several files, so -o must name a folder".to_owned()))
            }
            _ => Ok(()),
        }
    }
}

impl Run {
    /// Writes the run, or its window, to `path`, and returns the files written. `-` is standard output.
    ///
    /// A file that exists is replaced only once the new one is whole, and the trace itself never is.
    pub fn export(&self, format: ExportFormat, path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
        let path = path.as_ref();
        format.check(path)?;
        let is_json = path
            .extension()
            .is_some_and(|end| ["jsonl", "ndjson", "json"].iter().any(|own| end == *own));
        match format {
            ExportFormat::Perfetto => files::write(self, path, |out| perfetto::write(self, out))?,
            ExportFormat::Events => {
                files::write(self, path, |out| events::write(self, is_json, out))?
            }
            ExportFormat::Folded if self.functions == FunctionSource::None => {
                return Err(Error::at(
                    &self.path,
                    "the trace has neither stack samples nor functions, so it has no stacks",
                ));
            }
            ExportFormat::Folded => files::write(self, path, |out| folded::write(self, out))?,
            ExportFormat::Dot => {
                dot::check_size(self)?;
                files::write(self, path, |out| dot::write(self, out))?;
            }
            #[cfg(feature = "tables")]
            ExportFormat::Parquet | ExportFormat::Csv => return tables::write(self, format, path),
            #[cfg(not(feature = "tables"))]
            ExportFormat::Parquet | ExportFormat::Csv => return Ok(Vec::new()),
        }
        Ok(vec![path.to_owned()])
    }
}

/// A name for a CSV file: no escape code for a terminal, and no formula for a spreadsheet.
fn inert(name: &str) -> String {
    let name = printable(name.trim());
    if name.starts_with(['=', '+', '-', '@', '\'']) {
        format!("'{name}")
    } else {
        name
    }
}

/// A count of thousandths or billionths, written exactly.
fn decimal(count: u64, places: u32) -> String {
    let (one, places) = (10u64.pow(places), places as usize);
    format!("{}.{:0places$}", count / one, count % one)
}
