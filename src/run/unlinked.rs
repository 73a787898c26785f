//! The one rule for every format: a call that can wait is linked to other ranks, or counted in a warning.

use std::collections::BTreeMap;

use critpath_trace::{
    CallId, CollectiveForm, CollectiveKind, NameId, Nanos, Rank, Role, Site, Waiting,
};

use super::{Run, seconds};
use crate::graph::RankLinks;
use crate::warning::Warning;

/// Many calls rightly have nobody to wait for, such as those with `MPI_PROC_NULL`, and those return at once.
/// So unlinked calls are named from this part of a rank's time on.
const NOTABLE_PART: Nanos = 100;

/// A function's calls that are linked to nobody.
#[derive(Default)]
struct Found {
    time: Nanos,
    /// They are named however short.
    is_always_named: bool,
}

fn linked_calls(rank: &Rank) -> Vec<bool> {
    let mut is_linked = vec![false; rank.calls.len()];
    let mut mark = |call: CallId| {
        if let Some(is_linked) = is_linked.get_mut(call.index()) {
            *is_linked = true;
        }
    };
    for send in &rank.sends {
        mark(send.completion);
        // The edges of a neighbourhood collective are posted by the call that starts it.
        if !rank.channels[send.channel as usize].carries_messages() {
            mark(send.post);
        }
    }
    for receive in &rank.receives {
        mark(receive.completion);
    }
    for collective in &rank.collectives {
        mark(collective.post);
        mark(collective.completion);
    }
    is_linked
}

/// By the name of a function.
fn of_rank(run: &Run, rank: &Rank, links: &RankLinks) -> BTreeMap<u32, Found> {
    let waiting = |site: &Site| match site.role {
        Role::Unlinked => Waiting::InTheCall,
        Role::Init | Role::Finalize => Waiting::Never,
        role if role.is_call() => Waiting::of(run.trace.name(site.function)),
        _ => Waiting::Never,
    };
    let by_site: Vec<Waiting> = rank.sites.iter().map(waiting).collect();
    let is_linked = linked_calls(rank);
    let is_lifecycle = |form: &CollectiveForm| {
        matches!(form.kind, CollectiveKind::Init | CollectiveKind::Finalize)
    };
    let has_no_link =
        run.ranks() > 1 && rank.channels.is_empty() && rank.forms.iter().all(is_lifecycle);
    let mut found = BTreeMap::<u32, Found>::new();
    rank.calls.for_each(0..rank.calls.len(), |call, row| {
        let waiting = by_site[row.site.index()];
        let site = &rank.sites[row.site.index()];
        let is_known = site.role == Role::Unlinked;
        let lacks_link = !is_linked[call] & (waiting != Waiting::Never);
        if (is_known | lacks_link) && run.span.holds(rank, call) {
            let time = row.exit.saturating_sub(links.ready(rank, call));
            let found = found.entry(site.function.0).or_default();
            found.time = found.time.saturating_add(time);
            found.is_always_named |=
                is_known || waiting == Waiting::Later || has_no_link && time > 0;
        }
    });
    found
}

pub struct Unlinked {
    pub warning: Warning,
    pub may_hide_waiting: bool,
}

pub fn of(run: &Run) -> Option<Unlinked> {
    let is_notable = |time: Nanos| time > run.elapsed() / NOTABLE_PART;
    let named = run.map_ranks(|rank, links| {
        let mut found = of_rank(run, rank, links);
        let matters = run.ranks() > 1
            && is_notable(
                found
                    .values()
                    .fold(0, |sum: Nanos, it| sum.saturating_add(it.time)),
            );
        found.retain(|_, it| it.is_always_named || matters && it.time > 0);
        found
            .into_iter()
            .map(|(function, it)| (function, it.time, matters || rank.channels.is_empty()))
            .collect::<Vec<_>>()
    });
    let named = run.partition.concatenate(named.concat());
    let functions =
        BTreeMap::from_iter(named.iter().map(|it| (it.0, run.trace.name(NameId(it.0)))));
    let only_start = functions
        .values()
        .any(|function| Waiting::of(function) == Waiting::Later);
    let warning = Warning::UnlinkedCalls {
        functions: functions.into_values().map(str::to_owned).collect(),
        time_s: named.iter().map(|it| seconds(it.1)).sum(),
        some_only_start: only_start,
    };
    (!named.is_empty()).then(|| Unlinked {
        warning,
        may_hide_waiting: only_start || named.iter().any(|it| it.2),
    })
}
