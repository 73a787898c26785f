//! The laws that need only a time for each number of ranks: Amdahl's, Gustafson's and the USL.

use critpath_models::usl;
use rand::prelude::*;

use super::{Curve, Fit, Fitted, Skip, drain};
use crate::predict::assumption::{Assumption, OfLaw};
use crate::predict::caveat::OfFit;
use crate::predict::evidence::Evidence;
use crate::predict::statistics::{Doubts, share, sorted};

const REFITS: usize = 100;

/// A law that misses the runs by more than this share, beyond their noise, describes them poorly.
const POOR_SCATTER: f64 = 0.1;

/// γ, σ and κ.
type Coefficients = [f64; 3];

/// A law of throughput, with how it is fitted to (ranks, throughput) columns.
#[derive(Clone, Copy)]
struct Form {
    coefficients: usize,
    throughput: fn(Coefficients, f64) -> f64,
    fit: fn(&[f64], &[f64]) -> Result<Coefficients, Skip>,
}

fn of_library(fit: critpath_models::Result<usl::Fit>) -> Result<Coefficients, Skip> {
    let law = fit?.law;
    Ok([law.gamma(), law.sigma(), law.kappa()])
}

const USL: Form = Form {
    coefficients: 3,
    throughput: |[gamma, sigma, kappa], p| gamma * p / (1.0 + (p - 1.0) * (sigma + kappa * p)),
    fit: |ranks, rates| of_library(usl::fit(ranks, rates)),
};

const AMDAHL: Form = Form {
    coefficients: 2,
    fit: |ranks, rates| of_library(usl::fit_amdahl(ranks, rates)),
    ..USL
};

const GUSTAFSON: Form = Form {
    coefficients: 2,
    throughput: |[gamma, sigma, _], p| gamma * (sigma + (1.0 - sigma) * p),
    fit: |ranks, rates| {
        let sum = |term: &dyn Fn(f64, f64) -> f64| {
            ranks
                .iter()
                .zip(rates)
                .map(|(&p, &x)| term(p, x))
                .sum::<f64>()
        };
        let (n, p, x) = (ranks.len() as f64, sum(&|p, _| p), sum(&|_, x| x));
        let slope = (n * sum(&|p, x| p * x) - p * x) / (n * sum(&|p, _| p * p) - p * p);
        let at_one = (x - slope * p) / n + slope;
        let sigma = if at_one > 0.0 {
            (1.0 - slope / at_one).clamp(0.0, 1.0)
        } else {
            0.0
        };
        let scaled = |p: f64| sigma + (1.0 - sigma) * p;
        Ok([
            sum(&|p, x| scaled(p) * x) / sum(&|p, _| scaled(p).powi(2)),
            sigma,
            0.0,
        ])
    },
};

struct Law<'a> {
    evidence: Evidence<'a>,
    form: Form,
    coefficients: Coefficients,
    /// Fits to the curve's own values with noise like that of the runs.
    refits: Vec<Coefficients>,
    /// The relative deviation of the runs from the curve, beyond that of their repeats.
    scatter: f64,
    /// A USL that the runs allow as well, and that the interval must reach.
    rival: Option<Coefficients>,
}

