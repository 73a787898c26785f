//! The runs that a model may look at.

use super::Options;
use super::measure::{Measurement, Traced};
use super::statistics::{median, variance};

/// Even a quiet machine moves a run's time by about this much.
const LEAST_NOISE: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    /// By ranks, and then by time. Never empty.
    pub runs: &'a [Measurement],
    pub options: &'a Options,
}

/// A run with a trace.
#[derive(Clone, Copy)]
pub struct TracedRun<'a> {
    pub ranks: f64,
    pub elapsed: f64,
    pub traced: &'a Traced,
}

impl<'a> Evidence<'a> {
    /// The repeats at each number of ranks.
    pub fn groups(&self) -> impl DoubleEndedIterator<Item = &'a [Measurement]> + use<'a> {
        self.runs.chunk_by(|a, b| a.ranks == b.ranks)
    }

    /// Each number of ranks with its median time.
    pub fn medians(&self) -> Vec<(u32, f64)> {
        self.groups()
            .map(|runs| {
                (
                    runs[0].ranks,
                    median(runs.iter().map(|run| run.elapsed).collect()),
                )
            })
            .collect()
    }

    pub fn largest(&self) -> u32 {
        self.runs[self.runs.len() - 1].ranks
    }

    /// The same without the runs on the most ranks, if any others remain.
    pub fn without_largest(&self) -> Option<Self> {
        let runs = &self.runs[..self.runs.partition_point(|run| run.ranks < self.largest())];
        (!runs.is_empty()).then_some(Self { runs, ..*self })
    }

    pub fn traced(&self) -> impl Iterator<Item = TracedRun<'a>> + Clone + use<'a> {
        self.runs.iter().filter_map(|run| {
            Some(TracedRun {
                ranks: run.ranks.into(),
                elapsed: run.elapsed,
                traced: run.traced.as_ref()?,
            })
        })
    }

    /// The trace that predictions start from: of those on the most ranks, the one with the median time.
    pub fn base(&self) -> Option<TracedRun<'a>> {
        let most = self.traced().last()?.ranks;
        let repeats: Vec<_> = self.traced().filter(|run| run.ranks == most).collect();
        Some(repeats[(repeats.len() - 1) / 2])
    }

    /// The relative deviation of a run's time from that of its repeats.
    pub fn noise(&self) -> f64 {
        let squares = |runs: &[Measurement]| {
            variance(&runs.iter().map(|run| run.elapsed.ln()).collect::<Vec<_>>())
                * (runs.len() - 1) as f64
        };
        let freedom = self.runs.len() - self.groups().count();
        (self.groups().map(squares).sum::<f64>() / freedom.max(1) as f64)
            .sqrt()
            .max(LEAST_NOISE)
    }

    /// The size of the problem on so many ranks, where that on one rank is 1.
    pub fn problem_size(&self, ranks: f64) -> f64 {
        if self.grows() { ranks } else { 1.0 }
    }

    /// Whether ideal scaling would keep the time the same.
    pub fn grows(&self) -> bool {
        self.options.weak && !self.options.is_throughput
    }
}
