//! One type for linear and logarithmic axes, so that a chart can choose at run time.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

pub struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    /// Only whole numbers get ticks.
    pub counts: bool,
}

impl Axis {
    /// An axis that holds the values with a small margin. `None` if there are none.
    pub fn over(values: impl Iterator<Item = f64>, logarithmic: bool) -> Option<Self> {
        let (low, high) = values
            .map(|v| (v, v))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
        if logarithmic {
            let margin = if high > 1.01 * low {
                ((high.ln() - low.ln()) * 0.03).exp()
            } else {
                2.0
            };
            return Some(Self {
                low: low / margin,
                high: high * margin,
                logarithmic,
                counts: false,
            });
        }
        let size = low.abs().max(high.abs());
        let margin = if high - low > 1e-5 * size {
            0.03 * (high - low)
        } else {
            (size / 2.0).max(1.0)
        };
        Some(Self {
            low: if low == 0.0 { low } else { low - margin },
            high: high + margin,
            logarithmic,
            counts: false,
        })
    }

    pub fn ticks(&self) -> Vec<f64> {
        let powers = self.logarithmic.then(|| self.logarithmic_ticks());
        powers
            .filter(|ticks| ticks.len() > 1)
            .unwrap_or_else(|| self.linear_ticks())
    }

    fn linear_ticks(&self) -> Vec<f64> {
        let rough = ((self.high - self.low) / 7.0).max(if self.counts { 1.0 } else { 0.0 });
        let decade = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|factor| factor * decade)
            .into_iter()
            .find(|&step| step >= rough);
        let step = step.unwrap_or(10.0 * decade);
        ((self.low / step).ceil() as i64..=(self.high / step).floor() as i64)
            .take(12)
            .map(|i| i as f64 * step)
            .collect()
    }

    /// Powers of two over a short range, where they are the usual rank counts, and of ten otherwise.
    fn logarithmic_ticks(&self) -> Vec<f64> {
        let base: f64 = if self.low > 0.4 && self.high < 10_000.0 {
            2.0
        } else {
            10.0
        };
        let (first, last) = (
            self.low.log(base).ceil() as i32,
            self.high.log(base).floor() as i32,
        );
        let stride = ((last - first).max(0) / 9 + 1) as usize;
        (first..=last)
            .step_by(stride)
            .map(|power| base.powi(power))
            .collect()
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let place = |value: f64| if self.logarithmic { value.ln() } else { value };
        let share = (place(*value) - place(self.low)) / (place(self.high) - place(self.low));
        from + (share * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.max_num_points() == 0 {
            Vec::new()
        } else {
            self.ticks()
        }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format(value: &f64) -> String {
        super::six_digits(*value)
    }
}
