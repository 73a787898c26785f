//! Benchmark scores in the manner of SPEC.

use crate::Result;
use crate::error::{each, positive, require, same_length};

/// Each reference time divided by the measured one.
pub fn ratios(reference_times: &[f64], times: &[f64]) -> Result<Vec<f64>> {
    each("reference_times", reference_times, positive)?;
    each("times", times, positive)?;
    same_length(
        "times",
        times.len(),
        "the reference times",
        reference_times.len(),
    )?;
    Ok(reference_times
        .iter()
        .zip(times)
        .map(|(reference, time)| reference / time)
        .collect())
}

/// The geometric mean, through logarithms so that it cannot overflow.
pub fn geometric_mean(values: &[f64]) -> Result<f64> {
    each("values", values, |name, v| {
        require(
            v > 0.0 && v.is_finite(),
            name,
            "finite and greater than 0",
            v,
        )
    })?;
    Ok((values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp())
}
