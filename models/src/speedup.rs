//! Speedup laws. Efficiency is always the speedup divided by the number of processors.

use crate::Result;
use crate::error::{at_least_one, fraction, positive, require};

/// Amdahl's law: the speedup of a fixed amount of work.
pub fn amdahl(serial_fraction: f64, processors: f64) -> Result<f64> {
    with_quality(serial_fraction, processors, 1.0)
}

/// Gustafson's law: the speedup when the parallel work grows with the processors.
pub fn gustafson(serial_fraction: f64, processors: f64) -> Result<f64> {
    let serial = fraction("serial_fraction", serial_fraction)?;
    Ok(serial + (1.0 - serial) * at_least_one("p", processors)?)
}

/// The Karp-Flatt metric: the serial fraction that explains a measured speedup. Negative if superlinear.
pub fn karp_flatt(speedup: f64, processors: f64) -> Result<f64> {
    require(processors > 1.0, "p", "greater than 1", processors)?;
    Ok((positive("p", processors)? / positive("speedup", speedup)? - 1.0) / (processors - 1.0))
}

/// The speedup when the parallel part takes `quality` times as long as a perfect division would.
pub fn with_quality(serial_fraction: f64, processors: f64, quality: f64) -> Result<f64> {
    let serial = fraction("serial_fraction", serial_fraction)?;
    let processors = at_least_one("p", processors)?;
    Ok(processors / (serial * processors + (1.0 - serial) * positive("quality", quality)?))
}

/// The Eager-Zahorjan-Lazowska bounds on speedup, lower and upper. The lower one assumes no overhead and
/// that no processor idles while work is ready.
pub fn ezl_bounds(average_parallelism: f64, processors: f64) -> Result<(f64, f64)> {
    let parallelism = at_least_one("average_parallelism", average_parallelism)?;
    let processors = at_least_one("p", processors)?;
    Ok((
        processors * parallelism / (processors + parallelism - 1.0),
        processors.min(parallelism),
    ))
}
