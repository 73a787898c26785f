//! Keeps what a sweep makes of every call, to give a trace those times.

use critpath_trace::{CallRow, CallTable, Durations, Nanos, Rank, Trace};

use super::{JunctionTimes, LaneRef, Timing, Visit};

pub struct Retimed<T> {
    pub timing: T,
    /// For each rank, when its lanes start and how long its calls last. The timing knows the bursts.
    ranks: Vec<(Vec<Nanos>, Durations)>,
}

impl<T: Timing> Retimed<T> {
    pub fn new(trace: &Trace, timing: T) -> Self {
        let blank = |rank: &Rank| {
            (
                vec![0; rank.lanes.len()],
                Durations::zeros(rank.calls.len()),
            )
        };
        Self {
            timing,
            ranks: trace.ranks.iter().map(blank).collect(),
        }
    }

    /// Puts the swept times in place of those of the trace's rank at `index`.
    pub fn apply(&self, index: usize, rank: &mut Rank) {
        let ((starts, lengths), mut calls) = (&self.ranks[index], CallTable::default());
        calls.reserve(rank.calls.len());
        for (lane, mut exit) in rank.lanes.iter().zip(starts.iter().copied()) {
            for call in lane.calls.clone() {
                let entry = self.timing.entry(
                    index,
                    call,
                    exit,
                    rank.entry(call) - rank.burst_start(lane, call),
                );
                exit = entry.wrapping_add(lengths.get(call));
                calls.push(CallRow {
                    entry,
                    exit,
                    site: rank.site(call),
                });
            }
        }
        rank.calls = calls;
        rank.lanes
            .iter_mut()
            .zip(starts)
            .for_each(|(lane, &start)| lane.start = start);
    }
}

impl<T: Timing> Timing for Retimed<T> {
    const KEEPS_SERVICE: bool = T::KEEPS_SERVICE;

    fn start(&mut self, lane: LaneRef, measured: Nanos) -> Nanos {
        let start = self.timing.start(lane, measured);
        self.ranks[lane.rank].0[lane.lane] = start;
        start
    }

    #[inline]
    fn entry(&self, rank: usize, call: usize, start: Nanos, work: Nanos) -> Nanos {
        self.timing.entry(rank, call, start, work)
    }

    #[inline]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        let exit = self.timing.exit(call, entry, junctions);
        self.ranks[call.rank]
            .1
            .set(call.index, exit.wrapping_sub(entry));
        exit
    }
}
