//! The run on an ideal network: all lanes start together, every MPI call is free, and only the needs
//! that MPI forces stay.

use critpath_trace::Nanos;

use super::rules::CallRules;
use super::threads::follow::follow_ranks;
use super::workload::Workload;
use super::{Ruled, sum_over_slabs};
use crate::graph::{Bond, JunctionTimes, LaneRef, Runtime, Timing, Visit};
use crate::run::{Run, View};

pub fn length(run: &Run) -> Nanos {
    let has_stays = run.trace.ranks.iter().any(|it| !it.thread_calls.is_empty());
    if has_stays {
        return length_with(run, &Workload::measured(run, View::Ranks));
    }
    sum_over_slabs(run, |slab| run.sweep(slab, &mut FreeCalls))
}

pub fn length_with(run: &Run, workload: &Workload) -> Nanos {
    let rules = &CallRules::default();
    let of_lanes = follow_ranks(run, workload, rules);
    let weights = (of_lanes.as_ref()).map_or(Ruled { workload, rules }, Ruled::of);
    sum_over_slabs(run, |slab| run.sweep(slab, &mut FreeMpi(weights)))
}

/// For a run whose calls are all MPI's.
struct FreeCalls;

impl Timing for FreeCalls {
    const KEEPS_SERVICE: bool = false;

    fn start(&mut self, _lane: LaneRef, _measured: Nanos) -> Nanos {
        0
    }

    #[inline(always)]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        call.ready_at(entry, junctions, Bond::Kept)
    }
}

/// The work, and the stays in OpenMP, are those of another replay.
struct FreeMpi<'a>(Ruled<'a>);

impl Timing for FreeMpi<'_> {
    fn start(&mut self, lane: LaneRef, measured: Nanos) -> Nanos {
        FreeCalls.start(lane, measured)
    }

    #[inline]
    fn entry(&self, rank: usize, call: usize, start: Nanos, work: Nanos) -> Nanos {
        self.0.entry(rank, call, start, work)
    }

    #[inline]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        let needs_a_thread = (call.needs.iter()).any(|it| it.kind.runtime() == Runtime::OpenMp);
        match needs_a_thread || self.0.rules.fixed_length(call).is_some() {
            true => self.0.exit(call, entry, junctions),
            false => FreeCalls.exit(call, entry, junctions),
        }
    }
}
