//! How long each parallel region would take on another number of threads.
//!
//! A round lasts as long as its slowest thread. Its work divides, lasting imbalance keeps its proportion, and random
//! imbalance follows the expected largest of that many smaller tasks. What one thread does alone, and what is done
//! under one lock, does not divide.

use std::collections::BTreeMap;

use critpath_trace::{Durations, NameId, Nanos, Rank, Teamwork};
use statrs::distribution::{ContinuousCDF, Normal};

use super::rounds::rounds;
use crate::replay::workload::{Workload, scaled};
use crate::run::{Run, View};

/// The sums over a region's rounds on one rank, in nanoseconds.
#[derive(Default)]
struct Region {
    /// Of the rounds that all threads share: the work of the slowest, and that of each.
    slowest: f64,
    by_thread: Vec<f64>,
    /// Of the rounds in which one stands alone: its work, and that of all.
    alone: f64,
    beside: f64,
    held: BTreeMap<u32, f64>,
    /// Outside MPI.
    span: f64,
    /// The program gives it fewer threads than it has.
    is_limited: bool,
}

/// Blom's approximation, in deviations.
fn expected_largest(count: f64) -> f64 {
    Normal::standard().inverse_cdf((count - 0.375) / (count + 0.25))
}

impl Region {
    fn all(rank: &Rank, bursts: &Durations) -> BTreeMap<NameId, Self> {
        let mut regions = BTreeMap::<NameId, Self>::new();
        // A nested team's time is within that of the thread that started it.
        for round in rounds(rank)
            .into_iter()
            .filter(|round| round.members[0].start < rank.lanes[0].calls.end)
        {
            let (region, own) = (
                regions.entry(round.region).or_default(),
                Vec::from_iter(round.sums(bursts).map(|work| work as f64)),
            );
            let mut sorted = own.clone();
            sorted.sort_by(|a, b| b.total_cmp(a));
            region
                .by_thread
                .resize(region.by_thread.len().max(own.len()), 0.0);
            if sorted
                .get(1)
                .is_some_and(|second| sorted[0] > second * if own.len() == 2 { 5.0 } else { 2.0 })
            {
                (region.alone, region.beside) = (
                    region.alone + sorted[0],
                    region.beside + own.iter().sum::<f64>(),
                );
            } else {
                region.slowest += sorted[0];
                region
                    .by_thread
                    .iter_mut()
                    .zip(own)
                    .for_each(|(sum, own)| *sum += own);
            }
            let releases = round
                .members
                .iter()
                .flat_map(|calls| rank.thread_calls_in(calls));
            for it in
                releases.filter(|it| rank.teamwork_of(it.call.index()) == Some(Teamwork::Release))
            {
                *region.held.entry(it.key).or_default() += bursts.get(it.call.index()) as f64;
            }
            let in_mpi = |call: usize| match View::Ranks.stay_as_work(rank, call) {
                Some(stay) => rank.exit(call) - rank.entry(call) - stay.as_work,
                None if rank.site_of(call).role.is_call() => rank.exit(call) - rank.entry(call),
                None => 0,
            };
            let in_mpi: Nanos = round.members[0].clone().map(in_mpi).sum();
            region.span += (round.span(rank) - in_mpi) as f64;
        }
        let threads = rank.thread_count() as usize;
        regions
            .values_mut()
            .for_each(|region| region.is_limited = 4 * region.by_thread.len() < 3 * threads);
        regions
    }

    fn working(&self, threads: f64) -> f64 {
        let (team, work) = (
            self.by_thread.len() as f64,
            self.by_thread.iter().sum::<f64>(),
        );
        let excess = |time: f64| time * team / work.max(1.0) - 1.0;
        let lasting = excess(self.by_thread.iter().copied().fold(0.0, f64::max)).max(0.0);
        let random = (excess(self.slowest) - lasting).max(0.0);
        let uneven = match team {
            ..2.0 => 0.0,
            _ => {
                lasting * (1.0 - 1.0 / threads) / (1.0 - 1.0 / team)
                    + random * (threads / team).sqrt() * expected_largest(threads)
                        / expected_largest(team)
            }
        };
        let shared =
            work / threads * (1.0 + uneven).min(threads) + self.alone.max(self.beside / threads);
        self.held.values().copied().fold(shared, f64::max)
    }

    fn factor(&self, threads: f64) -> f64 {
        let team = self.by_thread.len() as f64;
        let threads = if self.is_limited {
            threads.min(team)
        } else {
            threads
        };
        // Starting and meeting take a step for each level of a tree.
        let overhead = (self.span - self.working(team)).max(0.0);
        let time = |threads: f64| {
            self.working(threads) + overhead * (2.0 * threads).log2() / (2.0 * team).log2()
        };
        time(threads) / time(team).max(1.0)
    }
}

pub struct ThreadModel<'a> {
    run: &'a Run,
    regions: Vec<BTreeMap<NameId, Region>>,
}

impl<'a> ThreadModel<'a> {
    /// None without threads.
    pub fn new(run: &'a Run) -> Option<Self> {
        if !run.has_threads() {
            return None;
        }
        let bursts = Workload::measured(run, View::Lanes).ranks;
        let ranks = run.trace.ranks.iter().zip(&bursts);
        let regions = ranks
            .map(|(rank, bursts)| Region::all(rank, bursts))
            .collect();
        Some(Self { run, regions })
    }

    /// The ranks' bursts with so many threads on each, or for none with regions that take no time.
    pub fn workload(&self, count: Option<u32>) -> Workload {
        let mut workload = Workload::measured(self.run, View::Ranks);
        for ((rank, regions), bursts) in self
            .run
            .trace
            .ranks
            .iter()
            .zip(&self.regions)
            .zip(&mut workload.ranks)
        {
            let Some(main) = rank.lanes.first() else {
                continue;
            };
            let factors: BTreeMap<_, _> = regions
                .iter()
                .map(|(&name, it)| (name, count.map_or(0.0, |count| it.factor(count.into()))))
                .collect();
            let ideal = count.map_or(0.0, |count| {
                f64::from(rank.thread_count()) / f64::from(count)
            });
            let changed = |time, region| {
                if region == NameId::EMPTY {
                    time
                } else {
                    scaled(time, *factors.get(&region).unwrap_or(&ideal))
                }
            };
            for (call, around_burst, around_call) in rank.parallel_regions(main) {
                let burst = rank.burst(call);
                let stay = bursts.get(call) - burst;
                bursts.set(
                    call,
                    changed(burst, around_burst) + changed(stay, around_call),
                );
            }
        }
        workload
    }
}
