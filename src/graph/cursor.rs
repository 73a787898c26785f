//! What a sweep keeps for each lane and for each junction.

use critpath_trace::{CallRow, CallTable, Nanos, Packed, Trace};

use super::schedule::Crossing;
use super::{Bond, Feed, Graph, LanePart, Need, Slab, Wait};
use crate::partition::Partition;

/// A lane's place in a sweep. Its lists hold what is still to come, so they shrink from one end.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    pub calls: &'a CallTable,
    pub needs: &'a [Need],
    pub feeds: &'a [Feed],
    /// The rank's, and how many of them lie before this place.
    pub waits: &'a Packed<Wait>,
    pub earlier_waits: usize,
    pub rank: usize,
    pub call: usize,
    pub row: CallRow,
    pub time: Nanos,
    pub barriers_passed: usize,
}

impl<'a> Cursor<'a> {
    pub fn at_start(graph: &'a Graph, trace: &'a Trace, rank: usize, part: &LanePart) -> Self {
        let calls = &trace.ranks[rank].calls;
        let links = &graph.ranks[rank];
        Self {
            calls,
            needs: &links.needs[part.needs.clone()],
            feeds: &links.feeds[part.feeds.clone()],
            waits: &links.waits,
            earlier_waits: part.waits.start,
            rank,
            call: part.first_call,
            row: calls.get(part.first_call),
            time: 0,
            barriers_passed: 0,
        }
    }

    pub fn at_end(graph: &'a Graph, trace: &'a Trace, rank: usize, part: &LanePart) -> Self {
        Self {
            earlier_waits: part.waits.end,
            call: part.last_call(),
            row: trace.ranks[rank].calls.get(part.last_call()),
            ..Self::at_start(graph, trace, rank, part)
        }
    }

    /// When the call at hand was ready: after its entry if the wait at `index` is its own.
    #[inline(always)]
    pub fn ready(&self, index: usize) -> Nanos {
        let Some(wait) = self.waits.get(index) else {
            return self.row.entry;
        };
        // Whether a call waited is as good as random, so this must not be a branch.
        let has_waited = wait.call as usize == self.call;
        std::hint::select_unpredictable(has_waited, wait.ready, self.row.entry)
    }
}

#[inline(always)]
pub(super) fn has_barrier(needs: &[Need]) -> bool {
    needs.iter().any(|need| need.bond == Bond::Barrier)
}

/// Splits off the items at the front for which `belongs` holds.
#[inline(always)]
pub fn leading<'a, T>(items: &mut &'a [T], belongs: impl Fn(&T) -> bool) -> &'a [T] {
    let count = items.iter().take_while(|item| belongs(item)).count();
    let (taken, rest) = items.split_at(count);
    *items = rest;
    taken
}

#[inline(always)]
pub(super) fn trailing<'a, T>(items: &mut &'a [T], belongs: impl Fn(&T) -> bool) -> &'a [T] {
    let count = items.iter().rev().take_while(|item| belongs(item)).count();
    let (rest, taken) = items.split_at(items.len() - count);
    *items = rest;
    taken
}

/// A time for each junction that is completed within a slab. Any other junction lies beyond a cut,
/// which outweighs it, so its time is always 0.
pub struct JunctionTimes {
    first: u32,
    times: Vec<Nanos>,
}

impl JunctionTimes {
    pub(super) fn of(slab: &Slab) -> Self {
        let count = slab.to.junction - slab.from.junction;
        Self {
            first: slab.from.junction,
            times: vec![0; count as usize],
        }
    }

    #[inline(always)]
    pub fn get(&self, junction: u32) -> Nanos {
        let index = junction.wrapping_sub(self.first) as usize;
        self.times.get(index).copied().unwrap_or(0)
    }

    #[inline(always)]
    pub(super) fn raise(&mut self, junction: u32, time: Nanos) {
        let index = junction.wrapping_sub(self.first) as usize;
        if let Some(latest) = self.times.get_mut(index) {
            *latest = time.max(*latest);
        }
    }

    /// Sends the times of the `crossing` junctions of `outlets`, and raises those of `inlets` by
    /// what comes in.
    pub(super) fn exchange(
        &mut self,
        partition: &Partition,
        crossing: &[Crossing],
        outlets: &[Vec<u32>],
        inlets: &[Vec<u32>],
    ) {
        let mut outgoing = partition.outboxes::<Vec<(u32, Nanos)>>();
        for &Crossing { other, index } in crossing {
            let junction = outlets[other as usize][index as usize];
            outgoing[other as usize].push((index, self.get(junction)));
        }
        for (times, inlets) in partition.exchange(outgoing).into_iter().zip(inlets) {
            for (index, time) in times {
                self.raise(inlets[index as usize], time);
            }
        }
    }
}
