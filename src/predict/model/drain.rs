//! Drain: the measured tasks are replayed on another number of workers, through their master if they have one.

use std::sync::OnceLock;

use critpath_models::Law;

use super::replay::{Deal, drain_time, master_time};
use super::work::Growth;
use super::{Cause, Curve, Fit, Fitted, Loss, Skip, base, fading};
use crate::predict::assumption::{Assumption, Dealing, OfQueue, Work};
use crate::predict::caveat::OfFit;
use crate::predict::evidence::{Evidence, TracedRun};
use crate::predict::measure::queued::{Dealer, Queued};
use crate::predict::spread::Spread;
use crate::predict::statistics::{Doubts, Z_90, share, sorted, variance};
use crate::predict::trend::{CONSTANT, Choices, LINEAR, LOGARITHMIC, SHRINKING, Trend};

const SERVICE: Choices = &[(&CONSTANT, 0.96), (&LOGARITHMIC, 0.02), (&LINEAR, 0.02)];
const OUTSIDE: Choices = &[(&SHRINKING, 0.9), (&CONSTANT, 0.1)];
const WEAK_OUTSIDE: Choices = &[(&CONSTANT, 1.0)];
const MOST_SAMPLED: usize = 50_000;

/// Parts below this share of the run are not worth an assumption.
const NOTABLE: f64 = 0.003;

/// A law whose Akaike criterion is within this of the best still has support in the sample.
const PLAUSIBLE_AIC: f64 = 4.0;

/// The base run with its queues.
pub fn queues<'a>(evidence: &Evidence<'a>) -> Result<(TracedRun<'a>, &'a Queued), Skip> {
    let base = base(evidence)?;
    let queued = base.traced.queued.as_ref().ok_or(Skip::NeedsQueue)?;
    Ok((base, queued))
}

/// The time on one rank, which does the master's work too.
pub fn alone(queued: &Queued, is_weak: bool) -> f64 {
    let tasks = queued.times.len() as f64;
    let work = queued.times.total()
        + queued.outside.work
        + queued.master().map_or(0.0, |master| tasks * master.service);
    queued.fixed + work / if is_weak { queued.workers as f64 } else { 1.0 }
}

struct Drain<'a> {
    base: TracedRun<'a>,
    queued: &'a Queued,
    is_weak: bool,
    spread: Spread,
    /// Whether the runs show that the program has the same tasks each time.
    repeats_tasks: bool,
    /// The laws that the measured tasks do not rule out.
    plausible: OnceLock<Vec<Law>>,
    growth: Growth,
    service: Trend,
    /// Of the time for the work that all ranks do outside the tasks, by the ranks that share it.
    outside: Trend,
    /// What the base run took beyond the model.
    miss: f64,
}

/// Fresh draws would make the sorted times differ by about the deviation of a task over the root of their number.
fn repeats_tasks(evidence: &Evidence, base: &Queued) -> bool {
    let own = sorted(base.times.each.clone());
    let others = evidence
        .traced()
        .filter_map(|run| run.traced.queued.as_ref())
        .filter(|other| !std::ptr::eq(*other, base));
    let mut gaps = others.map(|other| {
        let gaps: Vec<_> = sorted(other.times.each.clone())
            .iter()
            .zip(&own)
            .map(|(other, own)| other - own)
            .collect();
        other.times.len() == own.len()
            && variance(&gaps).sqrt() < 0.7 * base.times.chance * base.times.mean()
    });
    gaps.next() == Some(true) && gaps.all(|are_alike| are_alike)
}

