//! How task times vary, and how long the longest of many is when the tasks are kept whole or divided.
//!
//! A task that is a sum of independent pieces has cumulants in proportion to its size. So dividing it by n
//! multiplies both its coefficient of variation and its skewness by √n, and their ratio stays: 0 for
//! symmetric pieces, 2 for gamma and exponential ones, and more for longer tails. The law with those
//! moments comes from Pearson's family: a beta law from 0 below a ratio of 2, and a shifted gamma above.

use critpath_models::Law;
use critpath_models::law::{self, Fits};
use rand::prelude::*;
use statrs::function::beta::beta_reg;
use statrs::function::gamma::{gamma_ur, ln_gamma};

use super::statistics::{mean, normal_above, share, sorted, stride};

/// The ratio of skewness to variation of a gamma law, which is assumed until the sample shows another.
const GAMMA_RATIO: f64 = 2.0;
/// Common laws of pieces lie about this far from it.
const RATIO_DEVIATION: f64 = 1.3;
/// Below this variation, times count as equal.
const LEAST_VARIATION: f64 = 1e-6;
/// Larger samples are thinned to this for fitting laws and for resampling.
const MOST_FITTED: usize = 2000;

/// The mean and the variance of a longest time.
pub type Longest = (f64, f64);

/// A sample of times with the moments that were estimated from it.
#[derive(Clone, Debug)]
pub struct Spread {
    sorted: Vec<f64>,
    pub mean: f64,
    pub variation: f64,
    pub skew_ratio: f64,
    /// The standard deviation that `skew_ratio` owes to what was assumed.
    pub assumed_skew: f64,
}

impl Spread {
    /// Uses L-moments, which one stray time cannot dominate.
    pub fn of(times: Vec<f64>) -> Self {
        let sorted = sorted(times);
        let (mean, size) = (mean(&sorted), sorted.len() as f64);
        let excess = |count| longest_of_sample(&sorted, count).0 - mean;
        let scale = if sorted.len() > 1 {
            share(excess(2.0), mean)
        } else {
            0.0
        };
        let mut spread = Self {
            sorted: Vec::new(),
            mean,
            variation: 0.0,
            skew_ratio: 2.0,
            assumed_skew: 0.0,
        };
        if scale > LEAST_VARIATION {
            let lean = if sorted.len() > 2 {
                2.0 * excess(3.0) / excess(2.0) - 3.0
            } else {
                0.0
            };
            let skewness = gamma_skewness(lean);
            let variation = scale * deviation_per_scale(skewness);
            let noise = 6.0 / size * (1.0 + skewness.powi(2) / 2.0) / variation.powi(2);
            let offset = skewness / variation - GAMMA_RATIO;
            // A ratio far beyond the noise is believed, however unusual.
            let prior = RATIO_DEVIATION.powi(2).max(offset.powi(2) - 4.0 * noise);
            let trust = prior / (prior + noise);
            spread.skew_ratio = GAMMA_RATIO + trust * offset;
            spread.assumed_skew = (1.0 - trust) * prior.sqrt();
            spread.variation = scale * deviation_per_scale(spread.skew_ratio * variation);
        }
        Self { sorted, ..spread }
    }

    pub fn len(&self) -> usize {
        self.sorted.len()
    }

    /// The skewness of an estimate that rests on the longer half of the sample, as a longest time does.
    pub fn skewness_of_estimates(&self) -> f64 {
        let median = self.sorted.get(self.len() / 2).copied().unwrap_or(0.0);
        let excesses: Vec<_> = self
            .sorted
            .iter()
            .map(|time| (time - median).max(0.0))
            .collect();
        let centre = mean(&excesses);
        let moment = |power| {
            excesses
                .iter()
                .map(|excess| (excess - centre).powi(power))
                .sum::<f64>()
        };
        share(moment(3), moment(2).powf(1.5))
    }

    /// Evenly spaced quantiles.
    pub fn thinned(&self, most: usize) -> Vec<f64> {
        self.sorted
            .chunks(stride(self.len(), most))
            .map(|block| block[block.len() / 2])
            .collect()
    }

    /// The standard laws, by how well each fits.
    pub fn fits(&self) -> Option<Fits> {
        law::fit(&self.thinned(MOST_FITTED)).ok()
    }

