//! Slack: how much later a burst of work could end without lengthening the run.

use critpath_trace::{Nanos, SiteId};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::graph::{Slab, Slack};
use crate::run::places::{Place, Whereabouts, for_each_work};
use crate::run::{Run, View, seconds};

const MOST_ROWS: usize = 20;
/// Work that fills less than this part of the run could not take the path over for long.
const LEAST_PART: Nanos = 100;

/// Work of one rank at one site that is off the critical path.
#[derive(Clone, Debug, Serialize)]
pub struct NearCritical {
    pub rank: u32,
    pub site: String,
    pub work_s: f64,
    /// The slack of that work, averaged by its length.
    pub slack_s: f64,
    pub least_slack_s: f64,
    #[serde(skip)]
    pub whereabouts: Whereabouts,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct OffPath {
    work: Nanos,
    weighted_slack: u128,
    least: Nanos,
}

impl OffPath {
    const NONE: Self = Self {
        work: 0,
        weighted_slack: 0,
        least: Nanos::MAX,
    };

    #[inline(always)]
    fn of(work: Nanos, slack: Nanos) -> Self {
        let is_off_path = (work > 0) & (slack > 0);
        Self {
            work: work * Nanos::from(is_off_path),
            weighted_slack: u128::from(work) * u128::from(slack),
            least: std::hint::select_unpredictable(is_off_path, slack, Nanos::MAX),
        }
    }

    #[inline(always)]
    fn add(&mut self, other: Self) {
        self.work = self.work.saturating_add(other.work);
        self.weighted_slack = self.weighted_slack.saturating_add(other.weighted_slack);
        self.least = self.least.min(other.least);
    }

    fn mean_slack(&self) -> Nanos {
        (self.weighted_slack / u128::from(self.work)) as Nanos
    }
}

/// The slack of the slabs that one thread has taken.
pub struct SlackSums<'a> {
    run: &'a Run,
    /// For each rank whose bursts each lie in one region.
    by_site: Vec<Vec<OffPath>>,
    /// By the number of a rank.
    by_place: FxHashMap<(u32, Place), OffPath>,
}

impl<'a> SlackSums<'a> {
    pub fn new(run: &'a Run) -> Self {
        let ranks = run.trace.ranks.iter();
        Self {
            run,
            by_site: ranks
                .map(|it| vec![OffPath::NONE; it.sites.len()])
                .collect(),
            by_place: FxHashMap::default(),
        }
    }

    pub fn add_slab(&mut self, slab: &Slab) {
        let run = self.run;
        run.graph
            .sweep_back(&run.trace, &run.partition, slab, |burst| {
                if run.trace.ranks[burst.rank].pieces.is_empty() {
                    let off_path = OffPath::of(burst.work, burst.slack);
                    self.by_site[burst.rank][burst.site.index()].add(off_path);
                } else if burst.slack > 0 {
                    self.add_pieces(burst);
                }
            });
    }

    #[inline(never)]
    fn add_pieces(&mut self, burst: Slack) {
        let rank = &self.run.trace.ranks[burst.rank];
        let lane = &rank.lanes[rank.lane_of(burst.call)];
        for_each_work(
            rank,
            View::Lanes,
            lane,
            burst.call..burst.call + 1,
            |work| {
                let off_path = OffPath::of(work.duration, burst.slack);
                self.add_at((rank.number, work.place(rank)), off_path);
            },
        );
    }

    fn add_at(&mut self, key: (u32, Place), off_path: OffPath) {
        let sum = self.by_place.entry(key).or_insert(OffPath::NONE);
        sum.add(off_path);
    }

    fn take_in(&mut self, other: Self) {
        for (rank, by_site) in self.run.trace.ranks.iter().zip(other.by_site) {
            for (site, off_path) in (0..).map(SiteId).zip(by_site) {
                let place = Place::of(rank, site, rank.sites[site.index()].region);
                self.add_at((rank.number, place), off_path);
            }
        }
        for (key, off_path) in other.by_place {
            self.add_at(key, off_path);
        }
    }
}

/// The work that takes over once the path is shortened: that with the least slack.
pub fn near_critical<'a>(run: &'a Run, parts: Vec<SlackSums<'a>>) -> Vec<NearCritical> {
    let mut all = SlackSums::new(run);
    parts.into_iter().for_each(|part| all.take_in(part));
    let nearest = |mut rows: Vec<((u32, Place), OffPath)>| {
        rows.sort_unstable_by_key(|(key, off_path)| (off_path.mean_slack(), *key));
        rows.truncate(MOST_ROWS);
        rows
    };
    let mut rows = Vec::from_iter(all.by_place);
    rows.retain(|(_, off_path)| off_path.work > run.elapsed() / LEAST_PART);
    let row = |((rank, place), off_path): ((u32, Place), OffPath)| NearCritical {
        rank,
        site: place.label(&run.trace),
        whereabouts: place.whereabouts(run),
        work_s: seconds(off_path.work),
        slack_s: seconds(off_path.mean_slack()),
        least_slack_s: seconds(off_path.least),
    };
    let rows = nearest(run.partition.concatenate(nearest(rows)));
    rows.into_iter().map(row).collect()
}
