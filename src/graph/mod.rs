//! The space-time graph, as a compact view over a trace's columns.
//!
//! The vertices are the entries and exits of calls, and the edges along a lane need no storage. An edge
//! between lanes goes through a *junction*, whose time is the latest of the entries that feed it. A
//! message's junction has one feed. A collective's has one for each member, so it costs 2P edges, not P².
//! A junction may also be fed by another junction, of this partition or of another.

mod backward;
mod collectives;
mod cursor;
mod cycle;
mod draft;
mod kinds;
mod link;
mod messages;
mod need;
mod retime;
mod schedule;
mod scheduler;
mod slab;
mod sources;
pub mod space_time;
mod sweep;
mod threads;

use std::ops::Range;

use critpath_trace::{CallId, Nanos, Packed, Rank, Trace, Unpacked};
use serde::{Deserialize, Serialize};

pub use self::backward::Slack;
pub use self::cursor::{JunctionTimes, leading};
pub use self::cycle::Cycle;
pub use self::kinds::{Runtime, WaitKind};
pub use self::link::{Linked, Unmatched};
pub use self::messages::{messages, receipts};
pub use self::need::{Bond, Need, Wait};
pub use self::retime::Retimed;
pub use self::schedule::{Schedule, Step};
pub use self::slab::{LanePart, Slab};
pub use self::sweep::{Timing, Visit};

/// A call of any rank of the whole trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CallRef {
    pub rank: u32,
    pub call: u32,
}

/// The entry of a call. The greatest is the latest, and among equals that of the lowest rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub time: Nanos,
    pub of: CallRef,
}

impl Entry {
    fn new(rank: &Rank, call: CallId) -> Self {
        Self {
            time: rank.entry(call.index()),
            of: CallRef {
                rank: rank.number,
                call: call.0,
            },
        }
    }

    #[inline]
    fn is_after(&self, other: &Self) -> bool {
        self.time > other.time || (self.time == other.time && self.of < other.of)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Feed {
    pub call: u32,
    pub junction: u32,
}

/// One rank's edges to other lanes. Each list is in the order of its calls.
#[derive(Default)]
pub struct RankLinks {
    pub feeds: Vec<Feed>,
    pub needs: Vec<Need>,
    /// At most one for a call.
    pub waits: Packed<Wait>,
    /// For each of the rank's channels, how many of its sends were received.
    pub received: Vec<u32>,
    cuts: Vec<Cut>,
}

/// A rank's part in a collective at which the run is cut into slabs.
#[derive(Clone, Copy)]
struct Cut {
    call: u32,
    /// Its index among the rank's.
    collective: u32,
}

/// Where the links of a call and of later calls begin in each of a rank's lists.
pub struct Positions {
    pub need: usize,
    pub feed: usize,
    pub wait: usize,
}

impl RankLinks {
    pub fn positions(&self, call: usize) -> Positions {
        Positions {
            need: self
                .needs
                .partition_point(|need| (need.call as usize) < call),
            feed: self.first_feed(call),
            wait: self.first_wait(call),
        }
    }

    pub fn first_feed(&self, call: usize) -> usize {
        self.feeds
            .partition_point(|feed| (feed.call as usize) < call)
    }

    pub fn first_wait(&self, call: usize) -> usize {
        self.waits
            .partition_point(|wait| (wait.call as usize) < call)
    }

    pub fn wait_of(&self, call: usize) -> Option<Wait> {
        self.waits
            .get(self.first_wait(call))
            .filter(|wait| wait.call as usize == call)
    }

    /// When a call's waiting ended, or its entry if it did not wait.
    #[inline]
    pub fn ready(&self, rank: &Rank, call: usize) -> Nanos {
        self.wait_of(call)
            .map_or(rank.entry(call), |wait| wait.ready)
    }

    /// The indices of the waits of some calls.
    pub fn wait_range(&self, calls: &Range<usize>) -> Range<usize> {
        self.first_wait(calls.start)..self.first_wait(calls.end)
    }

    pub fn waits_in(&self, calls: &Range<usize>) -> Unpacked<'_, Wait> {
        self.waits.within(self.wait_range(calls))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Relay {
    pub from: u32,
    pub to: u32,
}

/// The edges that join junctions to junctions.
#[derive(Default)]
pub struct Junctions {
    pub count: usize,
    /// Within this partition, sorted.
    pub relays: Vec<Relay>,
    /// `exports[p][k]` here feeds `imports[this partition][k]` in partition `p`.
    pub exports: Vec<Vec<u32>>,
    pub imports: Vec<Vec<u32>>,
}

impl Junctions {
    fn relays_from(&self, junction: u32) -> impl Iterator<Item = u32> {
        let relays = &self.relays[self.relays.partition_point(|relay| relay.from < junction)..];
        relays
            .iter()
            .take_while(move |relay| relay.from == junction)
            .map(|relay| relay.to)
    }

    fn add(&mut self, count: usize) -> u32 {
        self.count += count;
        (self.count - count) as u32
    }
}

/// A lane of this partition: the indices of its rank in the trace and of itself in that rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LaneRef {
    pub rank: usize,
    pub lane: usize,
}

pub struct Graph {
    /// Parallel to `Trace::ranks`.
    pub ranks: Vec<RankLinks>,
    pub lanes: Vec<LaneRef>,
    pub junctions: Junctions,
    pub schedule: Schedule,
    pub slabs: Vec<Slab>,
    /// All slabs as one, for columns and sweeps of the whole run.
    pub whole: Slab,
}

fn lanes_of(trace: &Trace) -> Vec<LaneRef> {
    let of_rank = |(rank, data): (usize, &Rank)| {
        (0..data.lanes.len()).map(move |lane| LaneRef { rank, lane })
    };
    trace.ranks.iter().enumerate().flat_map(of_rank).collect()
}
