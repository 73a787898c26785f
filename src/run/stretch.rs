//! Trims the edges of a trace of which only a stretch was recorded.
//!
//! Each rank began and stopped by its own clock. The operations whose partners lie outside are dropped, and the
//! window is the time for which every rank was recorded.

use std::ops::Range;

use critpath_trace::{CallId, MAX_TIME, Membership, Nanos, Postings, Rank, Trace};
use rustc_hash::FxHashMap;

use super::seconds;
use crate::partition::Partition;
use crate::record::NEVER_BEGAN;
use crate::warning::Warning;

/// The same for all who take part: the communicator, and for messages the sender, receiver, tag and stream.
type Sequence = (u64, Option<(u32, u32, i32, u32)>);

/// Places in a sequence: the first that all its ranks recorded, the end of those, and how many sides told.
type Shared = (u64, u64, u32);

fn sequence(rank: u32, postings: Postings) -> Sequence {
    match postings {
        Postings::Sends(to) => (to.communicator, Some((rank, to.peer, to.tag, to.stream))),
        Postings::Receives(from) => (
            from.communicator,
            Some((from.peer, rank, from.tag, from.stream)),
        ),
        Postings::Collectives(communicator) => (communicator, None),
    }
}

/// Keeps the operations for which `keeps` is true, given their places among their kind and the calls that complete them.
/// Returns the places that the rank recorded.
fn sift(
    rank: &mut Rank,
    mut keeps: impl FnMut(Postings, u64, CallId) -> bool,
) -> FxHashMap<Postings, Range<u64>> {
    let mut places = FxHashMap::<Postings, Range<u64>>::default();
    for &(postings, count) in rank.stretch.iter().flat_map(|stretch| &stretch.skipped) {
        let first = places
            .entry(postings)
            .or_default()
            .end
            .saturating_add(count)
            .min(MAX_TIME);
        places.insert(postings, first..first);
    }
    let mut next = |postings, counts: bool, completion| {
        let place = &mut places.entry(postings).or_default().end;
        keeps(
            postings,
            std::mem::replace(place, *place + u64::from(counts)),
            completion,
        )
    };
    let Rank {
        sends,
        receives,
        collectives,
        channels,
        forms,
        ..
    } = rank;
    sends.retain(|it| {
        next(
            Postings::Sends(channels[it.channel as usize]),
            true,
            it.completion,
        )
    });
    receives.retain(|it| {
        next(
            Postings::Receives(channels[it.channel as usize]),
            !it.is_probe,
            it.completion,
        )
    });
    collectives.retain(|it| match forms[it.form as usize].membership.communicator {
        Membership::LIFECYCLE => false,
        communicator => next(Postings::Collectives(communicator), true, it.completion),
    });
    places
}

/// The times that can be analysed, or none if the whole run was recorded. An error says why there are no such times.
pub fn trim(
    trace: &mut Trace,
    partition: &Partition,
    warnings: &mut Vec<Warning>,
) -> Result<Option<Range<Nanos>>, &'static str> {
    if !partition.reduce(
        trace.ranks.iter().any(|rank| rank.stretch.is_some()),
        |a, b| a || b,
    ) {
        return Ok(None);
    }
    let join = |a: Range<Nanos>, b: Range<Nanos>| a.start.max(b.start)..a.end.min(b.end);
    let own = trace
        .ranks
        .iter()
        .filter_map(|rank| Some(rank.stretch.as_ref()?.times.clone()))
        .fold(0..MAX_TIME, join);
    let lanes = || {
        trace.ranks.iter().filter_map(|rank| {
            Some((
                rank.lanes.first()?.start,
                rank.lane_end(rank.lanes.first()?),
            ))
        })
    };
    let origin = partition.reduce(
        lanes().map(|lane| lane.0).min().unwrap_or(MAX_TIME),
        Nanos::min,
    );
    let last = partition.reduce(lanes().map(|lane| lane.1).max().unwrap_or(0), Nanos::max);
    let times = partition.reduce(join(own, origin..last), join);
    if times.start == MAX_TIME {
        return Err(NEVER_BEGAN);
    }
    if times.is_empty() {
        return Err(
            "there is no time for which every rank was recorded: one reached the end of --for or \
             of its part of --max-size before another had begun. Allow more of either",
        );
    }
    let mut shared = FxHashMap::<Sequence, Shared>::default();
    let of_rank = |rank: &mut Rank| {
        let number = rank.number;
        sift(rank, |_, _, _| true)
            .into_iter()
            .map(move |(postings, places)| (sequence(number, postings), places))
    };
    for (sequence, places) in
        partition.concatenate(trace.ranks.iter_mut().flat_map(of_rank).collect())
    {
        let (first, end, sides) = shared.entry(sequence).or_insert((0, u64::MAX, 0));
        (*first, *end, *sides) = (places.start.max(*first), places.end.min(*end), *sides + 1);
    }
    let mut end = times.end;
    for rank in &mut trace.ranks {
        let (number, mut beyond, forms) = (rank.number, Vec::new(), rank.forms.iter());
        let sizes: FxHashMap<_, _> = forms
            .map(|form| (form.membership.communicator, form.membership.size))
            .collect();
        sift(rank, |postings, place, completion| {
            let (first, end, sides) = shared[&sequence(number, postings)];
            let needed = if let Postings::Collectives(key) = postings {
                sizes[&key]
            } else {
                2
            };
            let is_kept = (first..end).contains(&place) && sides >= needed;
            beyond.extend(
                (!is_kept && place >= first && completion != CallId::NEVER)
                    .then_some(completion.index()),
            );
            is_kept
        });
        // A call that waits at the end for what nobody recorded would pass for time in MPI itself.
        let entries = beyond
            .into_iter()
            .filter(|&call| rank.exit(call) > times.end)
            .map(|call| rank.entry(call));
        end = entries
            .filter(|&entry| entry > times.start.midpoint(times.end))
            .fold(end, Nanos::min);
        rank.unresolved_receives = 0;
    }
    let times = times.start..partition.reduce(end, Nanos::min);
    warnings.push(Warning::OnlyAStretch {
        from_s: seconds(times.start - origin),
        to_s: seconds(times.end - origin),
    });
    Ok(Some(times))
}
