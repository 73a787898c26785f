//! Every threshold of the findings, with its reason.

/// More would not be read, and each costs replays.
pub const MOST_FINDINGS: usize = 3;

/// The share of the run that a fix must save to be worth a finding.
pub const WORTHWHILE: f64 = 0.03;

/// From this share of the run, start-up is a finding. Every run has some.
pub const START_UP_DOMINATES: f64 = 0.3;

/// The recorder's time passes for the cost of calls, and a wait for a delayed peer multiplies it.
/// So that cost is the program's only if it is this many times as large.
pub const OVERHEAD_BEYOND_RECORDER: f64 = 3.0;

/// A job that failed sooner than this shows nothing of how it runs.
pub const LEAST_OF_A_FAILED_RUN_S: f64 = 0.05;

/// Ranks that cost this share of what the costliest does are named with it.
pub const SHARES_THE_BLAME: f64 = 0.5;

// Which work is suspect

/// A function's excess must be this many times the deviation that sampling alone gives it.
pub const BEYOND_CHANCE: f64 = 1.5;

/// A caller is more telling than its callee if it has this share of the callee's imbalance...
pub const SAME_IMBALANCE: f64 = 0.8;
/// ...and at most this share of its time.
pub const LESS_TIME: f64 = 0.85;

/// Samples say nothing of a site whose work is asleep for this share.
pub const MOSTLY_ASLEEP: f64 = 0.8;

// Uneven work

/// Findings that gain this share of what another would make that one needless.
pub const NEARLY_ALL: f64 = 0.7;

/// Balancing is the fix if it gains this share of the suspect's excess on the path.
pub const BALANCING_EXPLAINS: f64 = 0.5;

/// The phases must show this share of that excess where it stays on the same ranks...
pub const LASTING_IMBALANCE: f64 = 0.5;
/// ...and this share where it moves, which a dependency resembles.
pub const MOVING_IMBALANCE: f64 = 0.8;

/// The excess stays on the same ranks if the busiest one has this share of it.
pub const STAYS_ON_THE_SAME_RANKS: f64 = 0.5;

/// Ranks with this many times the others' work have it to themselves.
pub const ALONE: f64 = 20.0;

/// A root with this many times the others' work beside its collectives is more than just slow.
pub const ROOT_EXCESS: f64 = 2.5;

/// Long bursts are a serial section if they hold this share of their rank's excess...
pub const LONG_BURSTS_EXPLAIN: f64 = 2.0 / 3.0;
/// ...and are so few that usual ones in their place would be under this share of a rank's work.
pub const RARE_BURSTS: f64 = 1.0 / 3.0;

// Task farms

/// A gain that a master's code can often be tuned to.
pub const MASTER_SPEEDUP: f64 = 2.0;

/// A function stands for a rank's work if it has this share of it.
pub const LEADING_FUNCTION: f64 = 0.25;

// Threads

/// Above this efficiency, serial code is not worth a replay.
pub const HARDLY_SERIAL: f64 = 0.99;

/// Nor is a region whose slowest thread does less than this share more than the mean.
pub const HARDLY_UNEVEN: f64 = 0.02;

/// Tasks are the cause if they run in this share of an uneven region.
pub const MOSTLY_TASKS: f64 = 0.5;

/// A function is named if its samples show this share of the work, which they do not for sleep.
pub const SAMPLES_EXPLAIN: f64 = 0.1;
