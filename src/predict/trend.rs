//! How one part of the time changes with the number of ranks: as assumed, or as several runs show.

use std::sync::Arc;

use super::statistics::{mean, variance};

/// The ways in which a part may change with the ranks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    Constant,
    Shrinking,
    SlowlyShrinking,
    Levelling,
    Logarithmic,
    Root,
    Linear,
    PerPartner,
    PerPair,
    /// Every rank does all of it.
    Repeated,
    /// Of a collective that passes through a tree.
    TreeLevels,
    /// Of a collective that serves one member after another.
    MembersInTurn,
    /// As one side of a grid of ranks.
    GridSide,
    /// As the neighbours of a rank in a grid.
    Neighbours {
        dimensions: u32,
    },
    /// As the faces that one rank's block shares.
    SharedFaces {
        dimensions: u32,
    },
    /// As the surface of all blocks.
    Surface {
        dimensions: u32,
    },
    /// As the time for a wave to cross a grid.
    Filling {
        dimensions: u32,
    },
}

/// The likeliest way in which a part changes.
#[derive(Clone, Copy, Debug)]
pub struct Expected {
    pub course: Course,
    /// The power of the ranks that multiplies the course, if any does.
    pub power: Option<f64>,
    /// Whether runs at different counts had a say.
    pub is_fitted: bool,
}

/// A course, as a function of the ranks.
pub struct Shape {
    pub course: Course,
    pub at: fn(f64) -> f64,
}

pub const CONSTANT: Shape = Shape {
    course: Course::Constant,
    at: |_| 1.0,
};
pub const SHRINKING: Shape = Shape {
    course: Course::Shrinking,
    at: |p| 1.0 / p,
};
pub const SLOWLY_SHRINKING: Shape = Shape {
    course: Course::SlowlyShrinking,
    at: |p| 1.0 / p.sqrt(),
};
pub const LEVELLING: Shape = Shape {
    course: Course::Levelling,
    at: |p| 1.0 - 1.0 / p,
};
pub const LOGARITHMIC: Shape = Shape {
    course: Course::Logarithmic,
    at: f64::log2,
};
pub const ROOT: Shape = Shape {
    course: Course::Root,
    at: f64::sqrt,
};
pub const LINEAR: Shape = Shape {
    course: Course::Linear,
    at: |p| p,
};
pub const PER_PARTNER: Shape = Shape {
    course: Course::PerPartner,
    at: |p| p - 1.0,
};
pub const PER_PAIR: Shape = Shape {
    course: Course::PerPair,
    at: |p| p * (p - 1.0),
};

/// Shapes, each with its chance before any measurement. The first is the assumption.
pub type Choices = &'static [(&'static Shape, f64)];

/// A shape that may depend on what a trace shows.
#[derive(Clone)]
pub struct Form {
    pub course: Course,
    /// The power of the ranks that multiplies the course, if any does.
    power: Option<f64>,
    at: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
}

impl Form {
    pub fn new(course: Course, at: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self {
            course,
            power: None,
            at: Arc::new(at),
        }
    }

    fn times_power(&self, exponent: f64) -> Self {
        let plain = self.clone();
        Self {
            course: self.course,
            power: Some(exponent),
            at: Arc::new(move |ranks| plain.at(ranks) * ranks.powf(exponent)),
        }
    }

    pub fn at(&self, ranks: f64) -> f64 {
        (self.at)(ranks)
    }

    pub fn growth(&self, from: f64, to: f64) -> f64 {
        if self.at(from) > 0.0 {
            self.at(to) / self.at(from)
        } else {
            1.0
        }
    }
}

impl From<&Shape> for Form {
    fn from(shape: &Shape) -> Self {
        Self::new(shape.course, shape.at)
    }
}

pub fn forms(choices: Choices) -> Vec<(Form, f64)> {
    choices
        .iter()
        .map(|&(shape, chance)| (shape.into(), chance))
        .collect()
}

