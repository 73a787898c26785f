//! Measures how long the recorder itself holds a thread up.
//!
//! Timing every event would make each a third dearer. So one in [`EVENTS_A_TIMING`] is timed, and
//! stands for the rest. Rare work and samples are timed whole.

use crate::system::clock::Rate;

/// A prime, to stay out of step with a program's loops.
const EVENTS_A_TIMING: u32 = 61;
/// In nanoseconds. An event that took longer was interrupted, or did work that is timed whole.
const LONGEST_EVENT: u64 = 10_000;
/// In nanoseconds. Less is not worth a record yet.
const LEAST_WRITTEN: u64 = 1_000_000;

pub struct OwnTime {
    rate: Rate,
    until_timed: u32,
    /// In ticks.
    unwritten: u64,
}

impl OwnTime {
    pub fn new(rate: Rate) -> Self {
        Self {
            rate,
            until_timed: EVENTS_A_TIMING,
            unwritten: 0,
        }
    }

    /// Whether the event that now begins is to be timed.
    #[inline]
    pub fn times_next_event(&mut self) -> bool {
        self.until_timed -= 1;
        let is_timed = self.until_timed == 0;
        if is_timed {
            self.until_timed = EVENTS_A_TIMING;
        }
        is_timed
    }

    #[cold]
    pub fn add_timed_event(&mut self, ticks: u64) {
        self.unwritten += ticks.min(self.rate.ticks(LONGEST_EVENT)) * u64::from(EVENTS_A_TIMING);
    }

    pub fn add_nanos(&mut self, nanos: u64) {
        self.unwritten += self.rate.ticks(nanos);
    }

    /// The ticks since this last gave any, if they are worth a record.
    pub fn take(&mut self) -> Option<u64> {
        (self.unwritten >= self.rate.ticks(LEAST_WRITTEN))
            .then(|| std::mem::take(&mut self.unwritten))
    }
}
