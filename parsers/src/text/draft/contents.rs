//! The long lists of a draft, for a reader that keeps them in a form of its own.

use std::ops::Range;

use critpath_trace::Nanos;

use super::{At, Collective, Draft, DraftCall, Extra, Message, Region};

pub trait CallTimes {
    /// From a call's entry to its exit.
    fn times(&self, at: At) -> Range<Nanos>;
}

/// What the ranks are built from, beside the draft's names and lanes.
pub trait Contents: Sync {
    fn calls(
        &self,
        rank: usize,
        lane: usize,
    ) -> impl ExactSizeIterator<Item = (DraftCall, Option<Extra>)>;

    /// From when on work lies in which region, in time order.
    fn region_changes(&self, rank: usize, lane: usize) -> impl Iterator<Item = (Nanos, Region)>;

    fn messages(&self) -> impl ExactSizeIterator<Item = Message>;
    fn message(&self, index: usize) -> Message;
    fn collectives(&self) -> impl Iterator<Item = Collective>;
    fn collective(&self, index: usize) -> Collective;
}

impl CallTimes for Draft {
    fn times(&self, at: At) -> Range<Nanos> {
        let call = self.call(at);
        call.entry..call.exit
    }
}

impl Contents for Draft {
    fn calls(
        &self,
        rank: usize,
        lane: usize,
    ) -> impl ExactSizeIterator<Item = (DraftCall, Option<Extra>)> {
        let calls = &self.ranks[rank].lanes[lane].calls;
        calls.iter().map(|&call| (call, None))
    }

    fn region_changes(&self, rank: usize, lane: usize) -> impl Iterator<Item = (Nanos, Region)> {
        self.ranks[rank].lanes[lane].regions.iter().copied()
    }

    fn messages(&self) -> impl ExactSizeIterator<Item = Message> {
        self.messages.iter().copied()
    }

    #[inline]
    fn message(&self, index: usize) -> Message {
        self.messages[index]
    }

    fn collectives(&self) -> impl Iterator<Item = Collective> {
        self.collectives.iter().copied()
    }

    #[inline]
    fn collective(&self, index: usize) -> Collective {
        self.collectives[index]
    }
}
