//! Fitting laws to measured task times.

use std::f64::consts::TAU;

use statrs::function::gamma::digamma;

use super::{Kind, Law, PhaseChoice, sorted};
use crate::numeric::moments_of;
use crate::numeric::special::ln_poisson;
use crate::{Error, Result};

/// The heaviest power tail that is fitted. At 1 the mean ceases to exist.
const LEAST_ALPHA: f64 = 1.01;
const FEW_TIMES: usize = 20;

/// One fitted law.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    pub law: Law,
    /// Akaike's criterion. Lower is better, and a gap under 2 means little.
    pub aic: f64,
    /// The Kolmogorov-Smirnov distance: the largest gap between the law's distribution and the sample's.
    pub distance: f64,
}

/// The laws that could be fitted to a sample.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fits {
    /// The best first, by `aic`. Never empty.
    pub ranked: Vec<Candidate>,
    /// Hill's estimate of α from the longest times, where there are enough of them.
    pub tail_index: Option<f64>,
    /// Whether the tail is so heavy that an expected maximum cannot be trusted.
    pub heavy_tail: bool,
    /// Why the best law may mislead.
    pub warnings: Vec<String>,
}

/// Fits exponential, gamma, lognormal, Weibull and power-tail laws by maximum likelihood, a uniform law by
/// its range and a phase-type law by moments. Times that are all equal give the deterministic law alone.
pub fn fit(sample: &[f64]) -> Result<Fits> {
    let mut times = sorted(sample)?;
    let (size, zeros) = (times.len(), times.partition_point(|&time| time == 0.0));
    if size < 2 || zeros == size {
        return Err(Error::new(
            "sample",
            "must have at least 2 times, and one greater than 0",
        ));
    }
    let mut fits = Fits {
        ranked: Vec::new(),
        tail_index: None,
        heavy_tail: false,
        warnings: Vec::new(),
    };
    if zeros > 0 {
        let shortest = times[zeros];
        times[..zeros].fill(shortest / 2.0);
        fits.warnings.push(format!(
            "{zeros} of {size} times are 0, and were fitted as half the shortest other time"
        ));
    }
    if size < FEW_TIMES {
        fits.warnings.push(format!(
            "{size} times are too few to tell the laws apart; measure {FEW_TIMES} or more"
        ));
    }
    if times[size - 1] - times[0] <= 1e-7 * times[0] {
        let law = Law::deterministic(moments_of(&times).mean)?;
        fits.ranked.push(Candidate {
            law,
            aic: 0.0,
            distance: 0.0,
        });
        return Ok(fits);
    }
    fits.ranked = laws(&times)
        .map(|(law, parameters)| judge(law, parameters, &times))
        .collect();
    fits.ranked.retain(|candidate| candidate.aic.is_finite());
    fits.ranked.sort_by(|a, b| a.aic.total_cmp(&b.aic));
    let best = fits
        .ranked
        .first()
        .ok_or_else(|| Error::new("sample", "must have a mean above 1e-100"))?;
    if best.distance > (1.63 / (size as f64).sqrt()).max(0.05) {
        fits.warnings.push(format!(
            "no law fits well: the best is off by {:.0}% of the tasks; they may be of several kinds, so prefer \
             the measured times",
            100.0 * best.distance
        ));
    }
    judge_tail(&mut fits, &times);
    Ok(fits)
}

/// Each law that the times allow, with its number of parameters.
fn laws(times: &[f64]) -> impl Iterator<Item = (Law, f64)> {
    let (size, moments) = (times.len() as f64, moments_of(times));
    let (mean, shortest, longest) = (moments.mean, times[0], times[times.len() - 1]);
    let logs: Vec<f64> = times.iter().map(|time| (time / longest).ln()).collect();
    let of_logs = moments_of(&logs);
    let margin = (longest - shortest) / (size - 1.0);
    let scv = moments.variance / (mean * mean);
    let third = times.iter().map(|time| time.powi(3)).sum::<f64>() / size;
    let phase_type = match Law::phase_type(mean, scv, PhaseChoice::ThirdMoment(third)) {
        Ok(law) => (Ok(law), if scv > 1.0 { 3.0 } else { 2.0 }),
        Err(_) => (Law::phase_type(mean, scv, PhaseChoice::BalancedMeans), 2.0),
    };
    let laws = [
        (Law::exponential(mean), 1.0),
        (gamma(mean, (mean / longest).ln() - of_logs.mean), 2.0),
        (
            Law::lognormal(of_logs.mean + longest.ln(), of_logs.variance.sqrt()),
            2.0,
        ),
        (weibull(&logs, of_logs.mean, longest), 2.0),
        (
            Law::uniform((shortest - margin).max(0.0), longest + margin),
            2.0,
        ),
        (power_tail(times, mean), 2.0),
        phase_type,
    ];
    laws.into_iter()
        .filter_map(|(law, parameters)| Some((law.ok()?, parameters)))
}

/// Where `too_low` turns false between two positive bounds, to six digits or more.
fn search(mut low: f64, mut high: f64, too_low: impl Fn(f64) -> bool) -> f64 {
    while high > low * (1.0 + 1e-7) {
        let middle = low.sqrt() * high.sqrt();
        if too_low(middle) {
            low = middle
        } else {
            high = middle
        }
    }
    high
}

