//! Spreads work evenly over the ranks, phase by phase.

use critpath_trace::{Lane, Nanos, Rank};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Replay;
use super::target::Selection;
use super::workload::{Workload, scaled};
use crate::graph::{RankLinks, Wait};
use crate::measure::tally::summed;
use crate::measure::tally::work_of;
use crate::measure::totals::total;
use crate::run::Run;
use crate::run::phases::{phase_calls, phase_ends};
use crate::run::places::{Work, for_each_work};

/// A rank's own bursts grow by at most this factor when it takes on more work. One that had next to
/// none shows nothing of where such work belongs, so it does the work when it would have been idle.
const MOST_GROWTH: f64 = 4.0;

/// Each site that is balanced alone costs a pass over the trace.
const MOST_SITES: usize = 24;

/// The selected work of all ranks in one phase.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct PhaseLoad {
    sum: Nanos,
    most: Nanos,
}

/// How some work is spread over the ranks in each phase.
pub struct Loads {
    means: Vec<f64>,
    imbalance: f64,
}

/// Tells how much of each of a rank's bursts is selected.
struct Parts<'a, F> {
    rank: &'a Rank,
    selects: F,
    /// By site, for the many ranks whose bursts each lie in one region.
    whole_bursts: Option<Vec<bool>>,
}

fn parts<'a>(rank: &'a Rank, selection: &'a Selection) -> Parts<'a, impl Fn(&Work) -> bool + 'a> {
    let selects = selection.on(rank);
    let sites = Work::at_each_site(rank);
    let is_simple = rank.pieces.is_empty() || matches!(selection, Selection::Everything | Selection::Rank(_));
    Parts { rank, whole_bursts: is_simple.then(|| sites.map(|work| selects(&work)).collect()), selects }
}

impl<F: Fn(&Work) -> bool> Parts<'_, F> {
    /// The selected part of the burst before `call`, which now lasts `current`.
    #[inline(always)]
    fn of(&self, lane: &Lane, call: usize, current: Nanos) -> Nanos {
        match &self.whole_bursts {
            Some(by_site) => current * Nanos::from(by_site[self.rank.site[call].index()]),
            None => self.of_pieces(lane, call, current),
        }
    }

    fn of_pieces(&self, lane: &Lane, call: usize, current: Nanos) -> Nanos {
        let (mut selected, mut whole) = (0, 0);
        for_each_work(self.rank, lane, call..call + 1, |work| {
            selected += work.duration * Nanos::from((self.selects)(&work));
            whole += work.duration;
        });
        scaled(current, selected as f64 / whole.max(1) as f64).min(current)
    }

    fn by_phase(&self, bursts: &[Nanos], ends: &[u32]) -> Vec<Nanos> {
        let mut work = vec![0 as Nanos; ends.len() + 1];
        for lane in &self.rank.lanes {
            for (sum, calls) in work.iter_mut().zip(phase_calls(self.rank, lane, ends)) {
                *sum = calls.fold(*sum, |sum, call| sum.saturating_add(self.of(lane, call, bursts[call])));
            }
        }
        work
    }
}

fn add(loads: &mut Vec<PhaseLoad>, more: impl ExactSizeIterator<Item = PhaseLoad>) {
    loads.resize(loads.len().max(more.len()), PhaseLoad::default());
    for (load, more) in loads.iter_mut().zip(more) {
        *load = PhaseLoad { sum: load.sum.saturating_add(more.sum), most: load.most.max(more.most) };
    }
}

impl Loads {
    pub fn new(run: &Run, workload: &Workload, selection: &Selection) -> Self {
        let (mut loads, mut phase_counts) = (Vec::new(), Vec::new());
        for (bursts, rank) in
            workload.0.iter().zip(&run.trace.ranks).filter(|(_, rank)| !rank.lanes.is_empty())
        {
            let work = parts(rank, selection).by_phase(bursts, &phase_ends(rank, run.ranks()));
            phase_counts.push(work.len());
            add(&mut loads, work.into_iter().map(|work| PhaseLoad { sum: work, most: work }));
        }
        let loads = run.partition.reduce(loads, |mut loads, more| {
            add(&mut loads, more.into_iter());
            loads
        });
        // A rank that was cut off takes no share of the phases after its end.
        let mut phase_counts = run.partition.concatenate(phase_counts);
        phase_counts.sort_unstable();
        let ranks_in = |phase| phase_counts.len() - phase_counts.partition_point(|&count| count <= phase);
        let means: Vec<_> =
            loads.iter().enumerate().map(|(phase, load)| load.sum as f64 / ranks_in(phase) as f64).collect();
        Self { imbalance: loads.iter().zip(&means).map(|(load, mean)| load.most as f64 - mean).sum(), means }
    }

