//! Pairs the rows of messages.

use std::collections::BTreeMap;

use critpath_trace::{Nanos, Role, SendMode};

use super::Failure;
use super::contents::Calls;
use super::list::{List, Writer};
use super::operation::Op;
use super::requests::{Envelope, Operation};
use super::row::Peer;
use crate::text::Faults;
use crate::text::draft::contents::CallTimes;
use crate::text::draft::matching::{self, Posting};
use crate::text::draft::{Draft, Message};

/// The messages of the sends, in their order, and then those of the receives that have none.
pub fn find(
    draft: &mut Draft,
    calls: &Calls,
    operations: &List<Operation>,
    highest_id: u32,
) -> Result<List<Message>, Failure> {
    let halves = Halves::new(draft, calls, operations)?;
    let pairs = halves.pair(draft, calls, highest_id)?;
    let mut messages = Writer::default();
    for (send, receive) in halves.sends().zip(pairs.receives) {
        let receive = receive.map(|index| halves.receive(index as usize));
        let bytes = send.bytes.or(receive.and_then(|receive| receive.bytes));
        messages.push(Message {
            send: Some(send.end),
            receive: receive.map(|receive| receive.end),
            bytes: bytes.unwrap_or(0),
            ..lone(&send)
        });
    }
    for index in pairs.lone_receives {
        let receive = halves.receive(index as usize);
        messages.push(Message {
            receive: Some(receive.end),
            ..lone(&receive)
        });
    }
    Ok(messages.finish())
}

fn is_edge(half: &Operation) -> bool {
    matches!(half.op, Op::EdgeSend | Op::EdgeReceive)
}

/// What one end says of its message.
fn lone(half: &Operation) -> Message {
    Message {
        peer: half.envelope.peer.rank(),
        communicator: half.communicator,
        tag: half.envelope.tag.unwrap_or(0),
        bytes: half.bytes.unwrap_or(0),
        mode: match half.op {
            Op::Send(mode) => mode,
            Op::EdgeSend => SendMode::Buffered,
            _ => SendMode::Standard,
        },
        is_edge: is_edge(half),
        ..Message::EMPTY
    }
}

/// The operations that are an end of a message, by their indices. A sendrecv is two ends.
struct Halves<'a> {
    operations: &'a List<Operation>,
    sends: Vec<u32>,
    /// Receives and probes, each with its sender.
    receives: Vec<(u32, Peer)>,
}

/// These hold indices of [`Halves::receives`].
struct Pairs {
    /// For each send.
    receives: Vec<Option<u32>>,
    lone_receives: Vec<u32>,
}

impl<'a> Halves<'a> {
    fn new(
        draft: &mut Draft,
        calls: &Calls,
        operations: &'a List<Operation>,
    ) -> Result<Self, Failure> {
        let mut sends = Vec::new();
        let mut receives = Vec::new();
        let mut shifters = shifters(operations, draft.ranks.len()).into_iter();
        let mut shifts = Faults::default();
        for (index, operation) in (0..).zip(operations.iter()) {
            let Envelope { peer, id, .. } = operation.envelope;
            let names_nobody =
                peer == Peer::Unstated && id.is_none() && operation.source == Peer::Unstated;
            match operation.op {
                Op::Send(_) | Op::EdgeSend | Op::SendReceive if names_nobody => {
                    let cause = "a send needs its receiver in the column peer, or an id";
                    return Err((operation.line, cause.into()));
                }
                Op::Send(_) | Op::EdgeSend if peer == Peer::Unstated || peer.rank().is_some() => {
                    sends.push(index)
                }
                Op::SendReceive => {
                    sends.extend(peer.rank().map(|_| index));
                    let source = match (operation.source, shifters.next()) {
                        (Peer::Unstated, Some(Peer::Rank(sender))) => {
                            if peer != Peer::Rank(sender) {
                                shifts.add(operation.line);
                            }
                            Peer::Rank(sender)
                        }
                        (Peer::Unstated, Some(Peer::Nobody)) => Peer::Nobody,
                        (Peer::Unstated, _) => peer.rank().map_or(Peer::Nobody, Peer::Rank),
                        (source, _) => source,
                    };
                    receives.extend((source != Peer::Nobody).then_some((index, source)));
                }
                // An immediate probe that names no sender found nothing.
                Op::Probe
                    if peer.rank().is_none()
                        && id.is_none()
                        && calls.role(operation.end.post) == Role::Poll => {}
                Op::Receive | Op::EdgeReceive | Op::Probe if peer != Peer::Nobody => {
                    receives.push((index, peer))
                }
                _ => {}
            }
        }
        draft.warn(shifts.warning(
            "a sendrecv was taken to receive from the rank that sends to it; add a column source to say",
        ));
        Ok(Self {
            operations,
            sends,
            receives,
        })
    }

