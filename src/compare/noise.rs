//! Whether a change is more than the difference between repeats.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Noise {
    /// The change in the mean time, and how far chance alone moves that 19 times in 20.
    pub change_s: f64,
    pub margin_s: f64,
    pub is_exceeded: bool,
}

/// The 97.5% quantile of Student's distribution. Beyond the table, its series in 1 / freedom.
fn student(freedom: f64) -> f64 {
    let table = [12.706, 4.303, 3.182, 2.776];
    table
        .get(freedom.max(1.0) as usize - 1)
        .copied()
        .unwrap_or(1.96 + 2.372 / freedom + 3.3 / freedom.powi(2))
}

impl Noise {
    /// Welch's test. A side without repeats is taken to vary as the other does. None without any repeats.
    pub fn between(first: &[f64], last: &[f64]) -> Option<Self> {
        let mean = |times: &[f64]| times.iter().sum::<f64>() / times.len() as f64;
        let variance = |times: &[f64]| {
            let centre = mean(times);
            (times.len() > 1).then(|| {
                times
                    .iter()
                    .map(|time| (time - centre).powi(2))
                    .sum::<f64>()
                    / (times.len() - 1) as f64
            })
        };
        let (m, n) = (first.len() as f64, last.len() as f64);
        let (of_change, freedom) = match (variance(first), variance(last)) {
            (Some(a), Some(b)) => {
                let (a, b) = (a / m, b / n);
                (
                    a + b,
                    (a + b).powi(2)
                        / (a * a / (m - 1.0) + b * b / (n - 1.0)).max(f64::MIN_POSITIVE),
                )
            }
            (a, b) => (a.or(b)? * (1.0 / m + 1.0 / n), m.max(n) - 1.0),
        };
        let (change_s, margin_s) = (
            mean(last) - mean(first),
            student(freedom + 1e-9) * of_change.sqrt(),
        );
        Some(Self {
            change_s,
            margin_s,
            is_exceeded: change_s.abs() > margin_s,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_margin_is_that_of_the_tables() {
        // Four degrees of freedom, and a standard error of √(2/3).
        let noise = Noise::between(&[9.0, 10.0, 11.0], &[11.0, 12.0, 13.0]).unwrap();
        assert!(
            (noise.margin_s - 2.776 * (2.0_f64 / 3.0).sqrt()).abs() < 1e-3 && !noise.is_exceeded
        );
        assert!((student(5.0) - 2.571).abs() < 0.01 && (student(30.0) - 2.042).abs() < 0.01);
        assert!(Noise::between(&[1.0], &[2.0]).is_none());
    }
}
