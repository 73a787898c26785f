//! OpenMP threads. Each is a lane, and whatever it does inside the OpenMP runtime is a call on that lane.

mod links;
mod member;
mod outside;

pub use member::Member;
pub use outside::StandIn;

use crate::{CallId, Lane, NameId, Nanos, Rank, Role, SiteId};

/// Why a thread is inside the OpenMP runtime. The order is part of the native format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Teamwork {
    /// It starts a region from serial code.
    Fork,
    NestedFork,
    /// It ends a region that it started.
    Join,
    /// A worker ends its part of a region.
    Arrive,
    /// A worker waits for its next region.
    Idle,
    Barrier,
    /// It waits for a lock, or for a critical or ordered section.
    Lock,
    Release,
    /// It creates a task.
    Spawn,
    /// It waits for a task to run, or for tasks to end.
    Tasks,
    Other,
}

impl Teamwork {
    pub const ALL: [Self; 11] = {
        use Teamwork::*;
        [
            Fork, NestedFork, Join, Arrive, Idle, Barrier, Lock, Release, Spawn, Tasks, Other,
        ]
    };

    /// Stands where an MPI call has its function.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fork | Self::NestedFork => "omp parallel",
            Self::Join | Self::Arrive => "omp join",
            Self::Idle => "omp idle",
            Self::Barrier => "omp barrier",
            Self::Lock => "omp lock",
            Self::Release => "omp unlock",
            Self::Spawn => "omp task",
            Self::Tasks => "omp taskwait",
            Self::Other => "omp runtime",
        }
    }

    pub fn ends_region(self) -> bool {
        matches!(self, Self::Join | Self::Arrive)
    }
}

/// One stay in the runtime, as a reader or the recorder sees it. `S` names places in the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stint<S> {
    pub kind: Teamwork,
    pub site: S,
    /// The outermost parallel region, or the default in serial code.
    pub region: S,
    /// Tells locks apart, and teams that exist at the same time. Lock 0 is a turn, or unknown.
    pub key: u32,
    /// 0, or the number of stays whose times this one adds up. Such a sum is linked to no other thread.
    pub folded: u32,
    pub entry: Nanos,
    pub exit: Nanos,
}

/// What a call with [`Role::Threads`] has beyond its site. See [`Stint`].
#[derive(Clone, Copy, Debug)]
pub struct ThreadCall {
    pub call: CallId,
    pub region: NameId,
    pub key: u32,
    pub folded: u32,
    /// The meeting that its entry counts towards, and the one whose last entry it needs. A rank numbers its own.
    pub gives: Option<u32>,
    pub needs: Option<u32>,
    /// See [`Rank::see_from_outside`]: the part of it that is its rank's work, and the site of the MPI call at which
    /// that work ends.
    pub as_work: Nanos,
    pub next_mpi_site: SiteId,
}

impl Rank {
    pub fn teamwork_of(&self, call: usize) -> Option<Teamwork> {
        if let Role::Threads(kind) = self.site_of(call).role {
            Some(kind)
        } else {
            None
        }
    }

    pub fn thread_calls_in(&self, calls: &std::ops::Range<usize>) -> &[ThreadCall] {
        let [start, end] = [calls.start, calls.end].map(|limit| {
            self.thread_calls
                .partition_point(|it| it.call.index() < limit)
        });
        &self.thread_calls[start..end]
    }

    pub fn has_parallel_regions(&self) -> bool {
        self.thread_calls
            .iter()
            .any(|it| it.region != NameId::EMPTY)
    }

    pub fn is_worker(&self, lane: &Lane) -> bool {
        self.teamwork_of(lane.calls.start) == Some(Teamwork::Idle)
    }

    /// The most that exist at once.
    pub fn thread_count(&self) -> u32 {
        self.other_threads + u32::from(!self.lanes.is_empty())
    }

    /// The main thread, and every other that takes part in OpenMP.
    pub fn threads(&self) -> impl Iterator<Item = &Lane> {
        self.lanes
            .iter()
            .filter(|lane| lane.calls.start == 0 || !self.thread_calls_in(&lane.calls).is_empty())
    }

    /// Each call of a lane, with the outermost region that holds the burst before it, and the one that holds the call.
    pub fn parallel_regions(&self, lane: &Lane) -> impl Iterator<Item = (usize, NameId, NameId)> {
        let mut coming = self.thread_calls_in(&lane.calls);
        lane.calls.clone().map(move |call| {
            let Some(next) = coming.first() else {
                return (call, NameId::EMPTY, NameId::EMPTY);
            };
            let is_fork = self.teamwork_of(next.call.index()) == Some(Teamwork::Fork);
            let before = if is_fork { NameId::EMPTY } else { next.region };
            if next.call.index() != call {
                return (call, before, before);
            }
            coming = &coming[1..];
            (call, before, next.region)
        })
    }
}
