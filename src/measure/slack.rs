//! Slack: how much later a burst of work could end without lengthening the run.

use critpath_trace::Nanos;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::run::places::{Place, Whereabouts, for_each_work};
use crate::run::{Run, seconds};

const MOST_ROWS: usize = 20;

/// Visits every burst as (index of the rank, call after it, its length, its slack).
#[inline]
pub fn for_each_slack(run: &Run, mut visit: impl FnMut(usize, usize, Nanos, Nanos)) {
    run.graph
        .sweep_back(&run.trace, &run.partition, |rank, call, work, end| {
            visit(rank, call, work, run.span.end - end)
        });
}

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

    #[inline]
    fn of(work: Nanos, slack: Nanos) -> Self {
        let off_path = Self {
            work,
            weighted_slack: u128::from(work) * u128::from(slack),
            least: slack,
        };
        std::hint::select_unpredictable((work > 0) & (slack > 0), off_path, Self::NONE)
    }

    #[inline]
    fn add(&mut self, other: Self) {
        self.work = self.work.saturating_add(other.work);
        self.weighted_slack = self.weighted_slack.saturating_add(other.weighted_slack);
        self.least = self.least.min(other.least);
    }
}

/// The work that takes over once the path is shortened: that with the least slack, among what fills at
/// least 1% of the run.
pub fn near_critical(run: &Run) -> Vec<NearCritical> {
    let ranks = &run.trace.ranks;
    let mut by_site: Vec<_> = ranks
        .iter()
        .map(|rank| vec![OffPath::NONE; rank.sites.len()])
        .collect();
    let mut by_place = FxHashMap::<(u32, Place), OffPath>::default();
    let mut add = |rank: u32, place, off_path| {
        by_place
            .entry((rank, place))
            .or_insert(OffPath::NONE)
            .add(off_path)
    };
    for_each_slack(run, |index, call, work, slack| {
        let rank = &ranks[index];
        if rank.pieces.is_empty() {
            by_site[index][rank.site(call).index()].add(OffPath::of(work, slack));
        } else if slack > 0 {
            let lane = &rank.lanes[rank.lane_of(call)];
            for_each_work(rank, lane, call..call + 1, |work| {
                add(
                    rank.number,
                    work.place(rank),
                    OffPath::of(work.duration, slack),
                );
            });
        }
    });
    for (rank, sites) in ranks.iter().zip(by_site) {
        for ((id, site), off_path) in (0..)
            .map(critpath_trace::SiteId)
            .zip(&rank.sites)
            .zip(sites)
        {
            add(rank.number, Place::of(rank, id, site.region), off_path);
        }
    }
    let mean = |off_path: &OffPath| (off_path.weighted_slack / u128::from(off_path.work)) as Nanos;
    let nearest = |mut rows: Vec<((u32, Place), OffPath)>| {
        rows.sort_unstable_by_key(|(key, off_path)| (mean(off_path), *key));
        rows.truncate(MOST_ROWS);
        rows
    };
    let rows = by_place
        .into_iter()
        .filter(|(_, off_path)| off_path.work > run.elapsed() / 100)
        .collect();
    let row = |((rank, place), off_path): ((u32, Place), OffPath)| NearCritical {
        rank,
        site: place.label(&run.trace),
        whereabouts: place.whereabouts(run),
        work_s: seconds(off_path.work),
        slack_s: seconds(mean(&off_path)),
        least_slack_s: seconds(off_path.least),
    };
    nearest(run.partition.concatenate(nearest(rows)))
        .into_iter()
        .map(row)
        .collect()
}
