//! Spreads work evenly over the ranks, phase by phase.

mod parts;

use std::ops::Range;

use critpath_trace::{Durations, Nanos, Rank};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::parts::parts;
pub use self::parts::selected_bursts;
use super::Replay;
use super::target::Selection;
use super::workload::{Workload, scaled};
use crate::graph::RankLinks;
use crate::measure::tally::summed;
use crate::measure::tally::work_of;
use crate::measure::totals::total;
use crate::run::Run;
use crate::run::phases::{phase_calls, phase_ends};

/// A rank's own bursts grow by at most this factor when it takes on more work. One that had next to
/// none shows nothing of where such work belongs, so it does the work when it would have been idle.
const MOST_GROWTH: f64 = 4.0;

/// Each site that is balanced alone costs a pass over the trace.
const MOST_SITES: usize = 24;

/// A burst stands out if it is this many times as long as the longest of a usual rank.
pub const STANDS_OUT: f64 = 1.5;

/// Balancing that gains this share of the imbalance leaves nothing for another way to gain.
const ENOUGH: f64 = 0.95;

/// Which bursts change when work moves between ranks.
#[derive(Clone, Copy, PartialEq)]
enum Shift {
    /// All, as when a rank's part of the domain changes.
    InProportion,
    /// The longest shrink and the others take the work on when they were idle, as when a serial section is shared.
    FromLongest,
}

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
    /// Each rank's longest burst, sorted.
    longest: Vec<Nanos>,
    /// The total of each rank that has events.
    pub by_rank: Vec<(u32, Nanos)>,
}

fn add(loads: &mut Vec<PhaseLoad>, more: impl ExactSizeIterator<Item = PhaseLoad>) {
    loads.resize(loads.len().max(more.len()), PhaseLoad::default());
    for (load, more) in loads.iter_mut().zip(more) {
        *load = PhaseLoad {
            sum: load.sum.saturating_add(more.sum),
            most: load.most.max(more.most),
        };
    }
}

impl Loads {
    pub fn new(run: &Run, workload: &Workload, selection: &Selection) -> Self {
        let (mut loads, mut shapes, mut by_rank) = (Vec::new(), Vec::new(), Vec::new());
        for (bursts, rank) in workload
            .0
            .iter()
            .zip(&run.trace.ranks)
            .filter(|(_, rank)| !rank.lanes.is_empty())
        {
            let (work, longest) =
                parts(rank, selection).by_phase(bursts, &phase_ends(rank, run.ranks()));
            by_rank.push((rank.number, total(work.iter().copied())));
            shapes.push((work.len(), longest));
            add(
                &mut loads,
                work.into_iter().map(|work| PhaseLoad {
                    sum: work,
                    most: work,
                }),
            );
        }
        let loads = run.partition.reduce(loads, |mut loads, more| {
            add(&mut loads, more.into_iter());
            loads
        });
        let (mut phase_counts, mut longest): (Vec<_>, Vec<_>) =
            run.partition.concatenate(shapes).into_iter().unzip();
        longest.sort_unstable();
        // A rank that was cut off takes no share of the phases after its end.
        phase_counts.sort_unstable();
        let ranks_in =
            |phase| phase_counts.len() - phase_counts.partition_point(|&count| count <= phase);
        let means: Vec<_> = loads
            .iter()
            .enumerate()
            .map(|(phase, load)| load.sum as f64 / ranks_in(phase) as f64)
            .collect();
        Self {
            imbalance: loads
                .iter()
                .zip(&means)
                .map(|(load, mean)| load.most as f64 - mean)
                .sum(),
            means,
            longest,
            by_rank: run.partition.concatenate(by_rank),
        }
    }

    /// The sum over the phases of what the busiest rank does beyond the mean, in nanoseconds.
    pub fn imbalance(&self) -> f64 {
        self.imbalance
    }

    /// The longest burst of the median rank.
    pub fn usual_longest(&self) -> Nanos {
        self.longest[(self.longest.len() - 1) / 2]
    }

    /// The time with these loads evened out. `replay` has the workload that they were taken from, as `unbalanced` gives
    /// it, and then takes `elapsed`.
    pub fn evened(
        &self,
        run: &Run,
        replay: &mut Replay,
        selection: &Selection,
        elapsed: Nanos,
        unbalanced: impl FnOnce() -> Workload,
    ) -> Nanos {
        self.best_shift(run, replay, selection, elapsed, unbalanced)
            .0
    }

    /// Leaves `replay` with the workload that was tried last, which need not be the best.
    fn best_shift(
        &self,
        run: &Run,
        replay: &mut Replay,
        selection: &Selection,
        elapsed: Nanos,
        unbalanced: impl FnOnce() -> Workload,
    ) -> (Nanos, Shift) {
        self.even_out(
            run,
            &mut replay.workload,
            None,
            selection,
            Shift::InProportion,
        );
        let balanced = replay.elapsed(run);
        let stands_out =
            self.longest[self.longest.len() - 1] as f64 > STANDS_OUT * self.usual_longest() as f64;
        if !stands_out || elapsed.saturating_sub(balanced) as f64 >= ENOUGH * self.imbalance {
            return (balanced, Shift::InProportion);
        }
        replay.replace_workload(unbalanced);
        self.even_out(
            run,
            &mut replay.workload,
            None,
            selection,
            Shift::FromLongest,
        );
        match replay.elapsed(run) {
            other if other <= balanced => (other, Shift::FromLongest),
            _ => (balanced, Shift::InProportion),
        }
    }

