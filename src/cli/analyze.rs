//! `critpath analyze`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::output;
use super::pictures::{Pictures, Shown};
use super::progress::Progress;
use crate::report::summary;
use crate::{Analysis, Moment, Result, Run, Window};

/// The trace that a command reads, and its part.
#[derive(Args)]
pub struct TraceArgs {
    /// A trace, or its folder, in any format that critpath reads
    pub trace: PathBuf,
    /// Start here: a time after the start of the trace (2.5s, 40ms), init or finalize
    #[arg(long, value_name = "T")]
    from: Option<Moment>,
    /// End here: a time after the start of the trace, init or finalize
    #[arg(long, value_name = "T")]
    to: Option<Moment>,
    #[command(flatten)]
    bound: super::bound::Bound,
}

impl TraceArgs {
    pub fn window(&self) -> Window {
        Window::new(self.from, self.to)
    }

    pub fn open(&self, progress: &Progress) -> Result<Run> {
        self.bound.apply(1);
        progress.read(&self.trace, || Run::open_window(&self.trace, self.window()))
    }
}

/// Find what held a run back, and what to fix
#[derive(Args)]
#[command(after_help = "Examples:
  critpath analyze my-trace
  critpath analyze scorep-run/traces.otf2 --from init --to finalize --html report.html
  mpirun -np 16 critpath analyze --distributed huge-trace --json")]
pub struct Analyze {
    #[command(flatten)]
    input: TraceArgs,
    #[command(flatten)]
    pictures: Pictures,
    /// Print all results as JSON
    #[arg(long)]
    json: bool,
    /// Share the ranks among the processes that an MPI launcher started, for a trace too large for one machine
    #[arg(long)]
    distributed: bool,
}

impl Analyze {
    pub fn run(self) -> Result<ExitCode> {
        if self.distributed {
            return self.run_distributed();
        }
        let progress = Progress::new(2);
        let run = self.input.open(&progress)?;
        let analysis = progress.step("analysing", || run.analyze());
        drop(progress);
        self.print(&analysis)?;
        self.pictures
            .write(Shown {
                analysed: Some((&run, &analysis)),
                ..Shown::default()
            })
            .map(|()| ExitCode::SUCCESS)
    }

    /// Every process gets the same result or the same error, and the first one prints it.
    fn run_distributed(&self) -> Result<ExitCode> {
        let partition = crate::distributed::join()?;
        // A launcher ends the job when a process fails, so MPI stays up until the first has spoken.
        let (speaks, _keeps_mpi) = (partition.index() == 0, partition.clone());
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        self.input.bound.apply(
            partition
                .gather(host.clone())
                .iter()
                .filter(|other| **other == host)
                .count(),
        );
        let outcome =
            Run::open_share(&self.input.trace, self.input.window(), partition).and_then(|run| {
                let analysis = run.analyze();
                let printed = if speaks {
                    self.print(&analysis)
                } else {
                    Ok(())
                };
                printed.and(self.pictures.write(Shown {
                    analysed: Some((&run, &analysis)),
                    ..Shown::default()
                }))
            });
        let Err(error) = outcome else {
            return Ok(ExitCode::SUCCESS);
        };
        Ok(if speaks {
            super::report(&error)
        } else {
            super::status_of(&error)
        })
    }

    fn print(&self, analysis: &Analysis) -> Result<()> {
        output::warn(analysis.warnings());
        output::print_result(self.json, analysis, summary::of_analysis)
    }
}
