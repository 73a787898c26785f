//! Times of calls, grouped by how much they move.

#[derive(Clone, Copy)]
pub struct Sample {
    pub bytes: f32,
    pub time: f32,
}

/// Sizes within a factor of two share a class.
pub fn size_class(bytes: f64) -> usize {
    (bytes as u64)
        .checked_ilog2()
        .map_or(0, |log| log as usize + 1)
}

/// The classes that have samples, the smallest sizes first.
pub fn by_size(samples: Vec<Sample>) -> Vec<Vec<Sample>> {
    let mut classes = vec![Vec::new(); size_class(f64::MAX) + 1];
    samples
        .into_iter()
        .for_each(|sample| classes[size_class(sample.bytes.into())].push(sample));
    classes.retain(|class| !class.is_empty());
    classes
}

/// The size and time of the sample at a quantile of the times.
pub fn quantile(samples: &mut [Sample], fraction: f64) -> (f64, f64) {
    let position = ((samples.len() - 1) as f64 * fraction) as usize;
    let (_, sample, _) = samples.select_nth_unstable_by(position, |a, b| {
        a.time.total_cmp(&b.time).then(a.bytes.total_cmp(&b.bytes))
    });
    (sample.bytes.into(), sample.time.into())
}
