//! The words for the rows of a comparison, and for why it may mislead.

use std::fmt::{Display, Formatter, Result};

use crate::compare::caveat::{Caveat, Flaw, Objection, Source};
use crate::compare::result::ChangesBy;
use crate::compare::rows::Row;
use crate::wording::text::shorten;
use crate::wording::units::{counted, percent};

/// The most letters of a program's name, beside the path of its trace.
const PROGRAM_WIDTH: usize = 40;

impl Display for Row {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Named(name) => f.write_str(name),
            Self::CallIn { call, caller } => write!(f, "{call} in {caller}"),
            Self::Work(whereabouts) => write!(f, "work {whereabouts}"),
            Self::Gap(whereabouts) => whereabouts.fmt(f),
            Self::Asleep(whereabouts) => write!(f, "asleep or in I/O {whereabouts}"),
            Self::Preempted => f.write_str("pre-empted"),
            Self::InNoKnownFunction => f.write_str("work in no known function"),
            Self::WithoutSymbols(row) => write!(f, "{row}, without symbols"),
        }
    }
}

impl Display for ChangesBy {
    fn fmt(&self, f: &mut Formatter) -> Result {
        f.write_str(match self {
            Self::Function => "function",
            Self::Site => "site",
        })
    }
}

impl Display for Caveat {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::OnlyCommonSize { ranks } => write!(
                f,
                "only the runs on {} are compared, the most that every input has",
                counted((*ranks).into(), "rank")
            ),
            Self::LeftOut { path } => {
                let path = path.display();
                write!(f, "left out {path}, which is cut short or lacks a part")
            }
            Self::Incomparable(objection) => write!(f, "{objection}; no changes are given"),
            Self::DifferentNames { first, last } => write!(
                f,
                "the programs {first} and {last} are taken for versions of one; \
                 if they are different programs, the changes mean nothing"
            ),
            Self::SampledAlone { path } => write!(
                f,
                "{} has stack samples and another run has none or too few, \
                 so the changes are by site, not by function",
                path.display()
            ),
            Self::OfTrace { path, flaw } => write!(f, "{}: {flaw}", path.display()),
        }
    }
}

impl Display for Objection {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::Incomplete { path } => write!(
                f,
                "{} is cut short or lacks a part, so its time is not that of the whole run",
                path.display()
            ),
            Self::DifferentPrograms { first, last } => write!(
                f,
                "{first} and {last} seem to be of different programs, \
                 since they have little code in common"
            ),
        }
    }
}

impl Display for Source {
    fn fmt(&self, f: &mut Formatter) -> Result {
        write!(f, "{}", self.path.display())?;
        if !self.program.is_empty() {
            write!(f, " ({})", shorten(&self.program, PROGRAM_WIDTH))?;
        }
        Ok(())
    }
}

impl Display for Flaw {
    fn fmt(&self, f: &mut Formatter) -> Result {
        match self {
            Self::OfRun(warning) => warning.fmt(f),
            Self::Replayed => {
                f.write_str("its ranks shared cores, so it is replayed with a core for each")
            }
            Self::PartlyCounted { share } => write!(
                f,
                "instructions and cycles were counted in only {} of the work, so they are left out",
                percent(*share)
            ),
        }
    }
}
