//! `critpath scale`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, value_parser};

use super::output;
use super::predict::{Common, parse_ranks};
use crate::scale::Sweep;
use crate::{Comparer, Comparison, Result, Run};

/// Record a program at several numbers of ranks, and compare its speedup with the models
///
/// Every trace is kept. After an interruption, the same command carries on where it stopped.
#[derive(Args)]
#[command(after_help = "Examples:
  critpath scale --ranks 1,2,4,8 -- mpirun -np {ranks} ./app input.dat
  critpath scale --ranks 1,2,4,8,16 --predict 64 -- mpirun --oversubscribe -np {ranks} ./app")]
pub struct Scale {
    /// The numbers of ranks to run
    #[arg(long, required = true, value_name = "N,...", value_delimiter = ',', value_parser = parse_ranks)]
    ranks: Vec<u32>,
    /// How often to run each
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..=1000))]
    repeat: u32,
    /// The folder for the traces [default: critpath-scale, or critpath-scale-N if that holds another sweep]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// The numbers of ranks to predict [default: doublings, as far as the runs can be trusted]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = parse_ranks)]
    predict: Vec<u32>,
    /// Record CPU times in every run [default: where ranks outnumber this machine's cores]
    #[arg(long)]
    cpu_time: bool,
    #[command(flatten)]
    common: Common,
    /// The launcher's command line, with {ranks} for the number of ranks
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    line: Vec<OsString>,
}

impl Scale {
    pub fn run(mut self) -> Result<()> {
        self.ranks.sort_unstable();
        self.ranks.dedup();
        let always = self.cpu_time || self.common.dedicated;
        let sweep = Sweep {
            line: &self.line,
            ranks: &self.ranks,
            repeats: self.repeat,
            folder: self.output.as_deref(),
            cpu_time: (always || self.common.wall_time).then_some(always),
            tell: &|news| output::note(&news.to_string()),
        };
        let mut comparer = Comparer::new(self.common.options(self.predict));
        sweep
            .run()?
            .iter()
            .try_for_each(|trace| comparer.add_repeat(&Run::open(trace)?))?;
        let prediction = comparer.predictor.clone().predict()?;
        let comparison = comparer.compare().ok();
        output::warn(
            comparison
                .as_ref()
                .filter(|it| !it.comparable)
                .map_or(&[], Comparison::warnings),
        );
        self.common.report(&prediction, comparison.as_ref())
    }
}
