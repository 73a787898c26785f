//! What a sweep tells as it goes. `report::words::sweeps` words each of these.

use std::path::Path;

#[derive(Clone, Copy, Debug)]
pub enum News<'a> {
    /// The folder holds `kept` of the `runs` already.
    Begins {
        folder: &'a Path,
        runs: usize,
        kept: usize,
    },
    RunBegins {
        step: Step,
        ranks: u32,
        repeat: u32,
    },
    RunEnded {
        step: Step,
        elapsed_s: f64,
    },
    /// A warning, in the recorder's own words.
    OfRecorder(&'a str),
    /// The launcher started another number of ranks than it was asked for.
    OtherRanks {
        asked: u32,
        started: u32,
    },
}

/// Which of a sweep's runs this is, counted from 1.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub number: usize,
    pub runs: usize,
}
