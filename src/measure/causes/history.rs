//! What a lane did over a stretch of its calls.
//!
//! Most stretches are a few calls long. Ranks that seldom meet have long ones, which come from running
//! sums so that the whole analysis stays linear.

use std::ops::Range;

use critpath_trace::{Lane, Nanos, Packed, Rank};
use rustc_hash::FxHashMap;

use crate::graph::{RankLinks, Wait};
use crate::measure::search::first_failing_near_end;
use crate::run::places::{Place, for_each_work};

/// Longer stretches use running sums.
const SHORT: usize = 128;

pub struct History<'a> {
    pub rank: &'a Rank,
    pub lane: &'a Lane,
    /// The rank's, and the first that is the lane's.
    pub waits: &'a Packed<Wait>,
    pub first_wait: usize,
    work_sums: Option<WorkSums>,
    wait_sums: Packed<Nanos>,
}

/// The work at each place before every `stride`-th call.
struct WorkSums {
    places: Vec<Place>,
    stride: usize,
    sums: Vec<Nanos>,
}

impl WorkSums {
    #[cold]
    fn new(rank: &Rank, lane: &Lane) -> Self {
        let (mut columns, mut places) = (FxHashMap::default(), Vec::new());
        for_each_work(rank, lane, lane.calls.clone(), |work| {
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
        for start in lane.calls.clone().step_by(stride) {
            let calls = start..lane.calls.end.min(start + stride);
            for_each_work(rank, lane, calls, |work| {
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
}

impl<'a> History<'a> {
    pub fn new(rank: &'a Rank, lane: &'a Lane, links: &'a RankLinks) -> Self {
        let (waits, first_wait) = (&links.waits, links.first_wait(lane.calls.start));
        Self {
            rank,
            lane,
            waits,
            first_wait,
            work_sums: None,
            wait_sums: Packed::default(),
        }
    }

    /// The calls up to `last` whose bursts began at `since` or later.
    #[inline]
    pub fn bursts_since(&self, since: Nanos, last: usize) -> Range<usize> {
        let first = self.lane.calls.start;
        if self.lane.start >= since {
            return first..last + 1;
        }
        first_failing_near_end(first..last, |call| self.rank.exit(call) < since) + 1..last + 1
    }

    /// Visits the work in the bursts before `calls`. A place may come more than once.
    #[inline]
    pub fn work(&mut self, calls: Range<usize>, mut visit: impl FnMut(Place, Nanos)) {
        let (rank, lane) = (self.rank, self.lane);
        let mut directly = [calls.clone(), 0..0];
        if calls.len() > SHORT {
            let WorkSums {
                places,
                stride,
                sums,
            } = self
                .work_sums
                .get_or_insert_with(|| WorkSums::new(rank, lane));
            let (first, last) = (
                (calls.start - lane.calls.start).div_ceil(*stride),
                (calls.end - lane.calls.start) / *stride,
            );
            if first < last {
                let row = |row: usize| &sums[row * places.len()..][..places.len()];
                places
                    .iter()
                    .zip(row(first))
                    .zip(row(last))
                    .for_each(|((&place, before), after)| visit(place, after - before));
                directly = [
                    calls.start..lane.calls.start + first * *stride,
                    lane.calls.start + last * *stride..calls.end,
                ];
            }
        }
        for calls in directly.into_iter().filter(|calls| !calls.is_empty()) {
            for_each_work(rank, lane, calls, |work| {
                if work.duration > 0 {
                    visit(work.place(rank), work.duration);
                }
            });
        }
    }

    /// The total of a range of `self.waits`.
    #[inline]
    pub fn waiting(&mut self, waits: Range<usize>) -> Nanos {
        let rank = self.rank;
        let length = |wait: Wait| wait.length(rank);
        if waits.len() <= SHORT {
            return self.waits.within(waits).map(length).sum();
        }
        if self.wait_sums.is_empty() {
            let own = self.waits.within(self.first_wait..self.waits.len());
            let sums = own
                .take_while(|wait| (wait.call as usize) < self.lane.calls.end)
                .scan(0, |sum, wait| {
                    *sum += length(wait);
                    Some(*sum)
                });
            self.wait_sums = [0].into_iter().chain(sums).collect();
        }
        self.wait_sums.at(waits.end - self.first_wait)
            - self.wait_sums.at(waits.start - self.first_wait)
    }
}
