//! Finds the sender of a receive whose completion record was dropped, where only one answer fits.
//!
//! A rank's receives are taken in order until they have used up everything sent to it so far. Within such
//! a batch the pairing is certain if the messages came on one channel, or one call completed all the
//! receives. Other batches are left unmatched, on streams of their own so that they shift nothing.

use std::collections::VecDeque;

use critpath_trace::{Channel, Nanos, RankBuilder};
use rustc_hash::FxHashMap;

use super::ledger::{Held, Ledger};

/// A completion that precedes its send by more than the clocks can be off was wrongly inferred.
const CLOCK_TOLERANCE: Nanos = 1_000_000;

const UNPAIRED_SENDS: u32 = 1;
const UNPAIRED_RECEIVES: u32 = 2;

/// A send, with the channel as its receiver sees it.
#[derive(Clone, Copy)]
struct Inbound {
    sent_at: Nanos,
    channel: Channel,
    index: usize,
}

#[derive(Default)]
pub struct Outcome {
    pub inferred: u64,
    pub ambiguous: u64,
}

/// Completes the ledgers of all ranks.
pub fn infer(ledgers: &mut [Ledger]) -> Outcome {
    let mut inboxes = vec![Vec::new(); ledgers.len()];
    for (sender, ledger) in (0..).zip(&*ledgers) {
        for (index, held) in ledger
            .held
            .iter()
            .enumerate()
            .filter(|(_, held)| held.sent.is_some() && !held.is_cancelled)
        {
            let Some((channel, inbox)) = held
                .channel
                .and_then(|to| Some((to, inboxes.get_mut(to.peer as usize)?)))
            else {
                continue;
            };
            inbox.push(Inbound {
                sent_at: held.posted_at,
                channel: Channel {
                    peer: sender,
                    ..channel
                },
                index,
            });
        }
    }
    let mut outcome = Outcome::default();
    for (rank, mut inbox) in inboxes.into_iter().enumerate() {
        let held = &ledgers[rank].held;
        let mut receives: Vec<_> = (0..held.len())
            .filter(|&at| held[at].sent.is_none() && !held[at].is_cancelled)
            .collect();
        let unknown = |ledger: &Ledger, receives: &[usize]| {
            receives
                .iter()
                .filter(|&&at| ledger.held[at].channel.is_none())
                .count() as u64
        };
        let before = unknown(&ledgers[rank], &receives);
        if before > 0 {
            receives.sort_by_key(|&at| held[at].posted_at);
            inbox.sort_by_key(|send| send.sent_at);
            pair_rank(ledgers, rank, &receives, inbox.into());
            let left = unknown(&ledgers[rank], &receives);
            (outcome.inferred, outcome.ambiguous) =
                (outcome.inferred + before - left, outcome.ambiguous + left);
        }
    }
    outcome
}

fn pair_rank(
    ledgers: &mut [Ledger],
    rank: usize,
    mut receives: &[usize],
    mut inbox: VecDeque<Inbound>,
) {
    /// How far to look past other channels' messages before treating the inbox as mixed.
    const LOOK_AHEAD: usize = 4096;
    while let Some(&first) = receives.first() {
        let held = &ledgers[rank].held;
        let sent_by = |time: Nanos| inbox.partition_point(|send| send.sent_at <= time);
        let sole_source = inbox.front().map(|send| send.channel).filter(|&channel| {
            let candidates = sent_by(held[first].done_by);
            candidates <= LOOK_AHEAD
                && inbox
                    .range(..candidates)
                    .all(|send| send.channel == channel)
        });
        let channel = held[first].channel.or(sole_source);
        if let Some(at) = channel.and_then(|channel| {
            inbox
                .iter()
                .take(LOOK_AHEAD)
                .position(|send| send.channel == channel)
        }) {
            inbox
                .remove(at)
                .into_iter()
                .for_each(|send| assign(&mut ledgers[rank].held[first], send));
            receives = &receives[1..];
            continue;
        }
        let mut horizon = 0;
        let drains = |&(count, &receive): &(usize, &usize)| {
            horizon = held[receive].done_by.max(horizon);
            sent_by(horizon) <= count
        };
        let count = (1..)
            .zip(receives)
            .find(drains)
            .map_or(receives.len(), |(count, _)| count);
        let sends = inbox
            .drain(..sent_by(horizon).max(count).min(inbox.len()))
            .collect();
        pair_batch(ledgers, rank, &receives[..count], sends);
        receives = &receives[count..];
    }
}

fn assign(receive: &mut Held, send: Inbound) {
    if receive.channel.replace(send.channel).is_none()
        && send.sent_at > receive.done_by.saturating_add(CLOCK_TOLERANCE)
    {
        receive.completion = None;
    }
}

fn pair_batch(ledgers: &mut [Ledger], rank: usize, receives: &[usize], mut sends: Vec<Inbound>) {
    // A channel whose messages were all received on record is settled.
    let mut surplus = FxHashMap::<Channel, i64>::default();
    sends
        .iter()
        .for_each(|send| *surplus.entry(send.channel).or_default() += 1);
    let held = &mut ledgers[rank].held;
    receives
        .iter()
        .filter_map(|&at| held[at].channel)
        .for_each(|channel| *surplus.entry(channel).or_default() -= 1);
    sends.retain(|send| surplus[&send.channel] != 0);
    let open: Vec<_> = receives
        .iter()
        .copied()
        .filter(|&at| {
            held[at]
                .channel
                .is_none_or(|channel| surplus[&channel] != 0)
        })
        .collect();

    let source = sends.first().map(|send| send.channel);
    let one_channel = sends.iter().all(|send| Some(send.channel) == source)
        && open.iter().all(|&at| {
            held[at]
                .channel
                .is_none_or(|channel| Some(channel) == source)
        });
    let completion = open.first().and_then(|&at| held[at].completion);
    let one_call = sends.len() == open.len()
        && open.iter().all(|&at| {
            held[at].channel.is_none() && completion.is_some() && held[at].completion == completion
        });
    if one_channel || one_call {
        return open
            .into_iter()
            .zip(sends)
            .for_each(|(at, send)| assign(&mut held[at], send));
    }
    open.into_iter().for_each(|at| {
        held[at]
            .channel
            .iter_mut()
            .for_each(|channel| channel.stream = UNPAIRED_RECEIVES)
    });
    for send in sends {
        let channel = &mut ledgers[send.channel.peer as usize].held[send.index].channel;
        channel
            .iter_mut()
            .for_each(|channel| channel.stream = UNPAIRED_SENDS);
    }
}

/// Hands a rank's messages to its builder.
pub fn release(ledger: Ledger, builder: &mut RankBuilder) {
    for Held {
        channel,
        post,
        completion,
        sent,
        ..
    } in ledger.held.into_iter().filter(|held| !held.is_cancelled)
    {
        if let Some(((bytes, mode), channel)) = sent.zip(channel) {
            let send = builder.post_send(post, channel, bytes, mode);
            completion
                .into_iter()
                .for_each(|call| builder.complete_send(send, call));
        } else {
            let receive = builder.post_receive(post);
            channel
                .into_iter()
                .for_each(|channel| builder.resolve_receive(receive, channel));
            completion
                .into_iter()
                .for_each(|call| builder.complete_receive(receive, call));
        }
    }
}
