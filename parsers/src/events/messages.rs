//! Pairs the rows of messages, and lines up those of collectives.

use std::collections::BTreeMap;

use critpath_trace::{CollectiveKind, Membership, Nanos, SendMode, Side};
use rustc_hash::FxHashMap;

use super::Failure;
use super::operation::Op;
use super::requests::Operation;
use super::row::Peer;
use crate::text::Faults;
use crate::text::draft::collectives::{Lineup, Member};
use crate::text::draft::matching::{self, Posting};
use crate::text::draft::{Collective, Draft, Message};

/// Keeps a root from being inferred for a member that says it has none, as in an intercommunicator.
const NO_ROOT: u32 = u32::MAX;

/// One end of a message.
#[derive(Clone, Copy)]
struct Half<'a> {
    operation: &'a Operation<'a>,
    peer: Option<u32>,
    id: Option<u32>,
    tag: Option<i32>,
}

impl Half<'_> {
    fn rank(&self) -> u32 {
        self.operation.end.post.rank
    }

    fn is_probe(&self) -> bool {
        self.operation.row.op == Op::Probe
    }
}

pub fn add(draft: &mut Draft, operations: &[Operation]) -> Result<(), Failure> {
    let (sends, receives) = halves(draft, operations)?;
    let partners = pair(draft, &sends, &receives)?;
    let lone = |half: &Half| {
        let row = half.operation.row;
        let (is_edge, tag) = (
            matches!(row.op, Op::EdgeSend | Op::EdgeReceive),
            half.tag.unwrap_or(0),
        );
        let mode = match row.op {
            Op::Send(mode) => mode,
            Op::EdgeSend => SendMode::Buffered,
            _ => SendMode::Standard,
        };
        let (communicator, bytes) = (row.communicator, row.bytes.unwrap_or(0));
        Message {
            peer: half.peer,
            communicator,
            tag,
            bytes,
            mode,
            is_edge,
            ..Message::EMPTY
        }
    };
    draft.messages.extend(sends.iter().map(|send| Message {
        send: Some(send.operation.end),
        ..lone(send)
    }));
    for (receive, partner) in receives.iter().zip(partners) {
        let end = receive.operation.end;
        match partner {
            Some(send) if receive.is_probe() => draft.probes.push((end.post, send)),
            Some(send) => {
                let message = &mut draft.messages[send];
                message.receive = Some(end);
                message.bytes = sends[send]
                    .operation
                    .row
                    .bytes
                    .or(receive.operation.row.bytes)
                    .unwrap_or(0);
            }
            None if receive.is_probe() => {}
            None => draft.messages.push(Message {
                receive: Some(end),
                ..lone(receive)
            }),
        }
    }
    add_collectives(draft, operations);
    Ok(())
}

fn halves<'a>(
    draft: &mut Draft,
    operations: &'a [Operation<'a>],
) -> Result<(Vec<Half<'a>>, Vec<Half<'a>>), Failure> {
    let (mut sends, mut receives) = (Vec::new(), Vec::new());
    let mut sources = sendrecv_sources(draft, operations).into_iter();
    for operation in operations {
        let &Operation {
            row, peer, tag, id, ..
        } = operation;
        let half = Half {
            operation,
            peer: peer.rank(),
            id,
            tag,
        };
        match row.op {
            Op::Send(_) | Op::EdgeSend | Op::SendReceive
                if peer == Peer::Unstated && id.is_none() && row.source == Peer::Unstated =>
            {
                return Err((
                    row.line,
                    "a send needs its receiver in the column peer, or an id".into(),
                ));
            }
            Op::Send(_) | Op::EdgeSend if peer == Peer::Unstated || peer.rank().is_some() => {
                sends.push(half)
            }
            Op::SendReceive => {
                sends.extend(peer.rank().map(|_| Half { id: None, ..half }));
                let source = sources.next().unwrap_or(peer);
                // One row has one tag, which is the send's.
                let receive = Half {
                    peer: source.rank(),
                    id: None,
                    tag: None,
                    ..half
                };
                receives.extend((source != Peer::Nobody).then_some(receive));
            }
            // An immediate probe that names no sender found nothing.
            Op::Probe
                if peer.rank().is_none()
                    && id.is_none()
                    && draft.call(operation.end.post).role == critpath_trace::Role::Poll => {}
            Op::Receive | Op::EdgeReceive | Op::Probe if peer != Peer::Nobody => {
                receives.push(half)
            }
            _ => {}
        }
    }
    Ok((sends, receives))
}