pub fn fit(evidence: Evidence) -> Fit {
    let (base, queued) = queues(&evidence)?;
    let is_weak = evidence.options.weak;
    let work = |run: TracedRun| {
        let own = run.traced.queued.as_ref()?;
        Some(own.times.total() / if is_weak { own.workers as f64 } else { 1.0 })
    };
    let services = evidence
        .traced()
        .filter_map(|run| Some((run.ranks, run.traced.queued.as_ref()?.master()?.service)));
    let outside = evidence
        .traced()
        .filter_map(|run| run.traced.queued.as_ref());
    let outside = outside.map(|own| (own.sharers(own.workers), own.outside.time));
    let mut model = Drain {
        outside: Trend::fit(if is_weak { WEAK_OUTSIDE } else { OUTSIDE }, outside, 0.15),
        base,
        queued,
        is_weak,
        repeats_tasks: repeats_tasks(&evidence, queued),
        spread: Spread::of(queued.times.some(MOST_SAMPLED)),
        plausible: OnceLock::new(),
        growth: Growth::fit(&evidence, base, queued.times.chance, 0.0, work),
        service: Trend::fit(SERVICE, services, 0.2),
        miss: 0.0,
    };
    model.miss = base.elapsed - model.time(base.ranks);
    let mut warnings = Vec::new();
    if model.miss.abs() > 0.1 * base.elapsed {
        let miss = model.miss.abs() / base.elapsed;
        warnings.push(OfFit::PoorReplay { miss });
    }
    if let Some(master) = queued
        .master()
        .filter(|master| master.naps > 0.05 * queued.times.total())
    {
        warnings.push(OfFit::MasterMayWork {
            time_s: master.naps,
            share: master.naps / queued.times.total(),
        });
    }
    let mut parameters = vec![
        ("tasks", queued.times.len() as f64),
        ("batches", queued.batches.len() as f64),
        ("task_mean_s", queued.times.mean()),
        ("task_cv", model.spread.variation),
        ("serial_s", queued.fixed),
        (
            "quality",
            share(
                (base.elapsed - queued.fixed) * queued.workers as f64,
                queued.times.total() + queued.outside.work,
            ),
        ),
        ("work_growth_per_doubling", model.growth.per_doubling()),
    ];
    parameters.extend(
        queued
            .master()
            .map(|master| ("master_service_s", master.service)),
    );
    Ok(Fitted {
        assumptions: model.assumptions(),
        curve: Box::new(model),
        parameters,
        warnings,
    })
}

impl Drain<'_> {
    fn deal(&self, ranks: f64) -> Deal {
        Deal {
            workers: self.queued.workers_among(ranks) as usize,
            is_weak: self.is_weak,
            tasks: self.growth.factor(ranks),
            master: self.service.growth(self.base.ranks, ranks),
        }
    }

    /// Work shared evenly among the workers of a deal.
    fn even(&self, work: f64, deal: Deal) -> f64 {
        work / if self.is_weak {
            self.queued.workers
        } else {
            deal.workers
        } as f64
    }

    /// The time of the work outside the tasks, and the two ends of its range.
    fn outside(&self, deal: Deal) -> (f64, [f64; 2]) {
        let [from, to] =
            [self.queued.workers, deal.workers].map(|workers| self.queued.sharers(workers));
        let time = self.queued.outside.time;
        (
            time * self.outside.growth(from, to),
            self.outside.range(from, to).map(|factor| time * factor),
        )
    }

    fn time_of(&self, ranks: f64, deal: Deal) -> f64 {
        let queued = self.queued;
        if ranks == 1.0 {
            return alone(queued, self.is_weak)
                + self.even(queued.times.total(), deal) * (deal.tasks - 1.0);
        }
        let time = queued.fixed + self.outside(deal).0 + drain_time(queued, deal);
        let kept = if self.is_weak {
            1.0
        } else {
            fading(self.base.ranks, ranks)
        };
        (time + self.miss * kept).max(time / 2.0)
    }

    fn assumptions(&self) -> Vec<Assumption> {
        let queued = self.queued;
        let dealing = match &queued.dealer {
            Dealer::Master(master) => Dealing::ByMaster { rank: master.rank },
            Dealer::OnDemand => Dealing::OnDemand,
            Dealer::InBlocks => Dealing::InBlocks,
        };
        let dealt = OfQueue::Dealt {
            dealing,
            tasks: queued.times.len() as u64,
            mean_s: queued.times.mean(),
            is_weak: self.is_weak,
        };
        let mut assumptions = vec![
            Assumption::Queue(dealt),
            self.growth.assumption(Work::OfTask),
        ];
        let mut assume = |assumption| assumptions.push(Assumption::Queue(assumption));
        if let Some(master) = queued.master().filter(|master| master.service > 0.0) {
            let workers = (queued.times.mean() + master.reply) / master.service;
            assume(OfQueue::Master {
                service_s: master.service,
                expected: self.service.expected(),
                workers: workers.ceil() as u64,
            });
        }
        if queued.outside.time > NOTABLE * self.base.elapsed {
            assume(OfQueue::WorkBesideTasks {
                time_s: queued.outside.time,
                expected: self.outside.expected(),
            });
        }
        if !self.repeats_tasks {
            assume(OfQueue::TasksMayDiffer);
        }
        if queued.fixed > NOTABLE * self.base.elapsed {
            assume(OfQueue::FixedTime {
                time_s: queued.fixed,
            });
        }
        assumptions
    }
}

