//! What a lane did over a stretch of its calls, within one slab.
//!
//! Most stretches are a few calls long. Ranks that seldom meet have long ones, which come from
//! running sums so that the whole analysis stays linear.

use std::ops::Range;

use critpath_trace::{Lane, Nanos, Packed, Rank, Unpacked};
use rustc_hash::FxHashMap;

use super::wait_index::WaitIndex;
use crate::graph::{LanePart, LaneRef, Slab, Wait};
use crate::measure::search::first_failing_near_end;
use crate::run::places::{Place, for_each_work};
use crate::run::{Run, View};

/// Longer stretches use running sums.
const SHORT: usize = 128;

pub struct History<'a> {
    pub rank: &'a Rank,
    pub rank_index: usize,
    pub lane: &'a Lane,
    /// The calls whose bursts lie in the slab.
    pub bursts: Range<usize>,
    /// The rank's waits, and the indices of those of `bursts`.
    pub waits: &'a Packed<Wait>,
    pub own_waits: Range<usize>,
    /// Among the rank's, all that `bursts` may post.
    pub collectives: Range<usize>,
    /// When the last lane entered the cut at which the slab starts, or 0.
    pub cut: Nanos,
    /// The place of each site's work, where each burst lies in one region.
    places: &'a [Place],
    has_waited: WaitIndex,
    work_sums: Option<Box<WorkSums>>,
    wait_sums: Option<Box<Packed<Nanos>>>,
}

/// The work at each place before every `stride`-th call.
struct WorkSums {
    places: Vec<Place>,
    stride: usize,
    sums: Vec<Nanos>,
}

impl WorkSums {
    #[cold]
    fn new(rank: &Rank, lane: &Lane, bursts: Range<usize>) -> Self {
        let mut columns = FxHashMap::default();
        let mut places = Vec::new();
        for_each_work(rank, View::Lanes, lane, bursts.clone(), |work| {
            columns
                .entry(work.place(rank))
                .or_insert_with_key(|&place| {
                    places.push(place);
                    places.len() - 1
                });
        });
        let stride = (4 * places.len()).max(16);
        let mut running = vec![0; places.len()];
        let mut sums = running.clone();
        for start in bursts.clone().step_by(stride) {
            let calls = start..bursts.end.min(start + stride);
            for_each_work(rank, View::Lanes, lane, calls, |work| {
                running[columns[&work.place(rank)]] += work.duration
            });
            sums.extend_from_slice(&running);
        }
        Self {
            places,
            stride,
            sums,
        }
    }

    fn row(&self, row: usize) -> &[Nanos] {
        &self.sums[row * self.places.len()..][..self.places.len()]
    }
}

impl<'a> History<'a> {
    pub fn new(
        run: &'a Run,
        slab: &Slab,
        lane: LaneRef,
        part: &LanePart,
        places: &'a [Place],
    ) -> Self {
        let rank = &run.trace.ranks[lane.rank];
        let waits = &run.graph.ranks[lane.rank].waits;
        let wait_at = |index, call| waits.get(index).filter(|it| it.call as usize == call);
        // The wait in a cut has its causes in the slab before it.
        let at_start = wait_at(part.waits.start, part.first_call).filter(|_| slab.starts_at_cut);
        let at_end = wait_at(part.waits.end, part.last_call());
        let first_wait = part.waits.start + usize::from(at_start.is_some());
        let cut = match slab.starts_at_cut {
            true => at_start.map_or(rank.entry(part.first_call), |wait| wait.ready),
            false => 0,
        };
        let own_waits = first_wait..part.waits.end + usize::from(at_end.is_some());
        Self {
            places,
            has_waited: WaitIndex::new(part.first_call..part.bursts.end, waits, own_waits.clone()),
            rank,
            rank_index: lane.rank,
            lane: &rank.lanes[lane.lane],
            bursts: part.bursts.clone(),
            waits,
            own_waits,
            collectives: part.collectives.clone(),
            cut,
            work_sums: None,
            wait_sums: None,
        }
    }