/// Whom each sendrecv receives from. Without a `source`, it is the peer, unless all ranks shift data in
/// step: then it is the one rank whose sendrecv of the same turn names this one.
fn sendrecv_sources(draft: &mut Draft, operations: &[Operation]) -> Vec<Peer> {
    let rows: Vec<_> = operations
        .iter()
        .map(|operation| operation.row)
        .filter(|row| row.op == Op::SendReceive)
        .collect();
    let ranks: Vec<_> = rows.chunk_by(|a, b| a.rank == b.rank).collect();
    let in_step = ranks.windows(2).all(|pair| pair[0].len() == pair[1].len());
    let turns = || ranks.iter().flat_map(|rows| rows.iter().enumerate());
    let mut senders = FxHashMap::<_, Vec<u32>>::default();
    for (turn, row) in turns().filter(|_| in_step) {
        senders
            .entry((turn, row.peer.rank()))
            .or_default()
            .push(row.rank);
    }
    let mut shifts = Faults::default();
    let source = |(turn, row): (usize, &&super::row::Row)| match (
        row.source,
        senders.get(&(turn, Some(row.rank))).map(Vec::as_slice),
    ) {
        (Peer::Unstated, Some(&[sender])) if row.peer != Peer::Rank(sender) => {
            shifts.add(row.line);
            Peer::Rank(sender)
        }
        (Peer::Unstated, None) if in_step && ranks.len() == draft.ranks.len() => Peer::Nobody,
        (Peer::Unstated, _) => row.peer.rank().map_or(Peer::Nobody, Peer::Rank),
        (source, _) => source,
    };
    let sources = turns().map(source).collect();
    draft.warn(shifts.warning(
        "a sendrecv was taken to receive from the rank that sends to it; add a column source to say",
    ));
    sources
}

/// For each receive, the index of its send.
fn pair(
    draft: &mut Draft,
    sends: &[Half],
    receives: &[Half],
) -> Result<Vec<Option<usize>>, Failure> {
    // An id that several sends have only narrows the search, as a tag does.
    let mut by_id = FxHashMap::<u32, Option<usize>>::default();
    for (index, id) in sends
        .iter()
        .enumerate()
        .filter_map(|(index, send)| Some((index, send.id?)))
    {
        by_id
            .entry(id)
            .and_modify(|only| *only = None)
            .or_insert(Some(index));
    }
    let only_send = |half: &Half| by_id.get(&half.id?).copied().flatten();
    let mut spaces = FxHashMap::default();
    let mut posting = |half: &Half, sender, receiver, tag| {
        let (end, fresh) = (half.operation.end, spaces.len() as u32);
        let is_edge = matches!(half.operation.row.op, Op::EdgeSend | Op::EdgeReceive);
        let communicator = *spaces
            .entry((half.operation.row.communicator, half.id, is_edge))
            .or_insert(fresh);
        let done = end
            .completed_at()
            .map_or(Nanos::MAX, |at| draft.call(at).exit);
        Posting {
            sender,
            receiver,
            communicator,
            tag,
            posted: draft.call(end.post).entry,
            done,
            is_probe: half.is_probe(),
        }
    };
    let (mut open_sends, mut send_postings, mut receive_postings) =
        (Vec::new(), Vec::new(), Vec::new());
    for (index, send) in sends
        .iter()
        .enumerate()
        .filter(|(_, send)| only_send(send).is_none())
    {
        let lacks_peer = || {
            (
                send.operation.row.line,
                "several sends have this id, so each needs its peer".to_owned(),
            )
        };
        send_postings.push(posting(
            send,
            Some(send.rank()),
            send.peer.ok_or_else(lacks_peer)?,
            send.tag.or(Some(0)),
        ));
        open_sends.push(index);
    }
    for receive in receives
        .iter()
        .filter(|receive| only_send(receive).is_none())
    {
        receive_postings.push(posting(receive, receive.peer, receive.rank(), receive.tag));
    }
    let matches = matching::pair(&send_postings, &receive_postings);
    draft.warn(
        matches
            .warning()
            .map(|warning| format!("{warning}; give the sender as the peer, or an id")),
    );
    let (mut matched, mut taken_at) = (matches.sends.into_iter(), FxHashMap::default());
    let partner = |receive: &Half| {
        let Some(index) = only_send(receive) else {
            return Ok(matched.next().flatten().map(|send| open_sends[send]));
        };
        let (send, line) = (&sends[index], receive.operation.row.line);
        if send.peer.is_some_and(|peer| peer != receive.rank())
            || receive.peer.is_some_and(|peer| peer != send.rank())
        {
            let other = send.operation.row.line;
            return Err((
                line,
                format!("the send with this id (line {other}) is between other ranks"),
            ));
        }
        match (!receive.is_probe())
            .then(|| taken_at.insert(index, line))
            .flatten()
        {
            Some(other) => Err((
                line,
                format!("another receive (line {other}) has this id, and only one send does"),
            )),
            None => Ok(Some(index)),
        }
    };
    receives.iter().map(partner).collect()
}

