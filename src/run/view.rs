//! The two ways to look at the one graph.

use critpath_trace::{Lane, LaneKind, Nanos, Rank, SiteId, ThreadCall};

use crate::graph::{Runtime, WaitKind};

/// Which lanes count, and what is work on them. For a run without threads the two are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    /// Each rank as other ranks see it. Its team of threads is hidden, and its stays in OpenMP are
    /// work, which ends at its next MPI call.
    Ranks,
    /// Every lane for itself.
    Lanes,
}

impl View {
    #[inline]
    pub fn hides_threads_of(self, rank: &Rank) -> bool {
        self == Self::Ranks && !rank.thread_calls.is_empty()
    }

    #[inline]
    pub fn shows(self, lane: &Lane) -> bool {
        self == Self::Lanes || lane.kind != LaneKind::TeamThread
    }

    pub fn lanes(self, rank: &Rank) -> impl Iterator<Item = &Lane> {
        rank.lanes.iter().filter(move |lane| self.shows(lane))
    }

    /// Whether it shows the lane of a call.
    #[inline]
    pub fn shows_call(self, rank: &Rank, call: usize) -> bool {
        self.shows(&rank.lanes[rank.lane_of(call)])
    }

    #[inline]
    pub fn shows_wait(self, kind: WaitKind) -> bool {
        self == Self::Lanes || kind.runtime() == Runtime::Mpi
    }

    /// Those among which a rank's work could be shared.
    pub fn workers(self, rank: &Rank) -> u32 {
        match self {
            Self::Ranks => u32::from(!rank.lanes.is_empty()),
            Self::Lanes => rank.thread_count(),
        }
    }

    /// The stay in OpenMP at a call, if here it is work.
    #[inline]
    pub fn stay_as_work(self, rank: &Rank, call: usize) -> Option<&ThreadCall> {
        if !self.hides_threads_of(rank) {
            return None;
        }
        rank.thread_calls_in(&(call..call + 1)).first()
    }

    /// The site at which the work before a call ends.
    #[inline]
    pub fn site_after_work(self, rank: &Rank, call: usize) -> SiteId {
        match self.stay_as_work(rank, call) {
            Some(stay) => stay.next_mpi_site,
            None => rank.site(call),
        }
    }

    /// The burst before a call, with the call itself if that is work.
    #[inline]
    pub fn work_at(self, rank: &Rank, lane: &Lane, call: usize) -> Nanos {
        let burst = rank.entry(call) - rank.burst_start(lane, call);
        burst + self.stay_as_work(rank, call).map_or(0, |stay| stay.as_work)
    }
}
