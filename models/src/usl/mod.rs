//! Gunther's universal scalability law, and fitting it to measurements.

mod fit;
mod least_squares;

pub use fit::{Fit, Uncertainty, fit, fit_amdahl};

use crate::Result;
use crate::error::{at_least_one, fraction, non_negative, positive};

/// Throughput γp / (1 + σ(p − 1) + κp(p − 1)) on p processors.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Usl {
    sigma: f64,
    kappa: f64,
    gamma: f64,
}

/// Where the throughput is highest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Peak {
    pub processors: f64,
    pub capacity: f64,
    /// The best whole number of processors.
    pub whole_processors: f64,
}

fn class_of(contention: bool, coherency: bool) -> char {
    ['A', 'B', 'C', 'D'][usize::from(contention) + 2 * usize::from(coherency)]
}

impl Usl {
    /// Contention `sigma`, coherency `kappa`, and the throughput `gamma` of one processor.
    pub fn new(sigma: f64, kappa: f64, gamma: f64) -> Result<Self> {
        Ok(Self {
            sigma: fraction("sigma", sigma)?,
            kappa: non_negative("kappa", kappa)?,
            gamma: positive("gamma", gamma)?,
        })
    }

    pub fn sigma(&self) -> f64 {
        self.sigma
    }

    pub fn kappa(&self) -> f64 {
        self.kappa
    }

    pub fn gamma(&self) -> f64 {
        self.gamma
    }

    fn slowdown(&self, p: f64) -> f64 {
        1.0 + (p - 1.0) * (self.sigma + self.kappa * p)
    }

    /// The speedup over one processor.
    pub fn capacity(&self, processors: f64) -> Result<f64> {
        Ok(at_least_one("p", processors)? / self.slowdown(processors))
    }

    pub fn throughput(&self, processors: f64) -> Result<f64> {
        Ok(self.gamma * self.capacity(processors)?)
    }

    /// The response time when each of the clients thinks for `think_time` between requests.
    pub fn response_time(&self, clients: f64, think_time: f64) -> Result<f64> {
        Ok(self.slowdown(at_least_one("p", clients)?) / self.gamma
            - non_negative("think_time", think_time)?)
    }

    /// `None` without a coherency cost, when the throughput never falls.
    pub fn peak(&self) -> Option<Peak> {
        let capacity = |p: f64| p / self.slowdown(p);
        (self.kappa > 0.0).then(|| {
            let processors = ((1.0 - self.sigma).sqrt() / self.kappa.sqrt()).max(1.0);
            let floor = processors.floor();
            // One more helps if κp(p + 1) < 1 − σ; the margin keeps rounding from breaking a tie.
            let one_more = self.kappa * floor * (floor + 1.0) < (1.0 - self.sigma) * (1.0 - 1e-15);
            let whole_processors = if one_more { processors.ceil() } else { floor };
            Peak {
                processors,
                capacity: capacity(processors),
                whole_processors,
            }
        })
    }

    /// A is linear, B levels off, C peaks from coherency alone, and D has both costs.
    pub fn class(&self) -> char {
        class_of(self.sigma > 0.0, self.kappa > 0.0)
    }
}
