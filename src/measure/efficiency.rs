//! The ideal replay and the POP efficiencies.

use critpath_trace::{Lane, Nanos, Rank};
use serde::Serialize;

use super::slices::Slices;
use super::totals::Totals;
use crate::graph::{Bond, LaneRef, Timing, Visit};
use crate::run::{Run, seconds};

/// All lanes start together, every call is free, and only the needs that MPI forces stay.
struct IdealNetwork;

impl Timing for IdealNetwork {
    const KEEPS_SERVICE: bool = false;

    fn start(&mut self, _lane: LaneRef, _measured: Nanos) -> Nanos {
        0
    }

    #[inline]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &[Nanos]) -> Nanos {
        call.ready_at(entry, junctions, Bond::Kept)
    }
}

pub fn ideal_length(run: &Run) -> Nanos {
    run.graph
        .sweep(&run.trace, &run.partition, &mut IdealNetwork)
        .0
}

/// A ratio of times, which is 1 where there is no time to lose.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 1.0 }
}

#[derive(Clone, Debug, Serialize)]
pub struct Ideal {
    pub length_s: f64,
    pub average_parallelism: f64,
}

impl Ideal {
    pub fn new(length: Nanos, totals: &Totals) -> Self {
        let work = totals.sum(|rank| rank.work);
        Self {
            length_s: seconds(length),
            average_parallelism: ratio(work as f64, length as f64),
        }
    }
}

/// The efficiencies that a slice of time has too.
#[derive(Clone, Debug, Serialize)]
pub struct Balance {
    pub parallel: f64,
    pub load_balance: f64,
    pub communication: f64,
}

impl Balance {
    fn new(mean: f64, most: f64, elapsed: f64) -> Self {
        Self {
            parallel: ratio(mean, elapsed),
            load_balance: ratio(mean, most),
            communication: ratio(most, elapsed),
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Efficiency {
    #[serde(flatten)]
    pub balance: Balance,
    pub serialisation: f64,
    pub transfer: f64,
}

impl Efficiency {
    pub fn new(run: &Run, totals: &Totals, ideal_length: Nanos) -> Self {
        let most = totals.0.iter().map(|rank| rank.useful).max().unwrap_or(0) as f64;
        let (ideal, elapsed) = (ideal_length as f64, run.elapsed() as f64);
        Self {
            balance: Balance::new(totals.mean(|rank| rank.useful), most, elapsed),
            serialisation: ratio(most, ideal),
            transfer: ratio(ideal, elapsed),
        }
    }
}

pub fn over_time(run: &Run, slices: &Slices) -> Vec<Balance> {
    // For each slice: the ranks, the sum of their work, and the most of one.
    type Summary = Vec<(u32, Nanos, Nanos)>;
    let merge = |a: Summary, b: Summary| {
        a.into_iter()
            .zip(b)
            .map(|(a, b)| (a.0 + b.0, a.1.saturating_add(b.1), a.2.max(b.2)))
            .collect()
    };
    let ranks = run.map_ranks(|rank, _| {
        let busiest = rank
            .lanes
            .iter()
            .map(|lane| work_in_slices(rank, lane, slices))
            .max_by_key(|work| work.iter().sum::<Nanos>());
        busiest.map(|work| {
            work.into_iter()
                .map(|work| (1, work, work))
                .collect::<Summary>()
        })
    });
    let local = ranks
        .into_iter()
        .flatten()
        .fold(vec![(0, 0, 0); slices.count()], merge);
    let balance = |(slice, (ranks, sum, most)): (usize, (u32, Nanos, Nanos))| {
        let length = slices.start(slice + 1) - slices.start(slice);
        Balance::new(sum as f64 / f64::from(ranks), most as f64, length as f64)
    };
    run.partition
        .reduce(local, merge)
        .into_iter()
        .enumerate()
        .map(balance)
        .collect()
}

fn work_in_slices(rank: &Rank, lane: &Lane, slices: &Slices) -> Vec<Nanos> {
    let (mut work, mut slice) = (vec![0; slices.count()], 0);
    for call in lane.calls.clone() {
        let (mut start, end) = (rank.burst_start(lane, call), rank.entry(call));
        while end > slices.start(slice + 1) {
            let limit = slices.start(slice + 1);
            work[slice] += limit.saturating_sub(start);
            (start, slice) = (start.max(limit), slice + 1);
        }
        work[slice] += end - start;
    }
    work
}
