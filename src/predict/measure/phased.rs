//! A run as phases: its time split into serial work, the slowest task of each phase, and overheads.

use critpath_trace::{Nanos, Rank, Role};

use super::class::Class;
use super::communication::{Exchange, exchanges};
use super::grid::Grid;
use super::master::service;
use crate::predict::statistics::{share, stride};
use crate::replay::ideal;
use crate::replay::workload::Workload;
use crate::run::{Run, View, seconds};

/// The run's work is kept in this many stretches at most.
const STRETCHES: usize = 1024;

/// All in seconds. `serial`, `slowest`, `chained`, `jitter`, `start_up` and `communication` add up to the run.
#[derive(Clone, Debug)]
pub struct Phased {
    pub serial: f64,
    pub classes: Vec<Class>,
    /// The sum over the phases of the longest task.
    pub slowest: f64,
    /// Waiting within phases that would remain if all times were their mean, as in a pipeline.
    pub chained: f64,
    /// The rest of the waiting within phases, which neighbours' random times cause.
    pub jitter: f64,
    pub start_up: f64,
    pub communication: f64,
    pub exchanges: Vec<Exchange>,
    pub ideal_length: f64,
    /// The work in successive groups of phases. Runs that repeat the same work agree stretch by stretch.
    pub stretches: Vec<f64>,
}

impl Phased {
    pub fn of(run: &Run) -> Self {
        let grid = Grid::of(run);
        let (mut totals, mut longest) =
            (vec![0.0; grid.sites.len()], vec![0.0_f64; grid.sites.len()]);
        for column in &grid.work {
            for ((total, longest), &work) in totals.iter_mut().zip(&mut longest).zip(column) {
                (*total, *longest) = (*total + work, longest.max(work));
            }
        }
        let (slowest, ideal_length) = (longest.iter().sum::<f64>(), seconds(ideal::length(run)));
        let dependent = (ideal_length - grid.serial - slowest).max(0.0);
        let busiest = grid
            .work
            .iter()
            .map(|column| column.iter().sum())
            .fold(0.0, f64::max);
        let chained = (steady_length(run) - grid.serial - busiest).clamp(0.0, dependent);
        let transfer = (run.elapsed_s() - ideal_length).max(0.0);
        let start_up = start_up(run).min(transfer);
        Self {
            serial: grid.serial,
            classes: Class::all(run, &grid, &totals),
            slowest,
            chained,
            jitter: dependent - chained,
            start_up,
            communication: transfer - start_up,
            exchanges: exchanges(run),
            ideal_length,
            stretches: totals
                .chunks(stride(totals.len(), STRETCHES))
                .map(|some| some.iter().sum())
                .collect(),
        }
    }

    fn sum(&self, of: impl Fn(&Class) -> f64) -> f64 {
        self.classes
            .iter()
            .map(of)
            .fold(0.0, |sum, value| sum + value)
    }

    pub fn parallel(&self) -> f64 {
        self.sum(|class| class.work)
    }

    pub fn lead(&self) -> f64 {
        self.sum(|class| class.lead)
    }

    /// The phases that hold any work to speak of.
    pub fn phases(&self) -> usize {
        let least = 0.001 * self.parallel();
        self.classes
            .iter()
            .filter(|class| class.work >= least)
            .map(|class| class.phases)
            .sum()
    }

    /// The mean of something over the classes, weighted by their work.
    pub fn typical(&self, of: impl Fn(&Class) -> f64) -> f64 {
        share(self.sum(|class| class.work * of(class)), self.parallel())
    }

    /// The standard deviation that random task times give the parallel work.
    pub fn work_deviation(&self) -> f64 {
        self.sum(|class| {
            (class.work * class.spread.variation).powi(2) * class.concentration
                / class.workers as f64
        })
        .sqrt()
    }
}

/// The time until the last rank has started, and what the quickest spends starting, pausing and ending.
fn start_up(run: &Run) -> f64 {
    let times = run.map_ranks(|rank, links| {
        let lane = rank.lanes.first()?;
        let overheads = lane
            .calls
            .clone()
            .filter(|&call| is_start_up(rank, call))
            .map(|call| service((rank, links), call));
        Some((lane.start - run.span.start, overheads.sum::<f64>()))
    });
    let (starts, services): (Vec<_>, Vec<_>) = times.into_iter().flatten().unzip();
    seconds(starts.into_iter().max().unwrap_or(0))
        + services.into_iter().reduce(f64::min).unwrap_or(0.0)
}

fn is_start_up(rank: &Rank, call: usize) -> bool {
    matches!(
        rank.site_of(call).role,
        Role::Init | Role::Finalize | Role::Pause
    )
}

/// The run on an ideal network, if each burst took the mean of its rank's bursts between the same two sites.
fn steady_length(run: &Run) -> f64 {
    use rayon::prelude::*;
    let mut workload = Workload::measured(run, View::Ranks);
    let ranks = run.trace.ranks.par_iter().zip(&mut workload.ranks);
    ranks.for_each(|(rank, bursts)| {
        let calls = || View::Ranks.lanes(rank).flat_map(|lane| lane.calls.clone());
        let kind = |call: usize| (rank.site(call.saturating_sub(1)), rank.site(call));
        let mut sums = rustc_hash::FxHashMap::<_, (Nanos, u64)>::default();
        for call in calls() {
            let (sum, count) = sums.entry(kind(call)).or_default();
            *sum = sum.saturating_add(bursts.get(call));
            *count += 1;
        }
        for call in calls() {
            let (sum, count) = sums[&kind(call)];
            bursts.set(call, sum / count);
        }
    });
    seconds(ideal::length_with(run, &workload))
}
