//! Order statistics: each phase lasts as long as its slowest task, and the overheads follow their trends.

mod assumptions;

use super::exchange::Scaled;
use super::pieces::GrowingPiece;
use super::slowest::{Change, Slowest};
use super::work::Growth;
use super::{Cause, Curve, Fit, Fitted, Loss, Skip, base, blocks, fading, grid};
use crate::predict::caveat::OfFit;
use crate::predict::evidence::{Evidence, TracedRun};
use crate::predict::measure::communication::{Exchange, Shape};
use crate::predict::measure::pattern::Pattern;
use crate::predict::measure::phased::Phased;
use crate::predict::statistics::{Doubts, share};
use crate::predict::trend::*;

/// Parts below this share of the run are not worth an assumption, or a resampling.
const NOTABLE: f64 = 0.003;

const SERIAL: Choices = &[(&CONSTANT, 0.96), (&LINEAR, 0.02), (&SHRINKING, 0.02)];
const LEAD: Choices = &[(&CONSTANT, 0.6), (&SHRINKING, 0.38), (&LINEAR, 0.02)];
const WEAK_LEAD: Choices = &[(&CONSTANT, 0.96), (&LINEAR, 0.04)];
const LASTING: Choices = &[
    (&CONSTANT, 0.5),
    (&LEVELLING, 0.33),
    (&LOGARITHMIC, 0.15),
    (&LINEAR, 0.02),
];
/// What one rank alone does beyond the others may be serial work.
const LONE_LASTING: Choices = &[
    (&CONSTANT, 0.5),
    (&LEVELLING, 0.3),
    (&LOGARITHMIC, 0.1),
    (&LINEAR, 0.1),
];
const VARIATION: Choices = &[(&ROOT, 0.8), (&CONSTANT, 0.15), (&LINEAR, 0.05)];
const WEAK_VARIATION: Choices = &[(&CONSTANT, 0.9), (&ROOT, 0.1)];
const CHAINED: Choices = &[(&LEVELLING, 0.7), (&SHRINKING, 0.26), (&PER_PARTNER, 0.04)];
const WEAK_CHAINED: Choices = &[(&PER_PARTNER, 0.6), (&LEVELLING, 0.4)];

struct Trends {
    serial: Trend,
    lead: Trend,
    lasting: Trend,
    variation: Trend,
    chained: Trend,
}

/// Those of the grid in which the ranks send to their neighbours.
fn dimensions(phased: &Phased) -> Option<u32> {
    phased
        .exchanges
        .iter()
        .find_map(|exchange| match exchange.shape {
            Shape::Messages(Pattern::Grid { dimensions, .. }) => Some(dimensions),
            _ => None,
        })
}

/// Waiting in turn on a grid is most likely a wave that passes through it.
fn chained_forms(phased: &Phased, is_weak: bool) -> Vec<(Form, f64)> {
    let waves = dimensions(phased)
        .filter(|&dimensions| dimensions > 1)
        .map(|it| (grid::fill(it, is_weak), 3.0));
    with_powers(
        waves
            .into_iter()
            .chain(forms(if is_weak { WEAK_CHAINED } else { CHAINED }))
            .collect(),
        0.1,
    )
}

