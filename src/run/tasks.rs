//! A run's tasks: those that the program marked, else a farm's, else each rank's work in each phase.

use std::ops::Range;

use critpath_trace::{Lane, NameId, Nanos, Rank};

use super::phases::{phase_calls, phase_ends};
use super::{Run, View, farm};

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

/// Finds a rank's tasks, given the calls that end its phases.
type Finder<'a> = &'a (dyn Fn(&Rank, &[u32], &mut dyn FnMut(Task)) + Sync);

/// The tasks of this partition's ranks, rank after rank.
pub fn tasks(run: &Run) -> (TaskKind, Vec<Task>) {
    let (kind, lists) = summed_up(run, |list: &mut Vec<_>, _, task| list.push(task));
    (kind, lists.concat())
}

/// A summary of each rank's tasks, which are never all held at once.
pub fn summed_up<T: Default + Send>(
    run: &Run,
    add: impl Fn(&mut T, &Rank, Task) + Sync,
) -> (TaskKind, Vec<T>) {
    let is_marked = run.trace.ranks.iter().any(|rank| !rank.tasks.is_empty());
    if run.partition.reduce(is_marked, |a, b| a || b) {
        (TaskKind::Marked, of_each_rank(run, &find_marked, add))
    } else if let Some(master) = farm::master(run) {
        (
            TaskKind::Farm,
            of_each_rank(run, &farm_finder(run, master), add),
        )
    } else {
        (TaskKind::Phase, of_each_rank(run, &find_phases, add))
    }
}

pub fn marked(run: &Run) -> Vec<Task> {
    listed(run, &find_marked)
}

pub fn of_farm(run: &Run, master: u32) -> Vec<Task> {
    listed(run, &farm_finder(run, master))
}

/// The rank's work at `calls` of a lane.
pub fn work_before(rank: &Rank, lane: &Lane, calls: Range<usize>) -> Nanos {
    if calls.is_empty() {
        return 0;
    }
    let stays = rank.thread_calls_in(&calls).iter();
    let mut work = stays.map(|stay| stay.as_work).sum();
    let mut start = rank.burst_start(lane, calls.start);
    rank.calls.for_each(calls, |_, row| {
        work += row.entry - std::mem::replace(&mut start, row.exit)
    });
    work
}

/// The phase of the burst before a call, given the calls that end the rank's phases.
pub fn phase_of(rank: &Rank, ends: &[u32], call: usize) -> u32 {
    let order = |call: usize| (rank.entry(call), call);
    ends.partition_point(|&end| order(end as usize) < order(call)) as u32
}

fn of_each_rank<T: Default + Send>(
    run: &Run,
    find: Finder,
    add: impl Fn(&mut T, &Rank, Task) + Sync,
) -> Vec<T> {
    run.map_ranks(|rank, _| {
        let mut summary = T::default();
        find(rank, &phase_ends(rank, run.ranks()), &mut |task| {
            add(&mut summary, rank, task)
        });
        summary
    })
}

fn listed(run: &Run, find: Finder) -> Vec<Task> {
    of_each_rank(run, find, |list: &mut Vec<_>, _, task| list.push(task)).concat()
}

fn spanning(rank: &Rank, phase: u32, calls: Range<usize>) -> Task {
    let lane = &rank.lanes[rank.lane_of(calls.start)];
    let (start, work) = (
        rank.burst_start(lane, calls.start),
        work_before(rank, lane, calls.clone()),
    );
    Task {
        rank: rank.number,
        phase,
        name: NameId::EMPTY,
        start,
        work,
        calls,
    }
}

fn find_marked(rank: &Rank, ends: &[u32], found: &mut dyn FnMut(Task)) {
    let task = |marked: &critpath_trace::MarkedTask| {
        let call = marked.call.index();
        let first_burst = spanning(rank, phase_of(rank, ends, call), call..call + 1);
        Task {
            name: marked.name,
            work: marked.work,
            ..first_burst
        }
    };
    rank.tasks.iter().map(task).for_each(found)
}

/// A worker's task runs from a receive to the last send before its next receive.
fn farm_finder(run: &Run, master: u32) -> impl Fn(&Rank, &[u32], &mut dyn FnMut(Task)) + Sync {
    move |rank, ends, found| {
        let turns = if rank.number == master {
            Vec::new()
        } else {
            farm::turns(rank)
        };
        let place = |turn: &farm::Turn| {
            (
                phase_of(rank, ends, turn.call as usize),
                rank.lane_of(turn.call as usize),
            )
        };
        let cycles = turns.chunk_by(|a, b| (b.is_send || !a.is_send) && place(a) == place(b));
        let task = |cycle: &[farm::Turn]| {
            let (first, last) = (cycle[0], cycle[cycle.len() - 1]);
            let calls = first.call as usize + 1..last.call as usize + 1;
            let is_answered = !first.is_send && last.is_send && !calls.is_empty();
            is_answered.then(|| spanning(rank, place(&first).0, calls))
        };
        cycles
            .filter_map(task)
            .filter(|task| run.span.holds(rank, task.calls.end - 1))
            .for_each(found)
    }
}

fn find_phases(rank: &Rank, ends: &[u32], found: &mut dyn FnMut(Task)) {
    let phases = View::Ranks
        .lanes(rank)
        .flat_map(|lane| (0..).zip(phase_calls(rank, lane, ends)));
    let phases = phases.filter(|(_, calls)| !calls.is_empty());
    phases
        .map(|(phase, calls)| spanning(rank, phase, calls))
        .filter(|task| task.work > 0)
        .for_each(found)
}
