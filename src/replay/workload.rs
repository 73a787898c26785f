//! The length of every burst of work, as a scenario changes it.

use std::ops::Range;

use critpath_trace::{Durations, MAX_TIME, Nanos, Rank};
use rayon::prelude::*;

use super::mix::Mix;
use super::target::{Selection, Selector};
use crate::graph::Slab;
use crate::run::places::{Work, for_each_work};
use crate::run::{Run, View};

/// The work at each call of a slab, or of the whole run. See [`View::work_at`].
#[derive(Clone)]
pub struct Workload {
    pub view: View,
    /// For each of this partition's ranks. A lane that the view hides has none.
    pub ranks: Vec<Durations>,
}

#[inline(always)]
pub(super) fn scaled(time: Nanos, factor: f64) -> Nanos {
    (time as i64 as f64 * factor + 0.5) as i64 as Nanos
}

impl Workload {
    pub fn measured(run: &Run, view: View) -> Self {
        Self::measured_in(run, view, &run.graph.whole)
    }

    pub fn measured_in(run: &Run, view: View, slab: &Slab) -> Self {
        let trace = &run.trace;
        let of_rank =
            |index| measured_work(&trace.ranks[index], view, slab.bursts_of(trace, index));
        let ranks = slab.map_ranks(trace, of_rank);
        Self { view, ranks }
    }

    /// A copy of the part that lies in a slab.
    pub fn within(&self, run: &Run, slab: &Slab) -> Self {
        let ranks = slab.map_ranks(&run.trace, |index| {
            let calls = slab.bursts_of(&run.trace, index);
            Durations::of_each(calls, |call| self.ranks[index].get(call))
        });
        Self { ranks, ..*self }
    }

    #[inline(always)]
    pub(super) fn end_of_burst(&self, rank: usize, call: usize, start: Nanos) -> Nanos {
        let burst = self.ranks[rank].get(call);
        start.saturating_add(burst).min(MAX_TIME)
    }

    /// Changes the column of each rank, by its index. See [`Slab::map_ranks`].
    pub(super) fn change_each_rank(
        &mut self,
        slab: &Slab,
        change: impl Fn(usize, &mut Durations) + Sync,
    ) {
        let change = |(index, bursts)| change(index, bursts);
        match slab.is_oversized() {
            true => self.ranks.par_iter_mut().enumerate().for_each(change),
            false => self.ranks.iter_mut().enumerate().for_each(change),
        }
    }

    /// Each burst takes its CPU time. Several threads can use more than the burst lasted, so that is
    /// the limit.
    pub fn use_cpu_times(&mut self, run: &Run) {
        let view = self.view;
        self.change_each_rank(&run.graph.whole, |index, bursts| {
            let rank = &run.trace.ranks[index];
            for (call, &cpu) in rank.cpu.iter().enumerate() {
                let stay = view.stay_as_work(rank, call).map_or(0, |stay| stay.as_work);
                bursts.change(call, |burst| burst.min(cpu + stay));
            }
        });
    }

    /// In nanoseconds.
    pub fn total(&self) -> f64 {
        let bursts = self.ranks.iter().flat_map(Durations::iter);
        bursts.map(|burst| burst as f64).sum()
    }
}

fn measured_work(rank: &Rank, view: View, calls: Range<usize>) -> Durations {
    if let [lane] = rank.lanes.as_slice()
        && !view.hides_threads_of(rank)
    {
        let mut start = rank.burst_start(lane, calls.start);
        let mut work = Durations::zeros_at(calls.clone());
        rank.calls.for_each(calls, |call, row| {
            work.set(call, row.entry - std::mem::replace(&mut start, row.exit));
        });
        return work;
    }
    let mut work = Durations::zeros(rank.calls.len());
    for lane in view.lanes(rank) {
        for call in lane.calls.clone() {
            work.set(call, view.work_at(rank, lane, call));
        }
    }
    work
}

/// Some work, and how many times as fast it becomes.
#[derive(Clone)]
pub struct Faster {
    pub selection: Selection,
    pub speed: f64,
}

