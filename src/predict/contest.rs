//! Fits every model, tests each on the largest runs held out, and picks the one to recommend.

use super::evidence::Evidence;
use super::model::{Fitted, MODELS, Model, ModelName, Skip, blend};
use super::statistics::Doubts;

/// A law is believed where it passes this close to more runs than it has coefficients.
const EXACT: f64 = 0.001;
/// The USL is believed within this where the runs show their peak, and within the second where it also foresaw the last.
const NEAR_A_PEAK: f64 = 0.15;
const NEAR: f64 = 0.03;
/// A model of the structure gives way only if it misses by more than this, and by thrice a law's miss.
const TOLERABLE_MISS: f64 = 0.1;

/// A model that cannot take part.
pub struct Skipped {
    pub name: ModelName,
    pub why: Skip,
}

pub struct Entrant<'a> {
    pub name: ModelName,
    pub fitted: Fitted<'a>,
    pub backtest_error: Option<f64>,
    pub is_structural: bool,
    /// It misses the held-out run by much, and by twice as much as its own interval allows.
    is_refuted: bool,
    evidence: Evidence<'a>,
}

impl<'a> Entrant<'a> {
    fn new(model: &Model, evidence: Evidence<'a>) -> Result<Self, Skip> {
        let fitted = (model.fit)(evidence)?;
        let held_out = || {
            let (ranks, time) = evidence.medians().pop()?;
            let earlier = (model.fit)(evidence.without_largest()?).ok()?;
            let predicted = earlier.curve.time(ranks.into());
            let error = Some(predicted / time - 1.0).filter(|error| error.is_finite())?;
            let is_beyond_chance = || {
                let mut doubts = Doubts::about(predicted);
                earlier.curve.doubt(ranks.into(), &mut doubts);
                let (low, high) = doubts.interval();
                !(2.0 * low - predicted..2.0 * high - predicted).contains(&time)
            };
            Some((
                error,
                model.is_structural && error.abs() > TOLERABLE_MISS && is_beyond_chance(),
            ))
        };
        let (backtest_error, is_refuted) = held_out().unzip();
        Ok(Self {
            name: model.name,
            fitted,
            backtest_error,
            is_refuted: is_refuted == Some(true),
            is_structural: model.is_structural,
            evidence,
        })
    }

    /// Every model, in the order of `MODELS`.
    pub fn all(evidence: Evidence<'a>) -> Vec<Result<Self, Skipped>> {
        let enter = |model: &Model| {
            let name = model.name;
            Self::new(model, evidence).map_err(|why| Skipped { name, why })
        };
        MODELS.iter().map(enter).collect()
    }

    /// None where the model has no answer.
    pub fn time(&self, ranks: u32) -> Option<f64> {
        Some(self.fitted.curve.time(ranks.into())).filter(|time| time.is_normal())
    }

    /// The 90% interval around the time on so many ranks.
    pub fn interval(&self, ranks: u32, time: f64) -> (f64, f64) {
        let (evidence, mut doubts) = (&self.evidence, Doubts::about(time));
        self.fitted.curve.doubt(ranks.into(), &mut doubts);
        doubts.deviation(time * evidence.noise());
        let doublings = |from: u32, to: u32| (f64::from(to) / f64::from(from)).log2().max(0.0);
        let outside =
            doublings(evidence.largest(), ranks) + doublings(ranks, evidence.runs[0].ranks);
        if !self.is_structural {
            let (largest, anchor) = (
                evidence.largest(),
                self.time(evidence.largest()).unwrap_or(time),
            );
            let ideal = anchor
                * if evidence.grows() {
                    1.0
                } else {
                    f64::from(largest) / f64::from(ranks)
                };
            let loss = if ranks > largest {
                (time / ideal).ln()
            } else {
                0.0
            };
            blend::reach(&mut doubts, evidence.grows(), outside, loss, 1.0);
            return doubts.interval();
        }
        // A test from a single rank, which shows no overhead at all, says little about a model of the structure.
        if let Some((error, earlier)) = self
            .backtest_error
            .zip(evidence.without_largest().filter(|it| it.largest() > 1))
        {
            let drift =
                error.ln_1p().abs() / doublings(earlier.largest(), evidence.largest()).max(1.0);
            doubts.deviation(time * drift / 2.0 * outside);
        }
        // No small trace shows memory contention, a lower clock rate or a second node.
        let computing = evidence.base().map_or(0.0, |base| base.traced.computing);
        // Nor does a replay show how its own ranks slow each other when they run at once.
        let unseen =
            f64::from(ranks > 1 && evidence.runs.last().is_some_and(|run| run.is_replayed));
        blend::reach(
            &mut doubts,
            evidence.grows(),
            doublings(evidence.largest(), ranks) + unseen,
            0.0,
            computing,
        );
        doubts.interval()
    }

