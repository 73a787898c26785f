//! Laws of task times: their moments, their tails, random draws, the longest of k, and fitting.

mod distribution;
mod fit;
mod matrix;
mod maximum;
mod phases;

use std::f64::consts::PI;
use std::fmt;
use std::sync::Arc;

pub(crate) use distribution::pick;
pub use fit::{Candidate, Fits, fit};
use libm::lgamma;
pub(crate) use matrix::MatrixLaw;
pub use maximum::unbiased_max;
pub use phases::{PhaseChoice, Phases};

use crate::error::{
    count, each, non_negative, positive, require, same_length, summing_to_one, within,
};
use crate::numeric::{dot, moments_of};
use crate::{Error, Moments, Result};

/// The law of a task's time. Its mean is positive and finite.
#[derive(Clone, Debug)]
pub struct Law {
    pub(crate) kind: Kind,
    moments: Moments,
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Deterministic,
    Exponential,
    Uniform {
        low: f64,
        high: f64,
    },
    PowerTail {
        alpha: f64,
        scale: f64,
    },
    Lognormal {
        mu: f64,
        sigma: f64,
    },
    Weibull {
        shape: f64,
        scale: f64,
    },
    Gamma {
        shape: f64,
        scale: f64,
    },
    Hyperexponential {
        probs: Vec<f64>,
        means: Vec<f64>,
    },
    /// An Erlang law that skips its first stage with the chance `skip`.
    MixedErlang {
        stages: f64,
        skip: f64,
        rate: f64,
    },
    Matrix(Arc<MatrixLaw>),
    /// The sample, sorted.
    Empirical(Arc<[f64]>),
}

pub(crate) fn open_probability(probability: f64) -> Result<f64> {
    require(
        (0.0..1.0).contains(&probability),
        "probability",
        "0 or more and below 1",
        probability,
    )
}

fn sorted(sample: &[f64]) -> Result<Vec<f64>> {
    each("sample", sample, non_negative)?;
    let mut sorted = sample.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    Ok(sorted)
}

impl Law {
    fn new(kind: Kind, mean: f64, variance: f64) -> Result<Self> {
        Ok(Self {
            kind,
            moments: Moments {
                mean: positive("mean", mean)?,
                variance,
            },
        })
    }

    /// Every task takes the same time.
    pub fn deterministic(mean: f64) -> Result<Self> {
        Self::new(Kind::Deterministic, mean, 0.0)
    }

    pub fn exponential(mean: f64) -> Result<Self> {
        Self::new(Kind::Exponential, mean, mean * mean)
    }

    pub fn uniform(low: f64, high: f64) -> Result<Self> {
        require(
            positive("high", high)? >= non_negative("low", low)?,
            "high",
            "at least low",
            high,
        )?;
        let kind = if low == high {
            Kind::Deterministic
        } else {
            Kind::Uniform { low, high }
        };
        Self::new(kind, (low + high) / 2.0, (high - low).powi(2) / 12.0)
    }

    /// P(time > t) = (s/(t + s))^α with s = (α − 1) × mean. The variance is infinite for α ≤ 2.
    pub fn power_tail(mean: f64, alpha: f64) -> Result<Self> {
        positive(
            "alpha",
            require(alpha > 1.0, "alpha", "greater than 1", alpha)?,
        )?;
        let variance = if alpha > 2.0 {
            mean * mean * alpha / (alpha - 2.0)
        } else {
            f64::INFINITY
        };
        Self::new(
            Kind::PowerTail {
                alpha,
                scale: (alpha - 1.0) * mean,
            },
            mean,
            variance,
        )
    }

    /// `mu` and `sigma` are the mean and the standard deviation of the time's logarithm.
    pub fn lognormal(mu: f64, sigma: f64) -> Result<Self> {
        within("mu", mu, -100.0, 100.0)?;
        let spread = within("sigma", sigma, 0.0, 15.0)?.powi(2);
        let mean = (mu + spread / 2.0).exp();
        let kind = if spread == 0.0 {
            Kind::Deterministic
        } else {
            Kind::Lognormal { mu, sigma }
        };
        Self::new(kind, mean, mean * mean * spread.exp_m1())
    }

    pub fn weibull(shape: f64, scale: f64) -> Result<Self> {
        let x = 1.0 / within("shape", shape, 0.02, 1e12)?;
        let mean = positive("scale", scale)? * lgamma(1.0 + x).exp();
        // The difference of logarithms cancels for a narrow law, where its series takes over.
        let series =
            x * x * (PI * PI / 6.0 - x * (2.404_113_806_319_188 - x * 3.788_131_317_988_984));
        let ln_ratio = if x < 1e-4 {
            series
        } else {
            lgamma(1.0 + 2.0 * x) - 2.0 * lgamma(1.0 + x)
        };
        let kind = if shape == 1.0 {
            Kind::Exponential
        } else {
            Kind::Weibull { shape, scale }
        };
        Self::new(kind, mean, mean * mean * ln_ratio.exp_m1())
    }

