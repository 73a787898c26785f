//! Chooses the collectives at which a run is cut into slabs.

use critpath_trace::{CollectiveKind, Rank, Trace};

use super::{Communicator, Hubs, Part};
use crate::graph::slab::wanted_calls;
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
    /// The instances that could be cuts.
    fn barriers(&self, ranks: u32) -> impl Iterator<Item = u32> {
        let holds_all = self.usage.size == ranks && !self.usage.is_inter;
        let hubs = (0..).zip(&self.hubs).filter(move |_| holds_all);
        let barriers = hubs
            .filter(move |(_, hub)| hub.blocked_members == ranks && hub.kinds.is_power_of_two());
        barriers.map(|(instance, _)| instance)
    }
}

/// Some instances of the collectives on one communicator.
#[derive(Default)]
pub struct ChosenCuts {
    communicator: usize,
    instances: Vec<u32>,
}

impl ChosenCuts {
    /// Whether a part is in the cut with this number.
    #[inline(always)]
    pub fn is_at(&self, cut: usize, part: &Part) -> bool {
        self.instances.get(cut) == Some(&part.instance) && part.communicator == self.communicator
    }
}

impl Hubs {
    /// All partitions choose alike.
    pub fn choose_cuts(&self, trace: &Trace, partition: &Partition) -> ChosenCuts {
        let is_plain = |rank: &Rank| rank.lanes.len() == 1 && rank.thread_calls.is_empty();
        let calls = trace.ranks.iter().map(|rank| rank.calls.len() as u64);
        let calls = partition.sum(calls.sum());
        if partition.any(trace.ranks.is_empty() || !trace.ranks.iter().all(is_plain)) {
            return ChosenCuts::default();
        }
        let ranks = trace.info.ranks;
        let candidates = self.communicators.iter().enumerate();
        let counted = candidates.map(|(index, it)| (it.barriers(ranks).count(), index));
        let Some((barriers @ 1.., communicator)) = counted.max() else {
            return ChosenCuts::default();
        };
        let slabs = calls.div_ceil(wanted_calls(ranks.into())) as usize;
        let stride = barriers.div_ceil(slabs);
        let barriers = self.communicators[communicator].barriers(ranks);
        ChosenCuts {
            communicator,
            instances: barriers.skip(stride).step_by(stride).collect(),
        }
    }
}
