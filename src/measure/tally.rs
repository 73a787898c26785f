//! Adds up one rank's time by site and region.

use std::ops::Range;

use critpath_trace::{CallRow, Lane, Nanos, Rank, RegionId, SiteId};
use rustc_hash::FxHashMap;

use crate::graph::Wait;
use crate::run::places::{Activity, Place, Work, for_each_work};

pub struct Tally<'a> {
    rank: &'a Rank,
    /// By site, for work in the site's own region.
    work: Vec<Nanos>,
    elsewhere: FxHashMap<(SiteId, RegionId), Nanos>,
    service: Vec<Nanos>,
}

impl<'a> Tally<'a> {
    pub fn new(rank: &'a Rank) -> Self {
        let by_site = vec![0; rank.sites.len()];
        Self {
            rank,
            work: by_site.clone(),
            elsewhere: FxHashMap::default(),
            service: by_site,
        }
    }

    /// Adds the bursts before `calls`.
    #[inline]
    pub fn add_work(&mut self, lane: &Lane, calls: Range<usize>) {
        for_each_work(
            self.rank,
            lane,
            calls,
            |Work {
                 site,
                 region,
                 duration,
                 ..
             }| {
                let total = if self.rank.sites[site.index()].region == region {
                    &mut self.work[site.index()]
                } else {
                    self.elsewhere.entry((site, region)).or_default()
                };
                *total = total.saturating_add(duration);
            },
        );
    }

    /// Adds the service of `calls`, given their waits.
    #[inline]
    pub fn add_service(&mut self, calls: Range<usize>, waits: impl IntoIterator<Item = Wait>) {
        for call in calls {
            let CallRow { entry, exit, site } = self.rank.calls.get(call);
            self.service[site.index()] = self.service[site.index()].wrapping_add(exit - entry);
        }
        for wait in waits {
            let CallRow { entry, site, .. } = self.rank.calls.get(wait.call as usize);
            self.service[site.index()] =
                self.service[site.index()].wrapping_sub(wait.ready - entry);
        }
    }

    /// The service of each site.
    pub fn service(&self) -> &[Nanos] {
        &self.service
    }

    /// The time in each of the rank's regions, without those inside it.
    pub fn by_region(&self) -> Vec<Nanos> {
        let mut times = vec![0; self.rank.regions.len()];
        self.rows().for_each(|(_, region, time)| {
            times[region.index()] = time.saturating_add(times[region.index()])
        });
        times
    }

    /// Every activity with any time, with its region. An activity may occur more than once.
    pub fn rows(&self) -> impl Iterator<Item = (Activity, RegionId, Nanos)> {
        let rank = self.rank;
        let sites = || {
            (0..)
                .map(SiteId)
                .zip(rank.sites.iter().map(|site| site.region))
        };
        let work = sites()
            .zip(self.work.iter().copied())
            .chain(self.elsewhere.iter().map(|(&key, &time)| (key, time)));
        let work = work.map(move |((site, region), time)| {
            (Activity::work(Place::of(rank, site, region)), region, time)
        });
        let service = sites()
            .zip(&self.service)
            .map(move |((site, region), &time)| (Activity::service(rank, site), region, time));
        work.chain(service).filter(|(.., time)| *time > 0)
    }
}

/// A rank's work by place and region.
pub fn work_of(rank: &Rank) -> Vec<(Place, RegionId, Nanos)> {
    let mut tally = Tally::new(rank);
    rank.lanes
        .iter()
        .for_each(|lane| tally.add_work(lane, lane.calls.clone()));
    tally
        .rows()
        .map(|(activity, region, time)| (activity.place, region, time))
        .collect()
}

/// Adds up the times of equal keys, and sorts by key.
pub fn summed<K: Ord + Copy>(rows: impl IntoIterator<Item = (K, Nanos)>) -> Vec<(K, Nanos)> {
    let mut rows: Vec<_> = rows.into_iter().collect();
    rows.sort_unstable_by_key(|row| row.0);
    rows.dedup_by(|next, kept| {
        if next.0 == kept.0 {
            kept.1 = kept.1.saturating_add(next.1);
        }
        next.0 == kept.0
    });
    rows
}

/// The time of a key among rows that [`summed`] returned.
pub fn time_of<K: Ord + Copy>(rows: &[(K, Nanos)], key: K) -> Nanos {
    rows.binary_search_by_key(&key, |row| row.0)
        .map_or(0, |row| rows[row].1)
}
