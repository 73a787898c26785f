//! Adds up one rank's time by site and region.

use std::ops::Range;

use critpath_trace::{CallRow, Lane, Nanos, Rank, RegionId, SiteId};
use rustc_hash::FxHashMap;

use crate::graph::Wait;
use crate::run::View;
use crate::run::places::{Activity, Place, Work, for_each_work};

#[derive(Clone, Copy, Default)]
struct AtSite {
    /// That in the site's own region.
    work: Nanos,
    service: Nanos,
}

pub struct Tally<'a> {
    rank: &'a Rank,
    view: View,
    by_site: Vec<AtSite>,
    work_elsewhere: FxHashMap<(SiteId, RegionId), Nanos>,
}

/// The time of an activity within one region.
#[derive(Clone, Copy)]
pub struct Row {
    pub activity: Activity,
    pub region: RegionId,
    pub time: Nanos,
}

impl<'a> Tally<'a> {
    pub fn new(rank: &'a Rank, view: View) -> Self {
        Self {
            rank,
            view,
            by_site: vec![AtSite::default(); rank.sites.len()],
            work_elsewhere: FxHashMap::default(),
        }
    }

    /// Adds all from the start of the first of some bursts to the end of the last. The calls
    /// between them count as service, until their waits are taken off.
    #[inline]
    pub fn add_stretch(&mut self, lane: &Lane, bursts: Range<usize>) {
        let rank = self.rank;
        let last = bursts.end - 1;
        if !rank.pieces.is_empty() || self.view.hides_threads_of(rank) {
            for_each_work(rank, self.view, lane, bursts.start..last, |work| {
                self.add_work(work)
            });
            // Whatever the last call is, it lies beyond the stretch.
            let site = self.view.site_after_work(rank, last);
            for_each_work(rank, View::Lanes, lane, last..last + 1, |work| {
                self.add_work(Work { site, ..work })
            });
            for call in bursts.start..last {
                self.add_service(call, rank.entry(call));
            }
            return;
        }
        let mut start = rank.burst_start(lane, bursts.start);
        let by_site = self.by_site.as_mut_slice();
        rank.calls.for_each(bursts, |call, row| {
            let sums = &mut by_site[row.site.index()];
            sums.work = sums.work.saturating_add(row.entry - start);
            let service = if call < last { row.exit - row.entry } else { 0 };
            sums.service = sums.service.wrapping_add(service);
            start = row.exit;
        });
    }

    fn add_work(&mut self, work: Work) {
        let sum = match self.rank.sites[work.site.index()].region == work.region {
            true => &mut self.by_site[work.site.index()].work,
            false => (self.work_elsewhere.entry((work.site, work.region))).or_default(),
        };
        *sum = sum.saturating_add(work.duration);
    }

    /// Adds a call from `start` to its exit, unless the view takes it for work.
    #[inline]
    pub fn add_service(&mut self, call: usize, start: Nanos) {
        if self.view.stay_as_work(self.rank, call).is_none() {
            let CallRow { exit, site, .. } = self.rank.calls.get(call);
            let service = &mut self.by_site[site.index()].service;
            *service = service.wrapping_add(exit - start);
        }
    }

    #[inline]
    pub fn take_off(&mut self, wait: Wait) {
        let CallRow { entry, site, .. } = self.rank.calls.get(wait.call as usize);
        let service = &mut self.by_site[site.index()].service;
        *service = service.wrapping_sub(wait.ready - entry);
    }

    /// The service of each site.
    pub fn service(&self) -> impl Iterator<Item = Nanos> {
        self.by_site.iter().map(|sums| sums.service)
    }

    /// The time of some activities in each of the rank's regions, without those inside it.
    pub fn by_region(&self, is_wanted: impl Fn(Activity) -> bool) -> Vec<Nanos> {
        let mut times: Vec<Nanos> = vec![0; self.rank.regions.len()];
        for row in self.rows().filter(|row| is_wanted(row.activity)) {
            let sum = &mut times[row.region.index()];
            *sum = sum.saturating_add(row.time);
        }
        times
    }

    pub fn by_activity(&self) -> impl Iterator<Item = (Activity, Nanos)> {
        self.rows().map(|row| (row.activity, row.time))
    }

    /// Every activity with any time. One may occur more than once.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        let rank = self.rank;
        let work = move |site, region, time| Row {
            activity: Activity::work(Place::of(rank, site, region)),
            region,
            time,
        };
        let sites = (0..).map(SiteId).zip(&self.by_site);
        let at_sites = sites.flat_map(move |(site, sums)| {
            let region = rank.sites[site.index()].region;
            let service = Row {
                activity: Activity::service(rank, site),
                region,
                time: sums.service,
            };
            [work(site, region, sums.work), service]
        });
        let elsewhere = self.work_elsewhere.iter();
        let elsewhere = elsewhere.map(move |(&(site, region), &time)| work(site, region, time));
        at_sites.chain(elsewhere).filter(|row| row.time > 0)
    }
}

/// A rank's work by place and region.
pub fn work_of(rank: &Rank, view: View) -> Vec<Row> {
    let mut tally = Tally::new(rank, view);
    for lane in view.lanes(rank) {
        tally.add_stretch(lane, lane.calls.clone());
    }
    tally.rows().filter(|row| row.activity.is_work()).collect()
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