impl<'a> Law<'a> {
    fn fit(evidence: Evidence<'a>, form: Form) -> Result<Self, Skip> {
        let medians = evidence.medians();
        if medians.len() < form.coefficients {
            return Err(Skip::TooFewCounts {
                needed: form.coefficients,
                have: medians.len(),
            });
        }
        let rate = |&(ranks, time): &(u32, f64)| {
            (f64::from(ranks), evidence.problem_size(ranks.into()) / time)
        };
        let (ranks, rates): (Vec<f64>, Vec<f64>) = medians.iter().map(rate).unzip();
        let coefficients = (form.fit)(&ranks, &rates)?;
        let fitted: Vec<_> = ranks
            .iter()
            .map(|&p| (form.throughput)(coefficients, p))
            .collect();
        let squares: f64 = fitted
            .iter()
            .zip(&rates)
            .map(|(fitted, rate)| (rate - fitted).powi(2))
            .sum();
        let weights: f64 = rates.iter().map(|rate| rate * rate).sum::<f64>() / ranks.len() as f64;
        let misfit = (squares / weights / (ranks.len() - form.coefficients).max(1) as f64).sqrt();
        let (noise, mut random) = (misfit.max(evidence.noise()), StdRng::seed_from_u64(0));
        let refit = |_| {
            // The sum of three uniform numbers between -1 and 1 has variance 1.
            let mut shake =
                || (noise * (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f64>()).exp();
            (form.fit)(
                &ranks,
                &fitted.iter().map(|rate| rate * shake()).collect::<Vec<_>>(),
            )
            .ok()
        };
        let refits = (0..REFITS).filter_map(refit).collect();
        Ok(Self {
            evidence,
            form,
            coefficients,
            refits,
            rival: (USL.fit)(&ranks, &rates)
                .ok()
                .filter(|usl| usl[2] > 0.0 && !evidence.options.weak),
            scatter: (noise.powi(2) - evidence.noise().powi(2)).sqrt(),
        })
    }

    fn time_with(&self, coefficients: Coefficients, ranks: f64) -> f64 {
        self.evidence.problem_size(ranks) / (self.form.throughput)(coefficients, ranks)
    }

    fn fitted(self, parameters: Vec<(&'static str, f64)>, assumption: OfLaw) -> Fit<'a> {
        let poor = OfFit::PoorLaw { miss: self.scatter };
        let warnings = Vec::from_iter((self.scatter > POOR_SCATTER).then_some(poor));
        Ok(Fitted {
            curve: Box::new(self),
            parameters,
            assumptions: vec![Assumption::Law(assumption)],
            warnings,
        })
    }
}

impl Curve for Law<'_> {
    fn time(&self, ranks: f64) -> f64 {
        self.time_with(self.coefficients, ranks)
    }

    fn doubt(&self, ranks: f64, doubts: &mut Doubts) {
        let times = sorted(
            self.refits
                .iter()
                .map(|&refit| self.time_with(refit, ranks))
                .collect(),
        );
        if let Some(last) = times.len().checked_sub(1) {
            doubts.between(times[last / 20], times[last - last / 20]);
        }
        doubts.deviation(self.time(ranks) * self.scatter);
        self.rival
            .inspect(|&rival| doubts.between(self.time(ranks), self.time_with(rival, ranks)));
    }
}

/// The law with the serial share that one trace shows.
fn from_one_trace(evidence: Evidence, form: Form) -> Option<Law> {
    let base = evidence.base().filter(|base| base.ranks > 1.0)?;
    let phased = &base.traced.phased;
    let (serial, parallel) = match &base.traced.queued {
        Some(queued) => (queued.fixed, drain::alone(queued, false) - queued.fixed),
        None => (
            phased.serial + phased.lead() + phased.start_up,
            phased.parallel(),
        ),
    };
    let alone = serial + parallel / evidence.problem_size(base.ranks);
    let coefficients = [1.0 / alone, share(serial, alone), 0.0];
    (alone > 0.0).then_some(Law {
        evidence,
        form,
        coefficients,
        refits: Vec::new(),
        scatter: 0.0,
        rival: None,
    })
}

pub fn fit_amdahl(evidence: Evidence) -> Fit {
    let traced = || from_one_trace(evidence, AMDAHL).filter(|_| !evidence.options.weak);
    let law = Law::fit(evidence, AMDAHL).or_else(|why| traced().ok_or(why))?;
    let [gamma, sigma, _] = law.coefficients;
    let assumption = OfLaw::Amdahl {
        serial_share: sigma,
    };
    law.fitted(
        vec![
            ("serial_fraction", sigma),
            ("sigma", sigma),
            ("gamma", gamma),
        ],
        assumption,
    )
}

pub fn fit_gustafson(evidence: Evidence) -> Fit {
    if !evidence.options.weak {
        return Err(Skip::NeedsWeakScaling);
    }
    let law = Law::fit(evidence, GUSTAFSON)
        .or_else(|why| from_one_trace(evidence, GUSTAFSON).ok_or(why))?;
    let [gamma, sigma, _] = law.coefficients;
    let assumption = OfLaw::Gustafson {
        serial_share: sigma,
    };
    law.fitted(
        vec![
            ("serial_fraction", sigma),
            ("sigma", sigma),
            ("gamma", gamma),
        ],
        assumption,
    )
}

pub fn fit_usl(evidence: Evidence) -> Fit {
    let law = Law::fit(evidence, USL)?;
    let [gamma, sigma, kappa] = law.coefficients;
    let assumption = OfLaw::Usl { sigma, kappa };
    // The share of the refits in which coherency vanishes tells whether the runs really show it.
    let vanishing = law.refits.iter().filter(|refit| refit[2] <= 0.0).count() as f64;
    let support = if kappa > 0.0 {
        1.0 - share(vanishing, law.refits.len() as f64)
    } else {
        0.0
    };
    law.fitted(
        vec![
            ("sigma", sigma),
            ("kappa", kappa),
            ("gamma", gamma),
            ("kappa_support", support),
        ],
        assumption,
    )
}
