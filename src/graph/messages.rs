//! Pairs sends with receives.
//!
//! Each rank's postings are grouped by channel, so the n-th receive of a channel finds the n-th send by
//! counting, with no look-up for each message. Postings whose other end lies in another partition are
//! shipped there and matched by the same code.

use std::ops::Range;

use critpath_trace::{CallId, Channel, Fields, Nanos, Packed, Rank, Receive, Send, Trace};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::need::{pack_size, unpack_size};
use super::{CallRef, Entry};
use crate::partition::Partition;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Post {
    call: u32,
    /// A send's packed size, or the call that completes a receive.
    detail: u32,
}

/// (peer, communicator, tag, stream)
type Key = (u32, u64, i32, u32);

/// One rank's sends, or its receives, channel after channel.
#[derive(Default, Serialize, Deserialize)]
struct Postings {
    /// Sorted, each with its part of `posts`.
    channels: Vec<(Key, Range<u32>)>,
    posts: Vec<Post>,
    /// For shipped postings, the entry of each. Those of the others are in the trace.
    entries: Vec<Nanos>,
    /// For shipped postings, the source number of the first.
    #[serde(skip)]
    first_source: u32,
}

impl Postings {
    /// Groups (channel, posting call, detail) by a counting sort.
    fn new(rank: &Rank, operations: impl Iterator<Item = (u32, CallId, u32)> + Clone) -> Self {
        let mut cursors = vec![0u32; rank.channels.len()];
        operations
            .clone()
            .for_each(|(channel, ..)| cursors[channel as usize] += 1);
        let (mut channels, mut total) = (Vec::new(), 0);
        for (channel, cursor) in rank.channels.iter().zip(&mut cursors) {
            let range = total..total + *cursor;
            (*cursor, total) = (range.start, range.end);
            channels.extend((!range.is_empty()).then(|| (key(channel, channel.peer), range)));
        }
        channels.sort_unstable_by_key(|(key, _)| *key);
        let mut posts = vec![Post::default(); total as usize];
        for (channel, call, detail) in operations {
            let cursor = &mut cursors[channel as usize];
            posts[*cursor as usize] = Post {
                call: call.0,
                detail,
            };
            *cursor += 1;
        }
        Self {
            channels,
            posts,
            ..Self::default()
        }
    }

    fn push_channel(&mut self, rank: &Rank, key: Key, posts: &[Post]) {
        let start = self.posts.len() as u32;
        self.posts.extend_from_slice(posts);
        self.entries
            .extend(posts.iter().map(|post| rank.entry(post.call as usize)));
        self.channels.push((key, start..self.posts.len() as u32));
    }
}

fn key(channel: &Channel, peer: u32) -> Key {
    (peer, channel.communicator, channel.tag, channel.stream)
}

/// The other end of a message.
#[derive(Clone, Copy)]
pub(super) struct Counterpart {
    pub entry: Entry,
    /// Numbers the posting call: this partition's calls in order, and then the shipped postings.
    pub source: u32,
    pub detail: u32,
}

/// What is left of the other end's postings on one channel.
#[derive(Default)]
struct Queue<'a> {
    posts: &'a [Post],
    taken: u32,
    peer: u32,
    first_source: u32,
    /// The peer, if it is in this partition, or else the entries of `posts`.
    local: Option<&'a Rank>,
    entries: &'a [Nanos],
}

impl Queue<'_> {
    #[inline(always)]
    fn next(&mut self, consume: bool) -> Option<Counterpart> {
        let post = self.posts.get(self.taken as usize)?;
        let (source, time) = match self.local {
            Some(peer) => (
                self.first_source + post.call,
                peer.entry(post.call as usize),
            ),
            None => (
                self.first_source + self.taken,
                self.entries[self.taken as usize],
            ),
        };
        self.taken += u32::from(consume);
        let entry = Entry {
            time,
            of: CallRef {
                rank: self.peer,
                call: post.call,
            },
        };
        Some(Counterpart {
            entry,
            source,
            detail: post.detail,
        })
    }
}

const SENDS: usize = 0;
const RECEIVES: usize = 1;

