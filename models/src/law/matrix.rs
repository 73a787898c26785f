//! Matrix-exponential laws, P(time > t) = p·exp(−tB)·1.

use super::Phases;
use crate::error::{each, same_length, summing_to_one, within};
use crate::numeric::banded::Factors;
use crate::numeric::dot;
use crate::{Error, Moments, Result};

const MOST_PHASES: f64 = 256.0;
const TAYLOR_TERMS: usize = 16;
/// Each rung doubles the time. Rounding grows in step, so a law that needs more cannot be evaluated.
const MOST_RUNGS: usize = 48;

type Matrix = Vec<Vec<f64>>;

/// A law, prepared so that any time costs a few products of a vector and a matrix.
#[derive(Debug)]
pub struct MatrixLaw {
    pub phases: Phases,
    /// A time short enough for the Taylor series.
    step: f64,
    /// exp(−2ⁱ·step·B), until it vanishes.
    ladder: Vec<Matrix>,
    /// (−step·B)ⁿ·1/n!.
    taylor: Vec<Vec<f64>>,
}

fn times_matrix(vector: &[f64], matrix: &Matrix) -> Vec<f64> {
    let mut product = vec![0.0; vector.len()];
    for (weight, row) in vector
        .iter()
        .zip(matrix)
        .filter(|(weight, _)| **weight != 0.0)
    {
        product
            .iter_mut()
            .zip(row)
            .for_each(|(sum, cell)| *sum += weight * cell);
    }
    product
}

fn product(left: &Matrix, right: &Matrix, factor: f64) -> Matrix {
    left.iter()
        .map(|row| {
            times_matrix(row, right)
                .into_iter()
                .map(|cell| cell * factor)
                .collect()
        })
        .collect()
}

fn norm(matrix: &Matrix) -> f64 {
    let sums = matrix
        .iter()
        .map(|row| row.iter().map(|cell| cell.abs()).sum::<f64>());
    sums.map(|sum| if sum.is_nan() { f64::INFINITY } else { sum })
        .fold(0.0, f64::max)
}

fn not_a_law(why: &str) -> Error {
    Error::new(
        "B",
        format!("must describe a time, as minus a sub-generator does, but {why}"),
    )
}

impl MatrixLaw {
    pub fn new(entry: &[f64], rates: &[Vec<f64>]) -> Result<(Self, Moments)> {
        let finite = |name, value| within(name, value, -1e100, 1e100);
        each("p", entry, finite)?;
        within("the number of phases", entry.len() as f64, 1.0, MOST_PHASES)?;
        same_length("B", rates.len(), "p", entry.len())?;
        for row in rates {
            same_length("each row of B", row.len(), "p", entry.len())?;
            each("B", row, finite)?;
        }
        let phases = Phases {
            entry: summing_to_one("p", entry)?,
            rates: rates.to_vec(),
        };
        let factors = Factors::of_dense(rates).ok_or_else(|| not_a_law("it is singular"))?;
        let mut solution = vec![1.0; entry.len()];
        let [mean, half_second] = [(); 2].map(|()| {
            factors.solve(&mut solution);
            dot(&phases.entry, &solution)
        });
        let moments = Moments {
            mean,
            variance: 2.0 * half_second - mean * mean,
        };
        if !(mean > 0.0 && moments.variance > 0.0) {
            return Err(not_a_law("its mean or its variance is not positive"));
        }
        let law = Self::prepared(phases)?;
        let survival: Vec<f64> = (0..400)
            .map(|i| law.survival(f64::from(i) * mean / 40.0))
            .collect();
        if survival
            .windows(2)
            .any(|pair| pair[1] > pair[0] + 1e-6 || pair[1] < -1e-6)
        {
            return Err(not_a_law("with this p its density is negative in places"));
        }
        Ok((law, moments))
    }

    fn prepared(phases: Phases) -> Result<Self> {
        let (size, step) = (phases.entry.len(), 0.5 / norm(&phases.rates));
        let mut term: Matrix = (0..size)
            .map(|i| (0..size).map(|j| f64::from(i == j)).collect())
            .collect();
        let (mut rung, mut taylor) = (vec![vec![0.0; size]; size], Vec::new());
        for n in 1..=TAYLOR_TERMS {
            taylor.push(term.iter().map(|row| row.iter().sum()).collect());
            rung.iter_mut()
                .flatten()
                .zip(term.iter().flatten())
                .for_each(|(sum, cell)| *sum += cell);
            term = product(&term, &phases.rates, -step / n as f64);
        }
        let mut ladder = Vec::new();
        while norm(&rung) > 1e-150 {
            if ladder.len() == MOST_RUNGS {
                return Err(not_a_law(
                    "its tail does not decay, or its rates differ by more than 1e11",
                ));
            }
            let next = product(&rung, &rung, 1.0);
            ladder.push(std::mem::replace(&mut rung, next));
        }
        Ok(Self {
            phases,
            step,
            ladder,
            taylor,
        })
    }

    /// The survival function over the next step from `state`, against the fraction of that step.
    fn within_step(&self, state: &[f64]) -> impl Fn(f64) -> f64 + use<> {
        let coefficients: [f64; TAYLOR_TERMS] =
            std::array::from_fn(|n| dot(state, &self.taylor[n]));
        move |part| {
            coefficients
                .iter()
                .rev()
                .fold(0.0, |sum, coefficient| sum * part + coefficient)
        }
    }

    pub fn survival(&self, time: f64) -> f64 {
        let steps = time / self.step;
        if steps >= (1_u64 << self.ladder.len()) as f64 {
            return 0.0;
        }
        let rungs = self
            .ladder
            .iter()
            .enumerate()
            .filter(|(bit, _)| (steps as u64 >> bit) & 1 == 1);
        let state = rungs.fold(self.phases.entry.clone(), |state, (_, rung)| {
            times_matrix(&state, rung)
        });
        self.within_step(&state)(steps.fract())
    }

    /// Inverts the survival function by descending the ladder. It needs no phase to be a probability.
    pub fn time_with_survival(&self, survival: f64) -> f64 {
        let (mut state, mut steps) = (self.phases.entry.clone(), 0_u64);
        for (bit, rung) in self.ladder.iter().enumerate().rev() {
            let later = times_matrix(&state, rung);
            if later.iter().sum::<f64>() > survival {
                (state, steps) = (later, steps | 1 << bit);
            }
        }
        let curve = self.within_step(&state);
        let halves = (1..=20).map(|bit| 1.0 / f64::from(1 << bit));
        let part = halves.fold(0.0, |part, half| {
            if curve(part + half) > survival {
                part + half
            } else {
                part
            }
        });
        (steps as f64 + part) * self.step
    }

    /// A time beyond which nothing is left of the law.
    pub fn horizon(&self) -> f64 {
        self.step * (1_u64 << self.ladder.len()) as f64
    }
}
