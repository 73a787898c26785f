//! Shares the waiting that a rank's work caused among its functions.
//!
//! For each wait, the samples of the late rank count for a function and those of the waiting rank against it. A
//! single wait holds few samples or none, so the two are set off against each other only in the sum over all waits.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::ops::Range;

use critpath_trace::{NameId, Nanos, Rank};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{COST_UNITS, Cause};
use crate::measure::tally::summed;
use crate::run::stacks::{FunctionSource, of_calls, owners};
use crate::run::{Run, seconds};

/// Time off the processor takes its share under the empty name, which is left out in the end.
const ABSENT: u32 = NameId::EMPTY.0;
/// A few samples do not stand for much more cost than they show.
const MOST_STRETCH: f64 = 2.0;

/// Work of one rank in one function, and the waiting that it caused.
#[derive(Clone, Debug, Serialize)]
pub struct FunctionCause {
    pub(crate) rank: u32,
    pub(crate) function: String,
    pub(crate) cost_s: f64,
}

impl FunctionCause {
    /// The rank that was late.
    pub fn rank(&self) -> u32 {
        self.rank
    }

    /// The function in which it worked more than the lanes that waited for it.
    pub fn function(&self) -> &str {
        &self.function
    }

    /// The seconds of waiting that it caused, summed over all lanes.
    pub fn cost_s(&self) -> f64 {
        self.cost_s
    }
}

/// A function's name, and a time in it.
pub type Seen = (u32, i64);

/// One rank's account.
pub struct Ledger<'a> {
    rank: &'a Rank,
    owners: OnceCell<Vec<NameId>>,
    excess: FxHashMap<u32, i128>,
}

impl<'a> Ledger<'a> {
    /// None unless the run's functions come from samples.
    pub fn of_each_rank(run: &'a Run) -> Vec<Self> {
        let is_sampled = run.functions == FunctionSource::Samples;
        let empty = |rank| Self {
            rank,
            owners: OnceCell::new(),
            excess: FxHashMap::default(),
        };
        let ranks = run.trace.ranks.iter();
        ranks.filter(|_| is_sampled).map(empty).collect()
    }

    pub fn take_in(&mut self, other: Self) {
        for (function, excess) in other.excess {
            let sum = self.excess.entry(function).or_default();
            *sum = sum.saturating_add(excess);
        }
    }

    /// Adds what ran in the bursts before `calls`, times `sign`.
    pub fn list(&self, calls: &Range<usize>, sign: i64, seen: &mut Vec<Seen>) {
        let samples = of_calls(&self.rank.samples, calls).iter();
        let owners = self.owners.get_or_init(|| owners(self.rank));
        seen.extend(samples.map(|it| (owners[it.frame.index()].0, sign * it.weight as i64)));
        seen.extend(
            of_calls(&self.rank.absences, calls)
                .iter()
                .map(|it| (ABSENT, sign * it.duration as i64)),
        );
    }

    pub fn charge(&mut self, seen: impl Iterator<Item = Seen>, rate: f64) {
        for (function, time) in seen {
            let sum = self.excess.entry(function).or_default();
            *sum = sum.saturating_add((time as f64 * rate * COST_UNITS) as i128);
        }
    }

    /// Shares out the cost of the rank's work, in nanoseconds.
    fn shares(self, cost: f64) -> impl Iterator<Item = ((u32, u32), Nanos)> {
        let whole = self
            .excess
            .values()
            .fold(0, |sum: i128, excess| sum.saturating_add(*excess.max(&0)));
        let (scale, rank) = (
            (cost / whole as f64).min(MOST_STRETCH / COST_UNITS),
            self.rank.number,
        );
        let rows = self
            .excess
            .into_iter()
            .filter(|&(function, excess)| function != ABSENT && excess > 0);
        rows.map(move |(function, excess)| ((rank, function), (excess as f64 * scale) as Nanos))
    }
}

/// The largest first. Where regions are the functions, these are the causes at regions.
pub fn causes(run: &Run, by_site: &[Cause], ledgers: Vec<Ledger>) -> Vec<FunctionCause> {
    let nanos = |cause: &Cause| (cause.cost_s * 1e9).round() as Nanos;
    let mut rows = if run.functions == FunctionSource::Regions {
        summed(
            by_site
                .iter()
                .filter_map(|cause| Some(((cause.rank, cause.place.region(run)?.0), nanos(cause)))),
        )
    } else {
        let costs = summed(
            by_site
                .iter()
                .filter(|it| it.place.is_work())
                .map(|cause| (cause.rank, nanos(cause))),
        );
        let shares = ledgers.into_iter().flat_map(|ledger| {
            let cost = crate::measure::tally::time_of(&costs, ledger.rank.number);
            ledger.shares(cost as f64)
        });
        run.partition
            .concatenate(shares.filter(|(_, cost)| *cost > 0).collect())
    };
    rows.sort_unstable_by_key(|&(key, cost)| (Reverse(cost), key));
    let row = |((rank, name), cost)| FunctionCause {
        rank,
        function: run.trace.name(NameId(name)).to_owned(),
        cost_s: seconds(cost),
    };
    rows.into_iter().map(row).collect()
}
