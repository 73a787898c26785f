//! Recognises a serial section that ends at the same call as parallel work, and so shares its site.

use critpath_trace::{CollectiveKind, Nanos, Rank};

use super::thresholds::{LONG_BURSTS_EXPLAIN, RARE_BURSTS, ROOT_EXCESS};
use crate::measure::totals::total;
use crate::replay::balance::{Loads, STANDS_OUT, selected_bursts};
use crate::replay::target::Selection;
use crate::run::{Run, View, seconds};

/// The number of a rank's bursts that far outlast any of the others', if these are a serial section.
/// They then hold most of what it does beyond the `others_s` of another rank, and either are rare or
/// are its duty as a root.
pub fn stretches(
    run: &Run,
    selection: &Selection,
    loads: &Loads,
    rank: u32,
    others_s: f64,
) -> Option<u64> {
    let usual = loads.usual_longest();
    let of_rank = |index: usize| {
        let rank = &run.trace.ranks[index];
        let bursts = selected_bursts(rank, View::Ranks, selection);
        let own_s = seconds(total(bursts.iter()));
        let duties = bursts_as_root(rank);
        let mut count: u64 = 0;
        let mut excess: Nanos = 0;
        let mut excess_as_root: Nanos = 0;
        for (call, time) in (0..).zip(bursts.iter()) {
            if time as f64 > STANDS_OUT * usual as f64 {
                count += 1;
                excess = excess.saturating_add(time - usual);
                if duties.binary_search(&call).is_ok() {
                    excess_as_root = excess_as_root.saturating_add(time - usual);
                }
            }
        }
        let explains = |excess| seconds(excess) > LONG_BURSTS_EXPLAIN * (own_s - others_s);
        let are_rare = seconds(count.saturating_mul(usual)) < RARE_BURSTS * others_s;
        let is_busy_root = own_s > ROOT_EXCESS * others_s && explains(excess_as_root);
        (are_rare && explains(excess) || is_busy_root).then_some(count)
    };
    let here = run.partition.local(rank).and_then(of_rank);
    run.partition.reduce(here, Option::or)
}

/// The calls whose bursts follow a gathering at this rank or precede a spreading from it, sorted.
fn bursts_as_root(rank: &Rank) -> Vec<u32> {
    let beside = rank.collectives.iter().filter_map(|collective| {
        let form = &rank.forms[collective.form as usize];
        match form.kind {
            _ if form.root != Some(rank.number) => None,
            CollectiveKind::AllToOne => collective.completion.0.checked_add(1),
            CollectiveKind::OneToAll => Some(collective.post.0),
            _ => None,
        }
    });
    let mut calls: Vec<_> = beside.collect();
    calls.sort_unstable();
    calls
}
