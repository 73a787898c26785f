//! The POP efficiencies.

use critpath_trace::{Lane, Nanos, Rank};
use serde::{Deserialize, Serialize};

use super::slices::Slices;
use super::totals::Totals;
use crate::graph::leading;
use crate::run::{Run, View, seconds};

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

/// The efficiencies of the ranks in the POP hierarchy, each from 0 to 1.
#[derive(Clone, Debug, Serialize)]
pub struct Efficiency {
    #[serde(flatten)]
    pub(crate) balance: Balance,
    pub(crate) serialisation: f64,
    pub(crate) transfer: f64,
}

impl Efficiency {
    pub(crate) fn new(run: &Run, totals: &Totals, ideal_length: Nanos) -> Self {
        let most = totals.present().map(|rank| rank.useful).max().unwrap_or(0) as f64;
        let ideal = ideal_length as f64;
        let elapsed = run.elapsed() as f64;
        Self {
            balance: Balance::new(totals.mean(|rank| rank.useful), most, elapsed),
            serialisation: ratio(most, ideal),
            transfer: ratio(ideal, elapsed),
        }
    }

    /// The mean work of a rank over the length of the run: load balance × communication.
    pub fn parallel(&self) -> f64 {
        self.balance.parallel
    }

    /// The mean work of a rank over that of the busiest.
    pub fn load_balance(&self) -> f64 {
        self.balance.load_balance
    }

    /// The work of the busiest rank over the length of the run: serialisation × transfer.
    pub fn communication(&self) -> f64 {
        self.balance.communication
    }

    /// The work of the busiest rank over the length of the run on an ideal network.
    pub fn serialisation(&self) -> f64 {
        self.serialisation
    }

    /// The length of the run on an ideal network over its real length.
    pub fn transfer(&self) -> f64 {
        self.transfer
    }
}

/// The work of some ranks in one slice.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct SliceWork {
    ranks: u32,
    sum: Nanos,
    most: Nanos,
}

fn merged(mut all: Vec<SliceWork>, more: Vec<SliceWork>) -> Vec<SliceWork> {
    for (all, more) in all.iter_mut().zip(more) {
        all.ranks += more.ranks;
        all.sum = all.sum.saturating_add(more.sum);
        all.most = all.most.max(more.most);
    }
    all
}

pub fn over_time(run: &Run, slices: &Slices) -> Vec<Balance> {
    use rayon::prelude::*;
    let of_rank = |rank: &Rank| {
        let lanes = View::Ranks.lanes(rank);
        let by_lane = lanes.map(|lane| work_in_slices(rank, lane, slices));
        let busiest = by_lane.max_by_key(|work| work.iter().sum::<Nanos>())?;
        let alone = |work| SliceWork {
            ranks: 1,
            sum: work,
            most: work,
        };
        Some(busiest.into_iter().map(alone).collect())
    };
    let none = || vec![SliceWork::default(); slices.count()];
    let own = run.trace.ranks.par_iter().filter_map(of_rank);
    let all = run.partition.reduce(own.reduce(none, merged), merged);
    let balance = |(slice, work): (usize, SliceWork)| {
        let length = slices.start(slice + 1) - slices.start(slice);
        let mean = work.sum as f64 / f64::from(work.ranks);
        Balance::new(mean, work.most as f64, length as f64)
    };
    all.into_iter().enumerate().map(balance).collect()
}

fn work_in_slices(rank: &Rank, lane: &Lane, slices: &Slices) -> Vec<Nanos> {
    let mut work = vec![0; slices.count()];
    let mut slice = 0;
    let mut limit = slices.start(1);
    let mut sum = 0;
    for_each_stretch_of_work(
        rank,
        lane,
        #[inline(always)]
        |mut start, end| {
            while end > limit {
                work[slice] = std::mem::take(&mut sum) + limit.saturating_sub(start);
                start = start.max(limit);
                slice += 1;
                limit = slices.start(slice + 1);
            }
            sum += end - start;
        },
    );
    work[slice] = sum;
    work
}

/// Visits the start and the end of each stretch of a lane outside MPI, in order.
#[inline(always)]
fn for_each_stretch_of_work(rank: &Rank, lane: &Lane, mut visit: impl FnMut(Nanos, Nanos)) {
    let mut start = lane.start;
    let mut stays = rank.thread_calls_in(&lane.calls);
    rank.calls.for_each(
        lane.calls.clone(),
        #[inline(always)]
        |call, row| {
            if leading(&mut stays, |stay| stay.call.index() == call).is_empty() {
                return visit(std::mem::replace(&mut start, row.exit), row.entry);
            }
            for stand_in in rank.stand_ins_of(call) {
                visit(start, stand_in.times.start);
                start = stand_in.times.end;
            }
        },
    );
}
