//! Finds the schedule, slab after slab.
//!
//! A lane runs until a call needs a junction that is not yet complete. When all of a partition's
//! lanes are blocked, the partitions exchange the junctions that they have completed, in one batch.

use std::collections::VecDeque;

use critpath_trace::{CallId, Trace};
use rayon::prelude::*;

use super::cursor::leading;
use super::cycle::{Blocked, Cycle};
use super::schedule::Crossing;
use super::{Bond, CallRef, Entry, Feed, Graph, LaneRef, Need, Schedule, Step};
use crate::partition::Partition;

const NO_LANE: u32 = u32::MAX;
/// Finding who feeds a junction is a search, so a huge deadlock is shown by its first lanes.
const MOST_BLOCKED_SHOWN: usize = 256;
const MOST_FEEDS_SEARCHED: usize = 4096;

#[derive(Clone, Copy)]
struct JunctionState {
    missing_feeds: u32,
    /// While feeds are missing, the last lane that came to wait. Then the junction's new number.
    waiter_or_number: u32,
}

#[derive(Clone, Copy)]
struct LaneState<'a> {
    /// It stands after the entry of this call, and stops after that of `last`.
    call: u32,
    last: u32,
    /// What is still to come.
    needs: &'a [Need],
    feeds: &'a [Feed],
    /// The lane that came to wait for the same junction before this one.
    earlier_waiter: u32,
}

struct Export {
    junction: u32,
    crossing: Crossing,
}

struct Scheduler<'a> {
    graph: &'a Graph,
    is_in_slabs: bool,
    junctions: Vec<JunctionState>,
    completed_junctions: u32,
    lanes: Vec<LaneState<'a>>,
    runnable: VecDeque<u32>,
    /// Sorted by junction.
    exports: Vec<Export>,
    /// Whether a junction has relays or exports. Empty if none has.
    passes_on: Vec<bool>,
    /// Complete junctions that have yet to be passed on.
    to_pass_on: Vec<u32>,
    schedule: Schedule,
}

impl Graph {
    /// Finds the schedule, and numbers the junctions in its order.
    pub(super) fn put_in_order(
        &mut self,
        trace: &Trace,
        partition: &Partition,
    ) -> Result<(), Cycle> {
        let scheduler = Scheduler::new(self, trace, true).finish(trace, partition)?;
        let junctions = scheduler.junctions;
        self.schedule = scheduler.schedule;
        self.renumber_junctions(|junction| junctions[junction as usize].waiter_or_number);
        Ok(())
    }

    /// Another schedule, with no cuts, in which lanes wait at barriers.
    pub(super) fn schedule_of_whole(
        &self,
        trace: &Trace,
        partition: &Partition,
    ) -> Result<Schedule, Cycle> {
        let scheduler = Scheduler::new(self, trace, false).finish(trace, partition)?;
        Ok(scheduler.schedule)
    }

    fn renumber_junctions(&mut self, new: impl Fn(u32) -> u32 + Sync) {
        self.ranks.par_iter_mut().for_each(|links| {
            for need in &mut links.needs {
                need.junction = new(need.junction);
            }
            for feed in &mut links.feeds {
                feed.junction = new(feed.junction);
            }
        });
        let junctions = &mut self.junctions;
        let crossing = junctions.exports.iter_mut().chain(&mut junctions.imports);
        for junction in crossing.flatten() {
            *junction = new(*junction);
        }
        for relay in &mut junctions.relays {
            relay.from = new(relay.from);
            relay.to = new(relay.to);
        }
        junctions.relays.sort_unstable();
        self.schedule.renumber_junctions(new);
    }
}