/// Changes of speed, made ready for each rank. Work that several hold is made faster by each.
pub struct SpeedUp<'a>(Vec<RankSpeedUp<'a>>);

pub(super) struct RankSpeedUp<'a> {
    rank: &'a Rank,
    selectors: Vec<(Selector<'a>, f64)>,
    factor_by_site: Vec<f64>,
    /// If any change is to functions: the factor of each frame, and by how much each burst grows.
    pub functions: Option<(Vec<f64>, Mix<'a>)>,
}

impl<'a> SpeedUp<'a> {
    pub fn new(run: &'a Run, changes: &'a [Faster]) -> Self {
        let ranks = run.trace.ranks.par_iter();
        Self(ranks.map(|rank| RankSpeedUp::new(rank, changes)).collect())
    }

    pub fn apply(&self, run: &Run, slab: &Slab, workload: &mut Workload) {
        let view = workload.view;
        workload.change_each_rank(slab, |index, bursts| {
            self.0[index].apply(view, slab.bursts_of(&run.trace, index), bursts);
        });
    }
}

impl<'a> RankSpeedUp<'a> {
    pub fn new(rank: &'a Rank, changes: &'a [Faster]) -> Self {
        let selector = |change: &'a Faster| (change.selection.on(rank), change.speed);
        let functions = factors_by_frame(changes, rank).map(|factors| {
            let growth: Vec<f64> = factors.iter().map(|factor| factor - 1.0).collect();
            (factors, Mix::new(rank, &growth))
        });
        let mut prepared = Self {
            rank,
            selectors: changes.iter().map(selector).collect(),
            factor_by_site: Vec::new(),
            functions,
        };
        let sites = Work::at_each_site(rank);
        prepared.factor_by_site = sites.map(|work| prepared.factor(&work)).collect();
        prepared
    }

    /// The factor by which a piece of work changes, apart from changes to functions.
    pub fn factor(&self, work: &Work) -> f64 {
        let holding = self.selectors.iter().filter(|(it, _)| it.holds(work));
        holding.fold(1.0, |factor, (_, speed)| factor / speed)
    }

    fn apply(&self, view: View, calls: Range<usize>, bursts: &mut Durations) {
        let rank = self.rank;
        if let Some((_, growth)) = &self.functions {
            for call in calls.clone() {
                bursts.change(call, |burst| scaled(burst, 1.0 + growth.mean(call)));
            }
        }
        if rank.pieces.is_empty() && !view.hides_threads_of(rank) {
            rank.calls.for_each(calls, |call, row| {
                let factor = self.factor_by_site[row.site.index()];
                bursts.change(call, |burst| scaled(burst, factor));
            });
            return;
        }
        for lane in view.lanes(rank) {
            let own = lane.calls.start.max(calls.start)..lane.calls.end.min(calls.end);
            let mut close = |call: usize, new_length: f64| {
                let factor = new_length / view.work_at(rank, lane, call).max(1) as f64;
                bursts.change(call, |burst| scaled(burst, factor));
            };
            let mut call = own.start;
            let mut new_length = 0.0;
            for_each_work(rank, view, lane, own, |work| {
                if work.call != call {
                    close(call, std::mem::take(&mut new_length));
                    call = work.call;
                }
                new_length += work.duration as f64 * self.factor(&work);
            });
            close(call, new_length);
        }
    }
}

/// The factor by which the time in each of a rank's frames changes, if any change is to functions.
fn factors_by_frame(changes: &[Faster], rank: &Rank) -> Option<Vec<f64>> {
    let mut factors = None;
    for change in changes {
        let Some(selected) = change.selection.frames(rank) else {
            continue;
        };
        let factors = factors.get_or_insert_with(|| vec![1.0; selected.len()]);
        for (factor, _) in factors.iter_mut().zip(selected).filter(|(_, is)| *is) {
            *factor *= 1.0 / change.speed;
        }
    }
    factors
}