fn gamma(mean: f64, log_gap: f64) -> Result<Law> {
    let gap_at = |shape: f64| {
        if shape > 1e6 {
            0.5 / shape
        } else {
            shape.ln() - digamma(shape)
        }
    };
    let shape = search(1e-4, 1e17, |shape| gap_at(shape) > log_gap);
    Law::gamma(shape, mean / shape)
}

/// `logs` are relative to the longest time, so that no power of them overflows.
fn weibull(logs: &[f64], mean_log: f64, longest: f64) -> Result<Law> {
    let sums = |shape: f64| {
        let powers = logs.iter().map(|log| (log, (shape * log).exp()));
        powers.fold((0.0, 0.0), |(plain, weighted), (log, power)| {
            (plain + power, weighted + log * power)
        })
    };
    let shape = search(0.02, 1e11, |shape| {
        let (plain, weighted) = sums(shape);
        weighted / plain - mean_log < 1.0 / shape
    });
    Law::weibull(
        shape,
        longest * (sums(shape).0 / logs.len() as f64).powf(1.0 / shape),
    )
}

/// For a given scale the best α has a closed form, so only the scale is searched for.
fn power_tail(times: &[f64], mean: f64) -> Result<Law> {
    let average = |term: &dyn Fn(f64) -> f64| {
        times.iter().map(|&time| term(time)).sum::<f64>() / times.len() as f64
    };
    let alpha_at = |scale: f64| (1.0 / average(&|time| (time / scale).ln_1p())).max(LEAST_ALPHA);
    let likelihood_rises =
        |scale| (alpha_at(scale) + 1.0) * average(&|time| time / (time + scale)) > 1.0;
    let scale = search(times[0] / 10.0, 1000.0 * mean, likelihood_rises);
    Law::power_tail(scale / (alpha_at(scale) - 1.0), alpha_at(scale))
}

fn ln_density(law: &Law, time: f64) -> f64 {
    let gamma = |shape: f64, scale: f64| ln_poisson(shape, time / scale) + (shape / time).ln();
    match &law.kind {
        Kind::Exponential => -time / law.mean() - law.mean().ln(),
        Kind::Uniform { low, high } => -(high - low).ln(),
        Kind::PowerTail { alpha, scale } => {
            (alpha / scale).ln() - (alpha + 1.0) * (time / scale).ln_1p()
        }
        Kind::Lognormal { mu, sigma } => {
            -((time.ln() - mu) / sigma).powi(2) / 2.0 - (time * sigma * TAU.sqrt()).ln()
        }
        Kind::Weibull { shape, scale } => {
            (shape / time).ln() + shape * (time / scale).ln() - (time / scale).powf(*shape)
        }
        Kind::Gamma { shape, scale } => gamma(*shape, *scale),
        Kind::MixedErlang { stages, skip, rate } => {
            gamma(*stages, 1.0 / rate) + (1.0 - skip + skip * (stages - 1.0) / (rate * time)).ln()
        }
        Kind::Hyperexponential { probs, means } => probs
            .iter()
            .zip(means)
            .map(|(chance, mean)| chance / mean * (-time / mean).exp())
            .sum::<f64>()
            .ln(),
        Kind::Deterministic | Kind::Matrix(_) | Kind::Empirical(_) => f64::NEG_INFINITY,
    }
}

fn judge(law: Law, parameters: f64, times: &[f64]) -> Candidate {
    let share = 1.0 / times.len() as f64;
    let gap = |(rank, &time): (usize, &f64)| {
        let excess = 1.0 - law.survival(time) - rank as f64 * share;
        excess.max(share - excess)
    };
    let distance = times.iter().enumerate().map(gap).fold(0.0, f64::max);
    let aic = 2.0 * parameters
        - 2.0
            * times
                .iter()
                .map(|&time| ln_density(&law, time))
                .sum::<f64>();
    Candidate { law, aic, distance }
}

fn judge_tail(fits: &mut Fits, times: &[f64]) {
    let (size, top) = (times.len(), (times.len() as f64).sqrt() as usize);
    let threshold = times[size - top - 1];
    let hill = top as f64
        / times[size - top..]
            .iter()
            .map(|time| (time / threshold).ln())
            .sum::<f64>();
    fits.tail_index = (size >= FEW_TIMES && hill.is_finite()).then_some(hill);
    let best = &fits.ranked[0].law;
    let fitted = if let Kind::PowerTail { alpha, .. } = best.kind {
        alpha
    } else {
        f64::INFINITY
    };
    // Hill's estimate is low for small samples of light tails too, so it counts only if they vary a lot.
    let moments = moments_of(times);
    let varied = moments.variance > 2.0 * moments.mean.powi(2);
    let alpha = fits
        .tail_index
        .filter(|_| varied)
        .map_or(fitted, |hill| hill.min(fitted));
    let longest_share = times[size - 1] / (moments.mean * size as f64);
    let warning = if alpha <= 1.5 {
        format!(
            "the tail is very heavy (α about {alpha:.1}): neither the mean nor the maximum can be trusted"
        )
    } else if alpha <= 2.0 {
        format!(
            "the tail is heavy (α about {alpha:.1}): the variance may be infinite, so the maximum cannot be trusted"
        )
    } else if size >= FEW_TIMES && varied && longest_share > 0.25 {
        format!(
            "one task is {:.0}% of all the time: neither the mean nor the maximum can be trusted",
            100.0 * longest_share
        )
    } else {
        return;
    };
    fits.heavy_tail = true;
    fits.warnings.push(warning + "; measure more tasks");
}
