//! How each rank spent its time.

use critpath_trace::{Nanos, Rank, SiteId};
use serde::{Deserialize, Serialize};

use super::tally::{Tally, summed};
use crate::graph::{RankLinks, WaitKind};
use crate::run::Run;
use crate::run::places::Activity;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RankTotals {
    pub lanes: u32,
    /// The main thread and OpenMP's.
    pub threads: u32,
    pub calls: u64,
    pub work: Nanos,
    /// The work of the rank's busiest lane, which stands for the rank in the efficiencies.
    pub useful: Nanos,
    pub service: Nanos,
    pub waits: [Nanos; WaitKind::COUNT],
    /// Sorted.
    pub activities: Vec<(Activity, Nanos)>,
    /// By the service of the call that waited. Sorted.
    pub waiting: Vec<(Activity, Nanos)>,
    /// Known only to the rank's own partition.
    #[serde(skip)]
    pub by_region: Vec<Nanos>,
    pub samples: u64,
    /// The work during which another thread had the processor, where the trace tells.
    pub displaced: Option<Nanos>,
    pub asleep: Nanos,
    /// The CPU time of the work, where it was recorded.
    pub cpu: Option<Nanos>,
    pub host: String,
    pub cores: Vec<u32>,
}

impl RankTotals {
    fn new(run: &Run, rank: &Rank, links: &RankLinks) -> Self {
        let mut totals = Self {
            lanes: rank.lanes.len() as u32,
            threads: rank.thread_count(),
            cpu: (!rank.cpu.is_empty()).then(|| total(rank.cpu.iter().copied())),
            samples: (rank.samples.len() + rank.samples_in_calls.len()) as u64,
            displaced: (!rank.absences.is_empty())
                .then(|| total(rank.absences.iter().map(|absence| absence.displaced))),
            asleep: total(
                rank.absences
                    .iter()
                    .map(|absence| absence.duration.saturating_sub(absence.displaced)),
            ),
            host: rank.host.clone(),
            cores: rank.cores.clone(),
            ..Self::default()
        };
        let mut tally = Tally::new(rank);
        for lane in &rank.lanes {
            tally.add_work(lane, lane.calls.clone());
            let mut inside = 0;
            for call in lane.calls.clone() {
                inside += rank.exit(call) - rank.entry(call);
                totals.calls +=
                    u64::from(rank.site_of(call).role.is_call() && run.span.holds(rank, call));
            }
            let work = rank.lane_end(lane) - lane.start - inside;
            (totals.work, totals.useful) =
                (totals.work.saturating_add(work), totals.useful.max(work));
        }
        tally.add_service(0..rank.calls.len(), &links.waits);
        let mut by_site = vec![0; rank.sites.len()];
        for wait in &links.waits {
            for sum in [
                &mut totals.waits[wait.kind as usize],
                &mut by_site[rank.site(wait.call as usize).index()],
            ] {
                *sum = sum.saturating_add(wait.length(rank));
            }
        }
        let waiting = (0..).zip(by_site).filter(|(_, time)| *time > 0);
        totals.waiting =
            summed(waiting.map(|(site, time)| (Activity::service(rank, SiteId(site)), time)));
        let folded = rank
            .folded
            .iter()
            .filter(|(call, _)| run.span.holds(rank, call.index()));
        totals.calls = total(folded.map(|&(_, polls)| polls).chain([totals.calls]));
        totals.by_region = tally.by_region();
        totals.service = total(tally.service().iter().copied());
        totals.activities = summed(tally.rows().map(|(activity, _, time)| (activity, time)));
        totals
    }
}

/// A sum that a damaged trace cannot overflow.
pub fn total(values: impl IntoIterator<Item = u64>) -> u64 {
    values.into_iter().fold(0, u64::saturating_add)
}

/// The totals of every rank of the whole trace.
pub struct Totals(pub Vec<RankTotals>);

impl Totals {
    pub fn new(run: &Run) -> Self {
        Self(
            run.partition
                .concatenate(run.map_ranks(|rank, links| RankTotals::new(run, rank, links))),
        )
    }

    /// The ranks that the trace has events of.
    pub fn present(&self) -> impl Iterator<Item = &RankTotals> {
        self.0.iter().filter(|rank| rank.lanes > 0)
    }

    /// Those among which work could be shared: the ranks, or in the view with threads all of those.
    pub fn workers(&self) -> f64 {
        self.sum(|rank| rank.threads.into()) as f64
    }

    pub fn sum(&self, of: impl Fn(&RankTotals) -> u64) -> u64 {
        total(self.0.iter().map(of))
    }

    pub fn mean(&self, of: impl Fn(&RankTotals) -> u64) -> f64 {
        self.sum(of) as f64 / self.present().count() as f64
    }
}
