//! Order statistics: each phase lasts as long as its slowest task, and the overheads follow their trends.

use super::slowest::{Change, Slowest};
use super::work::Growth;
use super::{Curve, Fit, Fitted, base, fading};
use crate::predict::evidence::{Evidence, TracedRun};
use crate::predict::measure::phased::Phased;
use crate::predict::statistics::{Doubts, share};
use crate::predict::trend::*;
use crate::wording::units::{counted, duration, percent};

/// Parts below this share of the run are not worth a sentence, or a resampling.
const NOTABLE: f64 = 0.003;

const SERIAL: Choices = &[(&CONSTANT, 0.96), (&LINEAR, 0.02), (&SHRINKING, 0.02)];
const LEAD: Choices = &[(&CONSTANT, 0.6), (&SHRINKING, 0.38), (&LINEAR, 0.02)];
const WEAK_LEAD: Choices = &[(&CONSTANT, 0.96), (&LINEAR, 0.04)];
const LASTING: Choices = &[(&CONSTANT, 0.5), (&LEVELLING, 0.33), (&LOGARITHMIC, 0.15), (&LINEAR, 0.02)];
/// What one rank alone does beyond the others may be serial work.
const LONE_LASTING: Choices = &[(&CONSTANT, 0.5), (&LEVELLING, 0.3), (&LOGARITHMIC, 0.1), (&LINEAR, 0.1)];
const VARIATION: Choices = &[(&ROOT, 0.8), (&CONSTANT, 0.15), (&LINEAR, 0.05)];
const WEAK_VARIATION: Choices = &[(&CONSTANT, 0.9), (&ROOT, 0.1)];
const CHAINED: Choices = &[(&LEVELLING, 0.7), (&SHRINKING, 0.26), (&PER_PARTNER, 0.04)];
const WEAK_CHAINED: Choices = &[(&PER_PARTNER, 0.6), (&LEVELLING, 0.4)];
const MESSAGES: Choices = &[
    (&CONSTANT, 0.4),
    (&SLOWLY_SHRINKING, 0.25),
    (&LOGARITHMIC, 0.2),
    (&ROOT, 0.08),
    (&PER_PARTNER, 0.03),
    (&LINEAR, 0.03),
    (&PER_PAIR, 0.01),
];
const COLLECTIVES: Choices = &[
    (&LOGARITHMIC, 0.6),
    (&CONSTANT, 0.15),
    (&ROOT, 0.13),
    (&PER_PARTNER, 0.04),
    (&LINEAR, 0.04),
    (&SLOWLY_SHRINKING, 0.03),
    (&PER_PAIR, 0.01),
];

struct Trends {
    serial: Trend,
    lead: Trend,
    lasting: Trend,
    variation: Trend,
    chained: Trend,
    communication: Trend,
}