pub(super) struct Matcher<'a> {
    trace: &'a Trace,
    partition: &'a Partition,
    local: Vec<[Postings; 2]>,
    shipped: FxHashMap<u32, [Postings; 2]>,
    /// The source number of each local rank's first call, and then of the first shipped posting.
    pub first_sources: Vec<u32>,
    /// The calls of other partitions, by source number: the shipped postings first.
    pub shipped_calls: Vec<CallRef>,
}

impl<'a> Matcher<'a> {
    pub fn new(trace: &'a Trace, partition: &'a Partition) -> Self {
        let group = |rank: &Rank| {
            let sends = rank
                .sends
                .iter()
                .map(|send| (send.channel, send.post, pack_size(send.bytes()).into()));
            let receives = rank.receives.iter().filter(|receive| !receive.is_probe);
            let receives =
                receives.map(|receive| (receive.channel, receive.post, receive.completion.0));
            [Postings::new(rank, sends), Postings::new(rank, receives)]
        };
        let mut first_sources = vec![0];
        for rank in &trace.ranks {
            first_sources.push(first_sources[first_sources.len() - 1] + rank.calls.len() as u32);
        }
        let local = trace.ranks.par_iter().map(group).collect();
        let (shipped, shipped_calls) = Default::default();
        let mut matcher = Self {
            trace,
            partition,
            local,
            shipped,
            first_sources,
            shipped_calls,
        };
        if !partition.is_alone() {
            matcher.ship();
        }
        matcher
    }

    fn ship(&mut self) {
        let trace = self.trace;
        let mut outgoing = self.partition.outboxes::<Vec<(u32, [Postings; 2])>>();
        for (rank, sides) in trace.ranks.iter().zip(&self.local) {
            for (side, postings) in sides.iter().enumerate() {
                for (key, range) in &postings.channels {
                    let owner = self
                        .partition
                        .owner(key.0)
                        .filter(|&owner| owner != self.partition.index());
                    let Some(parcels) = owner.map(|owner| &mut outgoing[owner]) else {
                        continue;
                    };
                    if parcels
                        .last()
                        .is_none_or(|(number, _)| *number != rank.number)
                    {
                        parcels.push((rank.number, Default::default()));
                    }
                    let last = parcels.len() - 1;
                    let posts = &postings.posts[range.start as usize..range.end as usize];
                    parcels[last].1[side].push_channel(rank, *key, posts);
                }
            }
        }
        for (rank, mut sides) in self.partition.exchange(outgoing).into_iter().flatten() {
            for postings in &mut sides {
                postings.first_source =
                    self.first_sources[trace.ranks.len()] + self.shipped_calls.len() as u32;
                self.shipped_calls
                    .extend(postings.posts.iter().map(|post| CallRef {
                        rank,
                        call: post.call,
                    }));
            }
            self.shipped.insert(rank, sides);
        }
    }

    /// The source number of any rank's call.
    pub fn source_of(&mut self, of: CallRef) -> u32 {
        if let Some(index) = self.partition.local(of.rank) {
            return self.first_sources[index] + of.call;
        }
        self.shipped_calls.push(of);
        self.first_sources[self.local.len()] + self.shipped_calls.len() as u32 - 1
    }

    /// For each of the rank's channels, the postings on `side` of the other end.
    fn queues(&self, rank: &Rank, side: usize) -> Vec<Queue<'_>> {
        let queue = |channel: &Channel| {
            let local = self.partition.local(channel.peer);
            let sides = local
                .map(|index| &self.local[index])
                .or_else(|| self.shipped.get(&channel.peer))?;
            let postings = &sides[side];
            let found = postings
                .channels
                .binary_search_by_key(&key(channel, rank.number), |(key, _)| *key);
            let range = &postings.channels[found.ok()?].1;
            Some(Queue {
                posts: &postings.posts[range.start as usize..range.end as usize],
                taken: 0,
                peer: channel.peer,
                first_source: local.map_or(postings.first_source + range.start, |index| {
                    self.first_sources[index]
                }),
                local: local.map(|index| &self.trace.ranks[index]),
                entries: postings
                    .entries
                    .get(range.start as usize..)
                    .unwrap_or_default(),
            })
        };
        rank.channels
            .iter()
            .map(|channel| queue(channel).unwrap_or_default())
            .collect()
    }

    pub fn receives<'b>(&'b self, rank: &'b Rank) -> Matches<'b, Receive> {
        Matches::new(&rank.receives, self.queues(rank, SENDS))
    }

    pub fn sends<'b>(&'b self, rank: &'b Rank) -> Matches<'b, Send> {
        Matches::new(&rank.sends, self.queues(rank, RECEIVES))
    }
}

