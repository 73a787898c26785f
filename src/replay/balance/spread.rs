//! Changes each rank's bursts so that it has the mean work of every phase.

use std::ops::Range;

use critpath_trace::{Durations, Lane, LaneKind, Nanos};

use super::loads::PhaseLoads;
use super::parts::Parts;
use crate::graph::Slab;
use crate::measure::totals::total;
use crate::replay::workload::{Workload, scaled};
use crate::run::phases::Phases;
use crate::run::{Run, View};

/// A rank's own bursts grow by at most this factor when it takes on more work. One that had next to
/// none shows nothing of where such work belongs, so it does the work when it would have been idle.
const MOST_GROWTH: f64 = 4.0;

/// Which bursts change when work moves between ranks.
#[derive(Clone, Copy, PartialEq)]
pub enum Shift {
    /// All, as when a rank's part of the domain changes.
    InProportion,
    /// The longest shrink, and the other ranks take the work on when they were idle, as when a
    /// serial section is shared.
    FromLongest,
}

/// `before` is the workload that the loads were taken from, if `workload` has changed since.
pub fn even_out(
    run: &Run,
    slab: &Slab,
    workload: &mut Workload,
    before: Option<&Workload>,
    parts: &[Parts],
    loads: &PhaseLoads,
    shift: Shift,
) {
    let most_growth = match shift {
        Shift::InProportion => MOST_GROWTH,
        Shift::FromLongest => 1.0,
    };
    workload.change_each_rank(slab, |index, bursts| {
        let phases = Phases::of(run, slab, index);
        let before = before.map(|before| &before.ranks[index]);
        for lane in View::Ranks.lanes(phases.rank) {
            let part = |bursts: &Durations, call| {
                parts[index].of(lane, call, before.unwrap_or(bursts).get(call))
            };
            let own_and_mean = loads.ranks[index].by_phase.iter().zip(&loads.means);
            for (calls, (&own, &mean)) in phases.calls(lane).zip(own_and_mean) {
                let own = own as i64 as f64;
                if own > 0.0 && mean <= most_growth * own {
                    let factor = mean / own;
                    let level = (shift == Shift::FromLongest).then(|| {
                        level(
                            calls.clone().map(|call| part(bursts, call)).collect(),
                            factor,
                        )
                    });
                    for call in calls {
                        let old = part(bursts, call);
                        let new = level.map_or_else(|| scaled(old, factor), |it| old.min(it));
                        bursts.change(call, |burst| burst.saturating_sub(old).saturating_add(new));
                    }
                } else if lane.kind == LaneKind::Main && mean > 0.0 && !calls.is_empty() {
                    fill_idle_time(run, index, lane, bursts, calls, mean - own);
                }
            }
        }
    });
}

/// Adds work to a phase of a main lane where it was idle: in its waits, and from its end to the
/// run's.
fn fill_idle_time(
    run: &Run,
    index: usize,
    lane: &Lane,
    bursts: &mut Durations,
    calls: Range<usize>,
    work: f64,
) {
    let rank = &run.trace.ranks[index];
    let last_call = calls.end - 1;
    let after_end = match calls.end == lane.calls.end {
        true => run.span.end - rank.lane_end(lane),
        false => 0,
    };
    let waits = run.graph.ranks[index].waits_in(&calls);
    let waits = waits.filter(|wait| View::Ranks.shows_wait(wait.kind));
    let pauses = waits.map(|wait| (wait.call as usize, wait.length(rank)));
    let pauses = pauses.chain([(last_call, after_end)]);
    let idle: Nanos = pauses.clone().map(|(_, time)| time).sum();
    let mut add = |call, time| bursts.change(call, |burst| burst.saturating_add(time));
    if idle == 0 {
        return add(last_call, work as Nanos);
    }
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
