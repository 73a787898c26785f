//! The length of every burst of work, as a scenario changes it.

use critpath_trace::{Durations, Nanos, Rank};
use rayon::prelude::*;

use super::mix::Mix;
use super::target::Selection;
use crate::run::Run;
use crate::run::places::{Work, for_each_work};

/// For each rank of the partition, a column parallel to its calls.
#[derive(Clone)]
pub struct Workload(pub Vec<Durations>);

#[inline]
pub(super) fn scaled(time: Nanos, factor: f64) -> Nanos {
    (time as i64 as f64 * factor + 0.5) as i64 as Nanos
}

impl Workload {
    pub fn measured(run: &Run) -> Self {
        Self(run.map_ranks(|rank, _| rank.bursts()))
    }

    fn for_each_rank(&mut self, run: &Run, change: impl Fn(&mut Durations, &Rank) + Sync) {
        let ranks = self.0.par_iter_mut().zip(&run.trace.ranks);
        ranks.for_each(|(bursts, rank)| change(bursts, rank));
    }

    /// Each burst takes its CPU time. Several threads can use more than the burst lasted, so that is the limit.
    pub fn use_cpu_times(&mut self, run: &Run) {
        self.for_each_rank(run, |bursts, rank| {
            (0..)
                .zip(&rank.cpu)
                .for_each(|(call, &cpu)| bursts.change(call, |burst| burst.min(cpu)));
        });
    }

    /// Work that several selections hold is made faster by each of them.
    pub fn speed_up(&mut self, run: &Run, changes: &[(Selection, f64)]) {
        self.for_each_rank(run, |bursts, rank| {
            if let Some(by_frame) = factors_by_frame(changes, rank) {
                let mix = Mix::new(
                    rank,
                    &by_frame
                        .iter()
                        .map(|factor| factor - 1.0)
                        .collect::<Vec<_>>(),
                );
                (0..rank.calls.len()).for_each(|call| {
                    bursts.change(call, |burst| scaled(burst, 1.0 + mix.mean(call)))
                });
            }
            let factor = speed_factor(changes, rank);
            if rank.pieces.is_empty() {
                let by_site: Vec<_> = Work::at_each_site(rank).map(|work| factor(&work)).collect();
                return (0..rank.calls.len()).for_each(|call| {
                    bursts.change(call, |burst| {
                        scaled(burst, by_site[rank.site(call).index()])
                    })
                });
            }
            for lane in &rank.lanes {
                let (mut call, mut stretched) = (lane.calls.start, 0.0);
                let mut close = |call: usize, stretched: f64| {
                    let whole = (rank.entry(call) - rank.burst_start(lane, call)).max(1);
                    bursts.change(call, |burst| scaled(burst, stretched / whole as f64));
                };
                for_each_work(rank, lane, lane.calls.clone(), |work| {
                    if work.call != call {
                        close(
                            std::mem::replace(&mut call, work.call),
                            std::mem::take(&mut stretched),
                        );
                    }
                    stretched += work.duration as f64 * factor(&work);
                });
                close(call, stretched);
            }
        });
    }

    /// In nanoseconds.
    pub fn total(&self) -> f64 {
        self.0
            .iter()
            .flat_map(Durations::iter)
            .map(|burst| burst as f64)
            .sum()
    }
}

/// The factor by which the time in each of a rank's frames changes, if any change is to functions.
pub fn factors_by_frame(changes: &[(Selection, f64)], rank: &Rank) -> Option<Vec<f64>> {
    let each = changes.iter().filter_map(|(selection, speed)| {
        Some(
            selection
                .frames(rank)?
                .into_iter()
                .map(|holds| if holds { 1.0 / speed } else { 1.0 })
                .collect::<Vec<_>>(),
        )
    });
    each.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a * b).collect())
}

/// The factor by which the length of a piece of one rank's work changes.
pub fn speed_factor<'a>(
    changes: &'a [(Selection, f64)],
    rank: &'a Rank,
) -> impl Fn(&Work) -> f64 + 'a {
    let changes: Vec<_> = changes
        .iter()
        .map(|(selection, speed)| (selection.on(rank), *speed))
        .collect();
    move |work| {
        changes
            .iter()
            .filter(|(selects, _)| selects(work))
            .fold(1.0, |factor, (_, speed)| factor / speed)
    }
}