impl<'a> Scheduler<'a> {
    fn new(graph: &'a Graph, trace: &Trace, is_in_slabs: bool) -> Self {
        let mut scheduler = Self {
            graph,
            is_in_slabs,
            junctions: count_feeds(graph),
            completed_junctions: 0,
            lanes: Vec::with_capacity(graph.lanes.len()),
            runnable: VecDeque::new(),
            exports: sorted_exports(graph),
            passes_on: Vec::new(),
            to_pass_on: Vec::new(),
            schedule: Schedule::default(),
        };
        scheduler.schedule.mark(0);
        let exported = scheduler.exports.iter().map(|export| export.junction);
        let relayed = graph.junctions.relays.iter().map(|relay| relay.from);
        for junction in exported.chain(relayed) {
            scheduler.passes_on.resize(graph.junctions.count, false);
            scheduler.passes_on[junction as usize] = true;
        }
        for junction in 0..graph.junctions.count {
            if scheduler.junctions[junction].missing_feeds == 0 {
                scheduler.complete(junction as u32);
            }
        }
        for &LaneRef { rank, lane } in &graph.lanes {
            let calls = &trace.ranks[rank].lanes[lane].calls;
            let links = &graph.ranks[rank];
            let start = links.positions(calls.start);
            let end = links.positions(calls.end);
            let mut feeds = &links.feeds[start.feed..end.feed];
            for feed in leading(&mut feeds, |feed| feed.call as usize == calls.start) {
                scheduler.feed(feed.junction);
            }
            scheduler.lanes.push(LaneState {
                call: calls.start as u32,
                last: calls.start as u32,
                needs: &links.needs[start.need..end.need],
                feeds,
                earlier_waiter: NO_LANE,
            });
        }
        scheduler
    }

    fn finish(mut self, trace: &Trace, partition: &Partition) -> Result<Self, Cycle> {
        let any_rank = self.graph.ranks.first().filter(|_| self.is_in_slabs);
        for slab in 0..=any_rank.map_or(0, |links| links.cuts.len()) {
            self.open_slab(trace, slab);
            self.run_until_blocked();
            while !partition.is_alone() && self.exchange(partition) {
                self.run_until_blocked();
            }
            let blocked = partition.concatenate(self.blocked(trace));
            if !blocked.is_empty() {
                return Err(Cycle::among(blocked));
            }
            self.schedule.mark(self.completed_junctions);
        }
        Ok(self)
    }

    /// Lets every lane run to the end of a slab.
    fn open_slab(&mut self, trace: &Trace, slab: usize) {
        for (state, lane) in self.lanes.iter_mut().zip(&self.graph.lanes) {
            let end_of_lane = trace.ranks[lane.rank].lanes[lane.lane].calls.end as u32 - 1;
            let cut = self.graph.ranks[lane.rank]
                .cuts
                .get(slab)
                .filter(|_| self.is_in_slabs);
            state.last = cut.map_or(end_of_lane, |cut| cut.call);
        }
        self.runnable.extend(0..self.lanes.len() as u32);
    }

    #[inline(always)]
    fn feed(&mut self, junction: u32) {
        let state = &mut self.junctions[junction as usize];
        state.missing_feeds -= 1;
        if state.missing_feeds == 0 {
            self.complete(junction);
        }
    }

    #[inline(always)]
    fn complete(&mut self, junction: u32) {
        let state = &mut self.junctions[junction as usize];
        let mut waiter = std::mem::replace(&mut state.waiter_or_number, self.completed_junctions);
        self.completed_junctions += 1;
        let queued = self.runnable.len();
        while waiter != NO_LANE {
            self.runnable.push_back(waiter);
            waiter = self.lanes[waiter as usize].earlier_waiter;
        }
        // Lanes go on in the order in which they came, because each tends to need the one before.
        let woken = self.runnable.len() - queued;
        for index in 0..woken / 2 {
            self.runnable
                .swap(queued + index, queued + woken - 1 - index);
        }
        if self.passes_on.get(junction as usize) == Some(&true) {
            self.to_pass_on.push(junction);
        }
    }

    fn run_until_blocked(&mut self) {
        loop {
            if let Some(junction) = self.to_pass_on.pop() {
                self.pass_on(junction);
            } else if let Some(lane) = self.runnable.pop_front() {
                self.run(lane);
            } else {
                return;
            }
        }
    }

    fn pass_on(&mut self, from: u32) {
        let graph = self.graph;
        for to in graph.junctions.relays_from(from) {
            self.schedule.add(Step::Relay { from, to });
            self.feed(to);
        }
        let first = self.exports.partition_point(|it| it.junction < from);
        let exports = self.exports[first..].iter();
        let own = exports.take_while(|export| export.junction == from);
        let crossings = &mut self.schedule.exported.crossings;
        crossings.extend(own.map(|export| export.crossing));
    }

