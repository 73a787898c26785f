//! `critpath export`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use serde_json::json;

use super::output;
use crate::{Error, ExportFormat, Moment, Result, Run, Window};

#[derive(Clone, Copy, ValueEnum)]
enum Target {
    /// A timeline for ui.perfetto.dev, with message arrows and the critical path
    Perfetto,
    /// A folder of tables: calls, messages, waits, tasks, samples and path
    Parquet,
    /// The same tables as CSV
    Csv,
    /// The event table, which critpath reads back; JSON Lines if the path ends in .jsonl
    Events,
    /// The space-time graph of a small run, for Graphviz
    Dot,
    /// Folded stacks for flame-graph tools: the critical path, and all other work
    Folded,
}

/// Write a trace for Perfetto, data frames, spreadsheets, flame graphs or Graphviz
#[derive(Args)]
#[command(after_help = "Examples:
  critpath export my-trace --format perfetto -o timeline.json
  critpath export my-trace --format parquet -o tables
  critpath export my-trace --format dot --from 1.2s --until 1.21s -o - | dot -Tsvg > graph.svg")]
pub struct Export {
    /// A trace, or its folder, in any format that critpath reads
    trace: PathBuf,
    /// What to write
    #[arg(long, visible_alias = "to", value_name = "FORMAT", ignore_case = true)]
    format: Target,
    /// The file to write, the folder for tables, or - for standard output
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
    /// Start here: a time after the start of the trace (2.5s, 40ms), init or finalize
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// End here: a time after the start of the trace, init or finalize
    #[arg(long, value_name = "T")]
    until: Option<Moment>,
    #[command(flatten)]
    bound: super::bound::Bound,
    /// List the files written as JSON
    #[arg(long)]
    json: bool,
}

impl Export {
    pub fn run(self) -> Result<()> {
        let format = match self.format {
            Target::Perfetto => ExportFormat::Perfetto,
            Target::Parquet => ExportFormat::Parquet,
            Target::Csv => ExportFormat::Csv,
            Target::Events => ExportFormat::Events,
            Target::Dot => ExportFormat::Dot,
            Target::Folded => ExportFormat::Folded,
        };
        let is_piped = self.output.as_os_str() == "-";
        if is_piped && self.json {
            return Err(Error::Usage(
                "--json and -o - would both write to standard output".to_owned(),
            ));
        }
        self.bound.apply(1);
        format.check(&self.output)?;
        let run = Run::open_window(&self.trace, Window::new(self.from, self.until))?;
        output::warn(run.warnings());
        let files: Vec<_> = run
            .export(format, &self.output)?
            .iter()
            .map(|file| file.display().to_string())
            .collect();
        if self.json {
            return output::print_json(
                &json!({ "schema": 1, "files": files, "warnings": run.warnings() }),
            );
        }
        if !is_piped {
            output::note(&format!("wrote {}", files.join(", ")));
        }
        Ok(())
    }
}
