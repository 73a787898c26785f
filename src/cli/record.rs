//! `critpath record`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use critpath_interface::{Limits, USUAL_SAMPLE_RATE};

use super::output;
use crate::Result;
use crate::record::{Options, record};
use crate::wording::quantity::{parse_bytes, parse_seconds};
use crate::wording::text::shell_quoted;
use crate::wording::units::{counted, three_digits};

/// Run an MPI job and record a trace of it
///
/// The program needs no recompiling. Its input and output are left alone, and the exit status is the job's.
#[derive(Args)]
#[command(after_help = "Examples:
  critpath record -o trace -- mpirun -np 4 ./app input.dat
  srun critpath record -o trace -- ./app input.dat")]
pub struct Record {
    /// The trace's folder [default: critpath-trace, or the next free critpath-trace-N]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,

    /// Also record the CPU time of the work between calls, which adds two system calls to each
    #[arg(long)]
    cpu_time: bool,

    /// Sample each rank's call stack this often a second, to name the functions that ran; 0 turns that off
    #[arg(long, value_name = "HZ", default_value_t = USUAL_SAMPLE_RATE, value_parser = clap::value_parser!(u32).range(..=10_000))]
    sample_rate: u32,

    /// Start recording this long after MPI_Init, such as 2min
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    after: Option<f64>,

    /// Record for this long, such as 30s. The job runs on
    #[arg(long = "for", value_name = "TIME", value_parser = super::predict::parse_length)]
    length: Option<f64>,

    /// Stop recording before the trace takes this much room, such as 2GB
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    max_size: Option<u64>,

    /// The launcher's command line, as you would type it; or the program's, where the launcher starts critpath
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    line: Vec<OsString>,
}

impl Record {
    pub fn run(self) -> Result<ExitCode> {
        let warn = |warning: &str| output::warn(&[warning.to_owned()]);
        let nanos = |time_s: Option<f64>| time_s.map_or(0, |time_s| (time_s.min(1e9) * 1e9) as u64);
        let limits = Limits {
            after: nanos(self.after),
            length: nanos(self.length),
            bytes: self.max_size.unwrap_or(0),
        };
        let recording = record(
            self.output,
            &self.line,
            Options {
                cpu_time: self.cpu_time,
                sample_rate: self.sample_rate,
                limits,
            },
            &warn,
        )?;
        if let Some(trace) = recording.trace {
            let (ranks, folder) = (
                counted(trace.recorded.into(), "rank"),
                recording.folder.display().to_string(),
            );
            let part = if trace.finished < trace.ranks {
                "an incomplete trace of "
            } else {
                ""
            };
            let (size, unit) = if trace.bytes < 1_000_000 {
                (1e3, "kB")
            } else {
                (1e6, "MB")
            };
            let size = three_digits(trace.bytes as f64 / size);
            output::note(&format!(
                "recorded {part}{ranks} ({size} {unit}). Next: critpath analyze {}",
                shell_quoted(&folder)
            ));
        }
        Ok(recording.status.pass_on())
    }
}
