//! Levenberg-Marquardt for the USL, with some of its coefficients held fixed.

use crate::numeric::banded::Factors;

/// γ, σ and κ, in that order.
pub type Coefficients = [f64; 3];

/// A row of a linear least-squares problem, with its right-hand side.
type Row = (Coefficients, f64);

/// Measurements as (processors, throughput).
pub struct Points(pub Vec<(f64, f64)>);

/// AᵀA over the `free` columns, scaled to a unit diagonal, with the scales and the scaled Aᵀb.
struct NormalEquations {
    matrix: Vec<Vec<f64>>,
    scales: Vec<f64>,
    right: Vec<f64>,
}

impl NormalEquations {
    fn new(rows: &[Row], free: &[usize]) -> Self {
        let product = |i: usize, j: usize| rows.iter().map(|(row, _)| row[i] * row[j]).sum::<f64>();
        let scales: Vec<f64> = free.iter().map(|&i| product(i, i).sqrt()).collect();
        let columns = || free.iter().zip(&scales);
        let matrix = columns()
            .map(|(&i, a)| columns().map(|(&j, b)| product(i, j) / (a * b)).collect())
            .collect();
        let right = columns()
            .map(|(&i, a)| rows.iter().map(|(row, b)| row[i] * b).sum::<f64>() / a)
            .collect();
        Self {
            matrix,
            scales,
            right,
        }
    }

    fn solve(&self, free: &[usize], damping: f64) -> Option<Coefficients> {
        let (mut matrix, mut values) = (self.matrix.clone(), self.right.clone());
        matrix
            .iter_mut()
            .enumerate()
            .for_each(|(i, row)| row[i] += damping);
        Factors::of_dense(&matrix)?.solve(&mut values);
        let mut solution = [0.0; 3];
        for ((&column, value), scale) in free.iter().zip(values).zip(&self.scales) {
            solution[column] = value / scale;
        }
        Some(solution)
    }
}

impl Points {
    /// The Jacobian and the residuals. `None` where the curve has a pole among the points.
    fn linearised(&self, [gamma, sigma, kappa]: Coefficients) -> Option<Vec<Row>> {
        let row = |&(p, measured): &(f64, f64)| {
            let capacity = p / (1.0 + (p - 1.0) * (sigma + kappa * p));
            let slope = -gamma * capacity * capacity * (p - 1.0);
            (capacity > 0.0 && slope.is_finite())
                .then_some(([capacity, slope / p, slope], measured - gamma * capacity))
        };
        self.0.iter().map(row).collect()
    }

    /// A starting point from the regression of p/X on the terms of the denominator.
    pub fn regression(&self, fixed_sigma: f64, free: &[usize]) -> Option<Coefficients> {
        let row = |&(p, x): &(f64, f64)| {
            (
                [1.0 + fixed_sigma * (p - 1.0), p - 1.0, p * (p - 1.0)]
                    .map(|term| term * x * x / p),
                x,
            )
        };
        let rows: Vec<Row> = self.0.iter().map(row).collect();
        let [constant, linear, square] = NormalEquations::new(&rows, free).solve(free, 0.0)?;
        (constant > 0.0).then(|| {
            [
                1.0 / constant,
                fixed_sigma + linear / constant,
                square / constant,
            ]
        })
    }

    /// The nearest minimum of the residual sum of squares, and that sum.
    pub fn minimise(&self, start: Coefficients, free: &[usize]) -> Option<(Coefficients, f64)> {
        let squares = |rows: &[Row]| {
            rows.iter()
                .map(|(_, residual)| residual * residual)
                .sum::<f64>()
        };
        let (mut best, mut rows, mut damping) = (start, self.linearised(start)?, 1e-3);
        for _ in 0..1000 {
            let step = NormalEquations::new(&rows, free).solve(free, damping)?;
            let trial = [0, 1, 2].map(|i| best[i] + step[i]);
            match self
                .linearised(trial)
                .filter(|trial_rows| squares(trial_rows) < squares(&rows))
            {
                Some(better) => {
                    (best, rows, damping) = (trial, better, (damping / 10.0).max(1e-15))
                }
                None if damping > 1e10 => break,
                None => damping *= 10.0,
            }
        }
        Some((best, squares(&rows)))
    }

    /// (JᵀJ)⁻¹ over the `free` coefficients, and 0 for the others.
    pub fn unit_covariance(&self, at: Coefficients, free: &[usize]) -> Option<[Coefficients; 3]> {
        let mut equations = NormalEquations::new(&self.linearised(at)?, free);
        let mut inverse = [[0.0; 3]; 3];
        for (place, &column) in free.iter().enumerate() {
            equations.right.fill(0.0);
            equations.right[place] = 1.0 / equations.scales[place];
            inverse[column] = equations.solve(free, 0.0)?;
        }
        free.iter()
            .all(|&i| inverse[i][i] > 0.0 && inverse[i][i].is_finite())
            .then_some(inverse)
    }
}
