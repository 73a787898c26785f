//! How well a run uses its OpenMP threads.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Rank, Teamwork};
use serde::{Deserialize, Serialize};

use super::efficiency::ratio;
use super::totals::{Totals, total};
use super::waiting::Waits;
use crate::graph::{RankLinks, Runtime};
use crate::run::places::region_site;
use crate::run::{Run, seconds};
use crate::warning::Warning;

#[derive(Clone, Debug, Serialize)]
pub struct Threads {
    /// On all ranks.
    pub count: u64,
    pub work_s: f64,
    /// The mean number of threads that work, or that MPI serves.
    pub average_parallelism: f64,
    pub efficiency: ThreadEfficiency,
    /// The longest first.
    pub regions: Vec<ParallelRegion>,
    pub waits_s: Waits,
    /// The share of the main threads' time in regions that was recorded only as sums.
    pub folded: f64,
}

/// The efficiencies of all OpenMP threads, each from 0 to 1.
#[derive(Clone, Debug, Serialize)]
pub struct ThreadEfficiency {
    pub(crate) hybrid: f64,
    pub(crate) mpi: f64,
    pub(crate) openmp: f64,
    pub(crate) serial: f64,
    pub(crate) regions: f64,
}

impl ThreadEfficiency {
    /// The share of the threads' time in which they work: MPI × OpenMP.
    pub fn hybrid(&self) -> f64 {
        self.hybrid
    }

    /// The share of the ranks' time outside MPI.
    pub fn mpi(&self) -> f64 {
        self.mpi
    }

    /// The share of that time in which the threads work: serial × regions.
    pub fn openmp(&self) -> f64 {
        self.openmp
    }

    /// What the serial code between parallel regions leaves of it.
    pub fn serial(&self) -> f64 {
        self.serial
    }

    /// The share of the rest in which the threads work.
    pub fn regions(&self) -> f64 {
        self.regions
    }
}

/// Each figure is summed over the ranks.
#[derive(Clone, Debug, Serialize)]
pub struct ParallelRegion {
    pub site: String,
    pub count: u64,
    pub elapsed_s: f64,
    pub work_s: f64,
}

#[derive(Default, Serialize, Deserialize)]
struct Sums {
    threads: u64,
    work: Nanos,
    service: Nanos,
    /// The main thread's time outside MPI.
    serial: Nanos,
    parallel: Nanos,
    folded: Nanos,
    /// By name: the count, the elapsed time and the work.
    regions: BTreeMap<u32, [u64; 3]>,
}

impl Sums {
    fn of(run: &Run, rank: &Rank, links: &RankLinks) -> Self {
        let mut sums = Self {
            threads: rank.thread_count().into(),
            ..Self::default()
        };
        for lane in rank.threads() {
            let (is_main, starts_regions) = (lane.calls.start == 0, !rank.is_worker(lane));
            for (call, around_burst, around_call) in rank.parallel_regions(lane) {
                let (burst, length) = (
                    rank.entry(call) - rank.burst_start(lane, call),
                    rank.exit(call) - rank.entry(call),
                );
                let is_mpi = rank.site_of(call).role.is_call();
                sums.work += burst;
                sums.service += if is_mpi {
                    rank.exit(call) - links.ready(rank, call)
                } else {
                    0
                };
                for (region, time, work, is_outside_mpi) in [
                    (around_burst, burst, burst, true),
                    (around_call, length, 0, !is_mpi),
                ] {
                    let own = if region == NameId::EMPTY {
                        &mut sums.serial
                    } else {
                        &mut sums.parallel
                    };
                    *own += time * Nanos::from(is_main && is_outside_mpi);
                    if region != NameId::EMPTY {
                        let [_, elapsed, all_work] = sums.regions.entry(region.0).or_default();
                        (*elapsed, *all_work) = (
                            *elapsed + time * Nanos::from(starts_regions),
                            *all_work + work,
                        );
                    }
                }
            }
            for it in rank
                .thread_calls_in(&lane.calls)
                .iter()
                .filter(|it| run.span.holds(rank, it.call.index()))
            {
                let (call, is_fork) = (
                    it.call.index(),
                    rank.teamwork_of(it.call.index()) == Some(Teamwork::Fork),
                );
                if is_fork {
                    sums.regions.entry(it.region.0).or_default()[0] += u64::from(it.folded.max(1));
                }
                if is_main && it.folded > 0 {
                    sums.folded += rank.exit(call)
                        - if is_fork {
                            rank.entry(call)
                        } else {
                            rank.burst_start(lane, call)
                        };
                }
            }
        }
        // Stand-ins are made within regions, and are the main thread's time in MPI.
        let stood_in = rank
            .stand_ins
            .iter()
            .map(|it| it.times.end - it.times.start);
        sums.parallel = sums.parallel.saturating_sub(total(stood_in));
        sums
    }
}

impl Threads {
    pub fn new(run: &Run, totals: &Totals) -> Self {
        let ranks = run
            .partition
            .concatenate(run.map_ranks(|rank, links| Sums::of(run, rank, links)));
        let sum = |of: &dyn Fn(&Sums) -> u64| total(ranks.iter().map(of)) as f64;
        let (count, elapsed, present) = (
            sum(&|it| it.threads),
            run.elapsed() as f64,
            sum(&|it| it.threads.min(1)),
        );
        let (work, serial, parallel) = (
            sum(&|it| it.work),
            sum(&|it| it.serial),
            sum(&|it| it.parallel),
        );
        let (hybrid, mpi) = (
            ratio(work, count * elapsed),
            ratio(serial + parallel, present * elapsed),
        );
        let (openmp, of_serial) = (
            ratio(hybrid, mpi),
            ratio(parallel + serial * present / count, parallel + serial),
        );
        let mut by_name = BTreeMap::<u32, [u64; 3]>::new();
        for (&name, more) in ranks.iter().flat_map(|rank| &rank.regions) {
            by_name
                .entry(name)
                .or_default()
                .iter_mut()
                .zip(more)
                .for_each(|(sum, more)| *sum = sum.saturating_add(*more));
        }
        let region = |(name, [count, elapsed, work]): (u32, [u64; 3])| {
            let site = region_site(run.trace.name(NameId(name))).to_owned();
            (elapsed > 0 || count > 0).then(|| ParallelRegion {
                site,
                count,
                elapsed_s: seconds(elapsed),
                work_s: seconds(work),
            })
        };
        let mut regions: Vec<_> = by_name.into_iter().filter_map(region).collect();
        regions.sort_by(|a, b| b.elapsed_s.total_cmp(&a.elapsed_s));
        Self {
            count: count as u64,
            work_s: work / 1e9,
            average_parallelism: ratio(work + sum(&|it| it.service), elapsed),
            efficiency: ThreadEfficiency {
                hybrid,
                mpi,
                openmp,
                serial: of_serial,
                regions: ratio(openmp, of_serial),
            },
            regions,
            waits_s: Waits::new(totals, Runtime::OpenMp),
            folded: (sum(&|it| it.folded) / parallel.max(1.0)).min(1.0),
        }
    }

    pub fn warning(&self) -> Option<Warning> {
        let share = self.folded;
        (share > 0.1).then_some(Warning::FoldedRegions { share })
    }
}
