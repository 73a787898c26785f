//! What all cases report with.

/// The word for a table, and the number of misses.
pub fn verdict(is_met: bool) -> (&'static str, usize) {
    if is_met { ("yes", 0) } else { ("**no**", 1) }
}

pub fn median<T: Copy>(mut values: Vec<T>, key: impl Fn(&T) -> f64) -> T {
    values.sort_by(|a, b| key(a).total_cmp(&key(b)));
    values[values.len() / 2]
}
