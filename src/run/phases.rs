//! Phases: the stretches between synchronisations of all ranks.
//!
//! A synchronisation is a barrier or all-to-all of every rank, or a broadcast from a root that has gathered
//! from every rank since the last one. A non-blocking one ends the phase where it is posted.

use std::ops::Range;

use critpath_trace::{CollectiveForm, CollectiveKind, Lane, Rank, first_failing};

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

/// For each phase, the calls of `lane` whose bursts lie in it. A burst of another thread than the one
/// that synchronises belongs to the phase in which it ends.
pub fn phase_calls<'a>(
    rank: &'a Rank,
    lane: &'a Lane,
    ends: &'a [u32],
) -> impl Iterator<Item = Range<usize>> + 'a {
    let limits = ends.iter().map(|&end| match end as usize {
        end if lane.calls.contains(&end) => end + 1,
        end => first_failing(lane.calls.clone(), |call| {
            rank.entry(call) <= rank.entry(end)
        }),
    });
    limits
        .chain([lane.calls.end])
        .scan(lane.calls.start, |start, limit| {
            let calls = *start..limit.max(*start);
            *start = calls.end;
            Some(calls)
        })
}
