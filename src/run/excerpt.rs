//! Reads a window of a trace that is too large to hold, a few ranks at a time.
//!
//! The calls before the window become one call, and so do those after it. Messages and collectives are
//! dropped only where all their ends lie outside on the same side, so those that stay keep their partners.
//! A call that posts a receive or a collective that stays keeps its entry, which decides whether it held anyone.

use std::ops::Range;

use critpath_trace::{CallId, CallRow, Lane, Nanos, Rank, Share, Trace, first_failing};
use rustc_hash::FxHashMap;

use super::window::{Landmarks, Window};
use crate::Result;
use crate::partition::Partition;

/// Operations that pair by their order.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Sequence {
    Messages {
        communicator: u64,
        sender: u32,
        receiver: u32,
        tag: i32,
        stream: u32,
    },
    Collectives {
        communicator: u64,
    },
}

/// One rank's part in an operation: its sequence, its place there, and its calls.
type Part = (Sequence, u32, CallId, CallId);

/// The parts of a rank's sends, receives and collectives.
fn parts(rank: &Rank) -> [Vec<Part>; 3] {
    let messages = |channel: u32, is_send: bool| {
        let critpath_trace::Channel {
            communicator,
            peer,
            tag,
            stream,
        } = rank.channels[channel as usize];
        let (sender, receiver) = if is_send {
            (rank.number, peer)
        } else {
            (peer, rank.number)
        };
        Sequence::Messages {
            communicator,
            sender,
            receiver,
            tag,
            stream,
        }
    };
    let collectives = |form: u32| Sequence::Collectives {
        communicator: rank.forms[form as usize].membership.communicator,
    };
    let numbered = |operations: &mut dyn Iterator<Item = (Sequence, bool, CallId, CallId)>| {
        let mut counts = FxHashMap::<Sequence, u32>::default();
        let part = |(sequence, takes_a_place, post, completion)| {
            let count = counts.entry(sequence).or_default();
            *count += u32::from(takes_a_place);
            (
                sequence,
                *count - u32::from(takes_a_place),
                post,
                completion,
            )
        };
        operations.map(part).collect()
    };
    [
        numbered(&mut rank.sends.iter().map(|send| {
            (
                messages(send.channel, true),
                true,
                send.post,
                send.completion,
            )
        })),
        numbered(&mut rank.receives.iter().map(|it| {
            (
                messages(it.channel, false),
                !it.is_probe,
                it.post,
                it.completion,
            )
        })),
        numbered(
            &mut rank
                .collectives
                .iter()
                .map(|it| (collectives(it.form), true, it.post, it.completion)),
        ),
    ]
}

/// The runs of a lane's calls that each become one. Its first and last calls stay, for `init` and `finalize`.
fn outside(rank: &Rank, lane: &Lane, window: &Range<Nanos>) -> [Range<usize>; 2] {
    let inner = (lane.calls.start + 1).min(lane.calls.end - 1)..lane.calls.end.saturating_sub(2);
    let inner = inner.start..inner.end.max(inner.start);
    let first = first_failing(inner.clone(), |call| rank.exit(call) <= window.start);
    let end = first_failing(first..inner.end, |call| rank.entry(call) < window.end);
    [inner.start..first, end..inner.end]
}

