//! The critical path, found by walking back from the end of the run.
//!
//! The walk stays on a lane until it meets a wait, and then jumps to the entry that was waited for. It
//! passes to another partition only when that entry lies there.

use std::cmp::Reverse;
use std::ops::Range;

use critpath_trace::{NameId, Nanos, Rank, Role, SiteId};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::functions::Functions;
use super::regions::RegionNode;
use super::search::first_failing_near_end;
use super::tally::{Tally, summed, time_of};
use super::totals::{Totals, total};
use crate::graph::{CallRef, RankLinks};
use crate::run::places::{Activity, Place, enclosing_names};
use crate::run::{Run, seconds};
use crate::warning::Warning;

/// A stretch of the path on one lane. It ends at the entry of `end_call`.
#[derive(Clone, Copy, Debug)]
pub struct Leg {
    /// The wait at whose end the leg begins, or none for the first leg, which begins with its lane.
    after_wait: Option<u32>,
    pub end_call: u32,
}

impl Leg {
    /// The calls whose bursts lie on the leg.
    pub fn bursts(&self, rank: &Rank, links: &RankLinks) -> Range<usize> {
        let lane_start = || rank.lanes[rank.lane_of(self.end_call as usize)].calls.start;
        self.after_wait.map_or_else(lane_start, |wait| {
            links.waits.at(wait as usize).call as usize + 1
        })..self.end_call as usize + 1
    }

    pub fn times(&self, rank: &Rank, links: &RankLinks) -> Range<Nanos> {
        let lane_start = || rank.lanes[rank.lane_of(self.end_call as usize)].start;
        self.after_wait
            .map_or_else(lane_start, |wait| links.waits.at(wait as usize).ready)
            ..rank.entry(self.end_call as usize)
    }
}

/// The legs on each of this partition's ranks, the latest first.
pub fn walk(run: &Run) -> Vec<Vec<Leg>> {
    let Run {
        trace,
        graph,
        partition,
        ..
    } = run;
    let ends = trace.ranks.iter().flat_map(|rank| {
        let last = |calls: &Range<usize>| {
            Reverse(CallRef {
                rank: rank.number,
                call: calls.end as u32 - 1,
            })
        };
        // A window can squeeze a lane to nothing at its end, so a lane that has some length comes first.
        rank.lanes.iter().map(move |lane| {
            (
                rank.lane_end(lane),
                lane.start < rank.lane_end(lane),
                last(&lane.calls),
            )
        })
    });
    let mut next = partition
        .reduce(ends.max(), Option::max)
        .map(|(.., Reverse(call))| call);
    let mut legs = vec![Vec::new(); trace.ranks.len()];
    let mut searched_to: Vec<_> = graph.ranks.iter().map(|links| links.waits.len()).collect();
    while let Some(call) = next {
        let mut here = partition.local(call.rank).map(|index| (index, call.call));
        next = None;
        while let Some((index, end_call)) = here.take() {
            let (rank, waits) = (&trace.ranks[index], &graph.ranks[index].waits);
            let limit = if rank.lanes.len() == 1 {
                searched_to[index]
            } else {
                waits.len()
            };
            searched_to[index] =
                first_failing_near_end(0..limit, |wait| waits.at(wait).call < end_call);
            let first_call = rank.lanes[rank.lane_of(end_call as usize)].calls.start;
            let wait = searched_to[index]
                .checked_sub(1)
                .filter(|&wait| waits.at(wait).call as usize >= first_call);
            legs[index].push(Leg {
                after_wait: wait.map(|wait| wait as u32),
                end_call,
            });
            next = wait.map(|wait| waits.at(wait).late);
            here = next.and_then(|late| Some((partition.local(late.rank)?, late.call)));
        }
        next = partition.reduce(next, Option::or);
    }
    legs
}

/// One rank's part of the path.
#[derive(Default, Serialize, Deserialize)]
struct RankPath {
    activities: Vec<(Activity, Nanos)>,
    /// By the name of a region: the time within it, and the time in no region inside it.
    within_regions: Vec<(u32, Nanos)>,
    only_in_regions: Vec<(u32, Nanos)>,
    #[serde(skip)]
    by_region: Vec<Nanos>,
    /// The calls on it that neither start nor end MPI, and are no pause.
    communication: Vec<Activity>,
    start_up: Nanos,
    before_thread: Nanos,
    openmp: Nanos,
    paused: Nanos,
}

