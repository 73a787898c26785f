//! `critpath record`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::output;
use crate::Result;
use crate::record::{Options, USUAL_SAMPLE_RATE, record};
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

    /// The launcher's command line, as you would type it; or the program's, where the launcher starts critpath
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    line: Vec<OsString>,
}

impl Record {
    pub fn run(self) -> Result<ExitCode> {
        let warn = |warning: &str| output::warn(&[warning.to_owned()]);
        let recording = record(
            self.output,
            &self.line,
            Options { cpu_time: self.cpu_time, sample_rate: self.sample_rate },
            &warn,
        )?;
        if let Some(trace) = recording.trace {
            let (ranks, folder) =
                (counted(trace.recorded.into(), "rank"), recording.folder.display().to_string());
            let part = if trace.finished < trace.ranks { "an incomplete trace of " } else { "" };
            let (size, unit) = if trace.bytes < 1_000_000 { (1e3, "kB") } else { (1e6, "MB") };
            let size = three_digits(trace.bytes as f64 / size);
            output::note(&format!(
                "recorded {part}{ranks} ({size} {unit}). Next: critpath analyze {}",
                quoted(&folder)
            ));
        }
        Ok(recording.status.pass_on())
    }
}

/// As a shell would need it.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|character| character.is_alphanumeric() || "/._-".contains(character));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
