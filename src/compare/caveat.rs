//! Why a comparison may mislead. `report::words::comparisons` words each of these.

use std::path::PathBuf;

use crate::warning::Warning;

#[derive(Clone, Debug, PartialEq)]
pub enum Caveat {
    /// Of several sweeps, only the runs on the most ranks that all have are compared.
    OnlyCommonSize {
        ranks: u32,
    },
    /// This repeat is incomplete.
    LeftOut {
        path: PathBuf,
    },
    Incomparable(Objection),
    /// Programs of these names are taken for versions of one.
    DifferentNames {
        first: String,
        last: String,
    },
    /// This run has stack samples and another has not, so the changes are by site.
    SampledAlone {
        path: PathBuf,
    },
    OfTrace {
        path: PathBuf,
        flaw: Flaw,
    },
}

/// Why no difference between two runs would mean anything.
#[derive(Clone, Debug, PartialEq)]
pub enum Objection {
    Incomplete { path: PathBuf },
    DifferentPrograms { first: Source, last: Source },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub path: PathBuf,
    /// The program's file name, or empty.
    pub program: String,
}

/// What to know of one trace.
#[derive(Clone, Debug, PartialEq)]
pub enum Flaw {
    OfRun(Warning),
    /// Its ranks shared cores, so a replay stands for it.
    Replayed,
    /// Instructions and cycles were counted in only this share of the work.
    PartlyCounted {
        share: f64,
    },
}