    fn send(&self, index: usize) -> Operation {
        let mut send = self.operations.at(self.sends[index] as usize);
        if send.op == Op::SendReceive {
            send.envelope.id = None;
        }
        send
    }

    fn receive(&self, index: usize) -> Operation {
        let (operation, peer) = self.receives[index];
        let mut receive = self.operations.at(operation as usize);
        if receive.op == Op::SendReceive {
            // One row has one tag, which is the send's.
            receive.envelope = Envelope {
                peer,
                tag: None,
                id: None,
            };
        }
        receive
    }

    fn sends(&self) -> impl Iterator<Item = Operation> {
        (0..self.sends.len()).map(|index| self.send(index))
    }

    fn receives(&self) -> impl Iterator<Item = Operation> + Clone {
        (0..self.receives.len()).map(|index| self.receive(index))
    }

    /// Also gives the draft its probes.
    fn pair(&self, draft: &mut Draft, calls: &Calls, highest_id: u32) -> Result<Pairs, Failure> {
        let by_id = SendsById::new(self.sends(), highest_id);
        let mut matched = self.match_in_order(draft, calls, &by_id)?;
        let mut pairs = Pairs {
            receives: vec![None; self.sends.len()],
            lone_receives: Vec::new(),
        };
        for (index, receive) in (0..).zip(self.receives()) {
            let named = by_id.only_send(&receive);
            if let Some(send) = named {
                check_ranks(&self.send(send), &receive)?;
            }
            match named.or_else(|| matched.next().flatten()) {
                Some(send) if receive.op == Op::Probe => {
                    draft.probes.push((receive.end.post, send))
                }
                Some(send) => {
                    if let Some(other) = pairs.receives[send].replace(index) {
                        let other = self.receive(other as usize).line;
                        let cause = format!(
                            "another receive (line {other}) has this id, and only one send does"
                        );
                        return Err((receive.line, cause));
                    }
                }
                None if receive.op == Op::Probe => {}
                None => pairs.lone_receives.push(index),
            }
        }
        Ok(pairs)
    }

    /// For each receive whose id does not settle it, the index of its send by MPI's rules.
    fn match_in_order(
        &self,
        draft: &mut Draft,
        calls: &Calls,
        by_id: &SendsById,
    ) -> Result<impl Iterator<Item = Option<usize>> + use<>, Failure> {
        let mut open_sends = Vec::<u32>::new();
        for (index, send) in (0..).zip(self.sends()) {
            if by_id.only_send(&send).is_some() {
                continue;
            }
            if send.envelope.peer.rank().is_none() {
                let cause = "several sends have this id, so each needs its peer";
                return Err((send.line, cause.to_owned()));
            }
            open_sends.push(index);
        }
        let send = |index: usize| send_posting(calls, &self.send(open_sends[index] as usize));
        let receives = self.receives().filter(|it| by_id.only_send(it).is_none());
        let receives = receives.map(|receive| receive_posting(calls, &receive));
        let matches = matching::pair(open_sends.len(), send, receives);
        let advised = |warning| format!("{warning}; give the sender as the peer, or an id");
        draft.warn(matches.warning().map(advised));
        let sends = matches.sends.into_iter();
        Ok(sends.map(move |send| Some(open_sends[send?] as usize)))
    }
}

