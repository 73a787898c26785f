//! Finds the members of a collective that were held by a member they do not need.
//!
//! MPI lets a gather's sender or a broadcast's root return at once, but a large or tree-shaped one keeps it
//! until others have come. The times show this: another member enters during the call. Each collective's
//! members meet in one partition, where a sort by entry answers for all of them.

use critpath_trace::{CallId, Collective, CollectiveKind, Nanos, Rank, Trace};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Communicator, Hubs, Part};
use crate::graph::need::pack_size;
use crate::graph::{Entry, WaitKind};
use crate::partition::Partition;

/// One member's part in a collective in which some member may have been held.
#[derive(Serialize, Deserialize)]
struct Stay {
    /// Numbers the collective in the whole trace.
    collective: u64,
    arrival: Entry,
    /// No work lies before the arrival, so it may follow from a return at the same time. It then must not hold
    /// that return. Any other cycle would have to pass along an edge that takes time.
    is_immediate: bool,
    /// Only an arrival after this holds the member.
    ready: Nanos,
    exit: Nanos,
    completion: u32,
    size: u16,
    kind: WaitKind,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Hold {
    pub late: Entry,
    /// Numbers the late call as the matcher of messages does.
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

impl Hubs {
    /// The holds of each of this partition's ranks.
    pub fn holds(&self, trace: &Trace, partition: &Partition) -> Vec<Vec<Hold>> {
        find(self.stays(trace, partition), trace, partition)
    }

    /// For each partition, the stays in the collectives that it owns.
    fn stays(&self, trace: &Trace, partition: &Partition) -> Vec<Vec<Stay>> {
        let mut stays = partition.outboxes::<Vec<Stay>>();
        let may_hold =
            |all: &Communicator| (0..all.usage.instances).any(|instance| all.may_hold(instance));
        if !self.communicators.iter().any(may_hold) {
            return stays;
        }
        for rank in &trace.ranks {
            self.parts(rank).for_each(|part| {
                let communicator = &self.communicators[part.communicator];
                if communicator.may_hold(part.instance) && !self.meets_another_kind(&part) {
                    stays[communicator.owner(part.instance as usize)].push(self.stay(rank, &part));
                }
            });
        }
        stays
    }

    fn stay(&self, rank: &Rank, part: &Part) -> Stay {
        let Collective {
            post,
            completion,
            bytes,
            ..
        } = part.collective;
        let (entry, exit) = part
            .exit(rank)
            .map_or((0, 0), |exit| (rank.entry(completion.index()), exit));
        let needed = self
            .junctions_of(rank, part)
            .1
            .map_or(0, |(_, latest)| latest.time);
        // A member that left early needs only some of the others, and the trace does not say which.
        let left_early = needed > exit;
        let is_sparse = left_early && part.form.kind == CollectiveKind::AllToAll;
        let lane = &rank.lanes[rank.lane_of(post.index())];
        Stay {
            collective: self.communicators[part.communicator].first_collective
                + u64::from(part.instance),
            arrival: Entry::new(rank, post),
            is_immediate: rank.burst_start(lane, post.index()) == rank.entry(post.index()),
            ready: if left_early { entry } else { entry.max(needed) },
            exit,
            completion: completion.0,
            size: pack_size(bytes.into()),
            kind: if is_sparse {
                WaitKind::AtNxN
            } else {
                WaitKind::HeldInCollective
            },
        }
    }
}

fn find(stays: Vec<Vec<Stay>>, trace: &Trace, partition: &Partition) -> Vec<Vec<Hold>> {
    let joined = partition
        .exchange(stays)
        .into_iter()
        .reduce(|mut all, more| {
            all.extend(more);
            all
        });
    let mut stays = joined.unwrap_or_default();
    stays.par_sort_unstable_by_key(|stay| {
        (
            stay.collective,
            stay.arrival.time,
            stay.is_immediate,
            std::cmp::Reverse(stay.arrival.of),
        )
    });
    let mut holds = vec![Vec::new(); trace.ranks.len()];
    let mut outgoing = partition.outboxes::<Vec<(u32, Hold)>>();
    for members in stays.chunk_by(|a, b| a.collective == b.collective) {
        for &Stay {
            arrival,
            ready,
            exit,
            completion,
            size,
            kind,
            ..
        } in members
        {
            let is_in_time =
                |other: &Stay| (other.arrival.time, other.is_immediate) <= (exit, false);
            let before_exit = &members[..members.partition_point(is_in_time)];
            let Some(last) = before_exit.last().filter(|last| last.arrival.time > ready) else {
                continue;
            };
            let (rank, hold) = (
                arrival.of.rank,
                Hold {
                    late: last.arrival,
                    source: 0,
                    completion,
                    size,
                    kind,
                },
            );
            match partition.local(rank) {
                Some(index) => holds[index].push(hold),
                None => outgoing[partition.owner(rank).expect("a member has an owner")]
                    .push((rank, hold)),
            }
        }
    }
    drop(stays);
    for (rank, hold) in partition.exchange(outgoing).into_iter().flatten() {
        holds[partition.local(rank).expect("sent to the owner")].push(hold);
    }
    // The order must not depend on which partition found them.
    let order = |hold: &Hold| (hold.completion, hold.late.of);
    holds
        .par_iter_mut()
        .for_each(|holds| holds.sort_unstable_by_key(order));
    holds
}
