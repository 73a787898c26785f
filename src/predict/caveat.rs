//! Why a prediction may mislead. `report::words::caveats` words each of these.

use std::path::PathBuf;

use crate::warning::Warning;

#[derive(Clone, Debug)]
pub enum Caveat {
    /// `source` names the trace, where there are several.
    Trace {
        source: Option<String>,
        flaw: Flaw,
    },
    /// As the reader of the table gave it.
    Table {
        path: PathBuf,
        warning: String,
    },
    Runs(OfRuns),
    Fit(OfFit),
    Answer(OfAnswer),
}

/// What is wrong with one trace.
#[derive(Clone, Debug, PartialEq)]
pub enum Flaw {
    OfRun(Warning),
    /// Ranks shared cores, and the run was not replayed.
    Crowded {
        ranks: usize,
        cores: usize,
        has_cpu_times: bool,
    },
    Incomplete,
    /// A simulation's logical events cause each other.
    CausalCycle,
}

/// Why the runs may not lie on one curve.
#[derive(Clone, Debug)]
pub enum OfRuns {
    DifferentPrograms {
        source: String,
        base_source: String,
        sign: Difference,
    },
    /// The work grows as under weak scaling, which was not asked for.
    SeemsWeak(WorkFactor),
    /// The work stays as under strong scaling, but weak scaling was asked for.
    SeemsStrong(WorkFactor),
    NoSpeedup,
    Superlinear {
        from: u32,
        to: u32,
    },
    /// Repeats differ by this share.
    Noisy {
        share: f64,
    },
}

/// What tells a run from the base run.
#[derive(Clone, Debug)]
pub enum Difference {
    Names(CommandLines),
    Arguments(CommandLines),
    Functions,
    OnlyOneIsFarm,
}

#[derive(Clone, Debug)]
pub struct CommandLines {
    pub own: String,
    pub base: String,
}

/// By how much the total work grows between two numbers of ranks.
#[derive(Clone, Copy, Debug)]
pub struct WorkFactor {
    pub factor: f64,
    pub from: u32,
    pub to: u32,
}

/// What a model found as it was fitted.
#[derive(Clone, Copy, Debug)]
pub enum OfFit {
    /// A law misses the runs by this share.
    PoorLaw {
        miss: f64,
    },
    /// Dealing the tasks out again misses the run by this share.
    PoorReplay {
        miss: f64,
    },
    /// The master's time between polls, and that as a share of the tasks' work.
    MasterMayWork {
        time_s: f64,
        share: f64,
    },
    OneRank,
    OneThread,
    /// The work seems to come in so many blocks that cannot be split.
    WholeBlocks {
        count: f64,
    },
    GuessedOwnerJob {
        job_s: f64,
    },
}

/// What makes the recommended model's answer doubtful.
#[derive(Clone, Copy, Debug)]
pub enum OfAnswer {
    /// `ranks` were asked for, and a run on `enough` would reach them.
    TooFar {
        ranks: u32,
        largest: u32,
        enough: u32,
    },
    HeavyTail,
    FewTasks {
        count: usize,
    },
    /// Fitted without the run on `ranks`, the model misses it by this share.
    MissesHeldOut {
        ranks: u32,
        miss: f64,
    },
    NoPool,
    MasterOverloaded,
}