/// For each id, the index of the one send that has it.
struct SendsById(Vec<u32>);

impl SendsById {
    const NONE: u32 = u32::MAX;
    const SEVERAL: u32 = u32::MAX - 1;

    fn new(sends: impl Iterator<Item = Operation>, highest_id: u32) -> Self {
        let mut by_id = vec![Self::NONE; highest_id as usize + 1];
        for (index, send) in (0..).zip(sends) {
            if let Some(id) = send.envelope.id {
                let only = &mut by_id[id as usize];
                *only = if *only == Self::NONE {
                    index
                } else {
                    Self::SEVERAL
                };
            }
        }
        Self(by_id)
    }

    fn only_send(&self, half: &Operation) -> Option<usize> {
        let index = self.0[half.envelope.id? as usize];
        (index < Self::SEVERAL).then_some(index as usize)
    }
}

fn check_ranks(send: &Operation, receive: &Operation) -> Result<(), Failure> {
    let may_reach = |from: &Operation, to: &Operation| {
        let peer = from.envelope.peer.rank();
        peer.is_none_or(|peer| peer == to.rank())
    };
    if may_reach(send, receive) && may_reach(receive, send) {
        return Ok(());
    }
    let other = send.line;
    let cause = format!("the send with this id (line {other}) is between other ranks");
    Err((receive.line, cause))
}

/// Only ends that agree in this can pair. An id that several sends have narrows the search, as a
/// tag does.
fn context(half: &Operation) -> u64 {
    let communicator = u64::from(half.communicator) << 1 | u64::from(is_edge(half));
    communicator << 32 | u64::from(half.envelope.id.unwrap_or(0))
}

fn send_posting(calls: &Calls, send: &Operation) -> Posting {
    let posted = calls.times(send.end.post).start;
    Posting {
        sender: Some(send.rank()),
        receiver: send.envelope.peer.rank().unwrap_or(u32::MAX),
        communicator: context(send),
        tag: send.envelope.tag.or(Some(0)),
        posted,
        done: posted,
        is_probe: false,
    }
}

fn receive_posting(calls: &Calls, receive: &Operation) -> Posting {
    let completion = receive.end.completed_at();
    Posting {
        sender: receive.envelope.peer.rank(),
        receiver: receive.rank(),
        communicator: context(receive),
        tag: receive.envelope.tag,
        posted: calls.times(receive.end.post).start,
        done: completion.map_or(Nanos::MAX, |at| calls.times(at).end),
        is_probe: receive.op == Op::Probe,
    }
}

/// If all ranks shift data in step, this has for each sendrecv the one rank whose sendrecv of the
/// same turn names it. Where there are several, it has `Any`.
fn shifters(operations: &List<Operation>, ranks: usize) -> Vec<Peer> {
    let sendrecvs = || operations.iter().filter(|it| it.op == Op::SendReceive);
    let mut counts = BTreeMap::<u32, usize>::new();
    for sendrecv in sendrecvs() {
        *counts.entry(sendrecv.rank()).or_default() += 1;
    }
    let turns = counts.values().next().copied().unwrap_or(0);
    if turns == 0 || counts.values().any(|&count| count != turns) {
        return Vec::new();
    }
    let shifting: Vec<_> = counts.into_keys().collect();
    // A rank that makes no sendrecv may send in another way.
    let unnamed = match shifting.len() == ranks {
        true => Peer::Nobody,
        false => Peer::Unstated,
    };
    let mut senders = vec![unnamed; shifting.len() * turns];
    for (index, sendrecv) in sendrecvs().enumerate() {
        let receiver = sendrecv.envelope.peer.rank();
        if let Some(place) = receiver.and_then(|rank| shifting.binary_search(&rank).ok()) {
            let sender = &mut senders[place * turns + index % turns];
            *sender = match *sender == unnamed {
                true => Peer::Rank(sendrecv.rank()),
                false => Peer::Any,
            };
        }
    }
    senders
}