impl Trends {
    fn fit(evidence: &Evidence, phased: &Phased) -> Self {
        let pick = |strong, weak| if evidence.options.weak { weak } else { strong };
        let fit = |choices: Choices, noise: f64, part: &dyn Fn(&Phased) -> f64| {
            Trend::fit(
                choices,
                evidence
                    .traced()
                    .map(|run| (run.ranks, part(&run.traced.phased))),
                noise,
            )
        };
        // Relative to the work of the base run, so that work which every rank repeats does not dilute it.
        let size = |phased: &Phased| {
            if evidence.options.weak {
                1.0
            } else {
                phased.parallel()
            }
        };
        let variation =
            |phased: &Phased| phased.typical(|class| class.spread.variation) * size(phased);
        let times = |run: TracedRun| run.traced.phased.typical(|class| class.spread.len() as f64);
        let fewest = evidence
            .traced()
            .filter(|run| run.ranks > 1.0)
            .map(times)
            .fold(f64::MAX, f64::min);
        let stands_alone = phased.typical(|class| class.has_lone_busy_rank().into()) > 0.5;
        Self {
            serial: fit(SERIAL, 0.15, &|phased| phased.serial),
            lead: fit(pick(LEAD, WEAK_LEAD), 0.15, &Phased::lead),
            lasting: fit(
                if stands_alone && !evidence.options.weak {
                    LONE_LASTING
                } else {
                    LASTING
                },
                0.2,
                &|phased| phased.typical(|class| class.factors[0] - 1.0),
            ),
            variation: fit(
                pick(VARIATION, WEAK_VARIATION),
                (0.6 / fewest).sqrt().hypot(0.05),
                &variation,
            ),
            chained: Trend::among(
                chained_forms(phased, evidence.options.weak),
                evidence
                    .traced()
                    .map(|run| (run.ranks, run.traced.phased.chained)),
                0.3,
            ),
        }
    }
}

struct Phases<'a> {
    base: TracedRun<'a>,
    phased: &'a Phased,
    is_weak: bool,
    classes: Vec<Slowest<'a>>,
    trends: Trends,
    growth: Growth,
    pieces: Vec<GrowingPiece>,
    exchanges: Vec<Scaled<'a>>,
    /// What the base run took beyond the model.
    miss: f64,
}

pub fn fit<'a>(evidence: Evidence<'a>) -> Fit<'a> {
    let base = base(&evidence)?;
    let (phased, is_weak) = (&base.traced.phased, evidence.options.weak);
    if base
        .traced
        .queued
        .as_ref()
        .is_some_and(|queued| queued.master().is_some())
    {
        return Err(Skip::IsTaskFarm);
    }
    let pieces = GrowingPiece::all(&evidence, base, dimensions(phased));
    let work = |run: TracedRun| {
        // On one rank, serial sections look like any other work.
        let hidden = if run.ranks == 1.0 {
            phased.serial + phased.lead()
        } else {
            0.0
        };
        let own = &run.traced.phased;
        Some(
            (own.parallel() - hidden - pieces.iter().map(|piece| piece.work_in(run)).sum::<f64>())
                .max(0.0)
                / if is_weak {
                    own.typical(|class| class.workers as f64).max(1.0)
                } else {
                    1.0
                },
        )
    };
    let apart = pieces.iter().map(|piece| piece.work(base.ranks)).sum();
    let growth = Growth::fit(
        &evidence,
        base,
        share(phased.work_deviation(), phased.parallel()),
        apart,
        work,
    );
    let classes = phased.classes.iter().map(Slowest::new).collect();
    let mut model = Phases {
        base,
        phased,
        is_weak,
        classes,
        trends: Trends::fit(&evidence, phased),
        growth,
        pieces,
        exchanges: Vec::new(),
        miss: 0.0,
    };
    let scaled = |it: &'a Exchange| {
        Scaled::fit(
            &evidence,
            it,
            base.ranks,
            it.share * phased.communication,
            |ranks| model.filling(ranks),
        )
    };
    model.exchanges = phased.exchanges.iter().map(scaled).collect();
    model.miss = base.elapsed - model.time(base.ranks);
    let mut warnings = Vec::new();
    if base.ranks == 1.0 {
        warnings.push(OfFit::OneRank);
    }
    if let Some((count, _)) = model.blocks() {
        warnings.push(OfFit::WholeBlocks { count });
    }
    Ok(Fitted {
        parameters: model.parameters(),
        assumptions: model.assumptions(),
        curve: Box::new(model),
        warnings,
    })
}

