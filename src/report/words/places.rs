//! Places in a program.

use std::fmt::{self, Display, Formatter};

use crate::measure::functions::callers::MpiCaller;
use crate::measure::path::SiteOnPath;
use crate::run::Run;
use crate::run::places::{Activity, Whereabouts};

impl Display for Whereabouts {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Self::Communication => write!(out, "communication"),
            Self::LateStart => write!(out, "late start"),
            Self::Before { call } => write!(out, "before {call}"),
            Self::BeforeIn { call, caller } => write!(out, "before {call} in {caller}"),
            Self::In(name) => write!(out, "in {name}"),
            Self::BeforeFirstCall => write!(out, "before the first MPI call"),
        }
    }
}

impl Display for MpiCaller {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        out.write_str(&self.function)?;
        if self.caller.is_empty() {
            return Ok(());
        }
        write!(out, " in {}", self.caller)?;
        self.from
            .iter()
            .try_for_each(|from| write!(out, ", from {from}"))
    }
}

/// Such as "work before MPI_Send in solve".
pub fn work_at(whereabouts: &Whereabouts) -> String {
    match whereabouts {
        Whereabouts::Communication | Whereabouts::LateStart => whereabouts.to_string(),
        _ => format!("work {whereabouts}"),
    }
}

/// As its label, but work is called so.
pub fn activity(activity: Activity, run: &Run) -> String {
    match activity.is_work() {
        true => work_at(&activity.place.whereabouts(run)),
        false => activity.label(&run.trace),
    }
}

impl Display for SiteOnPath {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self.activity.is_work() {
            true => out.write_str(&work_at(&self.whereabouts)),
            false => out.write_str(&self.site),
        }
    }
}
