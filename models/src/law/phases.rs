//! Phase-type laws: fitting one to moments, and writing a law as a vector and a matrix.

use super::{Kind, Law};
use crate::error::{positive, require, shown, within};
use crate::{Error, Result};

/// The matrix is dense, so it is written out only up to this size.
const MOST_WRITTEN_PHASES: f64 = 1000.0;

/// A law as P(time > t) = `entry`·exp(−t·`rates`)·1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Phases {
    pub entry: Vec<f64>,
    pub rates: Vec<Vec<f64>>,
}

/// What fixes the spare parameter of two exponential branches, when the scv is above 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum PhaseChoice {
    /// Each branch gives half of the mean.
    #[default]
    BalancedMeans,
    /// The chance of the slow branch.
    SlowChance(f64),
    /// The raw third moment.
    ThirdMoment(f64),
}

impl Law {
    /// The phase-type law with this mean and squared coefficient of variation (variance / mean²).
    pub fn phase_type(mean: f64, scv: f64, choice: PhaseChoice) -> Result<Self> {
        positive("mean", mean)?;
        within("scv", positive("scv", scv)?, 1e-15, 1e15)?;
        if scv > 1.0 {
            let (probs, means) = two_branches(mean, scv, choice)?;
            return Self::hyperexponential(&probs, &means.map(|relative| relative * mean));
        }
        let stages = (1.0 / scv - 1e-9).ceil();
        if stages <= 1.0 {
            return Self::exponential(mean);
        }
        let root = (stages * (1.0 + scv - stages * scv)).max(0.0).sqrt();
        let skip = ((stages * scv - root) / (1.0 + scv)).clamp(0.0, 1.0);
        // An exact Erlang law should not gain a second branch from rounding.
        let skip = if skip < 1e-14 { 0.0 } else { skip };
        Self::new(
            Kind::MixedErlang {
                stages,
                skip,
                rate: (stages - skip) / mean,
            },
            mean,
            scv * mean * mean,
        )
    }

    /// The law as phases. `None` if it is not matrix-exponential, or has more than 1,000 phases.
    pub fn phases(&self) -> Option<Phases> {
        let square = |size: usize, cell: &dyn Fn(usize, usize) -> f64| {
            (0..size)
                .map(|i| (0..size).map(|j| cell(i, j)).collect())
                .collect()
        };
        let erlang = |stages: f64, skip: f64, rate: f64| {
            (stages.fract() == 0.0 && stages <= MOST_WRITTEN_PHASES).then(|| Phases {
                entry: [1.0 - skip, skip]
                    .into_iter()
                    .chain(std::iter::repeat(0.0))
                    .take(stages as usize)
                    .collect(),
                rates: square(stages as usize, &|i, j| {
                    rate * (f64::from(j == i) - f64::from(j == i + 1))
                }),
            })
        };
        match &self.kind {
            Kind::Exponential => erlang(1.0, 0.0, 1.0 / self.mean()),
            Kind::Gamma { shape, scale } => erlang(*shape, 0.0, 1.0 / scale),
            Kind::MixedErlang { stages, skip, rate } => erlang(*stages, *skip, *rate),
            Kind::Hyperexponential { probs, means }
                if probs.len() as f64 <= MOST_WRITTEN_PHASES =>
            {
                Some(Phases {
                    entry: probs.clone(),
                    rates: square(probs.len(), &|i, j| f64::from(i == j) / means[i]),
                })
            }
            Kind::Matrix(law) => Some(law.phases.clone()),
            _ => None,
        }
    }
}

/// The chances of the slow and the fast branch, and their means relative to the whole.
fn two_branches(mean: f64, scv: f64, choice: PhaseChoice) -> Result<([f64; 2], [f64; 2])> {
    let excess = (scv - 1.0) / 2.0;
    let slow_chance = match choice {
        PhaseChoice::BalancedMeans => {
            1.0 / ((scv + 1.0) * (1.0 + ((scv - 1.0) / (scv + 1.0)).sqrt()))
        }
        PhaseChoice::SlowChance(chance) => {
            let highest = 1.0 / (1.0 + excess);
            let range = format!("greater than 0 and, for this scv, below {}", shown(highest));
            require(chance > 0.0 && chance < highest, "p1", &range, chance)?
        }
        PhaseChoice::ThirdMoment(third) => {
            let (f2, f3) = (1.0 + excess, third / (6.0 * mean.powi(3)));
            if !(f3 > f2 * f2 && f3 < 1e100) {
                let least = shown(6.0 * f2 * f2 * mean.powi(3));
                let problem = format!(
                    "must be finite and, for this mean and scv, above {least}, not {}",
                    shown(third)
                );
                return Err(Error::new("third_moment", problem));
            }
            let (half_sum, product) = ((f3 - f2) / (2.0 * excess), (f3 - f2 * f2) / excess);
            let slow = half_sum + (half_sum * half_sum - product).sqrt();
            let chance = excess / (excess + (slow - 1.0).powi(2));
            return Ok(([chance, 1.0 - chance], [slow, product / slow]));
        }
    };
    let odds = slow_chance / (1.0 - slow_chance);
    Ok((
        [slow_chance, 1.0 - slow_chance],
        [1.0 + (excess / odds).sqrt(), 1.0 - (excess * odds).sqrt()],
    ))
}
