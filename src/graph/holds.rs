//! Finds the members of a collective that were held by a member they do not need.
//!
//! MPI lets a gather's sender or a broadcast's root return at once, but a large or tree-shaped one keeps it
//! until others have come. The times show this: another member enters during the call. Each collective's
//! members meet in one partition, where a sort by entry answers for all of them.

use critpath_trace::{CallId, Nanos, Trace};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Entry, WaitKind};
use crate::partition::Partition;

/// One member's part in a collective in which some member may have been held.
#[derive(Serialize, Deserialize)]
pub(super) struct Stay {
    /// Numbers the collective in the whole trace.
    pub collective: u64,
    pub arrival: Entry,
    /// Only an arrival strictly between these holds the member. An edge that takes time closes no cycle.
    pub ready: Nanos,
    pub exit: Nanos,
    pub completion: u32,
    pub size: u16,
    pub kind: WaitKind,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Hold {
    pub late: Entry,
    /// Numbers the late call as [`Counterpart::source`](super::messages::Counterpart::source) does.
    pub source: u32,
    completion: u32,
    pub size: u16,
    pub kind: WaitKind,
}

impl Hold {
    pub fn call(&self) -> CallId {
        CallId(self.completion)
    }
}

/// The holds of each of this partition's ranks. `stays[p]` are those of the collectives that `p` owns.
pub(super) fn find(stays: Vec<Vec<Stay>>, trace: &Trace, partition: &Partition) -> Vec<Vec<Hold>> {
    let joined = partition.exchange(stays).into_iter().reduce(|mut all, more| {
        all.extend(more);
        all
    });
    let mut stays = joined.unwrap_or_default();
    stays.par_sort_unstable_by_key(|stay| {
        (stay.collective, stay.arrival.time, std::cmp::Reverse(stay.arrival.of))
    });
    let mut holds = vec![Vec::new(); trace.ranks.len()];
    let mut outgoing = partition.outboxes::<Vec<(u32, Hold)>>();
    for members in stays.chunk_by(|a, b| a.collective == b.collective) {
        for &Stay { arrival, ready, exit, completion, size, kind, .. } in members {
            let before_exit = &members[..members.partition_point(|other| other.arrival.time < exit)];
            let Some(last) = before_exit.last().filter(|last| last.arrival.time > ready) else { continue };
            let (rank, hold) =
                (arrival.of.rank, Hold { late: last.arrival, source: 0, completion, size, kind });
            match partition.local(rank) {
                Some(index) => holds[index].push(hold),
                None => outgoing[partition.owner(rank).expect("a member has an owner")].push((rank, hold)),
            }
        }
    }
    drop(stays);
    for (rank, hold) in partition.exchange(outgoing).into_iter().flatten() {
        holds[partition.local(rank).expect("sent to the owner")].push(hold);
    }
    // The order must not depend on which partition found them.
    let order = |hold: &Hold| (hold.completion, hold.late.of);
    holds.par_iter_mut().for_each(|holds| holds.sort_unstable_by_key(order));
    holds
}