    pub fn gamma(shape: f64, scale: f64) -> Result<Self> {
        let mean =
            within("shape", positive("shape", shape)?, 1e-18, 1e18)? * positive("scale", scale)?;
        Self::new(
            if shape == 1.0 {
                Kind::Exponential
            } else {
                Kind::Gamma { shape, scale }
            },
            mean,
            mean * scale,
        )
    }

    /// A sum of equal exponential stages: the gamma law with a whole shape.
    pub fn erlang(stages: u64, mean: f64) -> Result<Self> {
        let stages = count("stages", stages)?;
        Self::gamma(stages, positive("mean", mean)? / stages)
    }

    /// With the chance `probs[i]`, an exponential time of mean `means[i]`.
    pub fn hyperexponential(probs: &[f64], means: &[f64]) -> Result<Self> {
        each("probs", probs, crate::error::fraction)?;
        each("means", means, positive)?;
        same_length("means", means.len(), "probs", probs.len())?;
        let probs = summing_to_one("probs", probs)?;
        let mean = dot(&probs, means);
        let second: f64 = probs
            .iter()
            .zip(means)
            .map(|(chance, mean)| 2.0 * chance * mean * mean)
            .sum();
        Self::new(
            Kind::Hyperexponential {
                probs,
                means: means.to_vec(),
            },
            mean,
            second - mean * mean,
        )
    }

    /// P(time > t) = p·exp(−tB)·1, where `rates` holds the rows of B, minus the usual sub-generator.
    pub fn matrix_exponential(entry: &[f64], rates: &[Vec<f64>]) -> Result<Self> {
        let (law, moments) = MatrixLaw::new(entry, rates)?;
        Self::new(Kind::Matrix(Arc::new(law)), moments.mean, moments.variance)
    }

    /// Draws from measured times, with replacement.
    pub fn empirical(sample: &[f64]) -> Result<Self> {
        let sorted = sorted(sample)?;
        let Moments { mean, variance } = moments_of(&sorted);
        if mean == 0.0 {
            return Err(Error::new("sample", "must have a time greater than 0"));
        }
        Self::new(Kind::Empirical(sorted.into()), mean, variance)
    }

    pub fn mean(&self) -> f64 {
        self.moments.mean
    }

    /// Infinite for a power tail with α ≤ 2.
    pub fn variance(&self) -> f64 {
        self.moments.variance
    }

    /// The family, such as `gamma`.
    pub fn name(&self) -> &'static str {
        match self.kind {
            Kind::Deterministic => "deterministic",
            Kind::Exponential => "exponential",
            Kind::Uniform { .. } => "uniform",
            Kind::PowerTail { .. } => "power_tail",
            Kind::Lognormal { .. } => "lognormal",
            Kind::Weibull { .. } => "weibull",
            Kind::Gamma { .. } => "gamma",
            Kind::Hyperexponential { .. } => "hyperexponential",
            Kind::MixedErlang { .. } => "phase_type",
            Kind::Matrix(_) => "matrix_exponential",
            Kind::Empirical(_) => "empirical",
        }
    }

    /// The numbers that define the law within its family. Laws given by lists report their first two moments.
    pub fn parameters(&self) -> Vec<(&'static str, f64)> {
        let mean = ("mean", self.mean());
        match self.kind {
            Kind::Deterministic | Kind::Exponential => vec![mean],
            Kind::Uniform { low, high } => vec![("low", low), ("high", high)],
            Kind::PowerTail { alpha, .. } => vec![("alpha", alpha), mean],
            Kind::Lognormal { mu, sigma } => vec![("mu", mu), ("sigma", sigma)],
            Kind::Weibull { shape, scale } | Kind::Gamma { shape, scale } => {
                vec![("shape", shape), ("scale", scale)]
            }
            _ => vec![("scv", self.variance() / self.mean().powi(2)), mean],
        }
    }
}

impl fmt::Display for Law {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded =
            |value: f64| crate::error::shown(format!("{value:.3e}").parse().unwrap_or(value));
        let parameters = self
            .parameters()
            .into_iter()
            .map(|(name, value)| format!("{name} {}", rounded(value)));
        write!(
            out,
            "{} ({})",
            self.name().replace('_', "-"),
            parameters.collect::<Vec<_>>().join(", ")
        )
    }
}
