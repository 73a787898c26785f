//! Keeps the times that a sweep gives every call, to make a trace of them.

use critpath_trace::{Nanos, Trace};

use super::{Direction, LaneRef, Timing, Visit};

struct Times {
    starts: Vec<Nanos>,
    entry: Vec<Nanos>,
    exit: Vec<Nanos>,
}

pub struct Retimed<T> {
    pub timing: T,
    ranks: Vec<Times>,
}

impl<T: Timing> Retimed<T> {
    pub fn new(trace: &Trace, timing: T) -> Self {
        let blank = |rank: &critpath_trace::Rank| {
            let column = || vec![0; rank.entry.len()];
            Times { starts: vec![0; rank.lanes.len()], entry: column(), exit: column() }
        };
        Self { timing, ranks: trace.ranks.iter().map(blank).collect() }
    }

    /// Puts the swept times in place of the trace's own.
    pub fn apply(self, trace: &mut Trace) {
        for (rank, times) in trace.ranks.iter_mut().zip(self.ranks) {
            (rank.entry, rank.exit) = (times.entry, times.exit);
            rank.lanes.iter_mut().zip(times.starts).for_each(|(lane, start)| lane.start = start);
        }
    }
}

impl<T: Timing> Timing for Retimed<T> {
    fn start(&mut self, lane: LaneRef, measured: Nanos) -> Nanos {
        let start = self.timing.start(lane, measured);
        self.ranks[lane.rank].starts[lane.lane] = start;
        start
    }

    fn fetch(&self, rank: usize, call: usize) {
        Direction::Forward.fetch(&self.ranks[rank].entry, call);
        Direction::Forward.fetch(&self.ranks[rank].exit, call);
        self.timing.fetch(rank, call);
    }

    fn entry(&mut self, rank: usize, call: usize, start: Nanos, work: Nanos) -> Nanos {
        let entry = self.timing.entry(rank, call, start, work);
        // A sweep stops at the entry of the call that ends a lane.
        (self.ranks[rank].entry[call], self.ranks[rank].exit[call]) = (entry, entry);
        entry
    }

    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &[Nanos]) -> Nanos {
        let exit = self.timing.exit(call, entry, junctions);
        self.ranks[call.rank].exit[call.index] = exit;
        exit
    }
}