/// Adds each form times some powers of the ranks, for parts that follow none of them. Those get `chance` in all.
pub fn with_powers(forms: Vec<(Form, f64)>, chance: f64) -> Vec<(Form, f64)> {
    let exponents = (-8..=8)
        .filter(|&step| step != 0)
        .map(|step| f64::from(step) / 8.0);
    let weight = |exponent: f64| (-3.0 * exponent.abs()).exp();
    let whole: f64 = exponents.clone().map(weight).sum();
    let bent = forms.iter().flat_map(|(form, own)| {
        exponents.clone().map(move |exponent| {
            let chance = own * chance * weight(exponent) / whole;
            (form.times_power(exponent), chance)
        })
    });
    forms
        .iter()
        .map(|(form, own)| (form.clone(), own * (1.0 - chance)))
        .chain(bent)
        .collect()
}

/// Factors on the expected noise, with their chances. Runs that follow one shape closely are believed.
const NOISES: [(f64, f64); 2] = [(1.0, 0.85), (0.1, 0.15)];

pub struct Trend {
    /// With their chances given the runs, the likeliest first.
    shapes: Vec<(Form, f64)>,
    /// Whether runs at different counts had a say.
    pub is_fitted: bool,
}

impl Trend {
    /// Weighs the shapes by (ranks, value) points, whose logarithms usually have `noise` as their deviation.
    pub fn fit(choices: Choices, points: impl IntoIterator<Item = (f64, f64)>, noise: f64) -> Self {
        Self::among(forms(choices), points, noise)
    }

    pub fn among(
        choices: Vec<(Form, f64)>,
        points: impl IntoIterator<Item = (f64, f64)>,
        noise: f64,
    ) -> Self {
        let points: Vec<_> = points
            .into_iter()
            .filter(|&(ranks, value)| ranks > 1.0 && value > 0.0)
            .collect();
        let is_fitted = points.iter().any(|point| point.0 != points[0].0);
        let misfit = |shape: &Form| {
            variance(
                &points
                    .iter()
                    .map(|&(p, value)| (value / shape.at(p).max(1e-9)).ln())
                    .collect::<Vec<_>>(),
            )
        };
        let least = choices
            .iter()
            .map(|(shape, _)| misfit(shape))
            .fold(f64::MAX, f64::min);
        let freedom = (points.len().max(1) - 1) as f64;
        let likelihoods = |misfit: f64| {
            NOISES.map(|(factor, chance)| {
                let variance = least.max((factor * noise).powi(2));
                chance.ln() - freedom / 2.0 * (variance.ln() + misfit / variance)
            })
        };
        let highest = likelihoods(least).into_iter().fold(f64::MIN, f64::max);
        let weigh = |(shape, prior): &(Form, f64)| {
            (
                shape.clone(),
                prior
                    * likelihoods(misfit(shape))
                        .map(|own| (own - highest).exp())
                        .iter()
                        .sum::<f64>(),
            )
        };
        let mut shapes: Vec<_> = choices.iter().map(weigh).collect();
        shapes.sort_by(|a, b| b.1.total_cmp(&a.1));
        Self { shapes, is_fitted }
    }

    pub fn shape(&self) -> &Form {
        &self.shapes[0].0
    }

    /// The factor by which the part changes between two counts.
    pub fn growth(&self, from: f64, to: f64) -> f64 {
        self.shape().growth(from, to)
    }

    /// The factors that leave 5% of the chances on each side.
    pub fn range(&self, from: f64, to: f64) -> [f64; 2] {
        let mut factors: Vec<_> = self
            .shapes
            .iter()
            .map(|(shape, chance)| (shape.growth(from, to), *chance))
            .collect();
        factors.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = factors.iter().map(|factor| factor.1).sum();
        [0.05, 0.95].map(|quantile| {
            let mut passed = 0.0;
            let reached = factors.iter().find(|(_, chance)| {
                passed += chance;
                passed >= quantile * total
            });
            reached.map_or(1.0, |factor| factor.0)
        })
    }

    pub fn expected(&self) -> Expected {
        Expected {
            course: self.shape().course,
            power: self.shape().power,
            is_fitted: self.is_fitted,
        }
    }
}

/// Work that grows with the ranks: a line through the runs, against some function of their ranks.
pub struct WorkGrowth {
    pub shape: &'static Shape,
    /// 0 unless the growth is beyond the noise.
    pub slope: f64,
    pub slope_deviation: f64,
    /// Whether runs at different counts had a say.
    pub is_fitted: bool,
}

