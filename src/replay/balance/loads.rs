//! How some work is spread over the ranks.

use critpath_trace::Nanos;
use serde::{Deserialize, Serialize};

use super::parts::Parts;
use crate::graph::Slab;
use crate::measure::totals::total;
use crate::replay::workload::Workload;
use crate::run::Run;
use crate::run::phases::Phases;

/// The work of all ranks in one phase. A rank that was cut off has no part in later phases.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct PhaseLoad {
    ranks: u32,
    sum: Nanos,
    most: Nanos,
}

impl PhaseLoad {
    #[inline(always)]
    fn add(&mut self, more: Self) {
        self.ranks += more.ranks;
        self.sum = self.sum.saturating_add(more.sum);
        self.most = self.most.max(more.most);
    }
}

#[derive(Default)]
pub struct RankLoad {
    pub by_phase: Vec<Nanos>,
    /// The longest selected part of a burst.
    longest: Nanos,
}

/// The selected work in the phases of one slab.
pub struct PhaseLoads {
    /// For each of this partition's ranks.
    pub ranks: Vec<RankLoad>,
    pub means: Vec<f64>,
    /// What the busiest rank of each phase does beyond the mean.
    imbalance: f64,
}

impl PhaseLoads {
    pub fn new(run: &Run, slab: &Slab, workload: &Workload, parts: &[Parts]) -> Self {
        let ranks = slab.map_ranks(&run.trace, |index| {
            let phases = Phases::of(run, slab, index);
            let mut load = RankLoad::default();
            for lane in workload.view.lanes(phases.rank) {
                load.by_phase.resize(phases.count(), 0);
                for (sum, calls) in load.by_phase.iter_mut().zip(phases.calls(lane)) {
                    for call in calls {
                        let part = parts[index].of(lane, call, workload.ranks[index].get(call));
                        *sum = sum.saturating_add(part);
                        load.longest = load.longest.max(part);
                    }
                }
            }
            load
        });
        let phases = ranks.iter().map(|rank| rank.by_phase.len()).max();
        let mut all = vec![PhaseLoad::default(); phases.unwrap_or(0)];
        for rank in &ranks {
            for (load, &work) in all.iter_mut().zip(&rank.by_phase) {
                load.add(PhaseLoad {
                    ranks: 1,
                    sum: work,
                    most: work,
                });
            }
        }
        let all = run.partition.reduce(all, |mut all, more| {
            all.resize(all.len().max(more.len()), PhaseLoad::default());
            all.iter_mut()
                .zip(more)
                .for_each(|(all, more)| all.add(more));
            all
        });
        let mean = |load: &PhaseLoad| load.sum as f64 / f64::from(load.ranks);
        let means: Vec<f64> = all.iter().map(mean).collect();
        let excess = all
            .iter()
            .zip(&means)
            .map(|(load, mean)| load.most as f64 - mean);
        Self {
            imbalance: excess.sum(),
            ranks,
            means,
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RankSum {
    pub rank: u32,
    pub work: Nanos,
    longest: Nanos,
}

/// The loads of the slabs that one thread has taken.
pub struct LoadSums {
    ranks: Vec<RankSum>,
    /// Whole nanoseconds, so that it does not matter which thread took which slab.
    imbalance: Nanos,
}

impl LoadSums {
    pub fn new(run: &Run) -> Self {
        let none = |rank: &critpath_trace::Rank| RankSum {
            rank: rank.number,
            work: 0,
            longest: 0,
        };
        Self {
            ranks: run.trace.ranks.iter().map(none).collect(),
            imbalance: 0,
        }
    }

    pub fn add(&mut self, loads: &PhaseLoads) {
        self.imbalance = self
            .imbalance
            .saturating_add(loads.imbalance.round() as Nanos);
        for (sum, load) in self.ranks.iter_mut().zip(&loads.ranks) {
            sum.work = sum
                .work
                .saturating_add(total(load.by_phase.iter().copied()));
            sum.longest = sum.longest.max(load.longest);
        }
    }
}

/// The selected work in the whole run.
pub struct Loads {
    imbalance: Nanos,
    /// Each rank's longest burst, sorted.
    longest: Vec<Nanos>,
    /// Those that have events.
    pub by_rank: Vec<RankSum>,
}

impl Loads {
    pub(super) fn new(run: &Run, parts: Vec<LoadSums>) -> Self {
        let mut all = LoadSums::new(run);
        for part in parts {
            all.imbalance = all.imbalance.saturating_add(part.imbalance);
            for (sum, more) in all.ranks.iter_mut().zip(part.ranks) {
                sum.work = sum.work.saturating_add(more.work);
                sum.longest = sum.longest.max(more.longest);
            }
        }
        let own = all.ranks.into_iter().zip(&run.trace.ranks);
        let present = own.filter(|(_, rank)| !rank.lanes.is_empty());
        let by_rank = run
            .partition
            .concatenate(present.map(|(sum, _)| sum).collect());
        let mut longest: Vec<Nanos> = by_rank.iter().map(|sum| sum.longest).collect();
        longest.sort_unstable();
        Self {
            imbalance: all.imbalance,
            longest,
            by_rank,
        }
    }

    /// The sum over the phases of what the busiest rank does beyond the mean, in nanoseconds.
    pub fn imbalance(&self) -> f64 {
        self.imbalance as f64
    }

    pub fn longest(&self) -> Nanos {
        self.longest[self.longest.len() - 1]
    }

    /// The longest burst of the median rank.
    pub fn usual_longest(&self) -> Nanos {
        self.longest[(self.longest.len() - 1) / 2]
    }
}
