//! The longest path forwards through a slab, with any weights, in one pass over its schedule.

use critpath_trace::{CallRow, Nanos, Trace};

use super::cursor::{Cursor, JunctionTimes, leading};
use super::{Bond, Graph, LaneRef, Need, Slab, Step};
use crate::partition::Partition;

/// A call as a sweep passes it, with its measured times.
pub struct Visit<'a> {
    /// The index of its rank in the trace.
    pub rank: usize,
    pub index: usize,
    pub entry: Nanos,
    pub ready: Nanos,
    pub exit: Nanos,
    pub needs: &'a [Need],
}

impl Visit<'_> {
    #[inline(always)]
    pub fn service(&self) -> Nanos {
        self.exit - self.ready
    }

    /// The latest of `entry` and the junctions that the call needs with a bond no looser than
    /// `loosest`.
    #[inline(always)]
    pub fn ready_at(&self, entry: Nanos, junctions: &JunctionTimes, loosest: Bond) -> Nanos {
        let mut ready = entry;
        for need in self.needs {
            if need.bond <= loosest {
                ready = ready.max(junctions.get(need.junction));
            }
        }
        ready
    }
}

/// The weights of a forward sweep. The defaults give the run as it was measured.
pub trait Timing {
    /// Without this, every [`Visit::ready`] is the entry, which spares a look at the waits.
    const KEEPS_SERVICE: bool = true;

    fn start(&mut self, _lane: LaneRef, measured: Nanos) -> Nanos {
        measured
    }

    /// When a call is entered, if the burst of `work` before it starts at `start`.
    #[inline(always)]
    fn entry(&self, _rank: usize, _call: usize, start: Nanos, work: Nanos) -> Nanos {
        start + work
    }

    /// When a call that is entered at `entry` returns.
    #[inline(always)]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        call.ready_at(entry, junctions, Bond::Latent) + call.service()
    }
}

/// The run as it was measured.
pub struct Measured;

impl Timing for Measured {}

/// What a sweep finds. In a slab that starts at a cut, times count from that cut.
pub struct Swept {
    /// When the last lane of all partitions ends.
    pub end: Nanos,
    pub junctions: JunctionTimes,
}

impl Cursor<'_> {
    #[inline(always)]
    fn enter(&mut self, time: Nanos, junctions: &mut JunctionTimes) {
        self.time = time;
        for feed in leading(&mut self.feeds, |feed| feed.call as usize == self.call) {
            junctions.raise(feed.junction, time);
        }
    }

    /// Passes the exit of the call at hand, and the entry of the next.
    #[inline(always)]
    fn advance<T: Timing>(&mut self, timing: &mut T, junctions: &mut JunctionTimes) {
        let CallRow { entry, exit, .. } = self.row;
        let needs = leading(&mut self.needs, |need| need.call as usize == self.call);
        let mut ready = entry;
        if T::KEEPS_SERVICE && !needs.is_empty() {
            ready = self.ready(self.earlier_waits);
            self.earlier_waits += usize::from(ready != entry);
        }
        let visit = Visit {
            rank: self.rank,
            index: self.call,
            entry,
            ready,
            exit,
            needs,
        };
        let start = timing.exit(&visit, self.time, junctions);
        self.call += 1;
        self.row = self.calls.get(self.call);
        let work = self.row.entry - exit;
        self.enter(timing.entry(self.rank, self.call, start, work), junctions);
    }
}

impl Graph {
    pub fn sweep(
        &self,
        trace: &Trace,
        partition: &Partition,
        slab: &Slab,
        timing: &mut impl Timing,
    ) -> Swept {
        let mut junctions = JunctionTimes::of(slab);
        let mut cursors = Vec::with_capacity(self.lanes.len());
        for (&lane, part) in self.lanes.iter().zip(&slab.lanes) {
            let mut cursor = Cursor::at_start(self, trace, lane.rank, part);
            if !slab.starts_at_cut {
                let measured = trace.ranks[lane.rank].lanes[lane.lane].start;
                let start = timing.start(lane, measured);
                let work = cursor.row.entry - measured;
                let entry = timing.entry(lane.rank, cursor.call, start, work);
                cursor.enter(entry, &mut junctions);
            }
            cursors.push(cursor);
        }
        for step in self.schedule.steps(slab) {
            match step {
                Step::Run { lane, calls } => {
                    // A copy lets the compiler keep the cursor in registers.
                    let mut cursor = cursors[lane as usize];
                    for _ in 0..calls {
                        cursor.advance(timing, &mut junctions);
                    }
                    cursors[lane as usize] = cursor;
                }
                Step::Relay { from, to } => junctions.raise(to, junctions.get(from)),
                Step::Exchange { round } => junctions.exchange(
                    partition,
                    self.schedule.exported(round),
                    &self.junctions.exports,
                    &self.junctions.imports,
                ),
            }
        }
        let end = cursors.iter().map(|cursor| cursor.time).max().unwrap_or(0);
        Swept {
            end: partition.reduce(end, Nanos::max),
            junctions,
        }
    }
}
