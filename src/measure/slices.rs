//! Equal slices of a run, for the figures that are given over time.

use critpath_trace::Nanos;

use crate::run::{Run, seconds};

const SLICES: u64 = 100;

pub struct Slices {
    origin: Nanos,
    /// One more than there are slices.
    limits: Vec<Nanos>,
}

impl Slices {
    pub fn new(run: &Run) -> Self {
        let count = SLICES.min(run.elapsed()).max(1);
        let limit = |slice| {
            run.span.start
                + (u128::from(run.elapsed()) * u128::from(slice) / u128::from(count)) as Nanos
        };
        Self {
            origin: run.span.origin,
            limits: (0..=count).map(limit).collect(),
        }
    }

    pub fn count(&self) -> usize {
        self.limits.len() - 1
    }

    /// `start(count())` is the end of the run.
    pub fn start(&self, slice: usize) -> Nanos {
        self.limits[slice]
    }

    /// In seconds from the start of the trace.
    pub fn start_s(&self, slice: usize) -> f64 {
        seconds(self.limits[slice] - self.origin)
    }
}
