//! A run's tasks: those that the program marked, else a farm's, else each rank's work in each phase.

use std::ops::Range;

use critpath_trace::{Lane, NameId, Nanos, Rank};

use super::phases::{phase_calls, phase_ends};
use super::{Run, farm};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TaskKind {
    Phase,
    Farm,
    Marked,
}

impl TaskKind {
    /// The name in JSON and in exported tables.
    pub fn key(self) -> &'static str {
        match self {
            Self::Phase => "phase",
            Self::Farm => "farm",
            Self::Marked => "marked",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Task {
    pub rank: u32,
    /// How many synchronisations of all ranks came before it.
    pub phase: u32,
    /// Empty unless the program marked the task.
    pub name: NameId,
    /// When its first burst began, in the trace's own times.
    pub start: Nanos,
    /// Its time outside MPI calls.
    pub work: Nanos,
    /// The calls that end its bursts. For a marked task, only the first is known.
    pub calls: Range<usize>,
}

/// The tasks of this partition's ranks, rank after rank.
pub fn tasks(run: &Run) -> (TaskKind, Vec<Task>) {
    let is_marked = run.trace.ranks.iter().any(|rank| !rank.tasks.is_empty());
    if run.partition.reduce(is_marked, |a, b| a || b) {
        (TaskKind::Marked, marked(run))
    } else if let Some(master) = farm::master(run) {
        (TaskKind::Farm, of_farm(run, master))
    } else {
        (TaskKind::Phase, of_phases(run))
    }
}

/// The work in the bursts before `calls` of a lane.
pub fn work_before(rank: &Rank, lane: &Lane, calls: Range<usize>) -> Nanos {
    calls.map(|call| rank.entry(call) - rank.burst_start(lane, call)).sum()
}

/// The phase of the burst before a call, given the calls that end the rank's phases.
pub fn phase_of(rank: &Rank, ends: &[u32], call: usize) -> u32 {
    let order = |call: usize| (rank.entry(call), call);
    ends.partition_point(|&end| order(end as usize) < order(call)) as u32
}

/// Gives `find` each rank with the calls that end its phases.
fn of_each_rank(run: &Run, find: impl Fn(&Rank, &[u32]) -> Vec<Task> + Sync) -> Vec<Task> {
    run.map_ranks(|rank, _| find(rank, &phase_ends(rank, run.ranks()))).into_iter().flatten().collect()
}

fn spanning(rank: &Rank, phase: u32, calls: Range<usize>) -> Task {
    let lane = &rank.lanes[rank.lane_of(calls.start)];
    let (start, work) = (rank.burst_start(lane, calls.start), work_before(rank, lane, calls.clone()));
    Task { rank: rank.number, phase, name: NameId::EMPTY, start, work, calls }
}

pub fn marked(run: &Run) -> Vec<Task> {
    of_each_rank(run, |rank, ends| {
        let task = |marked: &critpath_trace::MarkedTask| {
            let call = marked.call.index();
            let first_burst = spanning(rank, phase_of(rank, ends, call), call..call + 1);
            Task { name: marked.name, work: marked.work, ..first_burst }
        };
        rank.tasks.iter().map(task).collect()
    })
}

/// A worker's task runs from a receive to the last send before its next receive.
pub fn of_farm(run: &Run, master: u32) -> Vec<Task> {
    of_each_rank(run, |rank, ends| {
        let turns = if rank.number == master { Vec::new() } else { farm::turns(rank) };
        let place =
            |turn: &farm::Turn| (phase_of(rank, ends, turn.call as usize), rank.lane_of(turn.call as usize));
        let cycles = turns.chunk_by(|a, b| (b.is_send || !a.is_send) && place(a) == place(b));
        let task = |cycle: &[farm::Turn]| {
            let (first, last) = (cycle[0], cycle[cycle.len() - 1]);
            let calls = first.call as usize + 1..last.call as usize + 1;
            let is_answered = !first.is_send && last.is_send && !calls.is_empty();
            is_answered.then(|| spanning(rank, place(&first).0, calls))
        };
        cycles.filter_map(task).filter(|task| run.span.holds(rank, task.calls.end - 1)).collect()
    })
}

fn of_phases(run: &Run) -> Vec<Task> {
    of_each_rank(run, |rank, ends| {
        let phases = rank.lanes.iter().flat_map(|lane| (0..).zip(phase_calls(rank, lane, ends)));
        let phases = phases.filter(|(_, calls)| !calls.is_empty());
        phases.map(|(phase, calls)| spanning(rank, phase, calls)).filter(|task| task.work > 0).collect()
    })
}
