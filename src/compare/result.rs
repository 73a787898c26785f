//! What a comparison holds. It serialises to the JSON of `critpath compare`.

use serde::Serialize;

use super::caveat::Caveat;
use super::noise::Noise;
use super::outline::{Outline, Stack};
use super::versions::Repeats;
use crate::measure::efficiency::ratio;
use crate::predict::backtest::Backtest;
use crate::wording::Worded;

/// Runs side by side: before and after a change, or on more and more processors.
#[derive(Clone, Debug, Serialize)]
pub struct Comparison {
    pub(super) schema: u32,
    /// Whether the runs differ in their ranks or threads.
    pub(crate) scaling: bool,
    pub(crate) weak: bool,
    /// If not, a warning says why, and there are no changes.
    pub(crate) comparable: bool,
    /// The reference first.
    pub(crate) runs: Vec<ComparedRun>,
    pub(crate) changes_by: ChangesBy,
    /// The largest in size first.
    pub(crate) changes: Vec<Change>,
    pub(crate) noise: Option<Noise>,
    pub(crate) backtest: Option<Backtest>,
    pub(crate) warnings: Worded<Caveat>,
    /// What the first run's times are multiplied by to give the last one's ideal.
    #[serde(skip)]
    pub(crate) ideal: f64,
    /// Those of the first and the last run.
    #[serde(skip)]
    pub(crate) stacks: [Vec<Stack>; 2],
}

/// What the critical path is split by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ChangesBy {
    Function,
    Site,
}

/// The median of some repeats.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct ComparedRun {
    pub trace: String,
    pub ranks: u32,
    /// For each rank.
    pub threads: u64,
    pub elapsed_s: f64,
    pub repeats_s: Vec<f64>,
    pub work_s: f64,
    pub speedup: f64,
    pub efficiency: Factors,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Factors {
    pub global: f64,
    /// With threads, the hybrid efficiency. `mpi`, `serial` and `regions` then multiply to it.
    pub parallel: f64,
    pub mpi: Option<f64>,
    pub serial: Option<f64>,
    pub regions: Option<f64>,
    pub load_balance: f64,
    pub communication: f64,
    pub serialisation: f64,
    pub transfer: f64,
    pub computation: f64,
    pub instructions: Option<f64>,
    pub ipc: Option<f64>,
    pub frequency: Option<f64>,
}

/// A function, a call or a site on the critical path.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Change {
    /// Its row, as `report` words it.
    pub name: String,
    pub first_s: f64,
    pub last_s: f64,
    pub loss_s: f64,
    /// In each run.
    pub times_s: Vec<f64>,
}

impl ComparedRun {
    pub(super) fn new(repeats: &Repeats, reference: &Outline, is_weak: bool) -> Self {
        let run = repeats.median();
        let size = if is_weak {
            run.processors as f64 / reference.processors as f64
        } else {
            1.0
        };
        let (threads, of_ranks) = (run.of_threads.as_ref(), &run.efficiency);
        let parallel = threads.map_or(of_ranks.balance.parallel, |threads| threads.hybrid);
        let computation = size * ratio(reference.work_s, run.work_s);
        let counted = reference
            .counters
            .and_then(Result::ok)
            .zip(run.counters.and_then(Result::ok));
        let efficiency = Factors {
            global: parallel * computation,
            parallel,
            mpi: threads.map(|threads| threads.mpi),
            serial: threads.map(|threads| threads.serial),
            regions: threads.map(|threads| threads.regions),
            load_balance: of_ranks.balance.load_balance,
            communication: of_ranks.balance.communication,
            serialisation: of_ranks.serialisation,
            transfer: of_ranks.transfer,
            computation,
            instructions: counted.map(|(first, own)| size * first.instructions / own.instructions),
            ipc: counted.map(|(first, own)| {
                own.instructions / own.cycles / (first.instructions / first.cycles)
            }),
            frequency: counted.map(|(first, own)| {
                own.cycles / first.cycles * ratio(reference.work_s, run.work_s)
            }),
        };
        Self {
            trace: run.path.display().to_string(),
            ranks: run.ranks,
            threads: run.processors.div_ceil(run.ranks.into()),
            elapsed_s: run.elapsed_s,
            repeats_s: repeats.times(),
            work_s: run.work_s,
            speedup: size * ratio(reference.elapsed_s, run.elapsed_s),
            efficiency,
        }
    }
}

impl Comparison {
    /// By what share the last run is slower than the first. None if the runs cannot be compared.
    pub fn slowdown(&self) -> Option<f64> {
        let (first, last) = self
            .runs
            .first()
            .zip(self.runs.last())
            .filter(|_| self.comparable)?;
        Some(ratio(last.elapsed_s, first.elapsed_s) - 1.0)
    }

    /// Each function or site with the seconds that it takes in the last run beyond its ideal, the largest in size first.
    pub fn changes(&self) -> impl Iterator<Item = (&str, f64)> {
        self.changes
            .iter()
            .map(|change| (change.name.as_str(), change.loss_s))
    }

    /// Why the comparison may mislead.
    pub fn warnings(&self) -> &[String] {
        self.warnings.sentences()
    }
}
