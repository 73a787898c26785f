//! Finds the barriers of a run, and chooses those at which it is cut into slabs.

use critpath_trace::{CollectiveKind, Rank, Trace};

use super::{Communicator, Hub, Hubs, Part};
use crate::graph::slab::{MOST_BARRIERS, wanted_calls};
use crate::partition::Partition;

impl Part<'_> {
    /// Whether this member's call cannot return before every member has entered, and has no earlier
    /// collective, as one in a table of events may.
    #[inline]
    pub(super) fn blocks_for_all(&self) -> bool {
        let needs_all = matches!(
            self.form.kind,
            CollectiveKind::Barrier | CollectiveKind::AllToAll
        );
        needs_all
            && self.is_first_of_call
            && !self.form.may_return_early
            && self.collective.post == self.collective.completion
    }
}

impl Communicator {
    /// Whether each of its collectives is a barrier.
    fn barriers(&self, ranks: u32) -> Vec<bool> {
        if self.usage.size != ranks || self.usage.is_inter {
            return Vec::new();
        }
        // Where no time passes, nothing shows that a message cannot cross it backwards.
        let takes_time = |hub: &Hub| hub.first_exit > hub.latest.time;
        let is_barrier = |hub: &Hub| {
            hub.blocked_members == ranks && hub.kinds.is_power_of_two() && takes_time(hub)
        };
        self.hubs.iter().map(is_barrier).collect()
    }
}

/// Those on the communicator that has the most.
#[derive(Default)]
pub struct Barriers {
    communicator: usize,
    /// For each of its collectives.
    is_barrier: Vec<bool>,
    /// The instances that are cuts.
    cuts: Vec<u32>,
}

impl Barriers {
    #[inline(always)]
    pub fn holds(&self, part: &Part) -> bool {
        let is_barrier = self.is_barrier.get(part.instance as usize);
        part.communicator == self.communicator && is_barrier == Some(&true)
    }

    /// Whether a part is in the cut with this number.
    #[inline(always)]
    pub fn is_cut(&self, cut: usize, part: &Part) -> bool {
        part.communicator == self.communicator && self.cuts.get(cut) == Some(&part.instance)
    }
}

impl Hubs {
    /// All partitions choose alike.
    pub fn choose_barriers(&self, trace: &Trace, partition: &Partition) -> Barriers {
        let is_plain = |rank: &Rank| rank.lanes.len() == 1 && rank.thread_calls.is_empty();
        let calls = trace.ranks.iter().map(|rank| rank.calls.len() as u64);
        let calls = partition.sum(calls.sum());
        if partition.any(trace.ranks.is_empty() || !trace.ranks.iter().all(is_plain)) {
            return Barriers::default();
        }
        let ranks = trace.info.ranks;
        let count = |barriers: &[bool]| barriers.iter().filter(|&&is_one| is_one).count();
        let candidates = self.communicators.iter().map(|it| it.barriers(ranks));
        let most = candidates
            .enumerate()
            .max_by_key(|(_, barriers)| count(barriers));
        let Some((communicator, is_barrier)) = most.filter(|(_, it)| it.contains(&true)) else {
            return Barriers::default();
        };
        let slabs = calls.div_ceil(wanted_calls(ranks.into())) as usize;
        let stride = count(&is_barrier).div_ceil(slabs).min(MOST_BARRIERS);
        let instances = (0..).zip(&is_barrier).filter(|(_, is_one)| **is_one);
        Barriers {
            cuts: instances
                .map(|(instance, _)| instance)
                .step_by(stride)
                .collect(),
            communicator,
            is_barrier,
        }
    }
}