    #[inline(always)]
    fn run(&mut self, index: u32) {
        let mut lane = self.lanes[index as usize];
        let first = lane.call;
        loop {
            let need = lane.needs.first().filter(|need| need.call < lane.last);
            lane.call = need.map_or(lane.last, |need| need.call);
            while let Some((feed, later)) = lane.feeds.split_first()
                && feed.call <= lane.call
            {
                self.feed(feed.junction);
                lane.feeds = later;
            }
            let Some(need) = need else { break };
            let junction = &mut self.junctions[need.junction as usize];
            let passes = self.is_in_slabs && need.bond == Bond::Barrier;
            if junction.missing_feeds > 0 && !passes {
                lane.earlier_waiter = std::mem::replace(&mut junction.waiter_or_number, index);
                break;
            }
            lane.needs = &lane.needs[1..];
        }
        self.lanes[index as usize] = lane;
        if let calls @ 1.. = lane.call - first {
            self.schedule.add(Step::Run { lane: index, calls });
        }
    }

    /// Returns false when no partition had anything to send.
    fn exchange(&mut self, partition: &Partition) -> bool {
        let fresh = self.schedule.exported.open();
        let mut outgoing = vec![(!fresh.is_empty(), Vec::new()); partition.count()];
        for crossing in fresh {
            let (_, indices) = &mut outgoing[crossing.other as usize];
            indices.push(crossing.index);
        }
        let incoming = partition.exchange(outgoing);
        if incoming.iter().all(|(is_active, _)| !is_active) {
            return false;
        }
        let round = self.schedule.exported.close();
        self.schedule.add(Step::Exchange { round });
        for (other, (_, indices)) in (0..).zip(incoming) {
            for index in indices {
                let crossing = Crossing { other, index };
                self.schedule.imported.crossings.push(crossing);
                self.feed(self.graph.junctions.imports[other as usize][index as usize]);
            }
        }
        self.schedule.imported.close();
        true
    }

    /// The lanes that have not reached the end of the slab.
    fn blocked(&self, trace: &Trace) -> Vec<Blocked> {
        let describe = |(lane, state): (&LaneRef, &LaneState)| {
            let blocker = state.needs.first().filter(|_| state.call < state.last)?;
            let rank = &trace.ranks[lane.rank];
            let function = rank.site_of(state.call as usize).function;
            Some(Blocked {
                entry: Entry::new(rank, CallId(state.call)),
                function: trace.name(function).to_owned(),
                last_call: rank.lanes[lane.lane].calls.end as u32 - 1,
                awaited: self.unreached_feeder(trace, blocker.junction),
            })
        };
        let lanes = self.graph.lanes.iter().zip(&self.lanes);
        lanes
            .filter_map(describe)
            .take(MOST_BLOCKED_SHOWN)
            .collect()
    }

    fn unreached_feeder(&self, trace: &Trace, junction: u32) -> Option<CallRef> {
        let mut lanes = self.graph.lanes.iter().zip(&self.lanes);
        lanes.find_map(|(lane, state)| {
            let mut feeds = state.feeds.iter().take(MOST_FEEDS_SEARCHED);
            let feed = feeds.find(|feed| feed.junction == junction)?;
            Some(CallRef {
                rank: trace.ranks[lane.rank].number,
                call: feed.call,
            })
        })
    }
}

fn count_feeds(graph: &Graph) -> Vec<JunctionState> {
    let unfed = JunctionState {
        missing_feeds: 0,
        waiter_or_number: NO_LANE,
    };
    let mut junctions = vec![unfed; graph.junctions.count];
    let feeds = graph.ranks.iter().flat_map(|links| &links.feeds);
    let relays = graph.junctions.relays.iter();
    (feeds.map(|feed| feed.junction))
        .chain(relays.map(|relay| relay.to))
        .chain(graph.junctions.imports.iter().flatten().copied())
        .for_each(|junction| junctions[junction as usize].missing_feeds += 1);
    junctions
}

fn sorted_exports(graph: &Graph) -> Vec<Export> {
    let mut exports = Vec::new();
    for (other, junctions) in (0..).zip(&graph.junctions.exports) {
        for (index, &junction) in (0..).zip(junctions) {
            let crossing = Crossing { other, index };
            exports.push(Export { junction, crossing });
        }
    }
    exports.sort_by_key(|export| export.junction);
    exports
}
