//! Everything that one rank did.

use std::ops::Range;

use crate::{
    Absence, CallId, CallRow, CallTable, Channel, Collective, CollectiveForm, Frame, NameId, Nanos,
    Packed, Receive, RegionId, Role, Sample, Send, SiteId, StandIn, ThreadCall,
};

/// One rank's calls, as columns that [`CallId`] indexes, lane after lane.
///
/// Work is not stored: it is the gap before each call. Every lane closes with a [`Role::End`] call of no
/// length, so the last burst of work has a call after it too. Times never decrease along a lane.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Rank {
    pub number: u32,
    /// The main thread first.
    pub lanes: Vec<Lane>,
    pub calls: CallTable,
    /// The CPU time of each burst, or empty where it was not recorded.
    pub cpu: Vec<Nanos>,
    /// In the order of their calls.
    pub pieces: Vec<Piece>,
    /// Calls that stand for a run of polls, in order, each with how many further calls it holds.
    pub folded: Vec<(CallId, u64)>,

    /// These three are in the order of their calls. The first are samples of work.
    pub samples: Vec<Sample>,
    pub samples_in_calls: Vec<Sample>,
    pub absences: Vec<Absence>,
    pub frames: Vec<Frame>,
    /// Lane after lane.
    pub counts: Vec<Count>,

    /// Sends, receives and collectives are each in the order in which they were posted.
    pub sends: Packed<Send>,
    pub receives: Packed<Receive>,
    pub collectives: Packed<Collective>,
    /// Receives that were posted, and whose sender the trace never tells.
    pub unresolved_receives: u64,

    /// In the order of their calls.
    pub thread_calls: Vec<ThreadCall>,
    pub meetings: u32,
    /// The most of OpenMP's that exist at once beside the main thread.
    pub(crate) other_threads: u32,
    /// Calls that count towards a second meeting, which is theirs alone.
    pub handovers: Vec<(CallId, u32)>,
    /// In the order of time.
    pub stand_ins: Vec<StandIn>,

    pub sites: Vec<Site>,
    pub regions: Vec<Region>,
    pub channels: Vec<Channel>,
    pub forms: Vec<CollectiveForm>,

    pub tasks: Vec<MarkedTask>,
    pub logical_events: Vec<LogicalEvent>,

    /// Empty where unknown.
    pub host: String,
    /// The processors that the rank was allowed to run on; empty where unknown.
    pub cores: Vec<u32>,
    pub doubtful_clock: Option<DoubtfulClock>,
    pub stretch: Option<Stretch>,
    /// The rank's own names, until [`Trace::assemble`](crate::Trace::assemble) pools them.
    pub(crate) names: Vec<String>,
}

/// The part of its run for which a rank was recorded.
#[derive(Clone, Debug)]
pub struct Stretch {
    pub times: Range<Nanos>,
    /// How many of each came before it. One may occur more than once.
    pub skipped: Vec<(Postings, u64)>,
}

/// Operations of one rank that pair by their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Postings {
    Sends(Channel),
    Receives(Channel),
    /// On the communicator with this key.
    Collectives(u64),
}

/// A clock that was not compared with the first rank's at both ends of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DoubtfulClock {
    /// One of the ranks that read it.
    pub owner: u32,
    /// It was compared at the start, so only its drift is unknown.
    pub starts_right: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LaneKind {
    Main,
    /// Another thread of the program's own that calls MPI.
    MpiThread,
    /// A thread that works for an OpenMP team. Any MPI call that it makes is on the team's behalf.
    TeamThread,
}

/// A thread that calls MPI or takes part in OpenMP.
#[derive(Clone, Debug)]
pub struct Lane {
    pub kind: LaneKind,
    pub start: Nanos,
    /// Never empty.
    pub calls: Range<usize>,
}

/// An MPI function, as called from one place within one region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub function: NameId,
    pub role: Role,
    /// Such as "solve (solve.c:88)". Where it is empty, regions serve as call sites.
    pub caller: NameId,
    pub region: RegionId,
}

/// A named region, as reached through one chain of enclosing regions. A parent precedes its children.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    pub name: NameId,
    pub parent: RegionId,
}

/// A part of the burst before `call` that ended when the region changed.
///
/// A burst is its pieces in order, and then the rest, which lies in the region of the call's site.
/// A piece holds a duration, so it stays true when clocks are repaired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Piece {
    pub call: CallId,
    pub region: RegionId,
    pub duration: Nanos,
}

/// What the processor's counters saw in a stretch of work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count {
    pub start: Nanos,
    pub end: Nanos,
    pub instructions: u64,
    pub cycles: u64,
}

/// A task that the program marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MarkedTask {
    pub name: NameId,
    /// The burst in which it began.
    pub call: CallId,
    /// Its time outside MPI calls.
    pub work: Nanos,
}

/// An event of a discrete-event simulation that was not rolled back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LogicalEvent {
    /// Unique in the run.
    pub id: u64,
    pub process: u32,
    pub virtual_time: f64,
    pub service: Nanos,
    /// The event that scheduled this one.
    pub cause: Option<u64>,
}

impl Rank {
    #[inline(always)]
    pub fn entry(&self, call: usize) -> Nanos {
        self.calls.get(call).entry
    }

    #[inline(always)]
    pub fn exit(&self, call: usize) -> Nanos {
        self.calls.get(call).exit
    }

    #[inline(always)]
    pub fn site(&self, call: usize) -> SiteId {
        self.calls.get(call).site
    }

    /// Moves every time of the lanes and their calls. `moved` must keep times in order.
    pub fn move_times(&mut self, moved: impl Fn(Nanos) -> Nanos) {
        self.lanes
            .iter_mut()
            .for_each(|lane| lane.start = moved(lane.start));
        let row = |row: CallRow| CallRow {
            entry: moved(row.entry),
            exit: moved(row.exit),
            ..row
        };
        self.calls = self.calls.iter().map(row).collect();
    }

    /// Gives the sends, receives and collectives the new numbers of their calls.
    pub fn renumber_operations(&mut self, new: impl Fn(CallId) -> CallId) {
        let renumber = |calls: [&mut CallId; 2]| {
            calls
                .into_iter()
                .filter(|call| **call != CallId::NEVER)
                .for_each(|call| *call = new(*call));
            true
        };
        self.sends
            .retain(|it| renumber([&mut it.post, &mut it.completion]));
        self.receives
            .retain(|it| renumber([&mut it.post, &mut it.completion]));
        self.collectives
            .retain(|it| renumber([&mut it.post, &mut it.completion]));
    }

    #[inline]
    pub fn site_of(&self, call: usize) -> &Site {
        &self.sites[self.site(call).index()]
    }

    /// The index in `lanes` of the lane that holds a call.
    #[inline]
    pub fn lane_of(&self, call: usize) -> usize {
        if self.lanes.len() == 1 {
            0
        } else {
            self.lanes.partition_point(|lane| lane.calls.end <= call)
        }
    }

    /// When the burst of work before a call of `lane` began.
    #[inline]
    pub fn burst_start(&self, lane: &Lane, call: usize) -> Nanos {
        if call == lane.calls.start {
            lane.start
        } else {
            self.exit(call - 1)
        }
    }

    /// The length of the burst of work before a call.
    #[inline]
    pub fn burst(&self, call: usize) -> Nanos {
        self.entry(call) - self.burst_start(&self.lanes[self.lane_of(call)], call)
    }

    #[inline]
    pub fn lane_end(&self, lane: &Lane) -> Nanos {
        self.exit(lane.calls.end - 1)
    }
}
