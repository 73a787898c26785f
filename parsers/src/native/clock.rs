//! Turns each rank's ticks into the nanoseconds of one clock.
//!
//! Ranks that read the same clock all use the samples of one of them, so that their times compare
//! exactly. Other hosts are mapped onto rank 0's by their offsets at the start and at the end. A clock that was
//! never compared is set so that `MPI_Init` returns at once everywhere, and the analysis aligns it better.

use std::sync::{Mutex, PoisonError};

use critpath_trace::{DoubtfulClock, MAX_TIME, Nanos};
use rustc_hash::FxHashMap;

use super::definitions::Definitions;
use super::file::RankFile;
use super::folder::Folder;
use crate::ReadError;

const FRACTION_BITS: u32 = 48;

#[derive(Default)]
pub struct Samples {
    pub owner: Option<u32>,
    /// A tick and the host's nanoseconds.
    pub calibrations: Vec<(u64, i64)>,
    /// A tick, rank 0's nanoseconds, and how far off those may be.
    pub offsets: Vec<(u64, i64, u64)>,
}

/// A straight line from ticks to nanoseconds.
#[derive(Clone, Copy)]
pub struct Clock {
    tick: u64,
    nanos: i64,
    rate: i64,
}

impl Clock {
    fn through((tick, nanos): (u64, i64), (last_tick, last_nanos): (u64, i64)) -> Self {
        let rise = (i128::from(last_nanos) - i128::from(nanos)) << FRACTION_BITS;
        let rate = rise
            .checked_div(last_tick.saturating_sub(tick).into())
            .and_then(|rate| rate.try_into().ok());
        Self {
            tick,
            nanos,
            rate: rate.filter(|&rate| rate > 0).unwrap_or(1 << FRACTION_BITS),
        }
    }

    fn new(samples: &Samples, origin: i64) -> Self {
        let ends = [samples.calibrations.first(), samples.calibrations.last()];
        let [first, last] = ends.map(|sample| sample.copied().unwrap_or_default());
        let own = Self::through(first, last);
        let offset =
            |&(tick, reference, _): &(u64, i64, u64)| i128::from(reference) - own.signed(tick);
        let line = match samples.offsets[..] {
            [start, .., end]
                if offset(&start).abs_diff(offset(&end))
                    > u128::from(start.2) + u128::from(end.2) =>
            {
                Self::through((start.0, start.1), (end.0, end.1))
            }
            // Any drift is too small to measure, or the run never reached its second comparison.
            _ => samples
                .offsets
                .iter()
                .min_by_key(|sample| sample.2)
                .map_or(own, |&(tick, nanos, _)| Self { tick, nanos, ..own }),
        };
        Self {
            nanos: line.nanos.saturating_sub(origin),
            ..line
        }
    }

    #[inline]
    fn signed(self, tick: u64) -> i128 {
        i128::from(self.nanos)
            + ((i128::from(tick.wrapping_sub(self.tick) as i64) * i128::from(self.rate))
                >> FRACTION_BITS)
    }

    #[inline]
    pub fn time(self, tick: u64) -> Nanos {
        self.signed(tick).clamp(0, MAX_TIME.into()) as Nanos
    }

    pub fn duration(self, ticks: u64) -> Nanos {
        Self {
            tick: 0,
            nanos: 0,
            ..self
        }
        .time(ticks)
    }
}

pub struct Clocks<'a> {
    folder: &'a Folder,
    /// When the first rank entered `MPI_Init`, and how much later that returned.
    origin: i64,
    start: i64,
    first_owner: Option<u32>,
    /// The first rank's clock was compared with rank 0's, whose file is missing.
    is_first_compared: bool,
    of_owners: Mutex<FxHashMap<u32, (Clock, Option<DoubtfulClock>)>>,
}

impl<'a> Clocks<'a> {
    pub fn new(folder: &'a Folder, first: &Definitions) -> Self {
        // If rank 0's file is missing, the first rank's own clock may be anywhere.
        let (samples, clock) = (&first.clock, Clock::new(&first.clock, 0));
        let [origin, started] = [0, 1].map(|index| {
            samples
                .calibrations
                .get(index)
                .map_or(0, |&(tick, _)| clock.signed(tick) as i64)
        });
        Self {
            folder,
            origin,
            start: started.saturating_sub(origin),
            first_owner: samples.owner,
            is_first_compared: !samples.offsets.is_empty(),
            of_owners: Mutex::default(),
        }
    }

    pub fn of(
        &self,
        file: &RankFile,
        definitions: &Definitions,
    ) -> Result<(Clock, Option<DoubtfulClock>), ReadError> {
        let own = self.by_samples(&definitions.clock);
        let Some(owner) = definitions
            .clock
            .owner
            .filter(|&owner| owner != file.header.rank)
        else {
            return Ok(own);
        };
        let mut known = self
            .of_owners
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        if let Some(&clock) = known.get(&owner) {
            return Ok(clock);
        }
        let samples = self
            .folder
            .open(owner)?
            .map(|file| Definitions::read(&file))
            .transpose()?
            .map(|all| all.clock);
        let Some(samples) = samples.filter(|samples| samples.calibrations.len() > 1) else {
            return Ok(own);
        };
        Ok(*known.entry(owner).or_insert(self.by_samples(&samples)))
    }

    fn by_samples(&self, samples: &Samples) -> (Clock, Option<DoubtfulClock>) {
        let clock = Clock::new(samples, self.origin);
        let owner = samples.owner.filter(|_| samples.owner != self.first_owner);
        let doubt = |starts_right| {
            owner.map(|owner| DoubtfulClock {
                owner,
                starts_right,
            })
        };
        match (samples.offsets.len(), samples.calibrations.get(1)) {
            (0, Some(&(tick, _))) if owner.is_some() && !self.is_first_compared => (
                Clock {
                    tick,
                    nanos: self.start,
                    ..clock
                },
                doubt(false),
            ),
            (1, _) => (clock, doubt(true)),
            _ => (clock, None),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drift_is_corrected_only_where_it_exceeds_the_error_of_the_samples() {
        let calibrations = vec![(1000, 0), (2_001_000, 1_000_000)];
        let time_at_end = |last_offset: i64| {
            let offsets = vec![(1000, 5000, 10), (2_001_000, 1_000_000 + last_offset, 50)];
            Clock::new(
                &Samples {
                    owner: None,
                    calibrations: calibrations.clone(),
                    offsets,
                },
                0,
            )
            .time(2_001_000)
        };
        assert_eq!(time_at_end(5040), 1_005_000);
        assert!(time_at_end(9000).abs_diff(1_009_000) <= 1);
    }
}
