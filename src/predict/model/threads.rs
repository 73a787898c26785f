//! The time of a run as a function of each rank's threads.

use super::{Cause, Curve, Fit, Fitted, Loss, Skip, blend};
use crate::predict::assumption::{Assumption, OfThreads};
use crate::predict::caveat::OfFit;
use crate::predict::evidence::Evidence;
use crate::predict::measure::Measurement;
use crate::predict::measure::threads::ThreadScaling;
use crate::predict::statistics::Doubts;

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

    pub fn assumptions(&self) -> Vec<Assumption> {
        let threads = self.base.threads;
        let time_s = self.base.regions(threads.into());
        let growth = match self.growth {
            Some(factor) => OfThreads::WorkGrows {
                share: factor - 1.0,
            },
            None => OfThreads::WorkStays,
        };
        vec![
            Assumption::Threads(OfThreads::Regions { time_s, threads }),
            Assumption::Threads(growth),
        ]
    }
}

impl Curve for ByThreads<'_> {
    fn time(&self, threads: f64) -> f64 {
        self.base.rest + self.regions(threads)
    }

    fn doubt(&self, threads: f64, doubts: &mut Doubts) {
        self.doubt_of(threads, self.regions(threads) / self.time(threads), doubts);
    }

    fn losses(&self, threads: f64) -> Vec<Loss> {
        let within = self.regions(threads) - self.regions(1.0) / threads;
        vec![
            Loss::new(Cause::BetweenRegions, self.base.rest),
            Loss::new(Cause::WithinRegions, within),
        ]
    }
}

pub fn fit(evidence: Evidence) -> Fit {
    let found = ByThreads::of(evidence.runs, evidence.options.weak)
        .filter(|_| evidence.options.counts_threads);
    let (model, _) = found.ok_or(Skip::NeedsThreads)?;
    let parameters = vec![
        ("serial_s", model.base.rest),
        (
            "work_growth_per_doubling",
            model.growth.map_or(0.0, |it| it - 1.0),
        ),
    ];
    let warnings = Vec::from_iter((model.base.threads == 1).then_some(OfFit::OneThread));
    Ok(Fitted {
        assumptions: model.assumptions(),
        curve: Box::new(model),
        parameters,
        warnings,
    })
}