    /// Gives every rank the mean in each phase. `before` is the workload that these loads were taken from, if
    /// `workload` has changed since.
    fn even_out(
        &self,
        run: &Run,
        workload: &mut Workload,
        before: Option<&Workload>,
        selection: &Selection,
        shift: Shift,
    ) {
        let ranks = workload
            .0
            .par_iter_mut()
            .zip(&run.trace.ranks)
            .zip(&run.graph.ranks)
            .enumerate();
        ranks
            .filter(|(_, ((_, rank), _))| !rank.lanes.is_empty())
            .for_each(|(number, ((bursts, rank), links))| {
                let (parts, ends) = (parts(rank, selection), phase_ends(rank, run.ranks()));
                let before = before.map(|before| &before.0[number]);
                let (own, _) = parts.by_phase(before.unwrap_or(bursts), &ends);
                for (index, lane) in rank.lanes.iter().enumerate() {
                    for ((calls, &own), &mean) in
                        phase_calls(rank, lane, &ends).zip(&own).zip(&self.means)
                    {
                        let growth = if shift == Shift::InProportion {
                            MOST_GROWTH
                        } else {
                            1.0
                        };
                        if own > 0 && mean <= growth * own as f64 {
                            let factor = mean / own as f64;
                            let part = |bursts: &Durations, call| {
                                parts.of(lane, call, before.unwrap_or(bursts).get(call))
                            };
                            let level = (shift == Shift::FromLongest).then(|| {
                                level(
                                    calls.clone().map(|call| part(bursts, call)).collect(),
                                    factor,
                                )
                            });
                            for call in calls {
                                let old = part(bursts, call);
                                let new = level
                                    .map_or_else(|| scaled(old, factor), |level| old.min(level));
                                bursts.change(call, |burst| {
                                    burst.saturating_sub(old).saturating_add(new)
                                });
                            }
                        } else if index == 0 && mean > 0.0 && !calls.is_empty() {
                            fill_idle_time(run, bursts, rank, links, calls, mean - own as f64);
                        }
                    }
                }
            });
    }
}

/// Balances a selection, and returns the time that the replay then takes.
///
/// All work is balanced in two ways, and the faster is kept. Equal totals leave a serial section serial. Equal
/// sites put work in a row that ranks do side by side, if they end it with different calls.
pub fn balance(run: &Run, replay: &mut Replay, selection: &Selection) -> Nanos {
    let (before, elapsed) = (replay.workload.clone(), replay.elapsed(run));
    let loads = Loads::new(run, &before, selection);
    let (balanced, shift) = loads.best_shift(run, replay, selection, elapsed, || before.clone());
    let sites = if let Selection::Everything = selection {
        by_site(run)
    } else {
        Vec::new()
    };
    if sites.len() >= 2 {
        replay.replace_workload(|| before.clone());
        for site in &sites {
            Loads::new(run, &before, site).even_out(
                run,
                &mut replay.workload,
                Some(&before),
                site,
                Shift::InProportion,
            );
        }
        let site_by_site = replay.elapsed(run);
        if site_by_site <= balanced {
            return site_by_site;
        }
    }
    // To have kept the best workload would have taken the memory of a third.
    replay.workload = before;
    loads.even_out(run, &mut replay.workload, None, selection, shift);
    balanced
}

/// The heaviest sites each alone, and the rest together.
fn by_site(run: &Run) -> Vec<Selection> {
    let own = run.map_ranks(|rank, _| work_of(rank)).into_iter().flatten();
    let own = summed(own.map(|(place, _, time)| (place, time)));
    let mut places = summed(run.partition.concatenate(own));
    places.sort_by_key(|(_, time)| std::cmp::Reverse(*time));
    let least = total(places.iter().map(|(_, time)| *time)) / u64::from(run.ranks()) / 1000;
    let (heavy, rest) = places.split_at(
        places
            .iter()
            .take(MOST_SITES)
            .take_while(|(_, time)| *time >= least)
            .count(),
    );
    let groups = heavy
        .chunks(1)
        .chain(Some(rest).filter(|rest| !rest.is_empty()));
    groups
        .map(|group| Selection::places(group.iter().map(|(place, _)| *place).collect()))
        .collect()
}

/// Adds work to a phase of a main lane where it was idle: in its waits, and from its end to the run's.
fn fill_idle_time(
    run: &Run,
    bursts: &mut Durations,
    rank: &Rank,
    links: &RankLinks,
    calls: Range<usize>,
    work: f64,
) {
    let lane = &rank.lanes[0];
    let after_end = if calls.end == lane.calls.end {
        run.span.end - rank.lane_end(lane)
    } else {
        0
    };
    let waits = links.waits_in(&calls);
    let pauses = waits.map(|wait| (wait.call as usize, wait.length(rank)));
    let idle = pauses.clone().map(|(_, time)| time).sum::<Nanos>() + after_end;
    let mut add =
        |call: usize, time: Nanos| bursts.change(call, |burst| burst.saturating_add(time));
    if idle == 0 {
        return add(calls.end - 1, work as Nanos);
    }
    let pauses = pauses.chain([(calls.end - 1, after_end)]);
    pauses.for_each(|(call, time)| add(call, scaled(time, work / idle as f64)));
}

/// The length to which the longest of `times` must be cut so that all add up to `share` of their sum.
fn level(mut times: Vec<Nanos>, share: f64) -> Nanos {
    times.sort_unstable();
    let mut left = scaled(total(times.iter().copied()), share);
    for (index, &time) in times.iter().enumerate() {
        let level = left / (times.len() - index) as Nanos;
        if level < time {
            return level;
        }
        left -= time;
    }
    Nanos::MAX
}
