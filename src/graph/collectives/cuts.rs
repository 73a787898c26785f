//! Chooses the collectives at which a run is cut into slabs.

use critpath_trace::{CollectiveKind, Rank, Trace};
use rayon::prelude::*;

use super::{Communicator, Hubs, Part};
use crate::graph::slab::wanted_calls;
use crate::partition::Partition;

impl Part<'_> {
    /// Whether this member's call cannot return before every member has entered.
    #[inline]
    pub(super) fn blocks_for_all(&self) -> bool {
        let needs_all = matches!(
            self.form.kind,
            CollectiveKind::Barrier | CollectiveKind::AllToAll
        );
        needs_all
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

impl Hubs {
    /// For each of this partition's ranks, its calls that are cuts. All partitions choose alike.
    pub fn cuts(&self, trace: &Trace, partition: &Partition) -> Vec<Vec<u32>> {
        let none = || vec![Vec::new(); trace.ranks.len()];
        let is_plain = |rank: &Rank| rank.lanes.len() == 1 && rank.thread_calls.is_empty();
        let calls = trace.ranks.iter().map(|rank| rank.calls.len() as u64);
        let calls = partition.sum(calls.sum());
        if partition.any(trace.ranks.is_empty() || !trace.ranks.iter().all(is_plain)) {
            return none();
        }
        let ranks = trace.info.ranks;
        let candidates = self.communicators.iter().enumerate();
        let counted = candidates.map(|(index, it)| (it.barriers(ranks).count(), index));
        let Some((barriers @ 1.., chosen)) = counted.max() else {
            return none();
        };
        let slabs = calls.div_ceil(wanted_calls(ranks.into())) as usize;
        let stride = barriers.div_ceil(slabs);
        let barriers = self.communicators[chosen].barriers(ranks);
        let instances: Vec<u32> = barriers.skip(stride).step_by(stride).collect();
        let of_rank = |rank: &Rank| {
            let mut calls = Vec::with_capacity(instances.len());
            self.for_each_part(rank, |part| {
                if part.communicator == chosen && instances.get(calls.len()) == Some(&part.instance)
                {
                    calls.push(part.collective.post.0);
                }
            });
            calls
        };
        let cuts: Vec<Vec<u32>> = trace.ranks.par_iter().map(of_rank).collect();
        // A table of events can give one call several collectives, or give them out of order.
        let is_in_order = |calls: &Vec<u32>| calls.is_sorted_by(|earlier, later| earlier < later);
        match partition.any(!cuts.iter().all(is_in_order)) {
            true => none(),
            false => cuts,
        }
    }
}
