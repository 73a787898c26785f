//! What the largest trace says about its tasks: their times, and the bounds that their parallelism sets.

use critpath_models::law;
use critpath_models::speedup::ezl_bounds;

use super::evidence::TracedRun;
use super::result::{Bound, Bounds, Parallelism, TaskLaw, TaskSample, named};
use super::statistics::{mean, share, sorted, stride, variance};
use crate::run::tasks::TaskKind;

const MOST_FITTED: usize = 5000;
const MOST_SHOWN: usize = 500;

impl TaskSample {
    pub(super) fn of(base: TracedRun) -> Option<Self> {
        let (kind, count, times) = if let Some(queued) = &base.traced.queued {
            let kind = if queued.master().is_some() {
                TaskKind::Farm
            } else {
                TaskKind::Marked
            };
            (
                kind,
                queued.times.len(),
                sorted(queued.times.some(MOST_FITTED)),
            )
        } else {
            let class = base.traced.phased.classes.first()?;
            let count = class.phases * class.workers;
            let times = class
                .spread
                .thinned(MOST_FITTED)
                .into_iter()
                .map(|time| time * class.work / count as f64);
            (TaskKind::Phase, count, times.collect())
        };
        let fits = law::fit(&times).ok();
        let times_s: Vec<_> = times
            .chunks(stride(times.len(), MOST_SHOWN))
            .map(|some| some[some.len() / 2])
            .collect();
        let law = fits
            .as_ref()
            .map(|fits| &fits.ranked[0].law)
            .map(|law| TaskLaw {
                name: law.name(),
                parameters: named(&law.parameters()),
                cdf: times_s
                    .iter()
                    .map(|&time| 1.0 - law.survival(time))
                    .collect(),
            });
        let (mean_s, deviation) = (mean(&times), variance(&times).sqrt());
        // A sum of pieces hides their tail from a fit, but not that a few tasks make most of the variance.
        let squares = times
            .iter()
            .rev()
            .take(times.len().div_ceil(100))
            .map(|time| (time - mean_s).powi(2));
        let of_longest = share(squares.sum(), deviation.powi(2) * times.len() as f64);
        let has_outliers = times.len() >= 50 && of_longest > 0.4 && deviation > 0.2 * mean_s;
        let heavy_tail = has_outliers || fits.is_some_and(|fits| fits.heavy_tail);
        Some(Self {
            kind,
            count,
            mean_s,
            cv: share(deviation, mean_s),
            times_s,
            law,
            heavy_tail,
        })
    }
}

impl Bounds {
    pub(super) fn of(base: TracedRun, counts: &[u32]) -> Option<Self> {
        let traced = base.traced;
        let (average_parallelism, of) = if let Some(simulation) = &traced.simulation {
            (simulation.average_parallelism, Parallelism::Events)
        } else if let Some(queued) = &traced.queued {
            let longest = queued.batches.iter().map(|batch| {
                queued.times.each[batch.clone()]
                    .iter()
                    .copied()
                    .fold(0.0, f64::max)
            });
            let (longest, serving) = (
                longest.sum::<f64>(),
                queued.master().map_or(0.0, |master| master.service),
            );
            let serving = serving * queued.times.len() as f64;
            let work = queued.fixed + queued.times.total() + queued.outside.work + serving;
            (
                share(work, queued.fixed + longest.max(serving)),
                Parallelism::QueuedTasks,
            )
        } else {
            let of = Parallelism::Ranks(base.ranks as u32);
            (share(traced.work, traced.phased.ideal_length), of)
        };
        let average_parallelism = average_parallelism.max(1.0);
        let bound = |&ranks: &u32| {
            ezl_bounds(average_parallelism, ranks.into())
                .ok()
                .map(|(lower, upper)| Bound {
                    ranks,
                    lower,
                    upper,
                })
        };
        Some(Self {
            average_parallelism,
            of,
            points: counts.iter().map(bound).collect::<Option<_>>()?,
        })
    }
}
