//! Notices work that comes in a few whole blocks, which more ranks cannot divide.

use crate::predict::measure::class::Class;
use crate::predict::statistics::mean;

const MOST_FOR_A_RANK: f64 = 16.0;

/// The number of equal blocks, where some ranks have exactly one more than all the others.
pub fn count(class: &Class) -> Option<f64> {
    let factors = &class.factors;
    let (most, least) = (*factors.first()?, *factors.last()?);
    let (heavy, light) =
        factors.split_at(factors.partition_point(|&factor| factor > most.midpoint(least)));
    let step = mean(heavy) - mean(light);
    let are_two_levels = factors.len() > 2 && heavy.len() > 1 && !light.is_empty();
    let are_even =
        are_two_levels && (most - heavy[heavy.len() - 1]).max(light[0] - least) < step / 4.0;
    let fewer = mean(light) / step;
    (are_even && fewer < MOST_FOR_A_RANK && (fewer - fewer.round()).abs() < 0.1 + 0.03 * fewer)
        .then(|| fewer.round() * factors.len() as f64 + heavy.len() as f64)
}
