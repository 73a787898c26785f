//! Supplies what formats of links leave out: which `MPI_Irecv` a wait completes, and which wait an `MPI_Isend`.

use std::collections::VecDeque;

use critpath_trace::{Role, SendMode};

use super::{At, Draft, DraftCall, End, Message};
use crate::text::functions::Part;

/// Requests are taken to complete oldest first. A waitall completes every pending send, and a wait that
/// completes no receive completes one. `is_posted` says that the format tells where receives were posted.
pub fn infer(draft: &mut Draft, is_posted: bool) {
    #[derive(Default, Clone)]
    struct Events {
        /// (call, message), sorted.
        sends: Vec<(u32, usize)>,
        arrivals: Vec<(u32, usize)>,
    }
    let mut lanes: Vec<_> = draft
        .ranks
        .iter()
        .map(|rank| vec![Events::default(); rank.lanes.len()])
        .collect();
    for (index, message) in draft.messages.iter().enumerate() {
        if let Some(End {
            post,
            completion: None,
        }) = message.send
        {
            lanes[post.rank as usize][post.lane as usize]
                .sends
                .push((post.call, index));
        }
        if let Some(at) = message.receive.and_then(|end| end.completed_at()) {
            lanes[at.rank as usize][at.lane as usize]
                .arrivals
                .push((at.call, index));
        }
    }
    let (mut messages, mut inferred) = (std::mem::take(&mut draft.messages), Vec::new());
    for (rank, lanes) in draft.ranks.iter().zip(lanes) {
        for (
            lane,
            Events {
                mut sends,
                mut arrivals,
            },
        ) in rank.lanes.iter().zip(lanes)
        {
            sends.sort_unstable();
            arrivals.sort_unstable();
            let (mut sends, mut arrivals) = (
                sends.into_iter().peekable(),
                arrivals.into_iter().peekable(),
            );
            let mut posted = VecDeque::new();
            for (call, traits) in
                (0..).zip(lane.calls.iter().map(|call| draft.traits(call.function)))
            {
                posted.extend(
                    (traits.receives == Part::Posts && traits.sends == Part::None).then_some(call),
                );
                let mut has_received = false;
                while let Some((_, index)) = arrivals.next_if(|arrival| arrival.0 == call) {
                    has_received = true;
                    let is_open = traits.completes_requests() && !is_posted;
                    if let Some((end, post)) = messages[index]
                        .receive
                        .as_mut()
                        .filter(|_| is_open)
                        .zip(posted.front())
                    {
                        end.post.call = *post;
                        posted.pop_front();
                    }
                    inferred.extend(
                        (is_open && messages[index].mode == SendMode::Synchronous).then_some(index),
                    );
                }
                let most = if traits.completes_all {
                    usize::MAX
                } else {
                    usize::from(!has_received)
                };
                let pending = std::iter::from_fn(|| sends.next_if(|send| send.0 < call));
                for (_, index) in pending.take(if traits.role == Role::Wait { most } else { 0 }) {
                    messages[index]
                        .send
                        .iter_mut()
                        .for_each(|end| end.completion = Some((end.post.lane, call)));
                    inferred
                        .extend((messages[index].mode == SendMode::Synchronous).then_some(index));
                }
            }
        }
    }
    // A guess must not pass for a wrong clock.
    for index in inferred {
        let Message {
            send,
            receive,
            mode,
            ..
        } = &mut messages[index];
        let ends = send.and_then(|end| end.completed_at()).zip(*receive);
        let is_early = ends
            .is_some_and(|(done, receive)| draft.call(done).exit <= draft.call(receive.post).entry);
        if is_early {
            *mode = SendMode::Standard;
        }
    }
    draft.messages = messages;
}

/// A probe is taken to have seen the message of the receive that follows it, if that had been sent by then.
pub fn infer_probes(draft: &mut Draft) {
    /// A program may ask for the size and the like in between.
    const MOST_BETWEEN: usize = 4;
    if !draft.names.iter().any(|(_, traits)| traits.probes) {
        return;
    }
    let probe = |(index, message): (usize, &Message)| {
        let (post, sent) = (message.receive?.post, draft.call(message.send?.post).entry);
        let earlier = draft.lane(post).calls[..post.call as usize]
            .iter()
            .enumerate()
            .rev()
            .take(MOST_BETWEEN);
        let communicates = |(_, call): &(usize, &DraftCall)| {
            let traits = draft.traits(call.function);
            traits.probes
                || traits.completes_requests()
                || traits.collective.is_some()
                || (traits.sends, traits.receives) != (Part::None, Part::None)
        };
        let (call, probe) = earlier.into_iter().find(communicates)?;
        (draft.traits(probe.function).probes && sent <= probe.exit).then_some((
            At {
                call: call as u32,
                ..post
            },
            index,
        ))
    };
    draft.probes = draft
        .messages
        .iter()
        .enumerate()
        .filter_map(probe)
        .collect();
}
