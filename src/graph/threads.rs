//! The edges between a rank's OpenMP threads. Each of its meetings is a junction.

use critpath_trace::{Rank, Teamwork};

use super::need::{Needed, Needs};
use super::{Bond, Entry, Feed, WaitKind};

/// Adds a rank's needs and feeds. Its junctions begin at `first`.
pub(super) fn link(rank: &Rank, first: u32, needs: &mut Needs, feeds: &mut Vec<Feed>) {
    let mut latest = vec![None::<Entry>; rank.meetings as usize];
    let givers = rank
        .thread_calls
        .iter()
        .filter_map(|it| Some((it.call, it.gives?)));
    for (call, meeting) in givers.chain(rank.handovers.iter().copied()) {
        let (entry, latest) = (Entry::new(rank, call), &mut latest[meeting as usize]);
        *latest = latest
            .filter(|latest| latest.is_after(&entry))
            .or(Some(entry));
        feeds.push(Feed {
            call: call.0,
            junction: first + meeting,
        });
    }
    for it in &rank.thread_calls {
        let Some((meeting, needed)) = it
            .needs
            .and_then(|meeting| Some((meeting, latest[meeting as usize]?)))
        else {
            continue;
        };
        // Another run could pass a lock or a task on in another order.
        let (kind, bond) = match rank.teamwork_of(it.call.index()) {
            Some(Teamwork::Idle) => (WaitKind::ForRegion, Bond::Guaranteed),
            Some(Teamwork::Lock) => (WaitKind::ForLock, Bond::Observed),
            Some(Teamwork::Tasks) => (WaitKind::ForTasks, Bond::Observed),
            _ => (WaitKind::AtThreadBarrier, Bond::Guaranteed),
        };
        let needed = Needed {
            entry: needed,
            junction: first + meeting,
            kind,
            bond,
            size: 0,
        };
        needs.add(it.call, needed);
    }
}