fn add_collectives(draft: &mut Draft, operations: &[Operation]) {
    const LIFECYCLE: [CollectiveKind; 2] = [CollectiveKind::Init, CollectiveKind::Finalize];
    for kind in LIFECYCLE {
        // An instant only marks where a rank starts or ends.
        let meets = |Operation { row, .. }: &&Operation| {
            row.op == Op::Collective(kind) && (row.is_explicit || row.start < row.end)
        };
        let calls: Vec<_> = operations
            .iter()
            .filter(meets)
            .map(|operation| operation.end.post)
            .collect();
        draft.add_lifecycle(kind, &calls);
    }
    let mut communicators = BTreeMap::<u32, BTreeMap<u32, Member>>::new();
    for &Operation { row, end, peer, .. } in operations {
        let Op::Collective(kind) = row.op else {
            continue;
        };
        if LIFECYCLE.contains(&kind) {
            continue;
        }
        let is_uneven = draft
            .traits(row.function)
            .collective
            .is_some_and(|(_, early)| early);
        let moves_nothing = row.bytes == Some(0) && kind != CollectiveKind::Barrier;
        let is_early = row.may_return_early || !row.is_explicit && (is_uneven || moves_nothing);
        let mut part = Collective::new(end, (kind, is_early), row.bytes.unwrap_or(0));
        part.form.root = peer
            .rank()
            .filter(|_| matches!(kind, CollectiveKind::OneToAll | CollectiveKind::AllToOne));
        let side = row.group.map_or(Side::Only, |group| {
            if group == 1 {
                Side::First
            } else {
                Side::Second
            }
        });
        let position = row.position.unwrap_or(row.rank);
        part.form.membership = Membership {
            side,
            ..Membership::new(row.communicator.into(), 0, position)
        };
        let is_rootless = row.is_explicit && peer == Peer::Nobody;
        part.form.root = part.form.root.or(is_rootless.then_some(NO_ROOT));
        communicators
            .entry(row.communicator)
            .or_default()
            .entry(row.rank)
            .or_default()
            .push_back(part);
    }
    let mut lineup = Lineup::default();
    for (communicator, members) in communicators {
        let size = if communicator == 0 {
            draft.ranks.len()
        } else {
            members.len()
        } as u32;
        let mut members: Vec<_> = members.into_values().collect();
        members
            .iter_mut()
            .flatten()
            .for_each(|part| part.form.membership.size = size);
        lineup.add(draft, members);
    }
    lineup.finish(draft);
    draft
        .collectives
        .iter_mut()
        .for_each(|part| part.form.root = part.form.root.filter(|&root| root != NO_ROOT));
}