    /// Another sample of the same law, and the factor that brings its scatter to that of one of full size.
    pub fn resampled(&self, random: &mut StdRng) -> (Self, f64) {
        let size = self.len().min(MOST_FITTED);
        let times = (0..size)
            .map(|_| self.sorted[random.random_range(0..self.len())])
            .collect();
        (Self::of(times), (size as f64 / self.len() as f64).sqrt())
    }

    /// The longest of `count` tasks that are each a `parts`-th of these, in units of that `parts`-th.
    pub fn longest_divided(&self, count: f64, parts: f64, skew_shift: f64) -> Longest {
        let variation = self.variation * parts.sqrt();
        if variation <= LEAST_VARIATION || count <= 1.0 {
            return (self.mean, (variation * self.mean).powi(2));
        }
        // Times are not negative, so beyond the spread of a uniform law they must lean to the right.
        let least_skewness = 2.0 * (variation - (1.0_f64 / 3.0).sqrt());
        let skewness = ((self.skew_ratio + skew_shift) * variation).max(least_skewness);
        let (mean, variance) = Pearson::new(variation, skewness).longest(count);
        (
            self.mean * (1.0 + variation * mean),
            (self.mean * variation).powi(2) * variance,
        )
    }

    /// The longest of `count` whole tasks: from the sample as far as it reaches, and then by `law`.
    pub fn longest_whole(&self, count: f64, law: Option<&Law>) -> Longest {
        let reach = count.min(self.reach());
        let (sampled, variance) = longest_of_sample(&self.sorted, reach);
        let by_law = |count: f64| law?.max_of(count.round() as u64).ok();
        match (count > reach)
            .then(|| by_law(count).zip(by_law(reach)))
            .flatten()
        {
            Some((far, near)) => {
                let mean = sampled + (far.mean - near.mean) * self.mean;
                (mean, far.variance.max(variance).min(mean * mean))
            }
            None => (sampled, variance),
        }
    }

    /// The largest count whose longest time the sample itself can tell.
    pub fn reach(&self) -> f64 {
        (self.len() / 4).max(self.len().clamp(1, 2)) as f64
    }
}

/// The unbiased estimate, which draws without replacement. A count between whole numbers interpolates.
fn longest_of_sample(sorted: &[f64], count: f64) -> Longest {
    let (mut all_below, mut first, mut second) = (1.0, 0.0, 0.0);
    for (index, time) in sorted.iter().enumerate().rev() {
        let weight = all_below * (count / (index + 1) as f64).min(1.0);
        (first, second, all_below) = (
            first + weight * time,
            second + weight * time * time,
            all_below - weight,
        );
        if all_below < 1e-12 {
            break;
        }
    }
    (first, (second - first * first).max(0.0))
}