    /// The largest relative miss of a measured time, leaving out the first few.
    fn misfit(&self, skipped: usize) -> f64 {
        let miss = |(ranks, time): (u32, f64)| {
            self.time(ranks)
                .map_or(f64::INFINITY, |own| (own / time - 1.0).abs())
        };
        self.evidence
            .medians()
            .into_iter()
            .skip(skipped)
            .map(miss)
            .fold(0.0, f64::max)
    }

    fn parameter(&self, name: &str) -> Option<f64> {
        self.fitted
            .parameters
            .iter()
            .find(|(own, _)| *own == name)
            .map(|(_, value)| *value)
    }
}

pub fn of_structure<'e, 'a>(entrants: &[&'e Entrant<'a>]) -> Option<&'e Entrant<'a>> {
    [
        ModelName::Threads,
        ModelName::Drain,
        ModelName::OrderStatistics,
    ]
    .iter()
    .find_map(|name| {
        entrants
            .iter()
            .copied()
            .find(|entrant| entrant.name == *name)
    })
}

/// The model of the program's structure where there is a trace, and else a law that the runs leave no doubt of, or the blend.
pub fn recommend<'e, 'a>(
    evidence: &Evidence,
    entrants: &[&'e Entrant<'a>],
) -> Option<&'e Entrant<'a>> {
    let named = |name: ModelName| {
        entrants
            .iter()
            .copied()
            .find(|entrant| entrant.name == name)
    };
    let miss = |entrant: &Entrant| entrant.backtest_error.map(f64::abs);
    if evidence.options.is_shared() {
        return named(ModelName::Nondedicated);
    }
    let (medians, blend) = (evidence.medians(), named(ModelName::Blend));
    let exact = [
        (ModelName::Gustafson, 2, EXACT),
        (ModelName::Amdahl, 2, EXACT),
        (ModelName::Usl, 3, EXACT / 5.0),
    ]
    .into_iter()
    .find_map(|(name, coefficients, most)| {
        named(name).filter(|law| medians.len() > coefficients && law.misfit(0) < most)
    });
    let cost = |&(ranks, time): &(u32, f64)| time / evidence.problem_size(ranks.into());
    let least = medians.iter().map(cost).fold(f64::INFINITY, f64::min);
    let has_peaked = medians.last().map(cost) > Some(least * (1.0 + 2.0 * evidence.noise()));
    let is_supported = |usl: &&Entrant| {
        let foresaw = miss(usl)
            .zip(blend.and_then(miss))
            .is_some_and(|(own, blend)| own < NEAR && own < blend / 3.0);
        let is_near = has_peaked && medians.len() > 3 && usl.misfit(1) < NEAR_A_PEAK
            || foresaw
                && medians.len() > 4
                && usl.misfit(0) < NEAR
                && usl.parameter("kappa_support") >= Some(0.8);
        is_near && usl.parameter("kappa") > Some(0.0)
    };
    let law = exact
        .or(named(ModelName::Usl).filter(is_supported))
        .or(blend);
    let Some(structural) = of_structure(entrants) else {
        return law;
    };
    let is_tested_fairly = evidence.groups().count() > 2;
    let misses = miss(structural)
        .zip(law.and_then(miss))
        .filter(|_| is_tested_fairly);
    if structural.is_refuted && misses.is_some_and(|(own, law)| own > 3.0 * law) {
        law
    } else {
        Some(structural)
    }
}
