//! Durations in 4 bytes each. One of over four seconds is kept aside: a lane has time for few of those.

use std::collections::BTreeMap;
use std::ops::Range;

use super::seldom;
use crate::Nanos;

const LONG: u32 = u32::MAX;

#[derive(Clone, Debug, Default)]
pub struct Durations {
    /// The index of the first.
    first: usize,
    short: Vec<u32>,
    /// A missing one is [`Nanos::MAX`].
    long: BTreeMap<usize, Nanos>,
}

impl Durations {
    pub fn zeros(count: usize) -> Self {
        Self {
            short: vec![0; count],
            ..Self::default()
        }
    }

    /// Holds only the durations of these indices.
    pub fn zeros_at(indices: Range<usize>) -> Self {
        Self {
            first: indices.start,
            ..Self::zeros(indices.len())
        }
    }

    #[inline(always)]
    pub fn of_each(indices: Range<usize>, duration: impl Fn(usize) -> Nanos) -> Self {
        let mut durations = Self::zeros_at(indices.clone());
        indices.for_each(|index| durations.set(index, duration(index)));
        durations
    }

    /// All are [`Nanos::MAX`].
    pub fn endless(count: usize) -> Self {
        Self {
            short: vec![LONG; count],
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Nanos {
        match self.short[index - self.first] {
            LONG => self.get_long(index),
            time => time.into(),
        }
    }

    #[cold]
    fn get_long(&self, index: usize) -> Nanos {
        self.long.get(&index).copied().unwrap_or(Nanos::MAX)
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, time: Nanos) {
        self.short[index - self.first] = time.min(LONG.into()) as u32;
        if time >= LONG.into() {
            seldom();
            self.set_long(index, time);
        }
    }

    fn set_long(&mut self, index: usize, time: Nanos) {
        if time == Nanos::MAX {
            self.long.remove(&index)
        } else {
            self.long.insert(index, time)
        };
    }

    #[inline(always)]
    pub fn change(&mut self, index: usize, change: impl FnOnce(Nanos) -> Nanos) {
        self.set(index, change(self.get(index)));
    }

    pub fn iter(&self) -> impl Iterator<Item = Nanos> {
        (self.first..self.first + self.short.len()).map(|index| self.get(index))
    }
}
