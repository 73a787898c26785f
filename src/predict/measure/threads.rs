//! A run's time on other numbers of OpenMP threads, as replays give it.

use crate::measure::threads::Threads;
use crate::measure::totals::Totals;
use crate::replay::Replay;
use crate::replay::threads::count::ThreadModel;
use crate::run::{Run, View, seconds};

const COUNTS: [u32; 18] = [
    1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 256, 512, 1024, 4096,
];

#[derive(Clone, Debug)]
pub struct ThreadScaling {
    /// For each rank.
    pub threads: u32,
    pub calls_mpi: bool,
    /// That of all threads inside parallel regions.
    pub parallel_work: f64,
    /// The time if those took none.
    pub rest: f64,
    times: Vec<(u32, f64)>,
}

impl ThreadScaling {
    pub fn of(run: &Run) -> Option<Self> {
        let model = ThreadModel::new(run)?;
        let measured = Threads::new(run, &Totals::new(run, View::Lanes));
        let threads = (measured.count as f64 / f64::from(run.ranks()))
            .round()
            .max(1.0) as u32;
        let time = |count| seconds(Replay::of(model.workload(count)).elapsed(run));
        let counts = std::collections::BTreeSet::from_iter(COUNTS.into_iter().chain([threads]));
        Some(Self {
            threads,
            calls_mpi: run
                .trace
                .ranks
                .iter()
                .flat_map(|rank| &rank.sites)
                .any(|site| site.role.is_call()),
            parallel_work: measured.regions.iter().map(|region| region.work_s).sum(),
            rest: time(None),
            times: counts
                .into_iter()
                .map(|count| (count, time(Some(count))))
                .collect(),
        })
    }

    /// What the parallel regions add to the rest.
    pub fn regions(&self, threads: f64) -> f64 {
        let after = self
            .times
            .partition_point(|point| f64::from(point.0) < threads)
            .clamp(1, self.times.len() - 1);
        let [(few, slow), (many, fast)] = [after - 1, after].map(|at| {
            (
                f64::from(self.times[at].0),
                (self.times[at].1 - self.rest).max(1e-12),
            )
        });
        slow * (fast / slow).powf((threads / few).log(many / few))
    }
}