    /// The sum over the phases of what the busiest rank does beyond the mean, in nanoseconds.
    pub fn imbalance(&self) -> f64 {
        self.imbalance
    }

    /// Gives every rank the mean in each phase. `before` is the workload that these loads were taken from, if
    /// `workload` has changed since.
    pub fn even_out(
        &self,
        run: &Run,
        workload: &mut Workload,
        before: Option<&Workload>,
        selection: &Selection,
    ) {
        let ranks = workload.0.par_iter_mut().zip(&run.trace.ranks).zip(&run.graph.ranks).enumerate();
        ranks.filter(|(_, ((_, rank), _))| !rank.lanes.is_empty()).for_each(
            |(number, ((bursts, rank), links))| {
                let (parts, ends) = (parts(rank, selection), phase_ends(rank, run.ranks()));
                let before = before.map(|before| before.0[number].as_slice());
                let own = parts.by_phase(before.unwrap_or(bursts), &ends);
                for (index, lane) in rank.lanes.iter().enumerate() {
                    for ((calls, &own), &mean) in phase_calls(rank, lane, &ends).zip(&own).zip(&self.means) {
                        if own > 0 && mean <= MOST_GROWTH * own as f64 {
                            let factor = mean / own as f64;
                            for call in calls {
                                let part = parts.of(lane, call, before.unwrap_or(bursts)[call]);
                                bursts[call] =
                                    bursts[call].saturating_sub(part).saturating_add(scaled(part, factor));
                            }
                        } else if index == 0 && mean > 0.0 && !calls.is_empty() {
                            fill_idle_time(bursts, rank, links, calls, mean - own as f64);
                        }
                    }
                }
            },
        );
    }
}

/// Balances a selection.
///
/// All work is balanced in two ways, and the faster is kept. Equal totals leave a serial section serial. Equal
/// sites put work in a row that ranks do side by side, if they end it with different calls.
pub fn balance(run: &Run, replay: &mut Replay, selection: &Selection) {
    let sites = if let Selection::Everything = selection { by_site(run) } else { Vec::new() };
    let site_by_site = (sites.len() > 1).then(|| {
        let (before, mut workload) = (&replay.workload, replay.workload.clone());
        for site in &sites {
            Loads::new(run, before, site).even_out(run, &mut workload, Some(before), site);
        }
        workload
    });
    Loads::new(run, &replay.workload, selection).even_out(run, &mut replay.workload, None, selection);
    if let Some(other) = site_by_site {
        let with_equal_totals = replay.elapsed(run);
        let equal_totals = std::mem::replace(&mut replay.workload, other);
        if with_equal_totals < replay.elapsed(run) {
            replay.workload = equal_totals;
        }
    }
}

/// The heaviest sites each alone, and the rest together.
fn by_site(run: &Run) -> Vec<Selection> {
    let own = run.map_ranks(|rank, _| work_of(rank)).into_iter().flatten();
    let own = summed(own.map(|(place, _, time)| (place, time)));
    let mut places = summed(run.partition.concatenate(own));
    places.sort_by_key(|(_, time)| std::cmp::Reverse(*time));
    let least = total(places.iter().map(|(_, time)| *time)) / u64::from(run.ranks()) / 1000;
    let (heavy, rest) =
        places.split_at(places.iter().take(MOST_SITES).take_while(|(_, time)| *time >= least).count());
    let groups = heavy.chunks(1).chain(Some(rest).filter(|rest| !rest.is_empty()));
    groups.map(|group| Selection::places(group.iter().map(|(place, _)| *place).collect())).collect()
}

fn fill_idle_time(
    bursts: &mut [Nanos],
    rank: &Rank,
    links: &RankLinks,
    calls: std::ops::Range<usize>,
    work: f64,
) {
    let (waits, length) = (links.waits_in(&calls), |wait: &Wait| wait.ready - rank.entry[wait.call as usize]);
    let idle: Nanos = waits.iter().map(length).sum();
    let mut add = |call: usize, time: Nanos| bursts[call] = bursts[call].saturating_add(time);
    waits.iter().for_each(|wait| add(wait.call as usize, scaled(length(wait), work / idle as f64)));
    if waits.is_empty() {
        add(calls.end - 1, work as Nanos);
    }
}