impl Drain<'_> {
    /// What the longest of so many new tasks stays within in 19 runs of 20, by the heaviest plausible law.
    fn longest_plausible(&self, tasks: f64) -> f64 {
        let laws = self.plausible.get_or_init(|| {
            let ranked = self.spread.fits().map_or(Vec::new(), |fits| fits.ranked);
            ranked
                .iter()
                .filter(|fit| fit.aic <= ranked[0].aic + PLAUSIBLE_AIC)
                .map(|fit| fit.law.clone())
                .collect()
        });
        laws.iter()
            .filter_map(|law| law.max_quantile(tasks as u64, 0.95).ok())
            .fold(0.0, f64::max)
    }
}

impl Curve for Drain<'_> {
    fn time(&self, ranks: f64) -> f64 {
        self.time_of(ranks, self.deal(ranks))
    }

    fn losses(&self, ranks: f64) -> Vec<Loss> {
        let (queued, deal) = (self.queued, self.deal(ranks));
        let (even, batches) = (
            self.even(queued.times.total(), deal) * deal.tasks,
            queued.batches.len() as f64,
        );
        let serving = |master| {
            batches
                * master_time(
                    master,
                    queued.times.len() as f64 / batches,
                    deal.workers as f64,
                )
                * deal.master
        };
        let idle = self.time(ranks) - even - queued.fixed - self.outside(deal).0;
        let is_saturated = queued.master().is_some_and(|master| serving(master) > even);
        let cause = if is_saturated {
            Cause::BusyMaster
        } else {
            Cause::LastTasks
        };
        vec![
            Loss::new(cause, idle),
            Loss::new(Cause::WorkOutsideTasks, queued.fixed),
        ]
    }

    /// The next run may draw other tasks, so their chance counts twice: in this run, and in that one.
    fn doubt(&self, ranks: f64, doubts: &mut Doubts) {
        let (queued, deal) = (self.queued, self.deal(ranks));
        let growth = if self.is_weak {
            deal.workers as f64 / queued.workers as f64
        } else {
            1.0
        };
        let margins = |chance: f64| {
            [-1.0, 1.0].map(|sign| (sign * Z_90 * (1.0 + 1.0 / growth).sqrt() * chance).exp())
        };
        let mut vary = |deals: [Deal; 2]| {
            doubts.between(self.time_of(ranks, deals[0]), self.time_of(ranks, deals[1]))
        };
        let chance = if self.repeats_tasks {
            0.0
        } else {
            queued.times.chance
        };
        vary(margins(chance).map(|factor| Deal {
            tasks: deal.tasks * factor,
            ..deal
        }));
        let batches = queued.batches.len() as f64;
        let mut busy = self.even(queued.times.total(), deal) * deal.tasks;
        if let Some(master) = queued.master() {
            vary(margins(master.chance).map(|factor| Deal {
                master: deal.master * factor,
                ..deal
            }));
            vary(
                self.service
                    .range(self.base.ranks, ranks)
                    .map(|master| Deal { master, ..deal }),
            );
            let tasks = queued.times.len() as f64 * growth / batches;
            busy =
                busy.max(batches * master_time(master, tasks, deal.workers as f64) * deal.master);
        }
        let (time, (outside, [least, most])) = (self.time_of(ranks, deal), self.outside(deal));
        doubts.between(time - outside + least, time - outside + most);
        self.growth.doubt(ranks, doubts, |tasks| {
            self.time_of(ranks, Deal { tasks, ..deal })
        });
        if deal.workers > 1 {
            // Which task comes last is chance too. It moves the idle end of each batch.
            let longest = self
                .spread
                .longest_whole(deal.workers as f64, None)
                .1
                .sqrt();
            let idle_end = (drain_time(queued, deal) - busy).max(0.0) / batches;
            doubts.deviation(longest.min(idle_end) * (2.0 * batches).sqrt());
            // The next run may hold a longer task than any seen here. It starts halfway through its batch on average.
            let straggler = self.longest_plausible(queued.times.len() as f64 * growth) * deal.tasks;
            let straggler = if self.repeats_tasks { 0.0 } else { straggler };
            doubts.between(time, time + (straggler - time / batches / 2.0).max(0.0));
        }
    }
}
