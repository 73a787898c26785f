//! The longest path forwards through a slab, with any weights, in one pass over its schedule.

use critpath_trace::{CallRow, MAX_TIME, Nanos, Trace};

use super::cursor::{Cursor, JunctionTimes, has_barrier, leading};
use super::slab::MOST_BARRIERS;
use super::{Bond, Cycle, Graph, LaneRef, Need, Schedule, Slab, Step};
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

/// The clock after each barrier of a slab starts this much later than the one before, which is
/// thirteen days. So a junction from before a barrier never holds anything back after it.
const CLOCK_SPACING: Nanos = MAX_TIME / (MOST_BARRIERS as Nanos + 2);

/// When the last lane reaches each barrier of a slab, by the clock that began at the one before.
#[derive(Default)]
struct Laps(Vec<Nanos>);

impl Laps {
    /// Notes where a lane's clock stands, and starts it anew.
    #[inline(always)]
    fn end_lap(&mut self, cursor: &mut Cursor) {
        let lap = cursor.barriers_passed;
        if lap == self.0.len() {
            self.0.push(0);
        }
        self.0[lap] = self.0[lap].max(cursor.time - lap as Nanos * CLOCK_SPACING);
        cursor.barriers_passed += 1;
        cursor.time = (lap as Nanos + 1) * CLOCK_SPACING;
    }

    fn total(self, partition: &Partition) -> Nanos {
        let longest = |mut all: Vec<Nanos>, more: Vec<Nanos>| {
            all.resize(all.len().max(more.len()), 0);
            all.iter_mut()
                .zip(more)
                .for_each(|(lap, other)| *lap = other.max(*lap));
            all
        };
        let laps = partition.reduce(self.0, longest);
        laps.into_iter().fold(0, Nanos::saturating_add)
    }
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
    fn advance<T: Timing>(
        &mut self,
        timing: &mut T,
        junctions: &mut JunctionTimes,
        laps: Option<&mut Laps>,
    ) {
        let CallRow { entry, exit, .. } = self.row;
        let needs = leading(&mut self.needs, |need| need.call as usize == self.call);
        let mut ready = entry;
        if T::KEEPS_SERVICE && !needs.is_empty() {
            ready = self.ready(self.earlier_waits);
            self.earlier_waits += usize::from(ready != entry);
        }
        if let Some(laps) = laps.filter(|_| has_barrier(needs)) {
            laps.end_lap(self);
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
    /// When the last lane of all partitions ends a slab: counted from its cut, if it starts at one.
    pub fn sweep(
        &self,
        trace: &Trace,
        partition: &Partition,
        slab: &Slab,
        timing: &mut impl Timing,
    ) -> Nanos {
        self.follow::<true>(&self.schedule, trace, partition, slab, timing)
    }

    /// When the run ends. Here lanes do wait at barriers, so that `timing` sees the true times.
    pub fn sweep_whole(
        &self,
        trace: &Trace,
        partition: &Partition,
        timing: &mut impl Timing,
    ) -> Result<Nanos, Cycle> {
        if self.slabs.len() == 1 {
            return Ok(self.follow::<false>(&self.schedule, trace, partition, &self.whole, timing));
        }
        let schedule = self.schedule_of_whole(trace, partition)?;
        let whole = Slab {
            to: schedule.marks[1],
            ..self.whole.clone()
        };
        Ok(self.follow::<false>(&schedule, trace, partition, &whole, timing))
    }

    /// When each junction was complete, in a partition that is alone.
    pub fn measured_junctions(&self, trace: &Trace) -> JunctionTimes {
        let mut junctions = JunctionTimes::of(&self.whole);
        for (rank, links) in trace.ranks.iter().zip(&self.ranks) {
            for feed in &links.feeds {
                junctions.raise(feed.junction, rank.entry(feed.call as usize));
            }
        }
        // A junction's number is lower than that of any that it feeds.
        for relay in &self.junctions.relays {
            junctions.raise(relay.to, junctions.get(relay.from));
        }
        junctions
    }

    fn follow<const IN_LAPS: bool>(
        &self,
        schedule: &Schedule,
        trace: &Trace,
        partition: &Partition,
        slab: &Slab,
        timing: &mut impl Timing,
    ) -> Nanos {
        let mut laps = Laps::default();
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
        for step in schedule.steps(slab) {
            match step {
                Step::Run { lane, calls } => {
                    // A copy lets the compiler keep the cursor in registers.
                    let mut cursor = cursors[lane as usize];
                    for _ in 0..calls {
                        cursor.advance(timing, &mut junctions, IN_LAPS.then_some(&mut laps));
                    }
                    cursors[lane as usize] = cursor;
                }
                Step::Relay { from, to } => junctions.raise(to, junctions.get(from)),
                Step::Exchange { round } => junctions.exchange(
                    partition,
                    schedule.exported(round),
                    &self.junctions.exports,
                    &self.junctions.imports,
                ),
            }
        }
        cursors.iter_mut().for_each(|cursor| laps.end_lap(cursor));
        laps.total(partition)
    }
}
