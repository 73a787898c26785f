//! Parallel regions whose threads have unequal work.

use std::collections::BTreeMap;

use critpath_trace::{Durations, NameId, Nanos, Rank, Teamwork};
use serde::{Deserialize, Serialize};

use super::culprit::Counted;
use super::thresholds::{HARDLY_UNEVEN, MOST_FINDINGS, MOSTLY_TASKS};
use super::{Evidence, Finding, Fix, Symptom};
use crate::replay::balance::selected_bursts;
use crate::replay::target::Selection;
use crate::replay::threads::rounds::{Round, rounds};
use crate::replay::workload::Workload;
use crate::run::View;

/// The work in a region, summed over its rounds.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct RegionWork {
    slowest: Nanos,
    mean: Nanos,
    /// That of the slowest thread in the rounds that have tasks.
    slowest_with_tasks: Nanos,
}

impl RegionWork {
    fn of(round: &Round, rank: &Rank, bursts: &Durations) -> Self {
        let slowest = round.sums(bursts).max().unwrap_or(0);
        let has_tasks = round.has(rank, Teamwork::Tasks) || round.has(rank, Teamwork::Spawn);
        Self {
            slowest,
            mean: round.sums(bursts).sum::<Nanos>() / round.members.len() as Nanos,
            slowest_with_tasks: if has_tasks { slowest } else { 0 },
        }
    }

    fn add(&mut self, more: Self) {
        self.slowest += more.slowest;
        self.mean += more.mean;
        self.slowest_with_tasks += more.slowest_with_tasks;
    }

    fn excess(&self) -> Nanos {
        self.slowest - self.mean
    }
}

/// The bursts of a round, counted so that they add up to what its slowest thread does beyond the mean.
fn excess_of(round: &Round, bursts: &Durations) -> impl Iterator<Item = Counted> {
    let slowest = round.sums(bursts).enumerate().max_by_key(|&(_, work)| work);
    let slowest = slowest.map(|(member, _)| member);
    let members = round.members.iter().enumerate();
    members.flat_map(move |(member, calls)| {
        let weight = f64::from(Some(member) == slowest) - 1.0 / round.members.len() as f64;
        calls.clone().map(move |call| Counted { call, weight })
    })
}

impl Evidence<'_> {
    pub(super) fn uneven_regions(&self) -> Vec<Finding> {
        let run = self.run;
        let bursts = Workload::measured(run, View::Lanes).ranks;
        let rounds = run.map_ranks(|rank, _| rounds(rank));
        let mut own = BTreeMap::<u32, RegionWork>::new();
        for (index, rank) in run.trace.ranks.iter().enumerate() {
            for round in &rounds[index] {
                let sum = own.entry(round.region.0).or_default();
                sum.add(RegionWork::of(round, rank, &bursts[index]));
            }
        }
        let mut regions = BTreeMap::<NameId, RegionWork>::new();
        for (region, work) in run.partition.gather(own).into_iter().flatten() {
            regions.entry(NameId(region)).or_default().add(work);
        }
        let mut regions = Vec::from_iter(regions);
        regions.retain(|(_, work)| work.excess() as f64 > HARDLY_UNEVEN * work.mean as f64);
        regions.sort_by_key(|(_, work)| std::cmp::Reverse(work.excess()));
        regions.truncate(MOST_FINDINGS);

        let finding = |(region, work): (NameId, RegionWork)| {
            let culprit = self.culprit(|index, _| {
                let own = rounds[index].iter().filter(|round| round.region == region);
                own.flat_map(|round| excess_of(round, &bursts[index]))
                    .collect()
            });
            let mut finding = self.evened_region(region, work);
            let location = self.name_culprit(&mut finding, culprit);
            finding.location = location.filter(|_| culprit.function.is_some());
            finding
        };
        regions.into_iter().map(finding).collect()
    }

    fn evened_region(&self, region: NameId, work: RegionWork) -> Finding {
        let symptom = Symptom::UnevenRegion {
            region: self.run.trace.name(region).to_owned(),
            ratio: work.slowest as f64 / work.mean.max(1) as f64,
            has_tasks: work.slowest_with_tasks as f64 > MOSTLY_TASKS * work.slowest as f64,
        };
        let all_work = |rank: &Rank| selected_bursts(rank, View::Lanes, &Selection::Everything);
        let gain_s =
            self.gain_of_s(|replay| replay.even_threads(self.run, |it| it == region, all_work));
        Finding {
            fix: Some(Fix::Balance(None)),
            ..self.finding(symptom, gain_s)
        }
    }
}