impl Trends {
    fn fit(evidence: &Evidence, phased: &Phased) -> Self {
        let pick = |strong, weak| if evidence.options.weak { weak } else { strong };
        let fit = |choices: Choices, noise: f64, part: &dyn Fn(&Phased) -> f64| {
            Trend::fit(choices, evidence.traced().map(|run| (run.ranks, part(&run.traced.phased))), noise)
        };
        // Relative to the work of the base run, so that work which every rank repeats does not dilute it.
        let size = |phased: &Phased| if evidence.options.weak { 1.0 } else { phased.parallel() };
        let variation = |phased: &Phased| phased.typical(|class| class.spread.variation) * size(phased);
        let times = |run: TracedRun| run.traced.phased.typical(|class| class.spread.len() as f64);
        let fewest = evidence.traced().filter(|run| run.ranks > 1.0).map(times).fold(f64::MAX, f64::min);
        let stands_alone = phased.typical(|class| class.has_lone_busy_rank().into()) > 0.5;
        Self {
            serial: fit(SERIAL, 0.15, &|phased| phased.serial),
            lead: fit(pick(LEAD, WEAK_LEAD), 0.15, &Phased::lead),
            lasting: fit(
                if stands_alone && !evidence.options.weak { LONE_LASTING } else { LASTING },
                0.2,
                &|phased| phased.typical(|class| class.factors[0] - 1.0),
            ),
            variation: fit(pick(VARIATION, WEAK_VARIATION), (0.6 / fewest).sqrt().hypot(0.05), &variation),
            chained: fit(pick(CHAINED, WEAK_CHAINED), 0.3, &|phased| phased.chained),
            communication: fit(if phased.is_collective { COLLECTIVES } else { MESSAGES }, 0.25, &|phased| {
                phased.communication
            }),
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
    /// What the base run took beyond the model.
    miss: f64,
}

pub fn fit(evidence: Evidence) -> Fit {
    let base = base(&evidence)?;
    let (phased, is_weak) = (&base.traced.phased, evidence.options.weak);
    if base.traced.queued.as_ref().is_some_and(|queued| queued.master().is_some()) {
        return Err("the run is a task farm, whose workers do not wait for each other; see drain".to_owned());
    }
    let work = |run: TracedRun| {
        // On one rank, serial sections look like any other work.
        let hidden = if run.ranks == 1.0 { phased.serial + phased.lead() } else { 0.0 };
        let own = &run.traced.phased;
        Some(
            (own.parallel() - hidden)
                / if is_weak { own.typical(|class| class.workers as f64).max(1.0) } else { 1.0 },
        )
    };
    let growth = Growth::fit(&evidence, base, share(phased.work_deviation(), phased.parallel()), work);
    let classes = phased.classes.iter().map(Slowest::new).collect();
    let mut model =
        Phases { base, phased, is_weak, classes, trends: Trends::fit(&evidence, phased), growth, miss: 0.0 };
    model.miss = base.elapsed - model.time(base.ranks);
    let (parameters, assumptions) = (model.parameters(), model.assumptions());
    let alone = "one rank shows neither serial sections nor communication, and its phases only hint at how \
                 tasks vary, so the speedup may be far too high; record a run on 4 or more ranks";
    let warnings = Vec::from_iter((base.ranks == 1.0).then(|| alone.to_owned()));
    Ok(Fitted { curve: Box::new(model), parameters, assumptions, warnings })
}

impl Phases<'_> {
    fn divides(&self) -> bool {
        !self.is_weak && self.trends.variation.shape().words == ROOT.words
    }

    fn change(&self, ranks: f64) -> Change {
        let growth = |trend: &Trend| trend.growth(self.base.ranks, ranks);
        let Trends { variation, lasting, lead, .. } = &self.trends;
        let (variation, lasting, lead) = (growth(variation), growth(lasting), growth(lead));
        Change { ranks, is_weak: self.is_weak, divides: self.divides(), variation, lasting, lead }
    }

    fn slowest(&self, change: &Change) -> f64 {
        self.classes.iter().map(|class| class.time(change)).sum()
    }

    fn even(&self, change: &Change) -> f64 {
        self.classes.iter().map(|class| class.even_time(change)).sum()
    }

    /// Waiting for random neighbours follows the deviation of a task, and levels off with their number.
    fn jitter(&self, change: &Change) -> f64 {
        let size = if self.is_weak { 1.0 } else { self.base.ranks / change.ranks };
        let partners = share((LEVELLING.at)(change.ranks), (LEVELLING.at)(self.base.ranks));
        self.phased.jitter * size * change.variation * partners
    }

    /// The parts that only follow a trend. One rank has nobody to wait for.
    fn overheads(&self, ranks: f64) -> [(f64, &Trend); 3] {
        let shared = f64::from(ranks > 1.0 || self.base.ranks == 1.0);
        let Trends { serial, chained, communication, .. } = &self.trends;
        let phased = self.phased;
        [
            (phased.serial, serial),
            (phased.chained * shared, chained),
            (phased.communication * shared, communication),
        ]
    }

    fn parameters(&self) -> Vec<(&'static str, f64)> {
        let (phased, change) = (self.phased, self.change(self.base.ranks));
        vec![
            ("phases", phased.phases() as f64),
            ("serial_s", phased.serial + phased.lead()),
            ("serial_fraction", share(phased.serial + phased.lead(), self.base.traced.work)),
            ("parallel_work_s", phased.parallel()),
            ("task_cv", phased.typical(|class| class.spread.variation)),
            ("task_skewness", phased.typical(|class| class.spread.variation * class.spread.skew_ratio)),
            ("lasting_imbalance", phased.typical(|class| class.factors[0] - 1.0)),
            ("quality", share(phased.slowest - phased.lead(), self.even(&change)).max(1.0)),
            ("dependency_s", phased.chained + phased.jitter),
            ("communication_s", phased.communication),
            ("start_up_s", phased.start_up),
            ("work_growth_per_doubling", self.growth.per_doubling()),
        ]
    }

    fn assumptions(&self) -> Vec<String> {
        let (phased, trends) = (self.phased, &self.trends);
        let variation = percent(phased.typical(|class| class.spread.variation));
        let source = trends.variation.source();
        let law = if self.divides() {
            format!(
                "a rank's work divides into independent pieces, so its mean and variance both shrink, {source}"
            )
        } else {
            trends.variation.sentence("that relative variation")
        };
        let mut sentences = vec![
            format!(
                "each of {} lasts as long as its slowest task; task times vary at random by {variation} on {}",
                counted(phased.phases() as u64, "phase"),
                counted(self.base.ranks as u64, "rank")
            ),
            law,
            self.growth.sentence(if self.is_weak { "each rank's work" } else { "the total work" }),
        ];
        let lasting = phased.typical(|class| class.factors[0] - 1.0);
        if lasting > NOTABLE {
            let part =
                format!("the busiest rank has a lasting {} more work than the mean, which", percent(lasting));
            sentences.push(trends.lasting.sentence(&part));
        }
        let parts = [
            (phased.serial, &trends.serial, "serial work"),
            (phased.lead(), &trends.lead, "work that only the first rank does"),
            (phased.chained, &trends.chained, "waiting in turn within phases"),
            (phased.communication, &trends.communication, "communication"),
        ];
        let notable = parts.into_iter().filter(|(time, ..)| *time > NOTABLE * self.base.elapsed);
        sentences.extend(
            notable.map(|(time, trend, part)| trend.sentence(&format!("{part} ({})", duration(time)))),
        );
        sentences
    }
}

impl Curve for Phases<'_> {
    fn time(&self, ranks: f64) -> f64 {
        let change = self.change(ranks);
        let overheads =
            self.overheads(ranks).map(|(time, trend)| time * trend.growth(self.base.ranks, ranks));
        let added_work = self.even(&change) * (self.growth.factor(ranks) - 1.0);
        let time = self.slowest(&change) + added_work + self.jitter(&change) + overheads.iter().sum::<f64>();
        (time + self.phased.start_up + self.miss * fading(self.base.ranks, ranks)).max(time / 2.0)
    }