/// The skewness of the shifted gamma law with this L-skewness.
fn gamma_skewness(lean: f64) -> f64 {
    let lean_at = |skewness: f64| match 4.0 / skewness.powi(2) {
        shape if shape > 100.0 => skewness / (12.0 * std::f64::consts::PI).sqrt(),
        shape => 6.0 * beta_reg(shape, 2.0 * shape, 1.0 / 3.0) - 3.0,
    };
    let (mut low, mut high) = (0.0, 30.0);
    for _ in 0..24 {
        let middle = (low + high) / 2.0;
        *(if lean_at(middle) < lean.abs() {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    high.copysign(lean)
}

/// The standard deviation of a shifted gamma law over its L-scale.
fn deviation_per_scale(skewness: f64) -> f64 {
    let shape = (4.0 / skewness.powi(2)).min(1e6);
    (std::f64::consts::PI * shape).sqrt() * (ln_gamma(shape) - ln_gamma(shape + 0.5)).exp()
}

/// A law with mean 0 and variance 1.
enum Pearson {
    /// Wilson and Hilferty's approximation, which also takes a negative skewness.
    NearNormal {
        skewness: f64,
    },
    Gamma {
        shape: f64,
    },
    Beta {
        a: f64,
        b: f64,
        low: f64,
        high: f64,
    },
}

impl Pearson {
    fn new(variation: f64, skewness: f64) -> Self {
        if skewness < 1.95 * variation && variation > 0.1 {
            let (square, ratio) = (variation * variation, skewness / variation);
            // The mean as a share of the upper limit, and the sum of the two exponents.
            let centre = (2.0 - ratio) / (4.0 - ratio + ratio * square);
            let sum = (1.0 - centre) / (centre * square) - 1.0;
            if centre > 0.0 && sum > 0.0 {
                let (low, high) = (-1.0 / variation, (1.0 / centre - 1.0) / variation);
                return Self::Beta {
                    a: centre * sum,
                    b: (1.0 - centre) * sum,
                    low,
                    high,
                };
            }
        }
        if skewness < 0.2 {
            Self::NearNormal {
                skewness: skewness.max(-1.0),
            }
        } else {
            Self::Gamma {
                shape: 4.0 / skewness.powi(2),
            }
        }
    }

    fn above(&self, z: f64) -> f64 {
        match *self {
            Self::NearNormal { skewness } if skewness.abs() < 1e-6 => normal_above(z),
            Self::NearNormal { skewness } => normal_above(
                6.0 / skewness * ((1.0 + skewness * z / 2.0).cbrt() - 1.0) + skewness / 6.0,
            ),
            Self::Gamma { shape } => match shape + z * shape.sqrt() {
                x if x > 1e-12 => gamma_ur(shape, x),
                _ => 1.0,
            },
            Self::Beta { a, b, low, high } => {
                beta_reg(b, a, ((high - z) / (high - low)).clamp(0.0, 1.0))
            }
        }
    }

    /// Simpson's rule in asinh z, which is fine near the mean and coarse in a long tail.
    fn longest(&self, count: f64) -> Longest {
        const STEPS: usize = 128;
        let later = |z: f64| -(count * (-self.above(z).min(1.0)).ln_1p()).exp_m1();
        let (low, limit) = match *self {
            Self::NearNormal { .. } => (-6.0, f64::MAX),
            Self::Gamma { shape } => (-shape.sqrt().min(6.0), f64::MAX),
            Self::Beta { low, high, .. } => (low.max(-6.0), high),
        };
        let mut doublings = (0..60).map(|power| 2_f64.powi(power));
        let high = doublings
            .find(|&z| later(z) < 1e-7)
            .unwrap_or(1e18)
            .min(limit);
        let step = (high.asinh() - low.asinh()) / STEPS as f64;
        let (mut first, mut second) = (0.0, 0.0);
        for index in 0..=STEPS {
            let x = low.asinh() + step * index as f64;
            let weight = if index % STEPS == 0 {
                1.0
            } else {
                [2.0, 4.0][index % 2]
            };
            let area = weight * step / 3.0 * x.cosh() * later(x.sinh());
            (first, second) = (first + area, second + 2.0 * (x.sinh() - low) * area);
        }
        ((low + first).max(0.0), (second - first * first).max(0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sums_of(law: &Law, pieces: usize) -> Spread {
        let draws: Vec<f64> = law.draws(7).take(40_000 * pieces).collect();
        Spread::of(draws.chunks(pieces).map(mean).collect())
    }

    #[test]
    fn sums_of_pieces_give_back_the_longest_piece() {
        let laws = [
            Law::uniform(0.0, 2.0),
            Law::exponential(1.0),
            Law::lognormal(-0.125, 0.5),
        ];
        for law in laws.map(Result::unwrap) {
            let found = sums_of(&law, 8).longest_divided(32.0, 8.0, 0.0).0;
            let exact = law.max_of(32).unwrap().mean;
            assert!(
                (found / exact - 1.0).abs() < 0.03,
                "{law}: {found} for {exact}"
            );
        }
    }

    #[test]
    fn the_integral_agrees_with_the_library_for_any_gamma_law() {
        for (shape, count) in [(0.01, 4096), (1.0, 32), (8.0, 2), (400.0, 100_000)] {
            let exact = Law::gamma(shape, 1.0).unwrap().max_of(count).unwrap();
            let root = f64::sqrt(shape);
            let (mean, variance) = Pearson::new(1.0 / root, 2.0 / root).longest(count as f64);
            assert!(
                ((shape + mean * root) / exact.mean - 1.0).abs() < 2e-3,
                "shape {shape}"
            );
            assert!(
                (variance * shape / exact.variance - 1.0).abs() < 0.03,
                "shape {shape}"
            );
        }
    }

    #[test]
    fn whole_tasks_follow_their_sample_and_then_their_law() {
        let law = Law::uniform(0.5, 1.5).unwrap();
        let spread = Spread::of(law.draws(1).take(400).collect());
        let unbiased = law::unbiased_max(&spread.sorted, 32).unwrap().unwrap();
        assert!((spread.longest_whole(32.0, None).0 - unbiased).abs() < 1e-9);
        assert!((spread.longest_whole(1e6, Some(&law)).0 - 1.5).abs() < 0.02);
    }
}
