//! Phases: the stretches between synchronisations of all ranks.
//!
//! A synchronisation is a barrier or all-to-all of every rank, or a broadcast from a root that has gathered
//! from every rank since the last one. A non-blocking one ends the phase where it is posted.

use std::ops::Range;

use critpath_trace::{CollectiveForm, CollectiveKind, Lane, Rank, first_failing};

use super::Run;
use crate::graph::Slab;

/// Whether a collective of this form makes each of `ranks` ranks wait for all the others.
pub fn joins_everyone(form: &CollectiveForm, ranks: u32) -> bool {
    form.membership.size == ranks && joins_members(form)
}

pub fn joins_members(form: &CollectiveForm) -> bool {
    !matches!(
        form.kind,
        CollectiveKind::OneToAll | CollectiveKind::AllToOne | CollectiveKind::Scan
    )
}

/// The calls that end a rank's phases, in order. The last phase runs on to the end of the trace.
pub fn phase_ends(rank: &Rank, ranks: u32) -> Vec<u32> {
    let (mut ends, mut gathered_at) = (Vec::new(), None);
    for collective in &rank.collectives {
        let form = &rank.forms[collective.form as usize];
        let root = form.root.filter(|_| form.membership.size == ranks);
        let hands_back =
            form.kind == CollectiveKind::OneToAll && root.is_some() && root == gathered_at;
        if joins_everyone(form, ranks) || hands_back {
            ends.push(collective.post.0);
            gathered_at = None;
        } else if form.kind == CollectiveKind::AllToOne && root.is_some() {
            gathered_at = root;
        }
    }
    ends
}

#[derive(Clone)]
pub struct PhaseEnds {
    calls: Vec<u32>,
    /// Where those of each slab begin, and then the end.
    by_slab: Vec<usize>,
}

impl PhaseEnds {
    fn new(run: &Run, index: usize) -> Self {
        let calls = phase_ends(&run.trace.ranks[index], run.ranks());
        let first_of = |slab: &Slab| {
            let first_burst = slab.bursts_of(&run.trace, index).start;
            calls.partition_point(|&end| (end as usize) < first_burst)
        };
        let firsts = run.graph.slabs.iter().map(first_of);
        let by_slab = firsts.chain([calls.len()]).collect();
        Self { calls, by_slab }
    }
}

/// One rank's phases within a slab.
#[derive(Clone)]
pub struct Phases<'a> {
    pub rank: &'a Rank,
    ends: &'a [u32],
    bursts: Range<usize>,
}

impl<'a> Phases<'a> {
    /// Those of the rank at this index.
    pub fn of(run: &'a Run, slab: &Slab, index: usize) -> Self {
        let rank = &run.trace.ranks[index];
        let bursts = slab.bursts_of(&run.trace, index);
        let all = run.phase_ends[index].get_or_init(|| PhaseEnds::new(run, index));
        let ends = match slab.is_whole() {
            true => &all.calls,
            false => &all.calls[all.by_slab[slab.number]..all.by_slab[slab.number + 1]],
        };
        Self { rank, ends, bursts }
    }

    /// The last is empty where the slab ends at a cut.
    pub fn count(&self) -> usize {
        self.ends.len() + 1
    }

    /// For each phase, the calls of `lane` whose bursts lie in it. A burst of another thread than the
    /// one that synchronises belongs to the phase in which it ends.
    #[inline]
    pub fn calls(&self, lane: &Lane) -> impl Iterator<Item = Range<usize>> + use<'a> {
        let rank = self.rank;
        let own = lane.calls.start.max(self.bursts.start)..lane.calls.end.min(self.bursts.end);
        let mut start = own.start;
        let ends = self.ends;
        (0..self.count()).map(
            #[inline(always)]
            move |phase| {
                let limit = match ends.get(phase).map(|&end| end as usize) {
                    None => own.end,
                    Some(end) if own.contains(&end) => end + 1,
                    Some(end) => {
                        first_failing(own.clone(), |call| rank.entry(call) <= rank.entry(end))
                    }
                };
                let calls = start..limit.max(start);
                start = calls.end;
                calls
            },
        )
    }
}

/// [`Phases::calls`] for the whole run, given the calls that end the phases.
pub fn phase_calls<'a>(
    rank: &'a Rank,
    lane: &Lane,
    ends: &'a [u32],
) -> impl Iterator<Item = Range<usize>> + use<'a> {
    let bursts = lane.calls.clone();
    Phases { rank, ends, bursts }.calls(lane)
}
