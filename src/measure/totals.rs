//! How each rank spent its time.

use critpath_trace::{Lane, Nanos, Rank, SiteId};
use serde::{Deserialize, Serialize};

use super::tally::{Tally, summed};
use crate::graph::{RankLinks, Runtime, WaitKind};
use crate::run::places::Activity;
use crate::run::stacks::of_calls;
use crate::run::{Run, View};

/// Of the lanes that the view shows. Only the times of MPI calls are those of all lanes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RankTotals {
    pub lanes: u32,
    /// See [`View::workers`].
    pub workers: u32,
    pub work: Nanos,
    /// The work of the rank's busiest lane, which stands for the rank in the efficiencies.
    pub useful: Nanos,
    pub service: Nanos,
    pub waits: [Nanos; WaitKind::COUNT],
    /// Sorted.
    pub activities: Vec<(Activity, Nanos)>,
    /// By the service of the call that waited. Sorted.
    pub waiting: Vec<(Activity, Nanos)>,
    /// These two are known only to the rank's own partition.
    #[serde(skip)]
    pub by_region: Vec<Nanos>,
    #[serde(skip)]
    pub work_by_region: Vec<Nanos>,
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
    fn new(rank: &Rank, links: &RankLinks, view: View) -> Self {
        let mut totals = Self {
            workers: view.workers(rank),
            samples: (rank.samples.len() + rank.samples_in_calls.len()) as u64,
            host: rank.host.clone(),
            cores: rank.cores.clone(),
            ..Self::default()
        };
        let mut tally = Tally::new(rank, view);
        for lane in view.lanes(rank) {
            tally.add_stretch(lane, lane.calls.clone());
            totals.add_lane(rank, lane, view, &tally);
        }
        let mut hidden_service = 0;
        if view.hides_threads_of(rank) {
            for call in rank.mpi_calls_of_team() {
                tally.add_service(call, rank.entry(call));
                hidden_service += rank.exit(call) - links.ready(rank, call);
            }
            for stand_in in &rank.stand_ins {
                let ready = links.ready(rank, stand_in.call.index());
                let times = &stand_in.times;
                hidden_service -= times.end.saturating_sub(ready.max(times.start));
            }
        }
        let mut waiting: Vec<Nanos> = vec![0; rank.sites.len()];
        for wait in &links.waits {
            let length = wait.length(rank);
            let of_kind = &mut totals.waits[wait.kind as usize];
            *of_kind = of_kind.saturating_add(length);
            if view.shows_wait(wait.kind) {
                let at_site = &mut waiting[rank.site(wait.call as usize).index()];
                *at_site = at_site.saturating_add(length);
                tally.take_off(wait);
            }
        }
        let idle = &mut totals.waits[WaitKind::ForRegion as usize];
        *idle = idle.saturating_sub(time_of_surplus_lanes(rank));
        let waiting = (0..).map(SiteId).zip(waiting).filter(|(_, time)| *time > 0);
        totals.waiting = summed(waiting.map(|(site, time)| (Activity::service(rank, site), time)));
        totals.by_region = tally.by_region(|_| true);
        totals.work_by_region = tally.by_region(Activity::is_work);
        totals.service = total(tally.service()).saturating_sub(hidden_service);
        totals.activities = summed(tally.by_activity());
        totals
    }

    fn add_lane(&mut self, rank: &Rank, lane: &Lane, view: View, tally: &Tally) {
        let work = match rank.lanes.len() {
            1 => total(tally.by_region(Activity::is_work)),
            _ => total(
                lane.calls
                    .clone()
                    .map(|call| view.work_at(rank, lane, call)),
            ),
        };
        self.lanes += 1;
        self.work = self.work.saturating_add(work);
        self.useful = self.useful.max(work);
        for absence in of_calls(&rank.absences, &lane.calls) {
            let displaced = self.displaced.get_or_insert(0);
            *displaced = displaced.saturating_add(absence.displaced);
            let asleep = absence.duration.saturating_sub(absence.displaced);
            self.asleep = self.asleep.saturating_add(asleep);
        }
        if let Some(bursts) = rank.cpu.get(lane.calls.clone()) {
            let stays = rank.thread_calls_in(&lane.calls).iter();
            let stays = stays.filter(|_| view == View::Ranks).map(|it| it.as_work);
            self.cpu = Some(total(bursts.iter().copied().chain(stays).chain(self.cpu)));
        }
    }

    /// The time of the waits that one runtime causes.
    pub fn waiting_in(&self, runtime: Runtime) -> Nanos {
        total(WaitKind::of(runtime).map(|kind| self.waits[kind as usize]))
    }
}

/// A runtime that remakes its threads can leave more lanes than ever work at once. The surplus ones
/// only idle, and are no threads of the program's.
fn time_of_surplus_lanes(rank: &Rank) -> Nanos {
    let lengths = || rank.threads().map(|lane| rank.lane_end(lane) - lane.start);
    let longest = lengths().max().unwrap_or(0);
    total(lengths()).saturating_sub(longest.saturating_mul(rank.thread_count().into()))
}

/// A sum that a damaged trace cannot overflow.
pub fn total(values: impl IntoIterator<Item = u64>) -> u64 {
    values.into_iter().fold(0, u64::saturating_add)
}

/// The totals of every rank of the whole trace.
pub struct Totals {
    pub view: View,
    pub ranks: Vec<RankTotals>,
}

impl Totals {
    pub fn new(run: &Run, view: View) -> Self {
        let own = run.map_ranks(|rank, links| RankTotals::new(rank, links, view));
        let ranks = run.partition.concatenate(own);
        Self { view, ranks }
    }

    /// The ranks that the trace has events of.
    pub fn present(&self) -> impl Iterator<Item = &RankTotals> {
        self.ranks.iter().filter(|rank| rank.lanes > 0)
    }

    /// Those among which work could be shared.
    pub fn workers(&self) -> f64 {
        self.sum(|rank| rank.workers.into()) as f64
    }

    pub fn sum(&self, of: impl Fn(&RankTotals) -> u64) -> u64 {
        total(self.ranks.iter().map(of))
    }

    pub fn mean(&self, of: impl Fn(&RankTotals) -> u64) -> f64 {
        self.sum(of) as f64 / self.present().count() as f64
    }

    /// The time of each activity on all ranks. Sorted.
    pub fn activities(&self) -> Vec<(Activity, Nanos)> {
        summed(self.ranks.iter().flat_map(|rank| &rank.activities).copied())
    }
}
