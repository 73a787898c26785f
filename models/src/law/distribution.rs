//! Tails, quantiles and random draws.

use std::f64::consts::SQRT_2;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, Gamma, StandardNormal};

use super::{Kind, Law, open_probability};
use crate::Result;
use crate::numeric::first_where;
use crate::numeric::special::incomplete_gamma;

/// An index drawn with the given weights, which add up to `total`.
pub(crate) fn pick(weights: impl Iterator<Item = f64>, total: f64, random: &mut SmallRng) -> usize {
    let (mut left, mut picked) = (random.random::<f64>() * total, 0);
    for (index, weight) in weights.enumerate().filter(|(_, weight)| *weight > 0.0) {
        (left, picked) = (left - weight, index);
        if left < 0.0 {
            break;
        }
    }
    picked
}

impl Law {
    /// The chance that a task takes longer than `time`.
    pub fn survival(&self, time: f64) -> f64 {
        if time < 0.0 || time.is_nan() {
            return 1.0;
        }
        let chance = match &self.kind {
            Kind::Deterministic => f64::from(time < self.mean()),
            Kind::Exponential => (-time / self.mean()).exp(),
            Kind::Uniform { low, high } => (high - time) / (high - low),
            Kind::PowerTail { alpha, scale } => (-alpha * (time / scale).ln_1p()).exp(),
            Kind::Lognormal { mu, sigma } => libm::erfc((time.ln() - mu) / (sigma * SQRT_2)) / 2.0,
            Kind::Weibull { shape, scale } => (-(time / scale).powf(*shape)).exp(),
            Kind::Gamma { shape, scale } => incomplete_gamma(*shape, time / scale).1,
            Kind::Hyperexponential { probs, means } => probs
                .iter()
                .zip(means)
                .map(|(chance, mean)| chance * (-time / mean).exp())
                .sum(),
            Kind::MixedErlang { stages, skip, rate } => {
                let after = |stages: f64| incomplete_gamma(stages, time * rate).1;
                (1.0 - skip) * after(*stages) + skip * after(stages - 1.0)
            }
            Kind::Matrix(law) => law.survival(time),
            Kind::Empirical(sorted) => {
                (sorted.len() - sorted.partition_point(|&x| x <= time)) as f64 / sorted.len() as f64
            }
        };
        chance.clamp(0.0, 1.0)
    }

    /// The time within which a task ends with the given chance.
    pub fn quantile(&self, probability: f64) -> Result<f64> {
        self.max_quantile(1, probability)
    }

    /// The time within which all of `tasks` independent tasks end with the given chance.
    pub fn max_quantile(&self, tasks: u64, probability: f64) -> Result<f64> {
        let later =
            -(open_probability(probability)?.ln() / crate::error::count("k", tasks)?).exp_m1();
        // The margin keeps rounding from passing over a step of a sample's distribution.
        let later = (later * (1.0 + 4.0 * f64::EPSILON)).min(1.0 - f64::EPSILON);
        Ok(first_where(0.0, f64::MAX, |time| {
            self.survival(time) <= later
        }))
    }

    /// Endless independent task times. The same seed gives the same times.
    pub fn draws(&self, seed: u64) -> impl Iterator<Item = f64> + '_ {
        let mut random = SmallRng::seed_from_u64(seed);
        std::iter::repeat_with(move || self.draw(&mut random))
    }

    pub(crate) fn draw(&self, random: &mut SmallRng) -> f64 {
        let exponential = |random: &mut SmallRng| random.sample::<f64, _>(Exp1);
        let gamma = |shape: f64, random: &mut SmallRng| {
            Gamma::new(shape, 1.0).map_or(shape, |law| random.sample(law))
        };
        match &self.kind {
            Kind::Deterministic => self.mean(),
            Kind::Exponential => self.mean() * exponential(random),
            Kind::Uniform { low, high } => low + (high - low) * random.random::<f64>(),
            Kind::PowerTail { alpha, scale } => scale * (exponential(random) / alpha).exp_m1(),
            Kind::Lognormal { mu, sigma } => {
                (mu + sigma * random.sample::<f64, _>(StandardNormal)).exp()
            }
            Kind::Weibull { shape, scale } => scale * exponential(random).powf(1.0 / shape),
            Kind::Gamma { shape, scale } => scale * gamma(*shape, random),
            Kind::Hyperexponential { probs, means } => {
                means[pick(probs.iter().copied(), 1.0, random)] * exponential(random)
            }
            Kind::MixedErlang { stages, skip, rate } => {
                gamma(stages - f64::from(random.random::<f64>() < *skip), random) / rate
            }
            Kind::Matrix(law) => law.time_with_survival(1.0 - random.random::<f64>()),
            Kind::Empirical(sorted) => sorted[random.random_range(0..sorted.len())],
        }
    }

    /// Roughly how many plain draws one draw of this law costs.
    pub(crate) fn draw_cost(&self) -> f64 {
        match &self.kind {
            Kind::Matrix(law) => 8.0 + law.phases.entry.len().pow(2) as f64 / 4.0,
            Kind::Hyperexponential { probs, .. } => 1.0 + probs.len() as f64 / 50.0,
            _ => 1.0,
        }
    }
}
