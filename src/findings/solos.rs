//! Recognises a serial section that ends at the same call as parallel work, and so shares its site.

use critpath_trace::{CollectiveKind, Nanos, Rank};

use crate::measure::totals::total;
use crate::replay::balance::{Loads, STANDS_OUT, selected_bursts};
use crate::replay::target::Selection;
use crate::run::{Run, seconds};

/// A root with this many times the others' work beside its collectives is more than just slow.
const ROOT_EXCESS: f64 = 2.5;

/// The number of a rank's bursts that far outlast any of the others', if these are a serial section: they hold
/// most of what it does beyond the `others_s` of another rank, and either are rare or are its duty as a root.
pub fn count(
    run: &Run,
    selection: &Selection,
    loads: &Loads,
    rank: u32,
    others_s: f64,
) -> Option<u64> {
    let of_rank = |rank: &Rank| {
        let (usual, bursts) = (loads.usual_longest(), selected_bursts(rank, selection));
        let own_s = seconds(total(bursts.iter()));
        let long = || {
            (0..)
                .zip(bursts.iter())
                .filter(|(_, time)| *time as f64 > STANDS_OUT * usual as f64)
        };
        let explain_excess = |beyond: Nanos| seconds(beyond) > (own_s - others_s) * 2.0 / 3.0;
        let count = long().count() as u64;
        let are_rare = seconds(count.saturating_mul(usual)) < others_s / 3.0;
        let duties = bursts_as_root(rank);
        let as_root = long().filter(|(call, _)| duties.binary_search(call).is_ok());
        let is_serial = are_rare && explain_excess(total(long().map(|(_, time)| time - usual)))
            || own_s > ROOT_EXCESS * others_s
                && explain_excess(total(as_root.map(|(_, time)| time - usual)));
        is_serial.then_some(count)
    };
    let here = run
        .partition
        .local(rank)
        .and_then(|index| of_rank(&run.trace.ranks[index]));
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
