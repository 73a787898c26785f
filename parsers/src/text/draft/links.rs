//! Finds the calls at the ends of messages that a format gives only as times.

use critpath_trace::{Nanos, Role, SendMode};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{At, Draft, DraftCall, End, Message};
use crate::text::functions::{Part, Traits};

/// A moment on a lane, and the call that was open then, if the format tells.
#[derive(Clone, Copy, Debug)]
pub struct Spot {
    pub rank: u32,
    pub lane: u32,
    pub time: Nanos,
    pub call: Option<u32>,
    /// A guess at the first call that ends then or later, which may spare a search.
    pub near: u32,
}

impl Spot {
    fn at(self, call: u32) -> At {
        At {
            rank: self.rank,
            lane: self.lane,
            call,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub send: Option<Spot>,
    pub arrival: Option<Spot>,
    /// When the receive was posted, if the format tells.
    pub posted: Option<Nanos>,
    pub tag: i32,
    pub bytes: u64,
}

/// How many calls that touch one instant are looked at.
const TIES: usize = 16;

/// Makes the links the draft's messages.
pub fn attach(draft: &mut Draft, mut links: Vec<Link>) {
    // Files go by time. Going by rank instead keeps each of the passes that follow within the cache.
    let mut by_rank = vec![Vec::new(); draft.ranks.len() + 1];
    for (index, link) in (0..).zip(&links) {
        by_rank[link
            .send
            .or(link.arrival)
            .map_or(0, |spot| spot.rank as usize + 1)]
        .push(index);
    }
    let order: Vec<u32> = by_rank.concat();
    drop(by_rank);
    let outside = add_stand_ins(draft, &mut links);
    let is_posted = links.iter().all(|link| link.posted.is_some());
    draft.messages = order
        .into_par_iter()
        .map(|index| Finder { draft }.message(&links[index as usize]))
        .collect();
    drop(links);
    super::requests::infer(draft, is_posted);
    super::requests::infer_probes(draft);
    draft.warn((outside > 0).then(|| {
        let ends = crate::text::counted(outside, "end");
        format!("{ends} of messages lie outside every MPI call; waiting for them counts as work")
    }));
}

/// Gives each end that lies in no call an instant to belong to. Returns how many there were.
fn add_stand_ins(draft: &mut Draft, links: &mut [Link]) -> usize {
    let is_outside = |spot: &Spot| {
        let lane = &draft.ranks[spot.rank as usize].lanes[spot.lane as usize];
        (lane.start..=lane.end).contains(&spot.time)
            && Finder { draft }.find(*spot, true, |_| true).is_none()
    };
    // Where the posting is known, the call that takes the data is looked for instead.
    let spots = links
        .par_iter()
        .flat_map_iter(|link| [link.send, link.arrival.filter(|_| link.posted.is_none())]);
    let outside: Vec<_> = spots
        .filter_map(|spot| spot.filter(|spot| spot.call.is_none() && is_outside(spot)))
        .collect();
    if outside.is_empty() {
        return 0;
    }
    let (name, mut moved) = (draft.name("message"), FxHashMap::default());
    for spot in &outside {
        moved
            .entry((spot.rank, spot.lane))
            .or_insert_with(Vec::new)
            .push(spot.time);
    }
    for (&(rank, lane), times) in &mut moved {
        times.sort_unstable();
        let calls = &mut draft.ranks[rank as usize].lanes[lane as usize].calls;
        let instants = times.iter().map(|&time| DraftCall::pause(name, time, time));
        calls.extend(instants);
        calls.sort_by_key(|call| call.entry);
    }
    for spot in links
        .iter_mut()
        .flat_map(|link| [&mut link.send, &mut link.arrival])
        .flatten()
    {
        let earlier = moved
            .get(&(spot.rank, spot.lane))
            .map_or(0, |times| times.partition_point(|&time| time < spot.time));
        spot.call = spot.call.map(|call| call + earlier as u32);
    }
    outside.len()
}

struct Finder<'a> {
    draft: &'a Draft,
}

impl Finder<'_> {
    fn calls(&self, spot: Spot) -> &[DraftCall] {
        &self.draft.ranks[spot.rank as usize].lanes[spot.lane as usize].calls
    }

