//! The words for what a sweep tells as it goes.

use std::fmt::{Display, Formatter, Result};

use crate::scale::news::{News, Step};
use crate::wording::units::{counted, duration};

impl Display for News<'_> {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match *self {
            Self::Begins { folder, runs, kept } => {
                let folder = folder.display();
                let runs = counted(runs as u64, "run");
                match kept {
                    0 => write!(f, "recording {runs} into {folder}"),
                    _ => write!(f, "resuming: {folder} holds {kept} of {runs} already"),
                }
            }
            Self::RunBegins {
                step,
                ranks,
                repeat,
            } => {
                write!(f, "{step} {}, run {repeat}", counted(ranks.into(), "rank"))
            }
            Self::RunEnded { step, elapsed_s } => {
                write!(f, "{step} took {} with its launch", duration(elapsed_s))
            }
            Self::OfRecorder(warning) => write!(f, "warning: {warning}"),
            Self::OtherRanks { asked, started } => {
                let started = counted(started.into(), "rank");
                write!(f, "warning: the run for {asked} had {started}")
            }
        }
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "[{}/{}]", self.number, self.runs)
    }
}