fn trim(rank: &mut Rank, window: &Range<Nanos>, kept: &FxHashMap<Sequence, Range<u32>>) {
    let is_kept = |(sequence, place, ..): Part| {
        kept.get(&sequence)
            .is_some_and(|kept| kept.contains(&place))
    };
    let [mut sends, mut receives, mut collectives] =
        parts(rank).map(|parts| parts.into_iter().map(is_kept));
    rank.sends.retain(|_| sends.next() == Some(true));
    rank.receives.retain(|_| receives.next() == Some(true));
    rank.collectives
        .retain(|_| collectives.next() == Some(true));

    let mut stays = vec![true; rank.calls.len()];
    let merged: Vec<_> = rank
        .lanes
        .iter()
        .flat_map(|lane| outside(rank, lane, window))
        .collect();
    merged
        .iter()
        .flat_map(|calls| calls.clone().skip(1))
        .for_each(|call| stays[call] = false);
    let posts = rank
        .receives
        .iter()
        .map(|it| it.post)
        .chain(rank.collectives.iter().map(|it| it.post));
    posts.for_each(|post| stays[post.index()] = true);
    let merged = |call: usize| {
        let swallowed = stays[call + 1..]
            .iter()
            .take_while(|stays| !**stays)
            .count();
        CallRow {
            exit: rank.exit(call + swallowed),
            ..rank.calls.get(call)
        }
    };
    rank.calls = (0..stays.len())
        .filter(|&call| stays[call])
        .map(merged)
        .collect();
    rank.cpu = rank
        .cpu
        .iter()
        .zip(&stays)
        .filter_map(|(&cpu, stays)| stays.then_some(cpu))
        .collect();
    let new_ids = stays.iter().scan(0, |count, &stays| {
        *count += u32::from(stays);
        Some(*count - 1)
    });
    let new_ids: Vec<u32> = new_ids.collect();
    rank.pieces.retain(|piece| stays[piece.call.index()]);
    // A call that stays may have swallowed later ones, and its samples would then seem to come later.
    let is_whole =
        |call: CallId| stays[call.index()] && stays.get(call.index() + 1) != Some(&false);
    rank.samples_in_calls.retain(|sample| is_whole(sample.call));
    rank.samples.retain(|sample| stays[sample.call.index()]);
    rank.absences.retain(|absence| stays[absence.call.index()]);
    rank.folded.retain(|(call, _)| stays[call.index()]);
    rank.tasks.retain(|task| stays[task.call.index()]);
    rank.renumber_operations(|call| CallId(new_ids[call.index()]));
    (rank.pieces.iter_mut().map(|piece| &mut piece.call))
        .chain(
            rank.samples
                .iter_mut()
                .chain(&mut rank.samples_in_calls)
                .map(|sample| &mut sample.call),
        )
        .chain(rank.absences.iter_mut().map(|absence| &mut absence.call))
        .chain(rank.folded.iter_mut().map(|(call, _)| call))
        .chain(rank.tasks.iter_mut().map(|task| &mut task.call))
        .filter(|call| **call != CallId::NEVER)
        .for_each(|call| call.0 = new_ids[call.index()]);
    for lane in &mut rank.lanes {
        lane.calls = new_ids[lane.calls.start] as usize..new_ids[lane.calls.end - 1] as usize + 1;
    }
    rank.pieces.shrink_to_fit();
    rank.samples.shrink_to_fit();
    rank.samples_in_calls.shrink_to_fit();
}

/// Reads each of `count` shares three times: to place the window, to see what crosses into it, and to keep
/// that. `check` is told how many calls that will be, and may refuse.
pub fn read(
    read: impl Fn(Share) -> Result<Trace>,
    count: usize,
    window: Window,
    check: impl Fn(u64) -> Result<()>,
) -> Result<Trace> {
    let shares = || (0..count).map(|index| read(Share { index, count }));
    let mut landmarks = Landmarks::default();
    for trace in shares() {
        landmarks = landmarks.with(Landmarks::of(&trace?, &Partition::new(None), window));
    }
    let times = window.times(&landmarks);

    let (mut kept, mut calls) = (FxHashMap::<Sequence, Range<u32>>::default(), 0);
    for trace in shares() {
        for rank in &trace?.ranks {
            calls += rank.calls.len()
                - rank
                    .lanes
                    .iter()
                    .flat_map(|lane| outside(rank, lane, &times))
                    .map(|calls| calls.len())
                    .sum::<usize>();
            for (sequence, place, post, completion) in parts(rank).into_iter().flatten() {
                let last_call = if completion == CallId::NEVER {
                    post
                } else {
                    completion
                };
                let places = kept.entry(sequence).or_insert(Range {
                    start: u32::MAX,
                    end: 0,
                });
                places.start = places
                    .start
                    .min(if rank.exit(last_call.index()) >= times.start {
                        place
                    } else {
                        u32::MAX
                    });
                places.end = places.end.max(if rank.entry(post.index()) <= times.end {
                    place + 1
                } else {
                    0
                });
            }
        }
    }
    check(calls as u64)?;

    let mut whole: Option<Trace> = None;
    for trace in shares() {
        let mut trace = trace?.without_threads();
        trace
            .ranks
            .iter_mut()
            .for_each(|rank| trim(rank, &times, &kept));
        if let Some(mut earlier) = whole.take() {
            earlier.pool_names(&trace.names);
            trace.pool_names(&earlier.names);
            trace.ranks.splice(..0, earlier.ranks);
            trace.info.warnings.splice(..0, earlier.info.warnings);
            trace.info.incomplete |= earlier.info.incomplete;
            trace.info.program = trace.info.program.max(earlier.info.program);
        }
        whole = Some(trace);
    }
    whole.map_or_else(|| read(Share::WHOLE), Ok)
}
