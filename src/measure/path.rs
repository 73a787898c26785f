//! What the critical path is made of.

use std::cmp::Reverse;

use critpath_trace::{NameId, Nanos, Rank, Role, SiteId};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::functions::Functions;
use super::regions::RegionNode;
use super::tally::{Tally, summed, time_of};
use super::totals::{Totals, total};
use super::walk::{Leg, walk};
use crate::graph::RankLinks;
use crate::run::places::{Activity, Place, Whereabouts, enclosing_names};
use crate::run::{Run, View, seconds};
use crate::warning::Warning;

/// One rank's part of the path.
#[derive(Default, Serialize, Deserialize)]
struct RankPath {
    activities: Vec<(Activity, Nanos)>,
    /// By the name of a region: the time within it, and the time in no region inside it.
    within_regions: Vec<(u32, Nanos)>,
    only_in_regions: Vec<(u32, Nanos)>,
    #[serde(skip)]
    by_region: Vec<Nanos>,
    #[serde(skip)]
    work_by_region: Vec<Nanos>,
    /// The calls on it that neither start nor end MPI, and are no pause.
    communication: Vec<Activity>,
    start_up: Nanos,
    before_thread: Nanos,
    openmp: Nanos,
    paused: Nanos,
}

impl RankPath {
    fn new(run: &Run, view: View, rank: &Rank, links: &RankLinks, legs: &[Leg]) -> Self {
        let mut tally = Tally::new(rank, view);
        let mut late_start = 0;
        let mut before_thread = 0;
        for leg in legs {
            let lane = &rank.lanes[rank.lane_of(leg.end_call as usize)];
            tally.add_stretch(lane, leg.bursts(rank, links));
            if let Some(wait) = leg.wait(links) {
                tally.add_service(wait.call as usize, wait.ready);
            } else {
                late_start += lane.start - run.span.start;
                before_thread += lane.start.saturating_sub(rank.lanes[0].start);
            }
        }
        let lifecycle = rank
            .sites
            .iter()
            .zip(tally.service())
            .filter(|(site, _)| matches!(site.role, Role::Init | Role::Finalize));
        let distinct_names = |region| {
            let mut names: Vec<_> = enclosing_names(rank, region).collect();
            names.sort_unstable();
            names.dedup();
            names
        };
        let before_lane =
            (late_start > 0).then_some((Activity::work(Place::LATE_START), late_start));
        let service_in = |has_role: fn(Role) -> bool| {
            total(
                rank.sites
                    .iter()
                    .zip(tally.service())
                    .filter(|(site, _)| has_role(site.role))
                    .map(|(_, time)| time),
            )
        };
        Self {
            by_region: tally.by_region(|_| true),
            work_by_region: tally.by_region(Activity::is_work),
            openmp: service_in(|role| matches!(role, Role::Threads(_))),
            paused: service_in(|role| role == Role::Pause),
            activities: summed(tally.by_activity().chain(before_lane)),
            within_regions: summed(tally.rows().flat_map(|row| {
                let names = distinct_names(row.region).into_iter();
                names.map(move |name| (name.0, row.time))
            })),
            only_in_regions: summed(
                tally.rows().filter_map(|row| {
                    Some((enclosing_names(rank, row.region).next()?.0, row.time))
                }),
            ),
            communication: (0..)
                .map(SiteId)
                .zip(rank.sites.iter().zip(tally.service()))
                .filter(|(_, (site, time))| {
                    *time > 0
                        && !matches!(
                            site.role,
                            Role::Init | Role::Finalize | Role::Pause | Role::Threads(_)
                        )
                })
                .map(|(id, _)| Activity::service(rank, id))
                .collect(),
            start_up: late_start - before_thread + total(lifecycle.map(|(_, time)| time)),
            before_thread,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct CriticalPath {
    pub length_s: f64,
    pub work_s: f64,
    /// All that is not work, so the two add up to the length.
    pub service_s: f64,
    /// The service in `MPI_Init` and `MPI_Finalize`, and the time before the path's first rank began.
    pub start_up_s: f64,
    /// The service in the OpenMP runtime, and that which is neither a call nor work, such as a tracer's flush.
    pub openmp_s: f64,
    pub paused_s: f64,
    /// Where the path begins on another thread than the main one, the time before that first called MPI.
    #[serde(skip)]
    pub before_thread_s: f64,
    /// The time in which a tracer wrote out its buffer.
    #[serde(skip)]
    flushes_s: f64,
    pub by_rank_s: Vec<f64>,
    /// The largest first, as is `by_region`.
    pub by_site: Vec<SiteOnPath>,
    pub by_region: Vec<RegionOnPath>,
    pub region_tree: Vec<RegionNode>,
    #[serde(flatten)]
    pub functions: Functions,
}

#[derive(Clone, Debug, Serialize)]
pub struct SiteOnPath {
    pub site: String,
    pub time_s: f64,
    /// "work" or "service".
    pub kind: &'static str,
    /// Its time on the path beyond its average time on a rank.
    pub imbalance_s: f64,
    #[serde(skip)]
    pub activity: Activity,
    #[serde(skip)]
    pub communicates: bool,
    #[serde(skip)]
    pub whereabouts: Whereabouts,
}

#[derive(Clone, Debug, Serialize)]
pub struct RegionOnPath {
    pub region: String,
    pub time_s: f64,
    /// Without the regions inside it.
    pub self_s: f64,
}

fn largest_first<K: Ord + Copy>(rows: impl IntoIterator<Item = (K, Nanos)>) -> Vec<(K, Nanos)> {
    let mut rows = summed(rows);
    rows.sort_by_key(|row| Reverse(row.1));
    rows
}

impl CriticalPath {
    pub fn of(run: &Run, view: View) -> Self {
        Self::new(run, &Totals::new(run, view))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        let unseen_s = self.before_thread_s;
        let late_thread =
            (unseen_s > 0.03 * self.length_s).then_some(Warning::PathBeginsOnAThread { unseen_s });
        let flushes_s = self.flushes_s;
        let flushes = (flushes_s > 0.01 * self.length_s)
            .then_some(Warning::TracerFlushes { time_s: flushes_s });
        late_thread
            .into_iter()
            .chain(flushes)
            .chain(self.functions.warnings.iter().cloned())
    }

    pub fn new(run: &Run, totals: &Totals) -> Self {
        let legs = walk(run, totals.view);
        let parts = run.trace.ranks.par_iter().zip(&run.graph.ranks).zip(&legs);
        let parts = parts
            .map(|((rank, links), legs)| RankPath::new(run, totals.view, rank, links, legs))
            .collect();
        let parts = run.partition.concatenate(parts);

        let activities = largest_first(
            parts
                .iter()
                .flat_map(|part| part.activities.iter().copied()),
        );
        let time_in = |work| {
            total(
                activities
                    .iter()
                    .filter(|row| row.0.is_work() == work)
                    .map(|row| row.1),
            )
        };
        let everywhere = totals.activities();
        let ranks = totals.workers();
        let communication: FxHashSet<_> =
            parts.iter().flat_map(|part| &part.communication).collect();
        let site = |&(activity, time): &(Activity, Nanos)| SiteOnPath {
            communicates: communication.contains(&activity),
            site: activity.label(&run.trace),
            whereabouts: activity.place.whereabouts(run),
            time_s: seconds(time),
            kind: if activity.is_work() {
                "work"
            } else {
                "service"
            },
            imbalance_s: (seconds(time) - seconds(time_of(&everywhere, activity)) / ranks).max(0.0),
            activity,
        };
        let innermost = summed(
            parts
                .iter()
                .flat_map(|part| part.only_in_regions.iter().copied()),
        );
        let region = |(name, time)| RegionOnPath {
            region: run.trace.name(NameId(name)).to_owned(),
            time_s: seconds(time),
            self_s: seconds(time_of(&innermost, name)),
        };
        let regions = largest_first(
            parts
                .iter()
                .flat_map(|part| part.within_regions.iter().copied()),
        );
        let bursts = |index: usize| {
            legs[index]
                .iter()
                .map(|leg| leg.bursts(&run.trace.ranks[index], &run.graph.ranks[index]))
                .collect()
        };
        let is_flush = |name| run.trace.name(name) == critpath_parsers::FLUSH;
        let flushes = activities
            .iter()
            .filter(|(it, _)| it.function().is_some_and(is_flush));
        let work_by_region = |rank: usize| parts[rank].work_by_region.as_slice();
        Self {
            flushes_s: seconds(total(flushes.map(|&(_, time)| time))),
            functions: Functions::new(run, totals, bursts, work_by_region, time_in(true)),
            length_s: seconds(time_in(true) + time_in(false)),
            work_s: seconds(time_in(true)),
            service_s: seconds(time_in(false)),
            start_up_s: seconds(total(parts.iter().map(|part| part.start_up))),
            openmp_s: seconds(total(parts.iter().map(|part| part.openmp))),
            paused_s: seconds(total(parts.iter().map(|part| part.paused))),
            before_thread_s: seconds(total(parts.iter().map(|part| part.before_thread))),
            by_rank_s: parts
                .iter()
                .map(|part| seconds(total(part.activities.iter().map(|row| row.1))))
                .collect(),
            by_site: activities.iter().map(site).collect(),
            by_region: regions.into_iter().map(region).collect(),
            region_tree: super::regions::tree(run, totals, |rank| &parts[rank].by_region),
        }
    }
}
