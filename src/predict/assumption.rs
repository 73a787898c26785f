//! What a prediction rests on. `report::words::assumptions` words each of these.

use std::path::PathBuf;

use critpath_models::Law;

use super::measure::pattern::Pattern;
use super::trend::{Course, Expected};
use crate::run::places::Whereabouts;

#[derive(Clone, Debug)]
pub enum Assumption {
    Input(OfInput),
    Law(OfLaw),
    Phases(OfPhases),
    Queue(OfQueue),
    Threads(OfThreads),
    /// How some work changes with the ranks.
    Growth {
        work: Work,
        growth: WorkChange,
    },
    /// Other jobs take this share of the machines.
    Owners {
        load: f64,
        job_s: f64,
        is_measured: bool,
    },
}

/// How the inputs were read.
#[derive(Clone, Debug)]
pub enum OfInput {
    /// `columns` are those that were taken, as the reader of the table describes them.
    Table { path: PathBuf, columns: String },
    /// Runs whose ranks shared cores were replayed.
    Replayed,
}

/// Of the models that know only a time for each number of ranks.
#[derive(Clone, Copy, Debug)]
pub enum OfLaw {
    Amdahl {
        serial_share: f64,
    },
    Gustafson {
        serial_share: f64,
    },
    Usl {
        sigma: f64,
        kappa: f64,
    },
    /// Under strong scaling, this share of the time on the largest run goes on dividing.
    Dividing {
        share: f64,
        ranks: u32,
    },
    /// Under weak scaling, each doubling adds this share of the time on the largest run.
    Rising {
        share: f64,
        ranks: u32,
    },
    /// The interval comes from the series of other programs.
    PublishedInterval,
}

/// Of the model of a program whose ranks wait for each other.
#[derive(Clone, Debug)]
pub enum OfPhases {
    /// Each phase lasts as long as its slowest task.
    SlowestTask {
        phases: u64,
        variation: f64,
        ranks: u32,
    },
    /// A rank's work is a sum of independent pieces.
    IndependentPieces {
        is_fitted: bool,
    },
    /// How the relative variation of the tasks changes, where it is not such a sum.
    Variation(Expected),
    /// The busiest rank has this share more work than the mean.
    LastingImbalance {
        share: f64,
        expected: Expected,
    },
    Overhead {
        overhead: Overhead,
        time_s: f64,
        expected: Expected,
    },
    /// This share of all work grows in a way of its own.
    GrowingPiece {
        whereabouts: Whereabouts,
        share: f64,
        course: Course,
    },
    Exchange(ExchangeTime),
}

/// A part of a phased run that only follows a trend.
#[derive(Clone, Copy, Debug)]
pub enum Overhead {
    SerialWork,
    FirstRankAlone,
    WaitingInTurn,
}

/// The time of one kind of communication, on the base run and on more ranks.
#[derive(Clone, Debug)]
pub struct ExchangeTime {
    pub name: String,
    /// None unless it consists of messages.
    pub pattern: Option<Pattern>,
    pub measured_s: f64,
    pub predicted_s: f64,
    pub predicted_ranks: u32,
    /// Whether runs at different counts had a say.
    pub is_fitted: bool,
}

/// Of the models of tasks that wait for a worker.
#[derive(Clone, Debug)]
pub enum OfQueue {
    /// The measured tasks are dealt out again.
    Dealt {
        dealing: Dealing,
        tasks: u64,
        mean_s: f64,
        is_weak: bool,
    },
    /// The master's time for each task, and how many workers it can keep busy.
    Master {
        service_s: f64,
        expected: Expected,
        workers: u64,
    },
    WorkBesideTasks {
        time_s: f64,
        expected: Expected,
    },
    /// The next run may draw other task times.
    TasksMayDiffer,
    FixedTime {
        time_s: f64,
    },
    TaskLaw(Law),
    Repairman {
        service_s: f64,
        think_s: f64,
        sigma: f64,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Dealing {
    ByMaster { rank: u32 },
    OnDemand,
    InBlocks,
}

/// Of the model of a rank's threads.
#[derive(Clone, Copy, Debug)]
pub enum OfThreads {
    /// Each rank has so many, in the runs that the curve follows.
    EachRankHas {
        threads: u32,
    },
    Regions {
        time_s: f64,
        threads: u32,
    },
    /// The share that each doubling of the threads adds to their work.
    WorkGrows {
        share: f64,
    },
    /// No run shows whether they slow each other.
    WorkStays,
}

/// The work whose growth a model follows.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    Total,
    OfEachRank,
    OfTask,
}

#[derive(Clone, Copy, Debug)]
pub enum WorkChange {
    /// All runs have the same number of ranks.
    Unseen,
    WithinNoise,
    /// It grows by this share when these ranks are doubled.
    Grows {
        course: Course,
        share: f64,
        ranks: u32,
    },
}
