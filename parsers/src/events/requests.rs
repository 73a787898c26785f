//! Finds the row that completes each operation.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::operation::Op;
use super::row::{Peer, Row};
use crate::text::Faults;
use crate::text::draft::{At, Draft, End};
use critpath_trace::Role;

/// How many pending requests a wait that names a peer or a tag looks through.
const SEARCHED: usize = 4096;

/// A row that sends, receives, probes or joins a collective.
pub struct Operation<'a> {
    pub row: &'a Row,
    pub end: End,
    /// The row's, or for a wildcard what the wait reports.
    pub peer: Peer,
    pub tag: Option<i32>,
    pub id: Option<u32>,
}

#[derive(Default)]
struct Pending {
    /// Indices of operations, the oldest first. Those already complete are skipped when met.
    in_order: VecDeque<usize>,
    by_name: FxHashMap<u32, VecDeque<usize>>,
}

/// Returns the operations, rank after rank in the order of their posting.
pub fn complete<'a>(
    draft: &mut Draft,
    rows: &'a [Row],
    calls: &[Option<At>],
) -> Vec<Operation<'a>> {
    let mut acting: Vec<_> = rows
        .iter()
        .zip(calls)
        .filter_map(|(row, at)| Some((row, (*at)?)))
        .collect();
    // One thread may complete what another posted.
    for rank in acting
        .chunk_by_mut(|a, b| a.1.rank == b.1.rank)
        .filter(|rank| rank.iter().any(|(_, at)| at.lane > 0))
    {
        rank.sort_by_key(|(row, _)| {
            if row.op == Op::Wait {
                row.end
            } else {
                row.start
            }
        });
    }
    let (mut operations, mut guessed, mut unposted) = (
        Vec::<Operation>::new(),
        Faults::default(),
        Faults::default(),
    );
    for rank in acting.chunk_by(|a, b| a.1.rank == b.1.rank) {
        let mut pending = Pending::default();
        for (index, &(row, at)) in rank.iter().enumerate() {
            match row.op {
                Op::Local | Op::Unlinked | Op::Pause => {}
                Op::Wait => {
                    let waits_again = rank
                        .get(index + 1)
                        .is_some_and(|(next, _)| next.op == Op::Wait);
                    let traits = draft.traits(row.function);
                    let is_bare = row.requests.is_empty()
                        && row.id.is_none()
                        && row.peer.rank().is_none()
                        && row.tag.is_none();
                    if is_bare && traits.role == Role::Poll {
                        continue;
                    }
                    let completed =
                        pending.complete(&mut operations, row, at, traits.completes_all);
                    if !completed && !is_bare {
                        unposted.add(row.line);
                    }
                    let is_choice = pending.oldest(&operations).is_some() && waits_again;
                    if is_bare && is_choice {
                        guessed.add(row.line);
                    }
                }
                _ => {
                    let mut end = End::blocking(at);
                    if !row.is_blocking {
                        end.completion = None;
                        pending.in_order.push_back(operations.len());
                        if let Some(&name) = row.requests.first().or(row.id.as_ref()) {
                            pending
                                .by_name
                                .entry(name)
                                .or_default()
                                .push_back(operations.len());
                        }
                    }
                    operations.push(Operation {
                        row,
                        end,
                        peer: row.peer,
                        tag: row.tag,
                        id: row.id,
                    });
                }
            }
        }
    }
    let mut unfinished = Faults::default();
    let may_wait = |operation: &&Operation| {
        !matches!(operation.row.op, Op::Send(_) | Op::EdgeSend) && operation.peer != Peer::Nobody
    };
    operations
        .iter()
        .filter(may_wait)
        .filter(|o| o.end.completion.is_none())
        .for_each(|o| unfinished.add(o.row.line));
    draft.warn(guessed.warning(
        "a wait does not say which request it completes, and got the oldest; add a column request to say",
    ));
    draft.warn(
        unposted
            .warning("a wait fits no pending request, so its time counts as time in MPI itself"),
    );
    draft.warn(
        unfinished.warning("no wait or test completes this request, so nothing waits for it"),
    );
    operations
}

impl Pending {
    fn oldest(&mut self, operations: &[Operation]) -> Option<usize> {
        while self
            .in_order
            .front()
            .is_some_and(|&index| operations[index].end.completion.is_some())
        {
            self.in_order.pop_front();
        }
        self.in_order.front().copied()
    }

    /// Completes what `wait` stands for. Returns whether there was anything.
    fn complete(
        &mut self,
        operations: &mut [Operation],
        wait: &Row,
        at: At,
        takes_all: bool,
    ) -> bool {
        let names = if wait.requests.is_empty() {
            wait.id.as_slice()
        } else {
            &wait.requests
        };
        let mut found: Vec<_> = names
            .iter()
            .filter_map(|name| self.by_name.get_mut(name)?.pop_front())
            .collect();
        self.oldest(operations);
        if found.is_empty() && wait.requests.is_empty() {
            let fits = |&index: &usize| {
                let Operation {
                    end, peer, tag, id, ..
                } = operations[index];
                let agree = |a: Option<i64>, b: Option<i64>| a.zip(b).is_none_or(|(a, b)| a == b);
                end.completion.is_none()
                    && agree(peer.rank().map(i64::from), wait.peer.rank().map(i64::from))
                    && agree(tag.map(i64::from), wait.tag.map(i64::from))
                    && agree(id.map(i64::from), wait.id.map(i64::from))
            };
            let is_bare = wait.peer.rank().is_none() && wait.tag.is_none() && wait.id.is_none();
            let searched =
                self.in_order
                    .iter()
                    .copied()
                    .take(if is_bare { usize::MAX } else { SEARCHED });
            found = searched
                .filter(fits)
                .take(if takes_all { usize::MAX } else { 1 })
                .collect();
        }
        for &index in &found {
            let operation = &mut operations[index];
            operation.end.completion.get_or_insert((at.lane, at.call));
            if operation.row.op == Op::Receive && found.len() == 1 {
                operation.peer = wait
                    .peer
                    .rank()
                    .filter(|_| operation.peer.rank().is_none())
                    .map_or(operation.peer, Peer::Rank);
                (operation.tag, operation.id) =
                    (operation.tag.or(wait.tag), operation.id.or(wait.id));
            }
        }
        !found.is_empty()
    }
}
