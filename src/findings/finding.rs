//! One thing to fix. `report::words` has the sentences.

use serde::Serialize;

use crate::measure::functions::FunctionOnPath;
use crate::measure::functions::callers::MpiCaller;
use crate::replay::target::Target;
use crate::run::places::Whereabouts;

/// What a [`Finding`] is about. The JSON has these names in snake case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FindingKind {
    /// One rank, or the same group throughout, has more work than the others.
    SlowRank,
    /// One rank works while the others wait.
    SerialSection,
    /// The rank with the most work changes from phase to phase.
    Imbalance,
    /// Ranks wait for each other's work in turn.
    Dependency,
    /// The workers of a task farm wait for its master.
    BusyMaster,
    /// They run out of tasks while others finish.
    LongTasks,
    /// MPI calls take long apart from waiting.
    Communication,
    /// Starting and ending MPI take much of the run.
    StartUp,
    /// Threads idle between parallel regions.
    SerialCode,
    /// The threads of a region have unequal work.
    UnevenRegion,
    /// Long OpenMP tasks leave threads idle.
    LongThreadTask,
    /// Threads wait for a lock or a critical section.
    ContendedLock,
    /// Threads are started or synchronised too often.
    ThreadOverhead,
}

impl FindingKind {
    /// Whether it is about time to which recording adds.
    pub(crate) fn is_cost_of_calls(self) -> bool {
        matches!(self, Self::Communication | Self::ThreadOverhead)
    }
}

/// What was seen, with its figures. A share is one of the run.
#[derive(Clone, Debug)]
pub enum Symptom {
    /// The slowest rank of each phase does this many times the mean.
    MovingImbalance {
        ratio: f64,
    },
    /// The ranks do this many times the work of the others.
    SlowRanks {
        ratio: f64,
    },
    /// Only the ranks, of so many, have this work.
    OnlySomeRanksWork {
        all_ranks: u64,
    },
    /// The rank works alone, in so many long bursts if those stand out.
    WorksAlone {
        time_s: f64,
        stretches: Option<u64>,
    },
    /// No other rank runs this code, though they may be busy elsewhere.
    OnlyOneRankRunsIt {
        time_s: f64,
    },
    /// The path holds this many times a rank's share of the work.
    Dependency {
        ratio: f64,
    },
    BusyMaster {
        master: u32,
        working_share: f64,
    },
    LongTasks {
        last_worker: u32,
    },
    Communication {
        service_share: f64,
        leader: LeadingCall,
        leader_share: f64,
    },
    StartUp,
    SerialCode {
        share: f64,
        threads: f64,
    },
    /// The slowest thread does `ratio` times the mean.
    UnevenRegion {
        region: String,
        ratio: f64,
        has_tasks: bool,
    },
    ContendedLock {
        waited_s: f64,
        /// Where it is taken.
        caller: Option<String>,
    },
    ThreadOverhead {
        commonest_region: String,
        count: u64,
        mean_s: f64,
    },
}

/// The MPI call with the most service on the path.
#[derive(Clone, Debug)]
pub enum LeadingCall {
    AtSite(String),
    ByCaller(MpiCaller),
}

/// Where the work to blame lies.
#[derive(Clone, Debug)]
pub enum Location {
    Site(Whereabouts),
    /// A function, with its line or module.
    Function(String),
    /// In a function, but mostly when one caller has called it.
    MostlyUnder {
        function: String,
        caller: String,
    },
    Asleep(Whereabouts),
    /// In all work, and most of all here.
    Overall(Box<Location>),
}

/// A change that `critpath whatif` can replay.
#[derive(Clone, Debug)]
pub enum Fix {
    Balance(Option<Target>),
    Faster { target: Target, factor: f64 },
}

/// One thing to fix, with what that would gain. It displays as a sentence.
#[derive(Clone, Debug)]
pub struct Finding {
    pub(crate) symptom: Symptom,
    pub(crate) location: Option<Location>,
    /// The one of `ranks` that is most to blame.
    pub(crate) rank: Option<u32>,
    pub(crate) ranks: Vec<u32>,
    pub(crate) site: Option<String>,
    /// The function to mend, and its line or module.
    pub(crate) function: Option<String>,
    pub(crate) place: Option<String>,
    pub(crate) gain_s: f64,
    /// The gain as a share of the run.
    pub(crate) gain: f64,
    pub(crate) fix: Option<Fix>,
}

impl Finding {
    /// What it is about.
    pub fn kind(&self) -> FindingKind {
        use FindingKind as Kind;
        match self.symptom {
            Symptom::MovingImbalance { .. } => Kind::Imbalance,
            Symptom::SlowRanks { .. } | Symptom::OnlySomeRanksWork { .. } => Kind::SlowRank,
            Symptom::WorksAlone { .. } | Symptom::OnlyOneRankRunsIt { .. } => Kind::SerialSection,
            Symptom::Dependency { .. } => Kind::Dependency,
            Symptom::BusyMaster { .. } => Kind::BusyMaster,
            Symptom::LongTasks { .. } => Kind::LongTasks,
            Symptom::Communication { .. } => Kind::Communication,
            Symptom::StartUp => Kind::StartUp,
            Symptom::SerialCode { .. } => Kind::SerialCode,
            Symptom::UnevenRegion {
                has_tasks: true, ..
            } => Kind::LongThreadTask,
            Symptom::UnevenRegion { .. } => Kind::UnevenRegion,
            Symptom::ContendedLock { .. } => Kind::ContendedLock,
            Symptom::ThreadOverhead { .. } => Kind::ThreadOverhead,
        }
    }

    /// The seconds that the fix would save.
    pub fn gain_s(&self) -> f64 {
        self.gain_s
    }

    /// The ranks to blame, in order. Empty where none are more to blame than others.
    pub fn ranks(&self) -> &[u32] {
        &self.ranks
    }

    /// The function to mend, where one is known.
    pub fn function(&self) -> Option<&str> {
        self.function.as_deref()
    }

    /// The site at which the work to mend ends, or the call that is slow.
    pub fn site(&self) -> Option<&str> {
        self.site.as_deref()
    }

    /// `ranks` begins with the one that is most to blame.
    pub(super) fn blame(&mut self, mut ranks: Vec<u32>) {
        self.rank = ranks.first().copied();
        ranks.sort_unstable();
        self.ranks = ranks;
    }

    pub(super) fn name_function(&mut self, function: Option<&FunctionOnPath>) {
        self.function = function.map(|it| it.function.clone());
        self.place = function.and_then(|it| it.place.clone());
    }
}