    fn doubt(&self, ranks: f64, doubts: &mut Doubts) {
        let (time, change, from) = (self.time(ranks), self.change(ranks), self.base.ranks);
        let notable = self.classes.iter().filter(|class| class.class.work > NOTABLE * self.phased.parallel());
        let moments = |class: &Slowest| {
            let deviation = class.deviation(&change);
            (deviation.powi(2), deviation.powi(3) * class.skewness())
        };
        let (second, third) = notable.map(moments).fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        doubts.skewed_deviation(second.sqrt(), share(third, second.powf(1.5)));
        doubts.deviation(self.jitter(&change) * (1.0 - fading(from, ranks)) / 4.0);
        for (part, trend) in self.overheads(ranks) {
            let [low, high] =
                trend.range(from, ranks).map(|factor| time + part * (factor - trend.growth(from, ranks)));
            doubts.between(low, high);
        }
        let rest = time - self.slowest(&change);
        let mut vary = |trend: &Trend, with: &dyn Fn(f64) -> Change| {
            let [low, high] = trend.range(from, ranks).map(|factor| rest + self.slowest(&with(factor)));
            doubts.between(low, high);
        };
        vary(&self.trends.lasting, &|lasting| Change { lasting, ..change });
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
        self.growth.doubt(ranks, doubts, |factor| time + even * (factor - self.growth.factor(ranks)));
        if from == 1.0 {
            doubts.between(even, if self.is_weak { ranks } else { 1.0 } * self.base.elapsed);
        }
    }
}
