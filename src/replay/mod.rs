//! The replay engine: the weights of the graph, with something changed.

pub mod balance;
pub mod dedicated;
mod mix;
pub mod network;
pub mod refit;
mod samples;
pub mod target;
pub mod threads;
pub mod workload;

use critpath_trace::{Durations, MAX_TIME, Nanos};
use rustc_hash::FxHashMap;

use self::network::NetworkChange;
use self::workload::Workload;
use crate::graph::{Bond, Direction, LaneRef, Timing, Visit};
use crate::run::Run;

pub struct Replay {
    pub workload: Workload,
    /// For each rank, the longest service of each call.
    pub service_limits: Option<Vec<Durations>>,
    /// For each rank, the length of each call that waits for nobody, or [`threads::LINKED`].
    pub fixed: Option<Vec<Durations>>,
    /// When OpenMP's workers are ready for their first regions, by rank and lane, if not as measured.
    pub worker_starts: FxHashMap<(usize, usize), Nanos>,
    pub network: Option<NetworkChange>,
    /// When every main thread starts, if not as measured.
    pub common_start: Option<Nanos>,
}

impl Replay {
    pub fn of(workload: Workload) -> Self {
        Self {
            workload,
            service_limits: None,
            fixed: None,
            worker_starts: FxHashMap::default(),
            network: None,
            common_start: None,
        }
    }

    /// Frees the old one first.
    fn replace_workload(&mut self, new: impl FnOnce() -> Workload) {
        self.workload.0.clear();
        self.workload = new();
    }

    pub fn elapsed(&mut self, run: &Run) -> Nanos {
        run.graph.sweep(&run.trace, &run.partition, self).0 - run.span.start
    }
}

impl Timing for Replay {
    fn start(&mut self, lane: LaneRef, measured: Nanos) -> Nanos {
        let of_worker = || self.worker_starts.get(&(lane.rank, lane.lane)).copied();
        self.common_start
            .filter(|_| lane.lane == 0)
            .or_else(of_worker)
            .unwrap_or(measured)
    }

    #[inline]
    fn fetch(&self, rank: usize, call: usize) {
        Direction::Forward.fetch(self.workload.0[rank].storage(), call);
    }

    #[inline]
    fn entry(&self, rank: usize, call: usize, start: Nanos, _work: Nanos) -> Nanos {
        start
            .saturating_add(self.workload.0[rank].get(call))
            .min(MAX_TIME)
    }

    #[inline]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &[Nanos]) -> Nanos {
        let fixed = self
            .fixed
            .as_ref()
            .map(|fixed| fixed[call.rank].get(call.index));
        if let Some(length) = fixed.filter(|&length| length != threads::LINKED) {
            return (entry + length).min(MAX_TIME);
        }
        let limit = self
            .service_limits
            .as_ref()
            .map_or(Nanos::MAX, |limits| limits[call.rank].get(call.index));
        let service = call.service().min(limit);
        let exit = match &mut self.network {
            Some(network) => network.exit(call, call.ready + service, entry, junctions),
            None => call.ready_at(entry, junctions, Bond::Latent) + service,
        };
        exit.min(MAX_TIME)
    }
}
