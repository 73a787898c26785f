//! Work that grows with the ranks, because each repeats some of it or because they slow each other.

use crate::predict::assumption::{Assumption, Work, WorkChange};
use crate::predict::evidence::{Evidence, TracedRun};
use crate::predict::statistics::{Doubts, Z_90, share, variance};
use crate::predict::trend::{LINEAR, LOGARITHMIC, PER_PAIR, WorkGrowth};

/// Where no growth was measured, the interval allows this much for each doubling of the ranks.
const UNSEEN_GROWTH: f64 = 0.02;
/// The least deviation of a run's work that is put down to the machine.
const LEAST_NOISE: f64 = 0.003;

pub struct Growth {
    line: WorkGrowth,
    ranks: f64,
    work: f64,
}

impl Growth {
    /// `work` gives a run's parallel work, for each worker under weak scaling. `chance` is the relative
    /// deviation that random task times give it. `apart` is the base run's work in pieces that are known to grow.
    pub fn fit(
        evidence: &Evidence,
        base: TracedRun,
        chance: f64,
        apart: f64,
        work: impl Fn(TracedRun) -> Option<f64>,
    ) -> Self {
        let points: Vec<_> = evidence
            .traced()
            .filter_map(|run| Some((run.ranks, work(run)?)))
            .collect();
        let own = work(base).unwrap_or(0.0);
        let others = evidence.traced().filter(|run| run.ranks != base.ranks);
        let chance = others
            .map(|run| paired_noise(base, run).unwrap_or(chance).min(chance))
            .fold(0.0, f64::max);
        let repeats = if evidence.runs.len() > evidence.groups().count() {
            evidence.noise()
        } else {
            0.0
        };
        let shapes = if evidence.options.weak {
            [&LOGARITHMIC, &LINEAR]
        } else {
            [&LINEAR, &LOGARITHMIC]
        };
        let noise = own * chance.max(repeats).max(LEAST_NOISE);
        Self {
            line: WorkGrowth::fit(
                &[shapes[0], shapes[1], &PER_PAIR],
                &points,
                noise,
                apart > 3.0 * noise,
            ),
            ranks: base.ranks,
            work: own,
        }
    }

    /// The work on so many ranks over that of the base run.
    pub fn factor(&self, ranks: f64) -> f64 {
        self.factor_with(self.line.slope, ranks)
    }

    fn factor_with(&self, slope: f64, ranks: f64) -> f64 {
        (1.0 + share(self.line.added(slope, self.ranks, ranks), self.work)).max(0.1)
    }

    /// `time` is that of the run if its work grows by a given factor.
    pub fn doubt(&self, ranks: f64, doubts: &mut Doubts, time: impl Fn(f64) -> f64) {
        let WorkGrowth {
            slope,
            slope_deviation,
            ..
        } = self.line;
        let [low, high] = if slope > 0.0 {
            // The form of the growth is a guess too.
            let margin = (Z_90 * slope_deviation).hypot(slope / 3.0);
            [slope - margin, slope + margin].map(|slope| self.factor_with(slope, ranks))
        } else {
            [1.0, 1.0 + UNSEEN_GROWTH * (ranks / self.ranks).log2().abs()]
                .map(|more| more * self.factor(ranks))
        };
        doubts.between(time(low), time(high));
    }

    /// The share by which the work grows when the base run's ranks are doubled.
    pub fn per_doubling(&self) -> f64 {
        self.factor(2.0 * self.ranks) - 1.0
    }

    pub fn assumption(&self, work: Work) -> Assumption {
        let growth = if !self.line.is_fitted {
            WorkChange::Unseen
        } else if self.line.slope > 0.0 {
            WorkChange::Grows {
                course: self.line.shape.course,
                share: self.per_doubling(),
                ranks: self.ranks as u32,
            }
        } else {
            WorkChange::WithinNoise
        };
        Assumption::Growth { work, growth }
    }
}

/// Runs that repeat the same tasks differ by much less than the tasks' own randomness suggests.
fn paired_noise(a: TracedRun, b: TracedRun) -> Option<f64> {
    let (a, b) = (&a.traced.phased.stretches, &b.traced.phased.stretches);
    let (a_sum, b_sum) = (a.iter().sum::<f64>(), b.iter().sum::<f64>());
    let gaps: Vec<_> = a
        .iter()
        .zip(b)
        .map(|(a, b)| share(*a, a_sum) - share(*b, b_sum))
        .collect();
    (a.len() == b.len() && a.len() >= 8).then(|| (variance(&gaps) * gaps.len() as f64 / 2.0).sqrt())
}
