//! The error of this crate, and the range checks that give it.

use std::fmt;

/// The result of any model.
pub type Result<T> = std::result::Result<T, Error>;

/// A parameter outside its range, or a problem too large to solve.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    parameter: &'static str,
    problem: String,
}

impl Error {
    pub(crate) fn new(parameter: &'static str, problem: impl Into<String>) -> Self {
        Self {
            parameter,
            problem: problem.into(),
        }
    }

    /// The parameter at fault, by its key in `critpath model batch`.
    pub fn parameter(&self) -> &str {
        self.parameter
    }

    /// The rest of the sentence that starts with the parameter.
    pub fn problem(&self) -> &str {
        &self.problem
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} {}", self.parameter, self.problem)
    }
}

impl std::error::Error for Error {}

/// Times and rates stay within this factor of 1, so that their squares and products fit a float.
const LARGEST: f64 = 1e100;
const LARGEST_COUNT: u64 = 1_000_000_000_000_000_000;

pub(crate) fn shown(value: f64) -> String {
    match value.abs() {
        size if size.is_nan() => "an undefined number".to_owned(),
        size if size == 0.0 || (1e-5..1e15).contains(&size) => value.to_string(),
        _ => format!("{value:e}"),
    }
}

pub(crate) fn require(holds: bool, name: &'static str, range: &str, value: f64) -> Result<f64> {
    if holds {
        Ok(value)
    } else {
        Err(Error::new(
            name,
            format!("must be {range}, not {}", shown(value)),
        ))
    }
}

pub(crate) fn within(name: &'static str, value: f64, low: f64, high: f64) -> Result<f64> {
    if (low..=high).contains(&value) {
        return Ok(value);
    }
    require(
        false,
        name,
        &format!("from {} to {}", shown(low), shown(high)),
        value,
    )
}

pub(crate) fn positive(name: &'static str, value: f64) -> Result<f64> {
    require(value > 0.0, name, "greater than 0", value)?;
    within(name, value, 1.0 / LARGEST, LARGEST)
}

pub(crate) fn non_negative(name: &'static str, value: f64) -> Result<f64> {
    require(value >= 0.0, name, "0 or more", value)?;
    within(name, value, 0.0, LARGEST)
}

pub(crate) fn at_least_one(name: &'static str, value: f64) -> Result<f64> {
    require(value >= 1.0, name, "1 or more", value)?;
    within(name, value, 1.0, LARGEST)
}

pub(crate) fn fraction(name: &'static str, value: f64) -> Result<f64> {
    within(name, value, 0.0, 1.0)
}

pub(crate) fn count(name: &'static str, value: u64) -> Result<f64> {
    at_least_one(name, value as f64)?;
    within(name, value as f64, 1.0, LARGEST_COUNT as f64)
}

/// Checks a list that may not be empty, and names the index of a bad entry.
pub(crate) fn each(
    name: &'static str,
    values: &[f64],
    check: impl Fn(&'static str, f64) -> Result<f64>,
) -> Result<()> {
    if values.is_empty() {
        return Err(Error::new(name, "must have at least one value"));
    }
    for (index, &value) in values.iter().enumerate() {
        check(name, value)
            .map_err(|error| Error::new(name, format!("at index {index} {}", error.problem)))?;
    }
    Ok(())
}

pub(crate) fn same_length(
    name: &'static str,
    length: usize,
    other: &str,
    wanted: usize,
) -> Result<()> {
    if length == wanted {
        return Ok(());
    }
    Err(Error::new(
        name,
        format!("must have as many entries as {other} ({wanted}), not {length}"),
    ))
}

/// Checks that weights add up to 1, and removes what rounding left over.
pub(crate) fn summing_to_one(name: &'static str, weights: &[f64]) -> Result<Vec<f64>> {
    let total: f64 = weights.iter().sum();
    require(
        (total - 1.0).abs() <= 1e-6,
        name,
        "a list that adds up to 1",
        total,
    )?;
    Ok(weights.iter().map(|weight| weight / total).collect())
}
