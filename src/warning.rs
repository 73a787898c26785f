//! Why the figures of a run, or of a replay, may mislead. `report::words` has the sentences.

#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    /// What a reader found missing from its files, inferred or left out, in its own words.
    OfReader(String),
    OnlyAStretch {
        from_s: f64,
        to_s: f64,
    },
    /// The window names a call that the trace lacks.
    WindowLacks {
        function: &'static str,
    },
    UnalignedClocks {
        hosts: u64,
    },
    ClocksAlignedByMessages {
        error_s: f64,
    },
    RepairedClocks {
        calls: u64,
        largest_shift_s: f64,
    },
    AbsentRanks {
        first: u32,
        others: u64,
    },
    CostlyRecorder {
        share: f64,
    },
    UnmatchedMessages {
        sends: u64,
        receives: u64,
        receive_time_s: f64,
    },
    AbsentMembers {
        calls: u64,
    },
    MismatchedCollectives {
        calls: u64,
    },
    UnlinkedCalls {
        functions: Vec<String>,
        time_s: f64,
        /// Some of them only start what a later call waits for.
        some_only_start: bool,
    },

    SharedCores {
        lanes: usize,
        cores: usize,
        are_threads: bool,
        has_cpu_times: bool,
    },
    /// Other processes had the cores for this share of the work.
    Displaced {
        share: f64,
    },
    /// The CPU time is only this share of the work, and the trace does not say why.
    OffCore {
        on_core: f64,
    },
    FoldedRegions {
        share: f64,
    },

    PathBeginsOnAThread {
        unseen_s: f64,
    },
    TracerFlushes {
        time_s: f64,
    },
    TooFewSamples {
        samples: u64,
    },
    FewSamples {
        samples: u64,
        /// How far a function's share may be off.
        error: f64,
    },
    /// The recorder follows a stack for only so many frames.
    DeepStacks {
        share: f64,
        frames: u32,
    },
    CutStacks {
        share: f64,
    },
    /// Samples of work lie inside MPI, in calls that the recorder does not see.
    UnrecordedCalls {
        time_s: f64,
        ranks: Vec<u32>,
        function: String,
    },

    ReplayOfAFarm,
    ReplayDropsSleep {
        on_core: f64,
    },
    ShortBursts {
        share: f64,
        shorter_than_s: f64,
    },
    CollectivesWithoutSizes,
    NoNetworkToFit,
    MessagesOfOneSize {
        is_put_down_to_bandwidth: bool,
    },
}
