//! The numerical tools under the models.

pub mod banded;
pub mod quadrature;
pub mod special;

/// The least float in `low..=high` (both 0 or more) from which on `holds` is true, or `high`.
/// It halves the bit patterns, so any range of magnitudes takes at most 64 steps.
pub fn first_where(low: f64, high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    if holds(low) {
        return low;
    }
    f64::from_bits(first_count_where(low.to_bits(), high.to_bits(), |bits| {
        holds(f64::from_bits(bits))
    }))
}

/// The least whole number in `low..=high` from which on `holds` is true, or `high`.
pub fn first_count_where(mut low: u64, mut high: u64, holds: impl Fn(u64) -> bool) -> u64 {
    while low < high {
        let middle = low + (high - low) / 2;
        if holds(middle) {
            high = middle
        } else {
            low = middle + 1
        }
    }
    high
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// The mean, and the variance with the count as its divisor.
pub fn moments_of(values: &[f64]) -> crate::Moments {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    crate::Moments {
        mean,
        variance: values
            .iter()
            .map(|value| (value - mean).powi(2))
            .sum::<f64>()
            / count,
    }
}
