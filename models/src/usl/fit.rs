//! The least-squares USL within its bounds, and how well the measurements pin it down.

use super::least_squares::{Coefficients, Points};
use super::{Usl, class_of};
use crate::error::{each, positive, same_length, within};
use crate::numeric::special::t_95;
use crate::{Error, Result};

/// A fitted law.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    pub law: Usl,
    /// The residual sum of squares of the throughput.
    pub rss: f64,
    /// `None` unless there are more points than coefficients.
    pub uncertainty: Option<Uncertainty>,
    /// Why the fit may mislead.
    pub warnings: Vec<String>,
}

/// The uncertainty of γ, σ and κ, in that order, given equal noise at every point.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Uncertainty {
    pub std_errors: [f64; 3],
    /// Half the width of each 95% interval.
    pub half_widths: [f64; 3],
    /// The 95% intervals, clipped to each coefficient's range.
    pub intervals: [(f64, f64); 3],
    pub covariance: [[f64; 3]; 3],
    pub degrees_of_freedom: usize,
}

impl Fit {
    /// The class of the law, counting only the costs whose interval stays above 0.
    pub fn class(&self) -> char {
        let shown =
            |known: &Uncertainty| class_of(known.intervals[1].0 > 0.0, known.intervals[2].0 > 0.0);
        self.uncertainty.as_ref().map_or(self.law.class(), shown)
    }
}

/// Fits the USL. It needs three different processor counts, and a fourth point for intervals.
pub fn fit(processors: &[f64], throughput: &[f64]) -> Result<Fit> {
    fit_coefficients(processors, throughput, &[0, 1, 2])
}

/// Fits Amdahl's law, the USL with κ = 0. It needs two different counts, and a third point for intervals.
pub fn fit_amdahl(processors: &[f64], throughput: &[f64]) -> Result<Fit> {
    fit_coefficients(processors, throughput, &[0, 1])
}

fn fit_coefficients(processors: &[f64], throughput: &[f64], fitted: &[usize]) -> Result<Fit> {
    each("p", processors, |name, p| within(name, p, 1.0, 1e15))?;
    each("throughput", throughput, positive)?;
    same_length(
        "throughput",
        throughput.len(),
        "there are processor counts",
        processors.len(),
    )?;
    let mut distinct = processors.to_vec();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    if distinct.len() < fitted.len() {
        let problem = format!(
            "must have at least {} different values, not {}",
            fitted.len(),
            distinct.len()
        );
        return Err(Error::new(
            "p",
            problem + ": measure at more processor counts",
        ));
    }
    let unit = throughput.iter().copied().fold(0.0, f64::max);
    let points = Points(
        processors
            .iter()
            .zip(throughput)
            .map(|(&p, x)| (p, x / unit))
            .collect(),
    );
    let (best, rss) = best_within_bounds(&points, fitted).ok_or_else(|| {
        Error::new(
            "throughput",
            "spans too many orders of magnitude to be fitted",
        )
    })?;
    let law = Usl {
        gamma: best[0] * unit,
        sigma: best[1],
        kappa: best[2],
    };
    let degrees_of_freedom = processors.len() - fitted.len();
    let uncertainty = points
        .unit_covariance(best, fitted)
        .filter(|_| degrees_of_freedom > 0)
        .map(|inverse| {
            let (noise, units) = (rss / degrees_of_freedom as f64, [unit, 1.0, 1.0]);
            let covariance =
                [0, 1, 2].map(|i| [0, 1, 2].map(|j| inverse[i][j] * noise * units[i] * units[j]));
            uncertainty(&law, covariance, degrees_of_freedom)
        });
    let warnings = warnings(&points, rss, uncertainty.is_some(), fitted.len());
    Ok(Fit {
        law,
        rss: rss * unit * unit,
        uncertainty,
        warnings,
    })
}

/// Clamping a free fit misses the optimum, so each face of the feasible region is fitted on its own.
/// The simplest come first, and a coefficient is freed only for a gain beyond rounding.
fn best_within_bounds(points: &Points, fitted: &[usize]) -> Option<(Coefficients, f64)> {
    const FACES: [(f64, &[usize]); 6] = [
        (0.0, &[0]),
        (1.0, &[0]),
        (0.0, &[0, 1]),
        (0.0, &[0, 2]),
        (1.0, &[0, 2]),
        (0.0, &[0, 1, 2]),
    ];
    let mut best: Option<(Coefficients, f64)> = None;
    for (sigma, free) in FACES
        .into_iter()
        .filter(|(_, free)| free.iter().all(|i| fitted.contains(i)))
    {
        let gamma = points
            .0
            .iter()
            .map(|(p, x)| x * (1.0 + sigma * (p - 1.0)) / p)
            .fold(0.0, f64::max);
        let from_best = best.map(|(so_far, _)| so_far).filter(|_| free.len() == 3);
        let starts = [
            points.regression(sigma, free),
            Some([gamma, sigma, 0.0]),
            from_best,
        ];
        for (found, rss) in starts
            .into_iter()
            .flatten()
            .filter_map(|start| points.minimise(start, free))
        {
            let feasible = found[0] > 0.0 && (0.0..=1.0).contains(&found[1]) && found[2] >= 0.0;
            if feasible && best.is_none_or(|(_, least)| rss < least * (1.0 - 1e-12) - 1e-28) {
                best = Some((found, rss));
            }
        }
    }
    best
}

fn uncertainty(law: &Usl, covariance: [[f64; 3]; 3], degrees_of_freedom: usize) -> Uncertainty {
    let std_errors = [0, 1, 2].map(|i| covariance[i][i].sqrt());
    let half_widths = std_errors.map(|error| error * t_95(degrees_of_freedom));
    let (values, highest) = ([law.gamma, law.sigma, law.kappa], [f64::MAX, 1.0, f64::MAX]);
    let intervals = [0, 1, 2].map(|i| {
        (
            (values[i] - half_widths[i]).max(0.0),
            (values[i] + half_widths[i]).min(highest[i]),
        )
    });
    Uncertainty {
        std_errors,
        half_widths,
        intervals,
        covariance,
        degrees_of_freedom,
    }
}

fn warnings(points: &Points, rss: f64, has_intervals: bool, coefficients: usize) -> Vec<String> {
    let mut warnings = Vec::new();
    if !has_intervals {
        warnings.push(format!(
            "{} points cannot show how certain {coefficients} coefficients are; measure at more processor counts",
            points.0.len()
        ));
    }
    let fewest = points
        .0
        .iter()
        .map(|point| point.0)
        .fold(f64::MAX, f64::min);
    let each_at_fewest = points
        .0
        .iter()
        .filter(|(p, _)| *p == fewest)
        .map(|(p, x)| x / p)
        .fold(0.0, f64::max);
    if let Some((p, _)) = points.0.iter().find(|(p, x)| x / p > 1.05 * each_at_fewest) {
        warnings.push(format!(
            "scaling from {fewest} to {p} is superlinear, which this law cannot follow"
        ));
    }
    let squares: f64 = points.0.iter().map(|(_, x)| x * x).sum();
    if rss > 0.01 * squares {
        let miss = 100.0 * (rss / squares).sqrt();
        warnings.push(format!(
            "the curve misses the measurements by about {miss:.0}%, so do not extrapolate it"
        ));
    }
    warnings
}