impl Phases<'_> {
    fn divides(&self) -> bool {
        !self.is_weak && self.trends.variation.shape().course == Course::Root
    }

    fn change(&self, ranks: f64) -> Change {
        let growth = |trend: &Trend| trend.growth(self.base.ranks, ranks);
        let Trends {
            variation,
            lasting,
            lead,
            ..
        } = &self.trends;
        let (variation, lasting, lead) = (growth(variation), growth(lasting), growth(lead));
        Change {
            ranks,
            is_weak: self.is_weak,
            divides: self.divides(),
            variation,
            lasting,
            lead,
        }
    }

    fn slowest(&self, change: &Change) -> f64 {
        self.classes.iter().map(|class| class.time(change)).sum()
    }

    fn even(&self, change: &Change) -> f64 {
        self.classes
            .iter()
            .map(|class| class.even_time(change))
            .sum()
    }

    /// Waiting for random neighbours follows the deviation of a task, and levels off with their number.
    fn jitter(&self, change: &Change) -> f64 {
        let size = if self.is_weak {
            1.0
        } else {
            self.base.ranks / change.ranks
        };
        let partners = share(
            (LEVELLING.at)(change.ranks),
            (LEVELLING.at)(self.base.ranks),
        );
        self.phased.jitter * size * change.variation * partners
    }

    /// The number of whole blocks that the work seems to come in, and the time of each over the run.
    fn blocks(&self) -> Option<(f64, f64)> {
        let class = self.phased.classes.first().filter(|_| !self.is_weak)?;
        blocks::count(class).map(|count| (count, class.work / count))
    }

    /// By how much the filling of a pipeline lengthens the chain of messages on the path, against the base run.
    fn filling(&self, ranks: f64) -> f64 {
        let stages = |ranks: f64| {
            let waiting = self.phased.chained * self.trends.chained.growth(self.base.ranks, ranks);
            1.0 + share(waiting, self.even(&self.change(ranks)))
        };
        let is_wave =
            dimensions(self.phased).is_some() && self.phased.chained > 0.03 * self.base.elapsed;
        if is_wave {
            stages(ranks) / stages(self.base.ranks)
        } else {
            1.0
        }
    }

    /// The work that more ranks add to each rank: by the growth of all of it, and by each piece that has its own.
    fn added_work(&self, change: &Change) -> (f64, Vec<f64>) {
        let for_each = share(self.even(change), self.phased.parallel());
        let pooled = self.phased.parallel()
            - self
                .pieces
                .iter()
                .map(|it| it.work(self.base.ranks))
                .sum::<f64>();
        let pieces = self
            .pieces
            .iter()
            .map(|piece| for_each * (piece.work(change.ranks) - piece.work(self.base.ranks)));
        (
            for_each * pooled.max(0.0) * (self.growth.factor(change.ranks) - 1.0),
            pieces.collect(),
        )
    }

    fn communication(&self, ranks: f64) -> impl Iterator<Item = (&Scaled<'_>, f64)> {
        let exchanges = self
            .exchanges
            .iter()
            .filter(move |_| ranks > 1.0 || self.base.ranks == 1.0);
        exchanges.map(move |exchange| (exchange, exchange.time(ranks, |ranks| self.filling(ranks))))
    }

    /// The parts that only follow a trend. One rank has nobody to wait for.
    fn overheads(&self, ranks: f64) -> [(f64, &Trend); 2] {
        let shared = f64::from(ranks > 1.0 || self.base.ranks == 1.0);
        let Trends {
            serial, chained, ..
        } = &self.trends;
        let phased = self.phased;
        [(phased.serial, serial), (phased.chained * shared, chained)]
    }
}

