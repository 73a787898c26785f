//! `critpath compare`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Args;

use super::output;
use super::pictures::{Pictures, Shown};
use super::predict::parse_within;
use super::progress::Progress;
use crate::report::comparison;
use crate::{Comparer, Error, Moment, Result, Run, Window, scale};

const TOO_SLOW: u8 = 3;

/// Compare runs: what a change did, or what stops the program from scaling
#[derive(Args)]
#[command(after_help = "Examples:
  critpath compare before after --html change.html
  critpath compare old-1 old-2 old-3 --after new-1 new-2 new-3 --fail-slower 5%
  critpath compare trace-2 trace-4 trace-8
  critpath compare critpath-scale --weak")]
pub struct Compare {
    /// Traces, the reference first. A folder of traces holds repeats, or a sweep
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// Repeats after a change. The traces before this option are then repeats too
    #[arg(long, value_name = "TRACE", num_args = 1..)]
    after: Vec<PathBuf>,
    /// The problem grows with the processors, so that each one's work stays the same
    #[arg(long)]
    weak: bool,
    /// Exit with status 3 if the last run is slower than the first by more than this, such as 5%
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    fail_slower: Option<f64>,
    /// Start each trace here: a time after its start, init or finalize
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// End each trace here: a time after its start, init or finalize
    #[arg(long, value_name = "T")]
    to: Option<Moment>,
    #[command(flatten)]
    bound: super::bound::Bound,
    #[command(flatten)]
    pictures: Pictures,
    /// Print all results as JSON
    #[arg(long)]
    json: bool,
}

/// A bare 5 would allow 500%, which nobody means.
fn parse_share(text: &str) -> std::result::Result<f64, String> {
    let most = if text.trim().ends_with('%') {
        1e6
    } else {
        0.999
    };
    parse_within(text, 0.0, most).map_err(|_| "expected a share such as 5% or 0.05".to_owned())
}

fn traces_in(input: &Path) -> Vec<PathBuf> {
    let swept = Some(scale::runs_in(input)).filter(|runs| !runs.is_empty());
    swept.unwrap_or_else(|| critpath_parsers::traces_in(input))
}

impl Compare {
    fn inputs(&self) -> Vec<Vec<PathBuf>> {
        let each = |inputs: &[PathBuf]| {
            inputs
                .iter()
                .map(|input| traces_in(input))
                .collect::<Vec<_>>()
        };
        if self.after.is_empty() {
            each(&self.traces)
        } else {
            vec![each(&self.traces).concat(), each(&self.after).concat()]
        }
    }

    pub fn run(self) -> Result<ExitCode> {
        self.bound.apply(1);
        let (inputs, window) = (self.inputs(), Window::new(self.from, self.to));
        let mut comparer = if self.weak {
            Comparer::default().weak()
        } else {
            Comparer::default()
        };
        let progress = Progress::new(inputs.iter().map(Vec::len).sum());
        for (index, trace) in inputs.iter().flat_map(|traces| traces.iter().enumerate()) {
            let add = if index == 0 {
                Comparer::add_run
            } else {
                Comparer::add_repeat
            };
            progress.read(trace, || {
                add(&mut comparer, &Run::open_window(trace, window)?)
            })?;
        }
        let comparison = comparer.compare()?;
        drop(progress);
        output::warn(comparison.warnings());
        output::print_result(self.json, &comparison, comparison::summary)?;
        self.pictures.write(Shown {
            comparison: Some(&comparison),
            ..Shown::default()
        })?;
        let Some(allowed) = self.fail_slower else {
            return Ok(ExitCode::SUCCESS);
        };
        match comparison.slowdown() {
            None => Err(Error::Input(
                "--fail-slower cannot judge runs that cannot be compared".to_owned(),
            )),
            Some(slowdown) if slowdown > allowed => {
                output::note(&comparison::too_slow(slowdown, allowed));
                Ok(ExitCode::from(TOO_SLOW))
            }
            Some(_) => Ok(ExitCode::SUCCESS),
        }
    }
}