impl WorkGrowth {
    /// `noise` is the deviation of one run's work, which a slope must stand out from unless the work `is_known_to_grow`.
    /// The first shape stands unless another fits far better.
    pub fn fit(
        shapes: &[&'static Shape],
        points: &[(f64, f64)],
        noise: f64,
        is_known_to_grow: bool,
    ) -> Self {
        let line = |shape| {
            Self::line(
                shape,
                points,
                noise,
                if is_known_to_grow { 0.0 } else { 3.0 * noise },
            )
        };
        let mut counts: Vec<_> = points.iter().map(|point| point.0 as u64).collect();
        counts.dedup();
        let (mut best, misfit) = line(shapes[0]);
        // Three counts leave one degree of freedom, which some shape always fits by chance.
        let mut to_beat = if counts.len() > 3 { misfit / 4.0 } else { 0.0 };
        for (growth, misfit) in shapes[1..].iter().map(|&shape| line(shape)) {
            if misfit < to_beat {
                (best, to_beat) = (growth, misfit);
            }
        }
        best
    }

    fn line(shape: &'static Shape, points: &[(f64, f64)], noise: f64, least: f64) -> (Self, f64) {
        let (xs, ys): (Vec<f64>, Vec<f64>) = points
            .iter()
            .map(|&(p, work)| ((shape.at)(p), work))
            .unzip();
        let (x_mean, y_mean) = (mean(&xs), mean(&ys));
        let centred = || xs.iter().zip(&ys).map(|(x, y)| (x - x_mean, y - y_mean));
        if points.iter().all(|point| point.0 == points[0].0) {
            return (
                Self {
                    shape,
                    slope: 0.0,
                    slope_deviation: 0.0,
                    is_fitted: false,
                },
                0.0,
            );
        }
        let spread: f64 = centred().map(|(x, _)| x * x).sum();
        let slope = centred().map(|(x, y)| x * y).sum::<f64>() / spread;
        let misfit: f64 = centred().map(|(x, y)| (y - slope * x).powi(2)).sum();
        let scatter = (misfit / (points.len().max(3) - 2) as f64).sqrt();
        let slope_deviation = scatter.max(noise) / spread.sqrt();
        let slope = if slope.abs() > least / spread.sqrt() {
            slope
        } else {
            0.0
        };
        (
            Self {
                shape,
                slope,
                slope_deviation,
                is_fitted: true,
            },
            misfit,
        )
    }

    /// The work added between two counts. Work that fell, as caches can make it, is not taken to fall on.
    pub fn added(&self, slope: f64, from: f64, to: f64) -> f64 {
        let slope = if to > from { slope.max(0.0) } else { slope };
        slope * ((self.shape.at)(to) - (self.shape.at)(from))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHOICES: Choices = &[(&LOGARITHMIC, 0.8), (&PER_PARTNER, 0.1), (&CONSTANT, 0.1)];

    #[test]
    fn one_run_keeps_the_assumption_and_several_replace_it() {
        let assumed = Trend::fit(CHOICES, [(4.0, 3.0)], 0.2);
        assert_eq!(
            (assumed.growth(4.0, 16.0), assumed.range(4.0, 16.0)),
            (2.0, [1.0, 5.0])
        );
        let fitted = Trend::fit(CHOICES, [(2.0, 1.0), (4.0, 3.0), (8.0, 7.0)], 0.1);
        assert_eq!(
            (fitted.growth(4.0, 16.0), fitted.range(4.0, 16.0)),
            (5.0, [5.0, 5.0])
        );
    }

    #[test]
    fn work_grows_only_beyond_its_noise() {
        let points = [(1.0, 100.0), (2.0, 102.0), (4.0, 106.0)];
        assert!((WorkGrowth::fit(&[&LINEAR], &points, 0.5, false).slope - 2.0).abs() < 1e-9);
        assert_eq!(WorkGrowth::fit(&[&LINEAR], &points, 3.0, false).slope, 0.0);
        assert!(WorkGrowth::fit(&[&LINEAR], &points, 3.0, true).slope > 1.9);
    }
}
