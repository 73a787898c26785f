//! The instructions and cycles of a run's work.

use super::efficiency::ratio;
use crate::run::{Run, seconds};

/// Counters that saw less of the work say too little about it.
const LEAST_COVERED: f64 = 0.9;

#[derive(Clone, Copy, Debug)]
pub struct Counters {
    pub instructions: f64,
    pub cycles: f64,
}

impl Counters {
    /// None where the trace has no such counters, and an error with the share of the work that they saw if that is too little.
    pub fn of(run: &Run, work_s: f64) -> Option<Result<Self, f64>> {
        let (mut sum, mut covered_s) = (
            Self {
                instructions: 0.0,
                cycles: 0.0,
            },
            0.0,
        );
        for count in run.trace.ranks.iter().flat_map(|rank| &rank.counts) {
            let Some(inside) = count
                .end
                .min(run.span.end)
                .checked_sub(count.start.max(run.span.start))
            else {
                continue;
            };
            let share = ratio(inside as f64, (count.end - count.start) as f64);
            sum.instructions += share * count.instructions as f64;
            sum.cycles += share * count.cycles as f64;
            covered_s += seconds(inside);
        }
        let covered = ratio(covered_s, work_s);
        (sum.instructions > 0.0 && sum.cycles > 0.0).then_some(if covered >= LEAST_COVERED {
            Ok(sum)
        } else {
            Err(covered)
        })
    }
}
