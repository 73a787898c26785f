//! A run as queues of whole tasks: a farm's, with what each costs its master, or those that it marked.

use std::ops::Range;

use critpath_trace::{NameId, Rank};
use rustc_hash::{FxHashMap, FxHashSet};

use super::master::{Desk, Master, generations, polls, service, work_after};
use super::phased::Phased;
use crate::predict::statistics::{Series, share};
use crate::run::phases::{phase_calls, phase_ends};
use crate::run::tasks::{self, Task};
use crate::run::{Run, View, farm, seconds};

/// Tasks describe a run only if they hold this share of the work that could be spread.
const LEAST_COVER: f64 = 0.6;
/// A farm is only a detail if it has less than this share of the work in other phases.
const LEAST_FARMED: f64 = 0.1;

/// All times are in seconds.
#[derive(Clone, Debug)]
pub struct Queued {
    /// The time for which each task holds a worker, in the order in which they were handed out.
    pub times: Series,
    /// The tasks between one synchronisation of all ranks and the next.
    pub batches: Vec<Range<usize>>,
    pub workers: usize,
    pub dealer: Dealer,
    /// The part of the run that lies outside the batches and that more ranks do not shorten.
    pub fixed: f64,
    pub outside: Outside,
}

/// How tasks reach their ranks.
#[derive(Clone, Debug)]
pub enum Dealer {
    Master(Master),
    /// A free rank takes the next task, at no cost.
    OnDemand,
    /// Every rank takes an equally long run of tasks.
    InBlocks,
}

impl Queued {
    pub fn of(run: &Run, phased: &Phased) -> Option<Self> {
        match farm::master(run) {
            Some(master) => Self::of_farm(run, master),
            None => Self::of_marked(run, phased),
        }
    }

    pub fn master(&self) -> Option<&Master> {
        if let Dealer::Master(master) = &self.dealer {
            Some(master)
        } else {
            None
        }
    }

    /// The ranks that take tasks, out of so many.
    pub fn workers_among(&self, ranks: f64) -> f64 {
        (ranks - f64::from(self.master().is_some())).max(1.0)
    }

    /// The ranks that share the work outside the tasks, among so many workers and their master.
    pub fn sharers(&self, workers: usize) -> f64 {
        workers as f64 + self.outside.master_share
    }

    fn of_farm(run: &Run, master: u32) -> Option<Self> {
        let linked = |rank: u32| {
            (
                &run.trace.ranks[rank as usize],
                &run.graph.ranks[rank as usize],
            )
        };
        let generations = generations(linked(master));
        let (master, latency, open) = Desk::new(linked(master)).visits(run.ranks(), &generations);
        let batch = |task: &Task| {
            task.phase + generations.partition_point(|&start| start <= task.start) as u32
        };
        let tasks = tasks::of_farm(run, master.rank);
        // A task holds its worker from the receive that brings it until the worker is ready for the next.
        let held = |(index, task): (usize, &Task)| {
            let (rank, links) = linked(task.rank);
            let place = |task: &Task| (task.rank, batch(task), rank.lane_of(task.calls.start));
            let next = tasks
                .get(index + 1)
                .filter(|next| place(next) == place(task));
            let (receipt, until) = (
                task.calls.start - 1,
                next.map_or(task.calls.end, |next| next.calls.start - 1),
            );
            let is_idle = |call: usize| {
                call + 1 >= task.calls.end && (polls(rank, call) || polls(rank, call + 1))
            };
            let work = (receipt..until)
                .filter(|&call| !is_idle(call))
                .map(|call| work_after(rank, call));
            let time: f64 = work
                .chain((receipt..until).map(|call| service((rank, links), call)))
                .sum();
            (batch(task), task.start, time + latency)
        };
        let mut held: Vec<_> = tasks.iter().enumerate().map(held).collect();
        held.sort_by_key(|&(batch, start, _)| (batch, start));
        let is_worker = |rank: &&Rank| rank.number != master.rank && !rank.receives.is_empty();
        let workers: Vec<_> = run.trace.ranks.iter().filter(is_worker).collect();
        let farmed: FxHashSet<_> = tasks.iter().map(|task| task.phase as usize).collect();
        let (inside, outside) = Outside::of(run, linked(master.rank).0, &workers, &farmed);
        let times: Vec<_> = held.iter().map(|task| task.2).collect();
        (times.iter().sum::<f64>() > (LEAST_COVER * inside).max(LEAST_FARMED * outside.work)).then(
            || Self {
                times: Series::new(times),
                batches: batches(held.iter().map(|task| task.0).collect()),
                workers: workers.len(),
                dealer: Dealer::Master(master),
                fixed: (run.elapsed_s() - open - outside.time).max(0.0),
                outside,
            },
        )
    }

