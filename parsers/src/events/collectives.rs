//! Lines up the rows of collectives.

use std::collections::BTreeMap;

use critpath_trace::{CollectiveKind, Membership, Side};

use super::contents::Calls;
use super::list::{List, Writer};
use super::operation::Op;
use super::requests::Operation;
use super::row::Peer;
use crate::text::draft::collectives::{Lineup, lifecycle};
use crate::text::draft::{Collective, Draft};

/// Keeps a root from being inferred for a member that says it has none, as in an intercommunicator.
const NO_ROOT: u32 = u32::MAX;

pub fn line_up(draft: &mut Draft, calls: &Calls, operations: &List<Operation>) -> List<Collective> {
    let ranks = draft.ranks.len() as u32;
    let mut inits = Vec::new();
    let mut finalizes = Vec::new();
    // The indices of operations, by communicator and rank.
    let mut communicators = BTreeMap::<u32, BTreeMap<u32, Vec<u32>>>::new();
    for (index, operation) in (0..).zip(operations.iter()) {
        // An instant only marks where a rank starts or ends.
        let meets = operation.is_explicit || !operation.is_instant;
        let post = operation.end.post;
        match operation.op {
            Op::Collective(CollectiveKind::Init) => inits.extend(meets.then_some(post)),
            Op::Collective(CollectiveKind::Finalize) => finalizes.extend(meets.then_some(post)),
            Op::Collective(_) => {
                let members = communicators.entry(operation.communicator).or_default();
                members.entry(post.rank).or_default().push(index);
            }
            _ => {}
        }
    }
    let mut list = Writer::default();
    let inits = lifecycle(calls, CollectiveKind::Init, &inits, ranks);
    let finalizes = lifecycle(calls, CollectiveKind::Finalize, &finalizes, ranks);
    inits.chain(finalizes).for_each(|part| list.push(part));
    let mut lineup = Lineup::default();
    for (communicator, members) in communicators {
        let size = match communicator {
            0 => ranks,
            _ => members.len() as u32,
        };
        let mut members: Vec<_> = members.into_values().map(Vec::into_iter).collect();
        while !members.is_empty() {
            let next = members.iter_mut().filter_map(Iterator::next);
            let mut parts: Vec<_> = next
                .filter_map(|index| part_of(&operations.at(index as usize), size))
                .collect();
            lineup.settle_root(calls, &mut parts);
            for mut part in parts {
                part.form.root = part.form.root.filter(|&root| root != NO_ROOT);
                list.push(part);
            }
            members.retain(|member| member.len() > 0);
        }
    }
    lineup.finish(draft);
    list.finish()
}

/// Its part in a collective on a communicator of `size` members.
fn part_of(operation: &Operation, size: u32) -> Option<Collective> {
    let Op::Collective(kind) = operation.op else {
        return None;
    };
    let bytes = operation.bytes.unwrap_or(0);
    let mut part = Collective::new(operation.end, (kind, operation.may_return_early), bytes);
    part.form.root = match operation.envelope.peer {
        Peer::Rank(root) if part.is_rooted() => Some(root),
        Peer::Nobody if operation.is_explicit => Some(NO_ROOT),
        _ => None,
    };
    let position = operation.position.unwrap_or(operation.rank());
    part.form.membership = Membership {
        side: match operation.group {
            None => Side::Only,
            Some(1) => Side::First,
            Some(_) => Side::Second,
        },
        ..Membership::new(operation.communicator.into(), size, position)
    };
    Some(part)
}
