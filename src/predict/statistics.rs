//! The small statistics that several models share.

use std::ops::Range;

use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc;

/// A 90% interval reaches this many standard deviations to each side.
pub const Z_90: f64 = 1.645;

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len().max(1) as f64
}

/// The unbiased variance, and 0 for fewer than two values.
pub fn variance(values: &[f64]) -> f64 {
    let centre = mean(values);
    values
        .iter()
        .map(|value| (value - centre).powi(2))
        .sum::<f64>()
        / (values.len().max(2) - 1) as f64
}

pub fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values
}

pub fn median(values: Vec<f64>) -> f64 {
    let values = sorted(values);
    mean(&values[values.len().saturating_sub(1) / 2..(values.len() / 2 + 1).min(values.len())])
}

/// `part / whole`, or 0 where there is no whole.
pub fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// The step that takes at most `most` of `count` items.
pub fn stride(count: usize, most: usize) -> usize {
    count.div_ceil(most.max(1)).max(1)
}

/// The relative deviation of the mean of some values.
pub fn chance(values: &[f64]) -> f64 {
    share(
        (variance(values) / values.len() as f64).sqrt(),
        mean(values),
    )
}

/// Times in a row, with what a curve asks about them again and again.
#[derive(Clone, Debug)]
pub struct Series {
    pub each: Vec<f64>,
    /// The sum of those before each, and then of all.
    before: Vec<f64>,
    pub chance: f64,
}

impl Series {
    pub fn new(each: Vec<f64>) -> Self {
        let sums = each.iter().scan(0.0, |sum, time| {
            *sum += time;
            Some(*sum)
        });
        Self {
            before: std::iter::once(0.0).chain(sums).collect(),
            chance: chance(&each),
            each,
        }
    }

    pub fn len(&self) -> usize {
        self.each.len()
    }

    pub fn sum(&self, range: Range<usize>) -> f64 {
        self.before[range.end] - self.before[range.start]
    }

    pub fn total(&self) -> f64 {
        self.sum(0..self.len())
    }

    pub fn mean(&self) -> f64 {
        share(self.total(), self.len() as f64)
    }

    /// The variance over the squared mean.
    pub fn scv(&self) -> f64 {
        self.chance.powi(2) * self.len() as f64
    }

    /// An even selection of `most` at most.
    pub fn some(&self, most: usize) -> Vec<f64> {
        self.each
            .iter()
            .copied()
            .step_by(stride(self.len(), most))
            .collect()
    }
}

pub fn normal_above(z: f64) -> f64 {
    erfc(z / std::f64::consts::SQRT_2) / 2.0
}

/// A sum of squares with its degrees of freedom.
#[derive(Clone, Copy)]
pub struct Squares(pub f64, pub usize);

/// Fisher's test at the 0.1% level. Where an effect is real, returns the share of it that is not noise.
pub fn real_share(
    Squares(effect, groups): Squares,
    Squares(noise, freedom): Squares,
) -> Option<f64> {
    if groups == 0 || freedom == 0 || effect <= 0.0 {
        return None;
    }
    let ratio = (effect / groups as f64) / (noise.max(1e-12 * effect) / freedom as f64);
    // The beta function converges slowly for larger numbers, and the test would only get sharper.
    let (a, b) = (freedom.min(2000) as f64, groups.min(2000) as f64);
    (beta_reg(a / 2.0, b / 2.0, a / (a + b * ratio)) < 0.001).then(|| 1.0 - 1.0 / ratio)
}

/// The mean of the larger of two independent normal times, each as (mean, variance) (Clark, 1961).
pub fn mean_of_larger(a: (f64, f64), b: (f64, f64)) -> f64 {
    let deviation = (a.1 + b.1).sqrt();
    if deviation == 0.0 {
        return a.0.max(b.0);
    }
    let z = (a.0 - b.0) / deviation;
    let density = (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt();
    a.0 * normal_above(-z) + b.0 * normal_above(z) + deviation * density
}

/// The independent doubts about one time, whose logarithms add in quadrature on each side.
pub struct Doubts {
    time: f64,
    below: f64,
    above: f64,
}

impl Doubts {
    pub fn about(time: f64) -> Self {
        Self {
            time,
            below: 0.0,
            above: 0.0,
        }
    }

    /// Adds a doubt that alone would give the 90% interval between two times.
    pub fn between(&mut self, a: f64, b: f64) {
        self.factors(a.min(b) / self.time, a.max(b) / self.time);
    }

    /// Likewise, between two multiples of the time.
    pub fn factors(&mut self, low: f64, high: f64) {
        self.below += low.clamp(0.01, 1.0).ln().powi(2);
        self.above += high.clamp(1.0, 1e6).ln().powi(2);
    }

    /// Adds a doubt with a standard deviation in seconds. Times err by factors, so it reaches further up.
    pub fn deviation(&mut self, deviation: f64) {
        self.skewed_deviation(deviation, 0.0);
    }

    /// Likewise for an estimate with this skewness. A sample that happens to lack long times gives too small
    /// an estimate and too small a deviation at once, so the upper end moves out (Johnson, 1978).
    pub fn skewed_deviation(&mut self, deviation: f64, skewness: f64) {
        let factor = |z: f64| (z * share(deviation, self.time)).min(10.0).exp();
        let above = Z_90 + (2.0 * Z_90 * Z_90 + 1.0) * skewness.max(0.0) / 6.0;
        self.between(self.time / factor(Z_90), self.time * factor(above));
    }

    pub fn interval(&self) -> (f64, f64) {
        (
            self.time / self.below.sqrt().exp(),
            self.time * self.above.sqrt().exp(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fishers_test_agrees_with_its_tables() {
        // The 0.1% point of F(3, 120) is 5.78.
        assert!(real_share(Squares(3.0 * 5.7, 3), Squares(120.0, 120)).is_none());
        assert!(real_share(Squares(3.0 * 5.9, 3), Squares(120.0, 120)).is_some());
    }

    #[test]
    fn the_larger_of_two_standard_normals_has_its_known_mean() {
        let expected = 1.0 / std::f64::consts::PI.sqrt();
        assert!((mean_of_larger((0.0, 1.0), (0.0, 1.0)) - expected).abs() < 1e-9);
        assert_eq!(
            (
                median(vec![4.0, 1.0, 2.0, 9.0]),
                median(vec![3.0, 1.0, 8.0])
            ),
            (3.0, 3.0)
        );
    }
}