impl RankPath {
    fn new(run: &Run, rank: &Rank, links: &RankLinks, legs: &[Leg]) -> Self {
        let (mut tally, mut late_start) = (Tally::new(rank), 0);
        let mut before_thread = 0;
        for leg in legs {
            let (lane, bursts) = (
                &rank.lanes[rank.lane_of(leg.end_call as usize)],
                leg.bursts(rank, links),
            );
            let wait = leg.after_wait.map(|wait| links.waits.at(wait as usize));
            tally.add_service(
                bursts.start - usize::from(wait.is_some())..bursts.end - 1,
                wait,
            );
            tally.add_work(lane, bursts);
            if wait.is_none() {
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
        let rows = || tally.rows();
        let service_in = |has_role: fn(Role) -> bool| {
            total(
                rank.sites
                    .iter()
                    .zip(tally.service())
                    .filter(|(site, _)| has_role(site.role))
                    .map(|(_, &time)| time),
            )
        };
        Self {
            by_region: tally.by_region(),
            openmp: service_in(|role| matches!(role, Role::Threads(_))),
            paused: service_in(|role| role == Role::Pause),
            activities: summed(
                rows()
                    .map(|(activity, _, time)| (activity, time))
                    .chain(before_lane),
            ),
            within_regions: summed(rows().flat_map(|(_, region, time)| {
                distinct_names(region)
                    .into_iter()
                    .map(move |name| (name.0, time))
            })),
            only_in_regions: summed(rows().filter_map(|(_, region, time)| {
                Some((enclosing_names(rank, region).next()?.0, time))
            })),
            communication: (0..)
                .map(SiteId)
                .zip(rank.sites.iter().zip(tally.service()))
                .filter(|(_, (site, time))| {
                    **time > 0
                        && !matches!(
                            site.role,
                            Role::Init | Role::Finalize | Role::Pause | Role::Threads(_)
                        )
                })
                .map(|(id, _)| Activity::service(rank, id))
                .collect(),
            start_up: late_start - before_thread + total(lifecycle.map(|(_, &time)| time)),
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
    /// Such as "work before MPI_Send in solve".
    #[serde(skip)]
    pub words: String,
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
    pub fn of(run: &Run) -> Self {
        Self::new(run, &Totals::new(run))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        let unseen_s = self.before_thread_s;
        let late_thread =
            (unseen_s > 0.03 * self.length_s).then_some(Warning::PathBeginsOnAThread { unseen_s });
        let is_flush = |site: &&SiteOnPath| {
            site.kind == "service" && site.site.starts_with(critpath_parsers::FLUSH)
        };
        let flushes_s: f64 = self
            .by_site
            .iter()
            .filter(is_flush)
            .map(|site| site.time_s)
            .sum();
        let flushes = (flushes_s > 0.01 * self.length_s)
            .then_some(Warning::TracerFlushes { time_s: flushes_s });
        late_thread
            .into_iter()
            .chain(flushes)
            .chain(self.functions.warnings.iter().cloned())
    }

    pub fn new(run: &Run, totals: &Totals) -> Self {
        let legs = walk(run);
        let parts = run.trace.ranks.par_iter().zip(&run.graph.ranks).zip(&legs);
        let parts = parts
            .map(|((rank, links), legs)| RankPath::new(run, rank, links, legs))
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
        let everywhere = summed(
            totals
                .0
                .iter()
                .flat_map(|rank| rank.activities.iter().copied()),
        );
        let ranks = totals.workers();
        let communication: FxHashSet<_> =
            parts.iter().flat_map(|part| &part.communication).collect();
        let site = |&(activity, time): &(Activity, Nanos)| SiteOnPath {
            communicates: communication.contains(&activity),
            site: activity.label(&run.trace),
            words: activity.words(run),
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
        Self {
            functions: Functions::new(run, totals, bursts, time_in(true)),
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
