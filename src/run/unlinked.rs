//! The one rule for every format: a call that can wait is linked to other ranks, or counted in a warning.

use std::collections::BTreeMap;

use critpath_trace::{CollectiveKind, NameId, Nanos, Rank, Role, Waiting};

use super::{Run, seconds};
use crate::graph::RankLinks;
use crate::warning::Warning;

/// Many calls rightly have nobody to wait for, such as those with `MPI_PROC_NULL`, and those return at once.
/// So unlinked calls are named from this part of a rank's time on.
const NOTABLE_PART: Nanos = 100;

/// By the name of a function: the time of its unlinked calls, and whether those are named however short.
fn of_rank(run: &Run, rank: &Rank, links: &RankLinks) -> BTreeMap<u32, (Nanos, bool)> {
    let waiting = |site: &critpath_trace::Site| match site.role {
        Role::Unlinked => Waiting::InTheCall,
        Role::Init | Role::Finalize => Waiting::Never,
        role if role.is_call() => Waiting::of(run.trace.name(site.function)),
        _ => Waiting::Never,
    };
    let by_site: Vec<_> = rank.sites.iter().map(waiting).collect();
    let mut is_linked = vec![false; rank.calls.len()];
    let ends = rank
        .sends
        .iter()
        .map(|it| it.completion)
        .chain(rank.receives.iter().map(|it| it.completion));
    // The edges of a neighbourhood collective are posted by the call that starts it.
    let edges = rank
        .sends
        .iter()
        .filter(|it| !rank.channels[it.channel as usize].carries_messages())
        .map(|it| it.post);
    for call in ends.chain(edges).chain(
        rank.collectives
            .iter()
            .flat_map(|it| [it.post, it.completion]),
    ) {
        is_linked
            .get_mut(call.index())
            .into_iter()
            .for_each(|is_linked| *is_linked = true);
    }
    let is_lifecycle = |form: &critpath_trace::CollectiveForm| {
        matches!(form.kind, CollectiveKind::Init | CollectiveKind::Finalize)
    };
    let has_no_link =
        run.ranks() > 1 && rank.channels.is_empty() && rank.forms.iter().all(is_lifecycle);
    let mut found = BTreeMap::<u32, (Nanos, bool)>::new();
    for (call, (site, is_linked)) in rank
        .calls
        .iter()
        .map(|row| row.site)
        .zip(is_linked)
        .enumerate()
    {
        let (waiting, site) = (by_site[site.index()], &rank.sites[site.index()]);
        let is_known = site.role == Role::Unlinked;
        if (is_known || !is_linked && waiting != Waiting::Never) && run.span.holds(rank, call) {
            let time = rank.exit(call).saturating_sub(links.ready(rank, call));
            let (sum, is_named) = found.entry(site.function.0).or_default();
            *sum = sum.saturating_add(time);
            *is_named |= is_known || waiting == Waiting::Later || has_no_link && time > 0;
        }
    }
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
                    .fold(0, |sum: Nanos, it| sum.saturating_add(it.0)),
            );
        found.retain(|_, (time, is_named)| *is_named || matters && *time > 0);
        found
            .into_iter()
            .map(|(function, (time, _))| (function, time, matters || rank.channels.is_empty()))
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
