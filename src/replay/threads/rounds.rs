//! A round is what a team does between two of its barriers. Each thread's work in it is a task.

use std::ops::Range;

use critpath_trace::{Durations, NameId, Nanos, Rank, Teamwork};
use rustc_hash::FxHashMap;

pub struct Round {
    pub region: NameId,
    /// For each thread, the calls whose bursts it holds. Never empty.
    pub members: Vec<Range<usize>>,
}

impl Round {
    /// Each member's sum of a column that is parallel to the calls.
    pub fn sums<'a>(&'a self, column: &'a Durations) -> impl Iterator<Item = Nanos> + 'a {
        self.members
            .iter()
            .map(|calls| calls.clone().map(|call| column.get(call)).sum())
    }

    /// How long it lasts for its first thread, with the call that starts it.
    pub fn span(&self, rank: &Rank) -> Nanos {
        let calls = &self.members[0];
        let is_fork = matches!(
            rank.teamwork_of(calls.start - 1),
            Some(Teamwork::Fork | Teamwork::NestedFork)
        );
        rank.exit(calls.end - 1)
            - if is_fork {
                rank.entry(calls.start - 1)
            } else {
                rank.exit(calls.start - 1)
            }
    }

    pub fn has(&self, rank: &Rank, kind: Teamwork) -> bool {
        self.members
            .iter()
            .cloned()
            .flatten()
            .any(|call| rank.teamwork_of(call) == Some(kind))
    }
}

/// Those that were recorded exactly.
pub fn rounds(rank: &Rank) -> Vec<Round> {
    let mut parts = Vec::new();
    for lane in &rank.lanes {
        let mut starts = FxHashMap::default();
        for it in rank.thread_calls_in(&lane.calls) {
            let after = it.call.index() + 1;
            match rank.teamwork_of(it.call.index()) {
                _ if it.folded > 0 => starts.clear(),
                Some(Teamwork::Fork | Teamwork::NestedFork | Teamwork::Idle) => {
                    _ = starts.insert(it.key, after)
                }
                Some(Teamwork::Barrier | Teamwork::Join | Teamwork::Arrive)
                    if it.region != NameId::EMPTY =>
                {
                    let start = starts.insert(it.key, after);
                    parts.extend(
                        it.needs
                            .zip(start)
                            .map(|(meeting, start)| (meeting, it.region, start..after)),
                    );
                }
                _ => {}
            }
        }
    }
    parts.sort_by_key(|part| part.0);
    let round = |parts: &[(u32, NameId, Range<usize>)]| Round {
        region: parts[0].1,
        members: parts.iter().map(|part| part.2.clone()).collect(),
    };
    parts.chunk_by(|a, b| a.0 == b.0).map(round).collect()
}