impl Curve for Phases<'_> {
    fn time(&self, ranks: f64) -> f64 {
        let change = self.change(ranks);
        let overheads = self
            .overheads(ranks)
            .map(|(time, trend)| time * trend.growth(self.base.ranks, ranks));
        let (pooled, pieces) = self.added_work(&change);
        let added_work = pooled
            + pieces.iter().sum::<f64>()
            + self.communication(ranks).map(|(_, time)| time).sum::<f64>();
        let time = self.slowest(&change)
            + added_work
            + self.jitter(&change)
            + overheads.iter().sum::<f64>();
        (time + self.phased.start_up + self.miss * fading(self.base.ranks, ranks)).max(time / 2.0)
    }

    fn losses(&self, ranks: f64) -> Vec<Loss> {
        let change = self.change(ranks);
        let [serial, chained] = self
            .overheads(ranks)
            .map(|(time, trend)| time * trend.growth(self.base.ranks, ranks));
        let lead = self.phased.lead() * change.lead;
        let imbalance = self.slowest(&change) - self.even(&change) - lead + self.jitter(&change);
        let (pooled, added_by_piece) = self.added_work(&change);
        let mut losses = vec![
            Loss::new(Cause::SerialWork, serial + lead),
            Loss::new(Cause::WaitingInTurn, chained),
            Loss::new(Cause::SlowestRank, imbalance),
            Loss::new(Cause::GrowingWork, pooled),
            Loss::new(Cause::StartAndEnd, self.phased.start_up),
        ];
        for (piece, added) in self.pieces.iter().zip(added_by_piece) {
            let time_s = added + piece.work(self.base.ranks) / ranks;
            losses.push(Loss::new(piece.cause(), time_s));
        }
        for (exchange, time_s) in self.communication(ranks) {
            losses.push(Loss::new(exchange.cause(), time_s));
        }
        losses
    }

    fn doubt(&self, ranks: f64, doubts: &mut Doubts) {
        let (time, change, from) = (self.time(ranks), self.change(ranks), self.base.ranks);
        let notable = self
            .classes
            .iter()
            .filter(|class| class.class.work > NOTABLE * self.phased.parallel());
        let moments = |class: &Slowest| {
            let deviation = class.deviation(&change);
            (deviation.powi(2), deviation.powi(3) * class.skewness())
        };
        let (second, third) = notable
            .map(moments)
            .fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        doubts.skewed_deviation(second.sqrt(), share(third, second.powf(1.5)));
        doubts.deviation(self.jitter(&change) * (1.0 - fading(from, ranks)) / 4.0);
        for (part, trend) in self.overheads(ranks) {
            let [low, high] = trend
                .range(from, ranks)
                .map(|factor| time + part * (factor - trend.growth(from, ranks)));
            doubts.between(low, high);
        }
        for (exchange, part) in self.communication(ranks) {
            exchange.ranges(ranks).for_each(|[low, high]| {
                doubts.between(time + part * (low - 1.0), time + part * (high - 1.0))
            });
        }
        self.added_work(&change)
            .1
            .into_iter()
            .for_each(|added| doubts.deviation(added.abs() / 5.0));
        if let Some((count, each)) = self.blocks() {
            doubts.between(
                time,
                time + (1.1 * each * (count / ranks).ceil() - self.slowest(&change)).max(0.0),
            );
        }
        let rest = time - self.slowest(&change);
        let mut vary = |trend: &Trend, with: &dyn Fn(f64) -> Change| {
            let [low, high] = trend
                .range(from, ranks)
                .map(|factor| rest + self.slowest(&with(factor)));
            doubts.between(low, high);
        };
        vary(&self.trends.lasting, &|lasting| Change {
            lasting,
            ..change
        });
        vary(&self.trends.lead, &|lead| Change { lead, ..change });
        if self.trends.variation.is_fitted {
            let is_as_fitted = |variation| change.divides && variation == change.variation;
            vary(&self.trends.variation, &|variation| Change {
                variation,
                divides: is_as_fitted(variation),
                ..change
            });
        }
        let even = self.even(&change);
        self.growth.doubt(ranks, doubts, |factor| {
            time + even * (factor - self.growth.factor(ranks))
        });
        if from == 1.0 {
            doubts.between(
                even,
                if self.is_weak { ranks } else { 1.0 } * self.base.elapsed,
            );
        }
    }
}
