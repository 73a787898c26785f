//! Slabs: the stretches of a run that can be analysed on their own.
//!
//! A *cut* is a blocking collective in which every lane waits for every other. Whatever came before
//! it reaches the rest of the run only through the time of its last entry, even a message that
//! crosses it. So a replay's length is the sum of its slabs' lengths, and neither slack nor the
//! cause of a wait reaches beyond a slab. Threads take slabs one by one, a slab's columns stay in
//! the cache from one pass to the next, and what a pass needs besides is as small as a slab.
//!
//! A run without cuts is one slab.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_trace::Trace;
use rayon::prelude::*;

use super::schedule::Mark;
use super::{Graph, LaneRef, Positions};
use crate::partition::Partition;

/// A slab of about this many calls fits in a processor's own cache. Unit tests cut short runs.
const CALLS_IN_A_SLAB: u64 = if cfg!(test) { 40 } else { 1 << 15 };
/// Setting a lane up for a slab costs about as much as passing a few dozen calls.
const LEAST_CALLS_OF_A_LANE: u64 = if cfg!(test) { 4 } else { 192 };

/// How many calls, of all partitions together, a slab should hold.
pub(super) fn wanted_calls(lanes: u64) -> u64 {
    CALLS_IN_A_SLAB.max(LEAST_CALLS_OF_A_LANE * lanes)
}

#[derive(Clone, Default)]
pub struct Slab {
    /// Parallel to [`Graph::lanes`].
    pub lanes: Vec<LanePart>,
    /// Its part of the schedule.
    pub(super) from: Mark,
    pub(super) to: Mark,
    /// It starts at the entry of a cut, and not with the lanes.
    pub starts_at_cut: bool,
    pub ends_at_cut: bool,
}

/// What a slab holds of a lane: all from the lane's start, or a cut's entry, to the entry of a call.
#[derive(Clone, Debug)]
pub struct LanePart {
    /// The calls whose bursts and entries it holds. Never empty.
    pub bursts: Range<usize>,
    /// The first call that returns in it.
    pub first_call: usize,
    pub(super) needs: Range<usize>,
    pub(super) feeds: Range<usize>,
    pub waits: Range<usize>,
}

impl LanePart {
    pub fn last_call(&self) -> usize {
        self.bursts.end - 1
    }
}

impl Slab {
    /// The calls whose bursts it holds of a rank, by the rank's index.
    pub fn bursts_of(&self, trace: &Trace, rank: usize) -> Range<usize> {
        match self.is_whole() {
            true => 0..trace.ranks[rank].calls.len(),
            // Only a run with one lane to each rank has cuts.
            false => self.lanes[rank].bursts.clone(),
        }
    }

    pub fn is_whole(&self) -> bool {
        !self.starts_at_cut && !self.ends_at_cut
    }

    /// Maps the indices of this partition's ranks. Where there are cuts, the threads are busy
    /// with other slabs.
    pub fn map_ranks<T: Send>(&self, trace: &Trace, map: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let ranks = 0..trace.ranks.len();
        match self.is_whole() {
            true => ranks.into_par_iter().map(&map).collect(),
            false => ranks.map(map).collect(),
        }
    }
}

impl Graph {
    /// Finds where each slab lies in the lanes' lists. That holds until a list is changed.
    pub fn lay_slabs_out(&mut self, trace: &Trace) {
        let cuts = self.schedule.marks.len() - 2;
        self.whole = self.slab(trace, 0, cuts + 1);
        self.slabs = (0..=cuts)
            .into_par_iter()
            .map(|first| self.slab(trace, first, first + 1))
            .collect();
    }

    /// The slab between two of the schedule's marks.
    fn slab(&self, trace: &Trace, from: usize, to: usize) -> Slab {
        let marks = &self.schedule.marks;
        let starts_at_cut = from > 0;
        let ends_at_cut = to + 1 < marks.len();
        let part = |lane: &LaneRef| {
            let calls = &trace.ranks[lane.rank].lanes[lane.lane].calls;
            let links = &self.ranks[lane.rank];
            let first_call = match starts_at_cut {
                true => links.cuts[from - 1] as usize,
                false => calls.start,
            };
            let last_call = match ends_at_cut {
                true => links.cuts[to - 1] as usize,
                false => calls.end - 1,
            };
            let bursts = first_call + usize::from(starts_at_cut)..last_call + 1;
            let Positions { need, wait, .. } = links.positions(first_call);
            let end = links.positions(last_call);
            LanePart {
                first_call,
                needs: need..end.need,
                feeds: links.first_feed(bursts.start)..links.first_feed(bursts.end),
                waits: wait..end.wait,
                bursts,
            }
        };
        Slab {
            lanes: self.lanes.iter().map(part).collect(),
            from: marks[from],
            to: marks[to],
            starts_at_cut,
            ends_at_cut,
        }
    }

    /// Visits every slab once, with the state of the thread that takes it, and returns the states.
    /// Partitions exchange within a slab, so there they take them in order.
    pub fn fold_slabs<State: Send>(
        &self,
        partition: &Partition,
        new_state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, &Slab) + Sync,
    ) -> Vec<State> {
        let taken = AtomicUsize::new(0);
        let work = || {
            let mut state = new_state();
            while let Some(slab) = self.slabs.get(taken.fetch_add(1, Ordering::Relaxed)) {
                visit(&mut state, slab);
            }
            state
        };
        let threads = rayon::current_num_threads().min(self.slabs.len());
        match partition.is_shared() {
            true => vec![work()],
            false => (0..threads).into_par_iter().map(|_| work()).collect(),
        }
    }
}