    fn of_marked(run: &Run, phased: &Phased) -> Option<Self> {
        let mut tasks = tasks::marked(run);
        let total = |tasks: &[Task]| tasks.iter().map(|task| seconds(task.work)).sum::<f64>();
        if total(&tasks) > 1.001 * (phased.serial + phased.lead() + phased.parallel()) {
            keep_outermost(&mut tasks);
        }
        tasks.sort_by_key(|task| task.phase);
        let (batches, ranks) = (
            batches(tasks.iter().map(|task| task.phase).collect()),
            run.ranks() as usize,
        );
        let is_even = |batch: &Range<usize>| {
            let counts: Vec<_> = tasks[batch.clone()]
                .chunk_by(|a, b| a.rank == b.rank)
                .map(<[_]>::len)
                .collect();
            counts
                .iter()
                .all(|&count| count.abs_diff(batch.len() / counts.len()) <= 1)
        };
        let dealer = if batches.iter().all(is_even) {
            Dealer::InBlocks
        } else {
            Dealer::OnDemand
        };
        if matches!(dealer, Dealer::OnDemand) {
            tasks.sort_by_key(|task| (task.phase, task.start));
        }
        // A batch of one task is a serial section, and is then among the tasks.
        let lone = batches
            .iter()
            .filter(|batch| batch.len() == 1)
            .map(|batch| seconds(tasks[batch.start].work));
        let serial = (phased.serial + phased.lead() - lone.sum::<f64>()).max(0.0);
        let divisible =
            (phased.serial + phased.lead() + phased.parallel() - serial - total(&tasks)).max(0.0);
        let queues = batches.iter().any(|batch| batch.len() > ranks)
            && total(&tasks) >= LEAST_COVER * phased.parallel();
        queues.then(|| Self {
            times: Series::new(tasks.iter().map(|task| seconds(task.work)).collect()),
            batches,
            workers: ranks,
            dealer,
            fixed: serial + phased.start_up + phased.communication + phased.chained,
            outside: Outside {
                work: divisible,
                time: divisible / ranks as f64,
                master_share: 0.0,
            },
        })
    }
}

/// Work outside the tasks, which more ranks shorten.
#[derive(Clone, Debug, Default)]
pub struct Outside {
    pub work: f64,
    /// What it took in the run.
    pub time: f64,
    /// How much of it a master does, where a worker does 1.
    pub master_share: f64,
}

impl Outside {
    /// The workers' work in the `farmed` phases, and the work in the others. What the master does there beyond
    /// a worker is serial.
    fn of(run: &Run, master: &Rank, workers: &[&Rank], farmed: &FxHashSet<usize>) -> (f64, Self) {
        let by_phase = |rank: &Rank| {
            let ends = phase_ends(rank, run.ranks());
            let mut work = vec![0.0; ends.len() + 1];
            for lane in View::Ranks.lanes(rank) {
                for (work, calls) in work.iter_mut().zip(phase_calls(rank, lane, &ends)) {
                    *work += seconds(tasks::work_before(rank, lane, calls));
                }
            }
            work
        };
        let of_master = by_phase(master);
        let mut phases = vec![(0.0, 0.0_f64); of_master.len()];
        for worker in workers {
            for ((sum, most), work) in phases.iter_mut().zip(by_phase(worker)) {
                (*sum, *most) = (*sum + work, most.max(work));
            }
        }
        let (mut inside, mut outside, mut shared, mut time) = (0.0, 0.0, 0.0, 0.0);
        for (phase, ((sum, most), own)) in phases.into_iter().zip(of_master).enumerate() {
            if farmed.contains(&phase) {
                inside += sum;
            } else {
                let own = if own < 2.0 * most { own } else { most };
                (outside, shared, time) = (outside + sum, shared + own, time + most.max(own));
            }
        }
        (
            inside,
            Self {
                work: outside + shared,
                time,
                master_share: share(shared * workers.len() as f64, outside),
            },
        )
    }
}

/// Marks that add up to more than the work lie within each other. The outer ones hold the most.
fn keep_outermost(tasks: &mut Vec<Task>) {
    let mut by_name = FxHashMap::<NameId, u64>::default();
    tasks
        .iter()
        .for_each(|task| *by_name.entry(task.name).or_default() += task.work);
    let outer = by_name
        .into_iter()
        .max_by_key(|&(name, work)| (work, name))
        .map(|(name, _)| name);
    tasks.retain(|task| Some(task.name) == outer);
}

/// The runs of tasks that lie in the same phase.
fn batches(phases: Vec<u32>) -> Vec<Range<usize>> {
    let mut end = 0;
    let span = |batch: &[u32]| {
        end += batch.len();
        end - batch.len()..end
    };
    phases.chunk_by(u32::eq).map(span).collect()
}
