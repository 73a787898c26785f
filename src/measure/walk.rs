//! Finds the critical path by walking back from the end of the run.
//!
//! The walk stays on a lane until it meets a wait, and then jumps to the entry that was waited for.
//! It passes to another partition only when that entry lies there.

use std::cmp::Reverse;
use std::ops::Range;

use critpath_trace::{Nanos, Rank};

use super::search::first_failing_near_end;
use crate::graph::{CallRef, RankLinks, Wait};
use crate::run::{Run, View};

/// A stretch of the path on one lane. It ends at the entry of `end_call`.
#[derive(Clone, Copy, Debug)]
pub struct Leg {
    /// The index of the wait at whose end the leg begins.
    after_wait: u32,
    pub end_call: u32,
}

/// The first leg begins with its lane.
const NO_WAIT: u32 = u32::MAX;

impl Leg {
    /// The wait at whose end the leg begins.
    #[inline]
    pub fn wait(&self, links: &RankLinks) -> Option<Wait> {
        links.waits.get(self.after_wait as usize)
    }

    /// The calls whose bursts lie on the leg.
    #[inline]
    pub fn bursts(&self, rank: &Rank, links: &RankLinks) -> Range<usize> {
        let end_call = self.end_call as usize;
        match self.wait(links) {
            Some(wait) => wait.call as usize + 1..end_call + 1,
            None => rank.lanes[rank.lane_of(end_call)].calls.start..end_call + 1,
        }
    }

    pub fn times(&self, rank: &Rank, links: &RankLinks) -> Range<Nanos> {
        let end_call = self.end_call as usize;
        match self.wait(links) {
            Some(wait) => wait.ready..rank.entry(end_call),
            None => rank.lanes[rank.lane_of(end_call)].start..rank.entry(end_call),
        }
    }
}

/// The legs on each of this partition's ranks, the latest first.
pub fn walk(run: &Run, view: View) -> Vec<Vec<Leg>> {
    let mut legs = vec![Vec::new(); run.trace.ranks.len()];
    // On a single lane the walk only goes back, so each search starts where the last one ended.
    let mut searched_to: Vec<usize> = run.graph.ranks.iter().map(|it| it.waits.len()).collect();
    let mut next = end_of_run(run, view);
    while let Some(first) = next.take() {
        let mut end = Some(first);
        while let Some(CallRef { rank, call }) = end
            && let Some(index) = run.partition.local(rank)
        {
            let rank = &run.trace.ranks[index];
            let links = &run.graph.ranks[index];
            let limit = match rank.lanes.len() {
                1 => searched_to[index],
                _ => links.waits.len(),
            };
            let earlier = first_failing_near_end(0..limit, |it| links.waits.at(it).call < call);
            searched_to[index] = earlier;
            let leg = leg_to(rank, links, view, call, earlier);
            legs[index].push(leg);
            end = leg.wait(links).map(|wait| wait.late);
            next = end;
        }
        next = run.partition.reduce(next, Option::or);
    }
    legs
}

/// The last call of the lane that ends last.
fn end_of_run(run: &Run, view: View) -> Option<CallRef> {
    let ends = run.trace.ranks.iter().flat_map(|rank| {
        view.lanes(rank).map(move |lane| {
            let last_call = CallRef {
                rank: rank.number,
                call: lane.calls.end as u32 - 1,
            };
            // A window can squeeze a lane to nothing at its end.
            let has_length = lane.start < rank.lane_end(lane);
            (rank.lane_end(lane), has_length, Reverse(last_call))
        })
    });
    let (.., Reverse(call)) = run.partition.reduce(ends.max(), Option::max)?;
    Some(call)
}

/// The leg that ends at a call, before which the rank has `earlier` waits.
#[inline]
fn leg_to(rank: &Rank, links: &RankLinks, view: View, end_call: u32, earlier: usize) -> Leg {
    let lane = &rank.lanes[rank.lane_of(end_call as usize)];
    // A view that hides the team still follows it to an MPI call that stands in for the rank.
    let is_followed = |wait: &Wait| {
        view.shows_wait(wait.kind)
            || !view.shows(lane)
            || !rank.stand_ins_of(wait.call as usize).is_empty()
    };
    let waits = (0..earlier)
        .rev()
        .map(|index| (index, links.waits.at(index)));
    let mut of_lane = waits.take_while(|(_, wait)| wait.call as usize >= lane.calls.start);
    let followed = of_lane.find(|(_, wait)| is_followed(wait));
    Leg {
        after_wait: followed.map_or(NO_WAIT, |(index, _)| index as u32),
        end_call,
    }
}
