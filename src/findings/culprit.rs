//! Names what most of some bursts are.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Rank};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::thresholds::SAMPLES_EXPLAIN;
use super::{Evidence, Finding, Location};
use crate::partition::Partition;
use crate::run::View;
use crate::run::places::{Place, for_each_work};
use crate::run::stacks::{of_calls, owners};

/// The burst before a call, with how much it counts. That may be against.
#[derive(Clone, Copy)]
pub struct Counted {
    pub call: usize,
    pub weight: f64,
}

impl Counted {
    pub fn once(call: usize) -> Self {
        Self { call, weight: 1.0 }
    }
}

#[derive(Clone, Copy)]
pub struct Culprit {
    pub function: Option<NameId>,
    pub place: Option<Place>,
}

/// The key with the most time in all partitions, and that time, if it is above 0.
pub fn heaviest<Key>(partition: &Partition, own: BTreeMap<Key, i64>) -> Option<(Key, i64)>
where
    Key: Ord + Serialize + DeserializeOwned,
{
    let mut sums = BTreeMap::<Key, i64>::new();
    for (key, time) in partition.gather(own).into_iter().flatten() {
        *sums.entry(key).or_default() += time;
    }
    let heaviest = sums.into_iter().max_by_key(|&(_, time)| time);
    heaviest.filter(|&(_, time)| time > 0)
}

impl Evidence<'_> {
    /// `bursts` gives those of a rank, with its index.
    pub(super) fn culprit(&self, bursts: impl Fn(usize, &Rank) -> Vec<Counted>) -> Culprit {
        let mut functions = BTreeMap::<u32, i64>::new();
        let mut places = BTreeMap::<Place, i64>::new();
        for (index, rank) in self.run.trace.ranks.iter().enumerate() {
            let owners = owners(rank);
            for Counted { call, weight } in bursts(index, rank) {
                for sample in of_calls(&rank.samples, &(call..call + 1)) {
                    let sum = functions.entry(owners[sample.frame.index()].0).or_default();
                    *sum += (weight * f64::from(sample.weight)) as i64;
                }
                let lane = &rank.lanes[rank.lane_of(call)];
                for_each_work(rank, View::Lanes, lane, call..call + 1, |work| {
                    let sum = places.entry(work.place(rank)).or_default();
                    *sum += (weight * work.duration as f64) as i64;
                });
            }
        }
        let function = heaviest(&self.run.partition, functions);
        let place = heaviest(&self.run.partition, places);
        let work = place.map_or(0, |(_, time)| time);
        let function = function.filter(|&(_, time)| time as f64 > SAMPLES_EXPLAIN * work as f64);
        Culprit {
            function: function.map(|(name, _)| NameId(name)),
            place: place.map(|(place, _)| place),
        }
    }

    /// Gives a finding the culprit's site and function, and returns where that is.
    pub(super) fn name_culprit(&self, finding: &mut Finding, culprit: Culprit) -> Option<Location> {
        let trace = &self.run.trace;
        let on_path = culprit.function.and_then(|it| self.path.functions.get(it));
        let on_path = on_path.or_else(|| self.region_at(culprit.place?));
        finding.site = culprit.place.map(|place| place.label(trace));
        finding.name_function(on_path);
        if let Some(function) = on_path {
            return Some(Location::Function(function.label()));
        }
        if let Some(name) = culprit.function {
            let function = trace.name(name).to_owned();
            finding.function = Some(function.clone());
            return Some(Location::Function(function));
        }
        let place = culprit.place?;
        finding.function = place.calling_function(trace).map(str::to_owned);
        Some(Location::Site(place.whereabouts(self.run)))
    }
}