    /// The call at a spot. Where several touch it, one that `fits`: the last if `is_entry`, else the first.
    fn find(&self, spot: Spot, is_entry: bool, fits: impl Fn(&Traits) -> bool) -> Option<u32> {
        spot.call.or_else(|| {
            let calls = self.calls(spot);
            let is_before = |call: &DraftCall| call.exit < spot.time;
            let is_first = |&index: &usize| {
                calls.get(index).is_some_and(|call| !is_before(call))
                    && calls[..index].last().is_none_or(is_before)
            };
            let near = spot.near as usize;
            let first = [near, near.wrapping_sub(1)]
                .into_iter()
                .find(is_first)
                .unwrap_or_else(|| calls.partition_point(is_before));
            let touching = (first..calls.len())
                .take(TIES)
                .take_while(|&call| calls[call].entry <= spot.time);
            let merit = |&call: &usize| {
                let place = if is_entry { call } else { usize::MAX - call };
                (
                    fits(self.draft.traits(calls[call].function)),
                    calls[call].role.is_call(),
                    place,
                )
            };
            touching.max_by_key(merit).map(|call| call as u32)
        })
    }

    fn traits(&self, at: At) -> &Traits {
        self.draft.traits(self.draft.call(at).function)
    }

    fn message(&self, link: &Link) -> Message {
        let send = link.send.and_then(|spot| {
            let post = spot.at(self.find(spot, true, |traits| traits.sends != Part::None)?);
            let blocks = self.traits(post).sends != Part::Posts;
            Some(End {
                post,
                completion: blocks.then_some((post.lane, post.call)),
            })
        });
        let receive = link
            .arrival
            .and_then(|spot| self.receive(spot, link.posted));
        let mode = send.map_or(SendMode::Standard, |end| self.traits(end.post).mode);
        let peer = if send.is_some() {
            link.arrival
        } else {
            link.send
        }
        .map(|spot| spot.rank);
        Message {
            send,
            receive,
            peer,
            tag: link.tag,
            bytes: link.bytes,
            mode,
            ..Message::EMPTY
        }
    }

    fn receive(&self, arrival: Spot, posted: Option<Nanos>) -> Option<End> {
        let completes =
            |traits: &Traits| traits.receives == Part::Blocks || traits.completes_requests();
        let posting = posted.map(|time| Spot { time, ..arrival });
        let post = posting.and_then(|spot| {
            // A blocking receive is posted at its entry, and an immediate one at its exit.
            let calls = self.calls(spot);
            let found = [false, true]
                .map(|is_entry| self.find(spot, is_entry, |t| t.receives != Part::None));
            let goes_on =
                |call: &u32| calls[*call as usize].exit >= arrival.time && arrival.time > spot.time;
            let blocks = |call: &u32| {
                self.draft.traits(calls[*call as usize].function).receives == Part::Blocks
            };
            let ended =
                found[0].filter(|call| !blocks(call) || calls[*call as usize].exit >= arrival.time);
            let call = found[1]
                .filter(|call| goes_on(call) && blocks(call))
                .or(ended)
                .or(found[1])?;
            Some(spot.at(call))
        });
        if let Some(post) = post.filter(|&post| self.traits(post).receives == Part::Blocks) {
            let outlasts = arrival.time > self.draft.lane(post).end;
            return Some(End {
                post,
                completion: (!outlasts).then_some((post.lane, post.call)),
            });
        }
        let mut found = self.find(arrival, false, completes);
        if let Some(post) = post {
            // A simulator gives the time at which the data came, which can precede the call that takes it.
            let calls = self.calls(arrival);
            let takes = |call: usize| {
                calls[call].role == Role::Pause && found == Some(call as u32)
                    || completes(self.draft.traits(calls[call].function))
            };
            let from = calls
                .partition_point(|call| call.exit < arrival.time)
                .max(post.call as usize);
            let later = (found.map_or(from, |call| from.max(call as usize))..calls.len())
                .take(4096)
                .find(|&c| takes(c));
            found = later
                .map(|call| call as u32)
                .or(found.filter(|&call| call >= post.call));
        }
        let completion = found.map(|call| arrival.at(call));
        Some(End {
            post: post.or(completion)?,
            completion: completion.map(|at| (at.lane, at.call)),
        })
    }
}
