//! The time of a run as a function of each rank's threads.

use super::{Curve, Fit, Fitted, Part, blend};
use crate::predict::evidence::Evidence;
use crate::predict::measure::Measurement;
use crate::predict::measure::threads::ThreadScaling;
use crate::predict::statistics::Doubts;
use crate::wording::units::{counted, duration, percent};

pub struct ByThreads<'a> {
    pub base: &'a ThreadScaling,
    /// The factor by which each doubling of the threads adds to their work, where the runs show one.
    growth: Option<f64>,
}

impl<'a> ByThreads<'a> {
    /// From the run with the most threads, and among those the most ranks. Returns its ranks too.
    pub fn of(runs: &'a [Measurement], is_weak: bool) -> Option<(Self, u32)> {
        let threaded = || {
            runs.iter()
                .filter_map(|run| Some((run.threads.as_ref()?, run.ranks)))
        };
        let (base, ranks) = threaded().max_by_key(|(scaling, ranks)| (scaling.threads, *ranks))?;
        let fewer = threaded().filter(|(other, _)| other.threads < base.threads && !is_weak);
        let growth = fewer
            .max_by_key(|(other, own)| (*own == ranks, other.threads))
            .map(|(other, _)| {
                let doublings = (f64::from(base.threads) / f64::from(other.threads)).log2();
                (base.parallel_work / other.parallel_work.max(1e-12))
                    .powf(1.0 / doublings)
                    .clamp(1.0, 2.0)
            });
        Some((Self { base, growth }, ranks))
    }

    pub fn regions(&self, threads: f64) -> f64 {
        self.base.regions(threads) * self.growth.unwrap_or(1.0).powf(self.doublings(threads))
    }

    fn doublings(&self, threads: f64) -> f64 {
        (threads / f64::from(self.base.threads)).log2()
    }

    /// Threads slow each other through memory as ranks do, and no run on fewer shows by how much.
    pub fn doubt_of(&self, threads: f64, share: f64, doubts: &mut Doubts) {
        blend::reach(doubts, false, self.doublings(threads).abs(), 0.0, share);
    }

    pub fn assumptions(&self) -> Vec<String> {
        let growth = match self.growth {
            Some(growth) => format!(
                "each doubling of the threads adds {} to their work, as the runs show",
                percent(growth - 1.0)
            ),
            None => {
                "more threads do not slow each other, by assumption; a run with another number would show it"
                    .to_owned()
            }
        };
        let regions = format!(
            "the parallel regions take {} of the run on {}; each lasts as long as its slowest thread, and what one thread does \
             alone or under a lock does not divide",
            duration(self.base.regions(self.base.threads.into())),
            counted(self.base.threads.into(), "thread")
        );
        vec![regions, growth]
    }
}

impl Curve for ByThreads<'_> {
    fn time(&self, threads: f64) -> f64 {
        self.base.rest + self.regions(threads)
    }

    fn doubt(&self, threads: f64, doubts: &mut Doubts) {
        self.doubt_of(threads, self.regions(threads) / self.time(threads), doubts);
    }

    fn losses(&self, threads: f64) -> Vec<(String, f64, Part)> {
        let within = self.regions(threads) - self.regions(1.0) / threads;
        vec![
            (
                "serial code between the parallel regions".to_owned(),
                self.base.rest,
                Part::Work,
            ),
            (
                "waiting and added work in the parallel regions".to_owned(),
                within,
                Part::Imbalance,
            ),
        ]
    }
}

pub fn fit(evidence: Evidence) -> Fit {
    let found = ByThreads::of(evidence.runs, evidence.options.weak)
        .filter(|_| evidence.options.counts_threads);
    let (model, _) = found.ok_or(
        "needs traces of one rank with OpenMP; with more ranks, give --threads or --cores",
    )?;
    let parameters = vec![
        ("serial_s", model.base.rest),
        (
            "work_growth_per_doubling",
            model.growth.map_or(0.0, |it| it - 1.0),
        ),
    ];
    let alone = "one thread shows neither imbalance nor locks, so the speedup may be far too high; record a run on more";
    let warnings = Vec::from_iter((model.base.threads == 1).then(|| alone.to_owned()));
    Ok(Fitted {
        assumptions: model.assumptions(),
        curve: Box::new(model),
        parameters,
        warnings,
    })
}
