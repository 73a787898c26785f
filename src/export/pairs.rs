//! Lists each rank's operations for the event table, with an id that joins the two ends of a message.
//!
//! In a window, an operation is kept whole if any call that takes part in it lies inside.

use std::ops::Range;

use critpath_parsers::events::Op;
use critpath_trace::{CallId, Channel, CollectiveForm, Rank};
use rustc_hash::FxHashMap;

use crate::Run;

pub struct Operation<'a> {
    pub op: Op,
    pub post: CallId,
    pub completion: CallId,
    pub bytes: Option<u64>,
    pub partner: Partner<'a>,
}

pub enum Partner<'a> {
    /// With the message's id.
    Message(&'a Channel, usize),
    /// With how many collectives the rank posted on the communicator before.
    Collective(&'a CollectiveForm, usize),
}

/// (sender, receiver, communicator, tag, stream)
type Key = (u32, u32, u64, i32, u32);

fn key(rank: &Rank, channel: &Channel, is_send: bool) -> Key {
    let (sender, receiver) = if is_send {
        (rank.number, channel.peer)
    } else {
        (channel.peer, rank.number)
    };
    (
        sender,
        receiver,
        channel.communicator,
        channel.tag,
        channel.stream,
    )
}

/// Returns the next number, and moves on by `count`.
fn take(next: &mut usize, count: usize) -> usize {
    std::mem::replace(next, *next + count)
}

pub struct Pairs {
    /// The id of each channel's first message.
    first_ids: FxHashMap<Key, usize>,
    kept_messages: Vec<bool>,
    kept_collectives: FxHashMap<u64, Range<usize>>,
}

impl Pairs {
    pub fn new(run: &Run) -> Self {
        let mut counts = std::collections::BTreeMap::<Key, usize>::new();
        for rank in &run.trace.ranks {
            let mut own = vec![[0, 0]; rank.channels.len()];
            rank.sends
                .iter()
                .for_each(|send| own[send.channel as usize][1] += 1);
            rank.receives
                .iter()
                .for_each(|receive| own[receive.channel as usize][0] += 1);
            for (channel, own) in rank.channels.iter().zip(own) {
                for is_send in [false, true] {
                    let count = counts.entry(key(rank, channel, is_send)).or_default();
                    *count = own[usize::from(is_send)].max(*count);
                }
            }
        }
        let mut total = 0;
        let first_ids = counts
            .into_iter()
            .map(|(key, count)| (key, take(&mut total, count)))
            .collect();
        let mut pairs = Self {
            first_ids,
            kept_messages: vec![false; total],
            kept_collectives: FxHashMap::default(),
        };
        for rank in &run.trace.ranks {
            let is_inside =
                |call: &CallId| *call != CallId::NEVER && run.span.holds(rank, call.index());
            for operation in pairs
                .all(rank)
                .iter()
                .filter(|o| [o.post, o.completion].iter().any(is_inside))
            {
                match operation.partner {
                    Partner::Message(_, id) => pairs.kept_messages[id] = true,
                    Partner::Collective(form, turn) => {
                        let kept = pairs
                            .kept_collectives
                            .entry(form.membership.communicator)
                            .or_insert(turn..turn);
                        *kept = kept.start.min(turn)..kept.end.max(turn + 1);
                    }
                }
            }
        }
        pairs
    }

    /// The operations to write, in the order of the calls that post them.
    pub fn of<'a>(&self, rank: &'a Rank) -> Vec<Operation<'a>> {
        let mut operations = self.all(rank);
        operations.retain(|operation| match operation.partner {
            Partner::Message(_, id) => self.kept_messages[id],
            Partner::Collective(form, turn) => self
                .kept_collectives
                .get(&form.membership.communicator)
                .is_some_and(|kept| kept.contains(&turn)),
        });
        operations.sort_by_key(|operation| operation.post);
        operations
    }

    fn all<'a>(&self, rank: &'a Rank) -> Vec<Operation<'a>> {
        let next_ids = |is_send| -> Vec<_> {
            rank.channels
                .iter()
                .map(|c| self.first_ids[&key(rank, c, is_send)])
                .collect()
        };
        let (mut sent, mut received, mut turns) =
            (next_ids(true), next_ids(false), FxHashMap::default());
        let sends = rank.sends.iter().map(|send| {
            let channel = &rank.channels[send.channel as usize];
            let op = if channel.carries_messages() {
                Op::Send(send.mode)
            } else {
                Op::EdgeSend
            };
            let partner = Partner::Message(channel, take(&mut sent[send.channel as usize], 1));
            Operation {
                op,
                post: send.post,
                completion: send.completion,
                bytes: Some(send.bytes()),
                partner,
            }
        });
        let receives = rank.receives.iter().map(|receive| {
            let channel = &rank.channels[receive.channel as usize];
            let op = match (receive.is_probe, channel.carries_messages()) {
                (true, _) => Op::Probe,
                (_, true) => Op::Receive,
                (_, false) => Op::EdgeReceive,
            };
            let partner = Partner::Message(
                channel,
                take(
                    &mut received[receive.channel as usize],
                    usize::from(!receive.is_probe),
                ),
            );
            Operation {
                op,
                post: receive.post,
                completion: receive.completion,
                bytes: None,
                partner,
            }
        });
        let collectives = rank.collectives.iter().map(|collective| {
            let form = &rank.forms[collective.form as usize];
            let partner = Partner::Collective(
                form,
                take(turns.entry(form.membership.communicator).or_default(), 1),
            );
            let (post, completion, bytes) = (
                collective.post,
                collective.completion,
                Some(collective.bytes.into()),
            );
            Operation {
                op: Op::Collective(form.kind),
                post,
                completion,
                bytes,
                partner,
            }
        });
        sends.chain(receives).chain(collectives).collect()
    }
}
