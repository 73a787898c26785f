//! Slabs: the stretches of a run that can be analysed on their own.
//!
//! Here a *barrier* is any blocking collective in which every lane waits for every other. Whatever
//! came before it reaches the rest of the run only through the time of its last entry, even a
//! message that crosses it. So a replay's length is the sum of the lengths between its barriers, and
//! neither slack nor the cause of a wait reaches beyond one. That is used twice:
//!
//! - The run is *cut* at the first barrier, and then at every so many. Threads take the slabs
//!   between the cuts one by one. A slab's columns stay in the cache from one pass to the next, and
//!   what a pass needs besides is as small as a slab.
//! - Within a slab a lane never waits at a barrier, but starts its clock anew. So the schedule seldom
//!   changes lanes, and partitions seldom exchange.
//!
//! A run without barriers is one slab.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_trace::{Trace, warm};
use rayon::prelude::*;

use super::schedule::Mark;
use super::{Cut, Graph, LaneRef, Positions};
use crate::partition::Partition;

/// A slab of about this many calls fits in a processor's own cache. Unit tests cut short runs.
const CALLS_IN_A_SLAB: u64 = if cfg!(test) { 40 } else { 1 << 15 };
/// Setting a lane up for a slab costs about as much as passing a few dozen calls.
const LEAST_CALLS_OF_A_LANE: u64 = if cfg!(test) { 4 } else { 192 };

/// The processor follows the columns of so few by itself.
const LANES_THAT_NEED_NO_HELP: usize = 4;

/// Slabs end at barriers, so some are several times as large as wanted.
const OVERSIZE: u64 = 8;

/// A sweep must keep the clocks between so many barriers apart.
pub(super) const MOST_BARRIERS: usize = 1 << 12;

/// How many calls, of all partitions together, a slab should hold.
pub(super) fn wanted_calls(lanes: u64) -> u64 {
    CALLS_IN_A_SLAB.max(LEAST_CALLS_OF_A_LANE * lanes)
}

#[derive(Clone, Default)]
pub struct Slab {
    /// How many slabs lie before it.
    pub number: usize,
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
    /// Among the rank's, all that its `bursts` may post.
    pub collectives: Range<usize>,
}

impl LanePart {
    pub fn last_call(&self) -> usize {
        self.bursts.end - 1
    }
}

/// Where a lane's lists stand at the edge of a slab, which is the entry of a call.
struct Border {
    call: usize,
    /// The first of each that belongs to the slab after it.
    need: usize,
    wait: usize,
    burst: usize,
    feed: usize,
    collective: usize,
}

impl Border {
    fn until(&self, end: &Self) -> LanePart {
        LanePart {
            bursts: self.burst..end.burst,
            first_call: self.call,
            needs: self.need..end.need,
            feeds: self.feed..end.feed,
            waits: self.wait..end.wait,
            collectives: self.collective..end.collective,
        }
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

    /// Whether barriers are too rare to make it fit in a cache, or to keep all threads busy.
    pub fn is_oversized(&self) -> bool {
        let calls: usize = self.lanes.iter().map(|part| part.bursts.len()).sum();
        calls as u64 > OVERSIZE * wanted_calls(self.lanes.len() as u64)
    }

    /// Maps the indices of this partition's ranks, on several threads only if it is oversized.
    pub fn map_ranks<T: Send>(&self, trace: &Trace, map: impl Fn(usize) -> T + Sync) -> Vec<T> {
        let ranks = 0..trace.ranks.len();
        match self.is_oversized() {
            true => ranks.into_par_iter().map(&map).collect(),
            false => ranks.map(map).collect(),
        }
    }
}

impl Graph {
    /// Finds where each slab lies in the lanes' lists. That holds until a list is changed.
    pub fn lay_slabs_out(&mut self, trace: &Trace) {
        let marks = &self.schedule.marks;
        let last_mark = marks.len() - 1;
        let borders: Vec<Vec<Border>> = (self.lanes.par_iter())
            .map(|&lane| self.borders(trace, lane))
            .collect();
        let slab = |from: usize, to: usize| Slab {
            number: from,
            lanes: borders.iter().map(|it| it[from].until(&it[to])).collect(),
            from: marks[from],
            to: marks[to],
            starts_at_cut: from > 0,
            ends_at_cut: to < last_mark,
        };
        self.whole = slab(0, last_mark);
        self.slabs = (0..last_mark).map(|from| slab(from, from + 1)).collect();
    }

    /// The start of a lane, its cuts, and its end.
    fn borders(&self, trace: &Trace, lane: LaneRef) -> Vec<Border> {
        let rank = &trace.ranks[lane.rank];
        let calls = &rank.lanes[lane.lane].calls;
        let links = &self.ranks[lane.rank];
        let border = |call: usize, burst: usize, collective: usize| {
            let Positions { need, wait, .. } = links.positions(call);
            Border {
                call,
                need,
                wait,
                burst,
                feed: links.first_feed(burst),
                collective,
            }
        };
        let at_cut = |&Cut { call, collective }| {
            border(call as usize, call as usize + 1, collective as usize + 1)
        };
        let mut borders = vec![border(calls.start, calls.start, 0)];
        borders.extend(links.cuts.iter().map(at_cut));
        borders.push(border(calls.end - 1, calls.end, rank.collectives.len()));
        borders
    }

    /// A sweep hops among more columns than the processor can follow by itself. Asked for one after
    /// another, they come from memory several times as fast.
    fn warm(&self, trace: &Trace, slab: &Slab) {
        if slab.is_oversized() || self.lanes.len() <= LANES_THAT_NEED_NO_HELP {
            return;
        }
        for (lane, part) in self.lanes.iter().zip(&slab.lanes) {
            let links = &self.ranks[lane.rank];
            trace.ranks[lane.rank].calls.warm(part.bursts.clone());
            warm(&links.needs[part.needs.clone()]);
            warm(&links.feeds[part.feeds.clone()]);
            links.waits.warm(part.waits.clone());
        }
    }

    /// Visits every slab once, with the state of the thread that takes it, and returns the states.
    /// Partitions exchange within a slab, so there they take them in order.
    pub fn fold_slabs<State: Send>(
        &self,
        trace: &Trace,
        partition: &Partition,
        new_state: impl Fn() -> State + Sync,
        visit: impl Fn(&mut State, &Slab) + Sync,
    ) -> Vec<State> {
        let taken = AtomicUsize::new(0);
        let work = || {
            let mut state = new_state();
            while let Some(slab) = self.slabs.get(taken.fetch_add(1, Ordering::Relaxed)) {
                self.warm(trace, slab);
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
