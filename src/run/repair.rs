//! A controlled logical clock: moves a return that precedes what MPI makes it wait for.
//!
//! Events only move later, and only as far as they must. Bursts of work keep their length, so a shift
//! travels along a lane until the calls after it have absorbed it.

use critpath_trace::{Nanos, Trace};
use serde::{Deserialize, Serialize};

use crate::graph::{Bond, Cycle, Graph, JunctionTimes, Retimed, Timing, Visit};
use crate::partition::Partition;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Repairs {
    pub count: u64,
    pub largest_shift: Nanos,
}

impl Timing for Repairs {
    const KEEPS_SERVICE: bool = false;

    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        let exit = call
            .ready_at(entry, junctions, Bond::Guaranteed)
            .max(call.exit);
        self.count += u64::from(exit > call.exit.max(entry));
        self.largest_shift = self.largest_shift.max(exit - call.exit);
        exit
    }
}

pub fn repair_clocks(
    trace: &mut Trace,
    guaranteed: Graph,
    partition: &Partition,
) -> Result<Repairs, Cycle> {
    let mut retimed = Retimed::new(trace, Repairs::default());
    guaranteed.sweep_whole(trace, partition, &mut retimed)?;
    drop(guaranteed);
    trace
        .ranks
        .iter_mut()
        .enumerate()
        .for_each(|(index, rank)| retimed.apply(index, rank));
    Ok(partition.reduce(retimed.timing, |a, b| Repairs {
        count: a.count + b.count,
        largest_shift: a.largest_shift.max(b.largest_shift),
    }))
}