    pub fn all_waits(&self) -> Unpacked<'a, Wait> {
        self.waits.within(self.own_waits.clone())
    }

    /// Visits the work in the bursts up to `last` that began at `since` or later, and returns their
    /// calls. A place may come more than once.
    #[inline(always)]
    pub fn work_since(
        &mut self,
        since: Nanos,
        last: usize,
        mut visit: impl FnMut(Place, Nanos),
    ) -> Range<usize> {
        let rank = self.rank;
        let farthest = last.saturating_sub(SHORT).max(self.lane.calls.start);
        if !rank.pieces.is_empty() || rank.exit(farthest) >= since {
            return self.work_of_any_stretch(since, last, &mut visit);
        }
        let mut first = last + 1;
        let mut row = rank.calls.get(last);
        while first > farthest + 1 {
            let earlier = rank.calls.get(first - 2);
            if earlier.exit < since {
                break;
            }
            visit(self.places[row.site.index()], row.entry - earlier.exit);
            row = earlier;
            first -= 1;
        }
        first..last + 1
    }

    #[inline(never)]
    fn work_of_any_stretch(
        &mut self,
        since: Nanos,
        last: usize,
        visit: &mut dyn FnMut(Place, Nanos),
    ) -> Range<usize> {
        let first = self.bursts.start;
        let earlier_calls = first.saturating_sub(1).max(self.lane.calls.start)..last;
        let calls = match first == self.lane.calls.start && self.lane.start >= since {
            true => first..last + 1,
            false => {
                first_failing_near_end(earlier_calls, |it| self.rank.exit(it) < since) + 1..last + 1
            }
        };
        match calls.len() > SHORT {
            true => self.work_from_sums(calls.clone(), visit),
            false => self.work_call_by_call(calls.clone(), visit),
        }
        calls
    }

    /// The waits that ended after `since`, of the calls before the last of the `bursts` since then.
    #[inline(always)]
    pub fn waits_since(&self, since: Nanos, bursts: &Range<usize>) -> Range<usize> {
        let end = self.has_waited.first_from(bursts.end - 1);
        let first = self.has_waited.first_from(bursts.start.saturating_sub(1));
        let is_over = first < end && self.waits.at(first).ready <= since;
        first + usize::from(is_over)..end
    }

    #[inline(always)]
    fn work_call_by_call(&self, calls: Range<usize>, mut visit: impl FnMut(Place, Nanos)) {
        for_each_work(self.rank, View::Lanes, self.lane, calls, |work| {
            if work.duration > 0 {
                visit(work.place(self.rank), work.duration);
            }
        });
    }

    fn work_from_sums(&mut self, calls: Range<usize>, visit: &mut dyn FnMut(Place, Nanos)) {
        let new_sums = || WorkSums::new(self.rank, self.lane, self.bursts.clone()).into();
        let sums = self.work_sums.get_or_insert_with(new_sums);
        let origin = self.bursts.start;
        let first_row = (calls.start - origin).div_ceil(sums.stride);
        let last_row = (calls.end - origin) / sums.stride;
        if first_row >= last_row {
            return self.work_call_by_call(calls, visit);
        }
        let rows = sums.row(first_row).iter().zip(sums.row(last_row));
        for (&place, (before, after)) in sums.places.iter().zip(rows) {
            visit(place, after - before);
        }
        let summed = origin + first_row * sums.stride..origin + last_row * sums.stride;
        self.work_call_by_call(calls.start..summed.start, &mut *visit);
        self.work_call_by_call(summed.end..calls.end, visit);
    }

    /// The total of a range of `self.waits`.
    #[inline(always)]
    pub fn waiting(&mut self, waits: Range<usize>) -> Nanos {
        if waits.len() > SHORT {
            return self.waiting_from_sums(waits);
        }
        let waits = self.waits.within(waits);
        waits.map(|wait| wait.length(self.rank)).sum()
    }

    #[inline(never)]
    fn waiting_from_sums(&mut self, waits: Range<usize>) -> Nanos {
        let running = self.all_waits().scan(0, |sum, wait| {
            *sum += wait.length(self.rank);
            Some(*sum)
        });
        let new_sums = || Box::new([0].into_iter().chain(running).collect());
        let sums = self.wait_sums.get_or_insert_with(new_sums);
        sums.at(waits.end - self.own_waits.start) - sums.at(waits.start - self.own_waits.start)
    }
}
