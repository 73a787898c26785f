//! The replay engine: the weights of the graph, with something changed.
//!
//! A [`Workload`] gives the length of every burst, and [`CallRules`] what becomes of the calls.

pub mod balance;
pub mod dedicated;
pub mod ideal;
mod mix;
pub mod network;
pub mod refit;
pub mod rules;
mod samples;
pub mod target;
pub mod threads;
pub mod workload;

use critpath_trace::{MAX_TIME, Nanos};

use self::network::NetworkChange;
use self::rules::CallRules;
use self::workload::Workload;
use crate::graph::{Bond, JunctionTimes, LaneRef, Slab, Timing, Visit};
use crate::measure::totals::total;
use crate::run::Run;

/// The weights of a whole run.
pub struct Replay {
    pub workload: Workload,
    pub rules: CallRules,
}

impl Replay {
    pub fn of(workload: Workload) -> Self {
        let rules = CallRules::default();
        Self { workload, rules }
    }

    pub fn elapsed(&self, run: &Run) -> Nanos {
        sum_over_slabs(run, |slab| {
            slab_length(run, slab, &self.workload, &self.rules)
        })
    }

    /// The weights for [`Run::sweep_whole`].
    pub fn into_timing(self, run: &Run, network: Option<NetworkChange>) -> WholeTiming {
        let of_lanes = threads::follow::follow_ranks(run, &self.workload, &self.rules);
        WholeTiming {
            replay: of_lanes.unwrap_or(self),
            network,
        }
    }
}

/// The length of the run with a workload that is made for each slab, and never held whole.
pub fn elapsed_with(run: &Run, workload_of: impl Fn(&Slab) -> Workload + Sync) -> Nanos {
    let rules = CallRules::default();
    sum_over_slabs(run, |slab| {
        slab_length(run, slab, &workload_of(slab), &rules)
    })
}

fn sum_over_slabs(run: &Run, length_of: impl Fn(&Slab) -> Nanos + Sync) -> Nanos {
    let add = |sum: &mut Nanos, slab: &Slab| *sum = sum.saturating_add(length_of(slab));
    total(run.fold_slabs(|| 0, add))
}

fn slab_length(run: &Run, slab: &Slab, workload: &Workload, rules: &CallRules) -> Nanos {
    let of_lanes = threads::follow::follow_ranks(run, workload, rules);
    let end = match &of_lanes {
        Some(replay) => run.sweep(slab, &mut Ruled::of(replay)),
        None if rules.changes_nothing() => run.sweep(slab, &mut OnlyWork(workload)),
        None => run.sweep(slab, &mut Ruled { workload, rules }),
    };
    match slab.starts_at_cut {
        true => end,
        false => end - run.span.start,
    }
}

/// The calls take what they took.
struct OnlyWork<'a>(&'a Workload);

impl Timing for OnlyWork<'_> {
    #[inline(always)]
    fn entry(&self, rank: usize, call: usize, start: Nanos, _work: Nanos) -> Nanos {
        self.0.end_of_burst(rank, call, start)
    }
}

#[derive(Clone, Copy)]
struct Ruled<'a> {
    workload: &'a Workload,
    rules: &'a CallRules,
}

impl<'a> Ruled<'a> {
    fn of(replay: &'a Replay) -> Self {
        Self {
            workload: &replay.workload,
            rules: &replay.rules,
        }
    }
}

impl Timing for Ruled<'_> {
    fn start(&mut self, lane: LaneRef, measured: Nanos) -> Nanos {
        self.rules.start(lane).unwrap_or(measured)
    }

    #[inline]
    fn entry(&self, rank: usize, call: usize, start: Nanos, _work: Nanos) -> Nanos {
        self.workload.end_of_burst(rank, call, start)
    }

    #[inline]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        let exit = match self.rules.fixed_length(call) {
            Some(length) => entry + length,
            None => call.ready_at(entry, junctions, Bond::Latent) + self.rules.service(call),
        };
        exit.min(MAX_TIME)
    }
}

/// A replay that may be on another network. Messages then cross cuts in their own time, so it is
/// swept whole.
pub struct WholeTiming {
    replay: Replay,
    network: Option<NetworkChange>,
}

impl Timing for WholeTiming {
    fn start(&mut self, lane: LaneRef, measured: Nanos) -> Nanos {
        Ruled::of(&self.replay).start(lane, measured)
    }

    #[inline]
    fn entry(&self, rank: usize, call: usize, start: Nanos, work: Nanos) -> Nanos {
        Ruled::of(&self.replay).entry(rank, call, start, work)
    }

    #[inline]
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &JunctionTimes) -> Nanos {
        let rules = &self.replay.rules;
        match &mut self.network {
            Some(network) if rules.fixed_length(call).is_none() => {
                let measured_exit = call.ready + rules.service(call);
                let exit = network.exit(call, measured_exit, entry, junctions);
                exit.min(MAX_TIME)
            }
            _ => Ruled::of(&self.replay).exit(call, entry, junctions),
        }
    }
}
