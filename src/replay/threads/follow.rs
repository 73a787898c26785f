//! Turns a change to the ranks' work into weights for all their lanes.
//!
//! Teams that never call MPI matter to other ranks only through their main threads. So the stays
//! become work of a fixed length, and the other threads take no time. Where teams do call MPI they
//! keep their waits, and their threads speed up and slow down with the main thread.

use critpath_trace::{Durations, Lane, LaneKind, Nanos, Rank};

use super::is_loose;
use crate::graph::LaneRef;
use crate::replay::Replay;
use crate::replay::rules::{CallRules, LINKED};
use crate::replay::workload::{Workload, scaled};
use crate::run::{Run, View};

/// None if the workload hides no threads, and so serves as it is.
pub fn follow_ranks(run: &Run, workload: &Workload, rules: &CallRules) -> Option<Replay> {
    let ranks = &run.trace.ranks;
    // A run with cuts has no threads, and must not look at every rank for each slab.
    if !run.graph.slabs[0].is_whole() || !ranks.iter().any(|it| workload.view.hides_threads_of(it))
    {
        return None;
    }
    let of_rank =
        |index: usize| Weights::new(&ranks[index], &workload.ranks[index], run.teams_call_mpi);
    let weights = run.graph.whole.map_ranks(&run.trace, of_rank).into_iter();
    let (bursts, fixed) = weights.map(|it| (it.bursts, it.fixed)).unzip();
    let is_of_a_team = |it: &&LaneRef| ranks[it.rank].lanes[it.lane].kind == LaneKind::TeamThread;
    let team = run.graph.lanes.iter().filter(is_of_a_team);
    Some(Replay {
        workload: Workload {
            view: View::Lanes,
            ranks: bursts,
        },
        rules: CallRules {
            fixed: Some(fixed),
            starts: team.map(|&lane| (lane, run.span.start)).collect(),
            ..rules.clone()
        },
    })
}

struct Weights {
    bursts: Durations,
    fixed: Durations,
}

impl Weights {
    /// `work` is the rank's, in the view of the ranks.
    fn new(rank: &Rank, work: &Durations, keeps_team: bool) -> Self {
        let mut weights = Self {
            bursts: work.clone(),
            fixed: Durations::endless(rank.calls.len()),
        };
        for lane in View::Ranks.lanes(rank) {
            for stay in rank.thread_calls_in(&lane.calls) {
                let call = stay.call.index();
                let share =
                    stay.as_work as f64 / View::Ranks.work_at(rank, lane, call).max(1) as f64;
                let as_work = scaled(work.get(call), share).min(work.get(call));
                weights.bursts.set(call, work.get(call) - as_work);
                let stood_in = rank.exit(call) - rank.entry(call) - stay.as_work;
                let is_linked = keeps_team && stay.needs.is_some();
                weights.fixed.set(
                    call,
                    if is_linked {
                        LINKED
                    } else {
                        as_work + stood_in
                    },
                );
            }
        }
        let pace = (keeps_team && rank.lanes.len() > 1).then(|| Pace::of_main_thread(rank, work));
        for lane in rank.lanes.iter().filter(|lane| !View::Ranks.shows(lane)) {
            match &pace {
                Some(pace) => weights.keep_pace(rank, lane, pace),
                None => lane
                    .calls
                    .clone()
                    .for_each(|call| weights.fixed.set(call, 0)),
            }
        }
        weights
    }

    fn keep_pace(&mut self, rank: &Rank, lane: &Lane, pace: &Pace) {
        for call in lane.calls.clone() {
            let burst = pace.new_length(rank.burst_start(lane, call), rank.entry(call));
            self.bursts.set(call, burst);
        }
        let unlinked = rank.thread_calls_in(&lane.calls).iter();
        for stay in unlinked.filter(|stay| stay.needs.is_none()) {
            let call = stay.call.index();
            let length = pace.new_length(rank.entry(call), rank.exit(call));
            self.fixed
                .set(call, if is_loose(rank, stay) { 0 } else { length });
        }
    }
}

/// From a time on, the main thread's work takes `factor` times as long.
struct Stretch {
    start: Nanos,
    new_start: f64,
    factor: f64,
}

/// How the main thread's clock would run if only its own work changed.
struct Pace(Vec<Stretch>);

impl Pace {
    fn of_main_thread(rank: &Rank, work: &Durations) -> Self {
        let main = &rank.lanes[0];
        let mut pace = Self(vec![Stretch {
            start: 0,
            new_start: 0.0,
            factor: 1.0,
        }]);
        for call in main.calls.clone() {
            let measured = View::Ranks.work_at(rank, main, call);
            let factor = work.get(call) as f64 / measured.max(1) as f64;
            pace.change(rank.burst_start(main, call), factor);
            if rank.teamwork_of(call).is_none() {
                pace.change(rank.entry(call), 1.0);
            }
            for stand_in in rank.stand_ins_of(call) {
                pace.change(stand_in.times.start, 1.0);
                pace.change(stand_in.times.end, factor);
            }
        }
        pace
    }

    fn change(&mut self, start: Nanos, factor: f64) {
        let new_start = self.new_time(start);
        self.0.push(Stretch {
            start,
            new_start,
            factor,
        });
    }

    fn new_time(&self, time: Nanos) -> f64 {
        let stretch = &self.0[self.0.partition_point(|it| it.start <= time) - 1];
        stretch.new_start + (time - stretch.start) as f64 * stretch.factor
    }

    fn new_length(&self, start: Nanos, end: Nanos) -> Nanos {
        (self.new_time(end) - self.new_time(start)).round() as Nanos
    }
}
