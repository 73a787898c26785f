//! The longest of k independent tasks.

use super::{Kind, Law, sorted};
use crate::error::count;
use crate::numeric::quadrature;
use crate::numeric::special::{DIRECT_TERMS, harmonic, late_power_sum};
use crate::{Moments, Result};

impl Law {
    /// The time of the longest of `tasks` independent tasks. The cost does not grow with their number.
    /// The mean, divided by the law's own, is the quality parameter.
    pub fn max_of(&self, tasks: u64) -> Result<Moments> {
        let (k, mean) = (count("k", tasks)?, self.mean());
        let by_quadrature =
            |reach| quadrature::moments(|time| k * (-self.survival(time)).ln_1p(), reach);
        Ok(match &self.kind {
            _ if tasks == 1 => self.moments,
            Kind::Deterministic => self.moments,
            Kind::Exponential => Moments {
                mean: mean * harmonic(1, tasks),
                variance: mean * mean * harmonic(2, tasks),
            },
            Kind::Uniform { low, high } => {
                let gap = (high - low) / (k + 1.0);
                Moments {
                    mean: low + gap * k,
                    variance: gap * gap * k / (k + 2.0),
                }
            }
            Kind::PowerTail { alpha, scale } => of_power_tail(*alpha, *scale, tasks),
            Kind::Empirical(sorted) => of_sample(sorted, k),
            Kind::Hyperexponential { means, .. } => {
                by_quadrature(means.iter().copied().fold(0.0, f64::max))
            }
            Kind::Matrix(law) => by_quadrature(law.horizon()),
            _ => by_quadrature(mean),
        })
    }
}

/// E[(1 + max/scale)ʳ] is the product of αj/(αj − r) over j ≤ k. Its logarithm is summed term by term and
/// then as a series in 1/α: a difference of lnΓ would lose its digits for a large k or α.
fn of_power_tail(alpha: f64, scale: f64, tasks: u64) -> Moments {
    let early = || (1..=tasks.min(DIRECT_TERMS)).map(|j| alpha * j as f64);
    let late = |weight: fn(i32) -> f64| {
        (1..=12)
            .map(|n| weight(n) * alpha.powi(-n) / f64::from(n) * late_power_sum(n, tasks))
            .sum::<f64>()
    };
    let ln_first = early().map(|aj| (1.0 / (aj - 1.0)).ln_1p()).sum::<f64>() + late(|_| 1.0);
    let variance = if alpha > 2.0 {
        let ln_ratio = early()
            .map(|aj| (1.0 / (aj * (aj - 2.0))).ln_1p())
            .sum::<f64>();
        scale
            * ln_first.exp()
            * (ln_ratio + late(|n| 2_f64.powi(n) - 2.0)).exp_m1()
            * scale
            * ln_first.exp()
    } else {
        f64::INFINITY
    };
    Moments {
        mean: scale * ln_first.exp_m1(),
        variance,
    }
}

fn of_sample(sorted: &[f64], k: f64) -> Moments {
    let (size, longest) = (sorted.len() as f64, sorted[sorted.len() - 1]);
    let weight = |rank: f64| {
        (k * ((rank - size) / size).ln_1p()).exp() * -(k * (-1.0 / rank).ln_1p()).exp_m1()
    };
    let weighted: Vec<(f64, f64)> = sorted
        .iter()
        .enumerate()
        .map(|(i, &x)| (x, weight(i as f64 + 1.0)))
        .collect();
    // Measured from the longest time, equal times give a variance of exactly 0.
    let shortfall: f64 = weighted
        .iter()
        .map(|(x, weight)| weight * (longest - x))
        .sum();
    let variance = weighted
        .iter()
        .map(|(x, weight)| weight * (longest - x - shortfall).powi(2))
        .sum();
    Moments {
        mean: longest - shortfall,
        variance,
    }
}

/// The unbiased estimate of the mean longest of `tasks`, from draws without replacement.
/// `None` if the sample is smaller than that.
pub fn unbiased_max(sample: &[f64], tasks: u64) -> Result<Option<f64>> {
    let (sorted, k) = (sorted(sample)?, count("k", tasks)?);
    let (mut weight, mut mean) = (k / sorted.len() as f64, 0.0);
    for rank in (tasks..=sorted.len() as u64).rev() {
        mean += weight * sorted[rank as usize - 1];
        weight *= (rank - tasks) as f64 / (rank as f64 - 1.0).max(1.0);
    }
    Ok((tasks <= sorted.len() as u64).then_some(mean))
}