/// One end of a message.
pub(super) trait End: Fields {
    fn post(&self) -> CallId;
    fn channel(&self) -> u32;
    /// Whether the channel's next posting then pairs with another.
    fn consumes(&self) -> bool;
}

impl End for Send {
    fn post(&self) -> CallId {
        self.post
    }

    fn channel(&self) -> u32 {
        self.channel
    }

    fn consumes(&self) -> bool {
        true
    }
}

impl End for Receive {
    fn post(&self) -> CallId {
        self.post
    }

    fn channel(&self) -> u32 {
        self.channel
    }

    fn consumes(&self) -> bool {
        !self.is_probe
    }
}

/// A rank's sends or receives in the order in which they were posted, each with its other end.
pub(super) struct Matches<'a, T> {
    ends: &'a Packed<T>,
    next: usize,
    queues: Vec<Queue<'a>>,
}

impl<'a, T: End> Matches<'a, T> {
    fn new(ends: &'a Packed<T>, queues: Vec<Queue<'a>>) -> Self {
        Self {
            ends,
            next: 0,
            queues,
        }
    }

    /// The next, if a call before `limit` posted it.
    #[inline(always)]
    pub fn next_before(&mut self, limit: usize) -> Option<(T, Option<Counterpart>)> {
        let end = self.ends.get(self.next)?;
        if end.post().index() >= limit {
            return None;
        }
        self.next += 1;
        let other = self.queues[end.channel() as usize].next(end.consumes());
        Some((end, other))
    }

    /// How many of each channel have had another end so far.
    pub fn matched_by_channel(&self) -> Vec<u32> {
        self.queues.iter().map(|queue| queue.taken).collect()
    }
}

impl<T: End> Iterator for Matches<'_, T> {
    type Item = (T, Option<Counterpart>);

    fn next(&mut self) -> Option<Self::Item> {
        self.next_before(usize::MAX)
    }
}

/// A send with its receive.
#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub sender: u32,
    pub send: Send,
    /// As the sender sees it, so the peer is the receiver.
    pub channel: Channel,
    pub receive_post: CallId,
    /// [`CallId::NEVER`] if the trace does not show it.
    pub receive_completion: CallId,
}

/// Visits the matched messages, sender after sender, in the order in which they were sent.
pub fn messages(trace: &Trace, partition: &Partition, mut visit: impl FnMut(Message)) {
    let matcher = Matcher::new(trace, partition);
    for rank in &trace.ranks {
        matcher.sends(rank).for_each(|(send, receive)| {
            let channel = rank.channels[send.channel as usize];
            if let Some(receive) = receive.filter(|_| channel.carries_messages()) {
                let (receive_post, receive_completion) =
                    (CallId(receive.entry.of.call), CallId(receive.detail));
                visit(Message {
                    sender: rank.number,
                    send,
                    channel,
                    receive_post,
                    receive_completion,
                });
            }
        });
    }
}

/// Visits each call that completes a matched receive, with the entry of the send and about its bytes.
pub fn receipts(
    trace: &Trace,
    partition: &Partition,
    mut visit: impl FnMut(&Rank, CallId, Entry, f64),
) {
    let matcher = Matcher::new(trace, partition);
    for rank in &trace.ranks {
        matcher.receives(rank).for_each(|(receive, send)| {
            if let Some(send) = send.filter(|_| receive.completion != CallId::NEVER) {
                visit(
                    rank,
                    receive.completion,
                    send.entry,
                    unpack_size(send.detail as u16),
                );
            }
        });
    }
}
