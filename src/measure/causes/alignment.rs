//! When the two ranks of each wait last synchronised.
//!
//! Two ranks are aligned at the end of a wait of either for the other, and in a collective that made
//! each wait for all members. From that moment, what they did differently adds up to the next wait.

use std::borrow::Cow;

use critpath_trace::{Collective, Lane, Nanos, Packed, Packer, Rank, Unpacked};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::graph::{Wait, WaitKind};
use crate::run::Run;
use crate::run::phases::joins_members;

/// (when, the rank that waited until then)
type Awaited = (Nanos, u32);

/// For each rank of this partition, a time for each of its waits.
pub fn last_aligned(run: &Run) -> Vec<Packed<Nanos>> {
    let ranks = run
        .trace
        .ranks
        .par_iter()
        .zip(&run.graph.ranks)
        .zip(awaited(run));
    let of_rank = ranks.map(|((rank, links), mut awaited)| {
        awaited.sort();
        let mut collectives = Cow::Borrowed(&rank.collectives);
        if !collectives
            .iter()
            .is_sorted_by_key(|collective| collective.completion)
        {
            let mut sorted = Vec::from_iter(&rank.collectives);
            sorted.sort_by_key(|collective| collective.completion);
            collectives = Cow::Owned(sorted.into());
        }
        let mut times = Packer::default();
        for lane in &rank.lanes {
            align_lane(
                rank,
                lane,
                links.waits_in(&lane.calls),
                &awaited,
                &collectives,
                run.ranks(),
                &mut times,
            );
        }
        times.finish()
    });
    of_rank.collect()
}

/// Tells each rank who waited for it, except in the collectives that it knows about itself.
fn awaited(run: &Run) -> Vec<Vec<Awaited>> {
    let partition = &run.partition;
    let (mut local, mut outgoing) = (
        vec![Vec::new(); run.trace.ranks.len()],
        partition.outboxes::<Vec<_>>(),
    );
    for (rank, links) in run.linked_ranks() {
        use WaitKind::{AtBarrier, AtFinalize, AtInit, AtNxN};
        let is_for_all = |wait: &Wait| {
            wait.bond.is_forced() && matches!(wait.kind, AtBarrier | AtNxN | AtInit | AtFinalize)
        };
        for wait in links.waits.iter().filter(|wait| !is_for_all(wait)) {
            let awaited = (wait.ready, rank.number);
            if let Some(index) = partition.local(wait.late.rank) {
                local[index].push(awaited);
            } else if let Some(owner) = partition.owner(wait.late.rank) {
                outgoing[owner].push((wait.late.rank, awaited));
            }
        }
    }
    for (late, awaited) in partition.exchange(outgoing).into_iter().flatten() {
        local[partition.local(late).expect("sent to the owner")].push(awaited);
    }
    local
}

fn align_lane(
    rank: &Rank,
    lane: &Lane,
    waits: Unpacked<Wait>,
    awaited: &[Awaited],
    by_completion: &Packed<Collective>,
    ranks: u32,
    times: &mut Packer<Nanos>,
) {
    let mut awaited = awaited.iter().peekable();
    let mut collectives = (by_completion.iter())
        .filter(|collective| lane.calls.contains(&collective.completion.index()))
        .map(|collective| {
            (
                collective.completion.0,
                collective.post,
                &rank.forms[collective.form as usize],
            )
        })
        .peekable();
    let mut with_everyone = 0;
    let mut with_rank = FxHashMap::<u32, Nanos>::default();
    let mut with_members = FxHashMap::<u64, Nanos>::default();
    for wait in waits {
        while let Some(&(time, waiter)) =
            awaited.next_if(|(time, _)| *time <= rank.entry(wait.call as usize))
        {
            let latest = with_rank.entry(waiter).or_default();
            *latest = time.max(*latest);
        }
        let mut since = with_rank.insert(wait.late.rank, wait.ready).unwrap_or(0);
        let mut align = |form: &critpath_trace::CollectiveForm, time, met_all: bool| {
            if !(met_all && joins_members(form)) {
                with_members
                    .get(&form.membership.communicator)
                    .copied()
                    .unwrap_or(0)
            } else if form.membership.size == ranks {
                std::mem::replace(&mut with_everyone, time)
            } else {
                with_members
                    .insert(form.membership.communicator, time)
                    .unwrap_or(0)
            }
        };
        // The rank did not wait in these, so it came last, unless it was free to leave early.
        while let Some((_, post, form)) = collectives.next_if(|(call, ..)| *call < wait.call) {
            align(form, rank.entry(post.index()), !form.may_return_early);
        }
        if let Some((.., form)) = collectives.next_if(|(call, ..)| *call == wait.call) {
            since = since.max(align(
                form,
                wait.ready,
                wait.bond.is_forced() || !form.may_return_early,
            ));
        }
        times.push(if with_everyone < wait.ready {
            since.max(with_everyone)
        } else {
            since
        });
    }
}
