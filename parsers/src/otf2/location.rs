//! A location's own definitions: how its ids map to global ones, and how its clock is corrected.

use std::io::ErrorKind;

use critpath_trace::Nanos;
use nom::Parser;
use nom::number::Endianness;
use nom::number::complete::u8 as byte;
use rustc_hash::FxHashMap;

use super::anchor::Anchor;
use super::definitions::Definitions;
use super::encoding::{Fault, Parsed, for_each_definition, full, number};

/// Ids that a table does not list are global already.
#[derive(Default)]
pub struct Mapping(FxHashMap<u64, u64>);

impl Mapping {
    pub fn global(&self, id: u64) -> u64 {
        self.0.get(&id).copied().unwrap_or(id)
    }
}

#[derive(Default)]
pub struct LocalDefinitions {
    pub regions: Mapping,
    pub communicators: Mapping,
    pub windows: Mapping,
    pub contexts: Mapping,
    pub metrics: Mapping,
    /// (local time, what to add to it)
    offsets: Vec<(u64, i64)>,
}

impl LocalDefinitions {
    /// A location need not have any.
    pub fn read(anchor: &Anchor, location: u64) -> Result<Self, Fault> {
        let (path, mut local) = (anchor.location_file(location, "def"), Self::default());
        match for_each_definition(
            &path,
            anchor.definition_chunk_bytes,
            |kind, fields, order| local.add(kind, fields, order),
        ) {
            Err(Fault::Unreadable(error)) if error.kind() == ErrorKind::NotFound => Ok(local),
            outcome => outcome.map(|()| local),
        }
    }

    fn add<'a>(&mut self, kind: u8, input: &'a [u8], order: Endianness) -> Parsed<'a, ()> {
        let one = |input| number(input, order);
        if kind == 6 {
            let (_, (time, offset)) = (|input| full(input, order), one).parse(input)?;
            self.offsets.extend(
                self.offsets
                    .last()
                    .is_none_or(|last| last.0 < time)
                    .then_some((time, offset as i64)),
            );
        } else if kind == 5 {
            let (mut input, (mapped, size, is_sparse)) = (byte, one, byte).parse(input)?;
            let Mapping(table) = match mapped {
                3 => &mut self.regions,
                5 => &mut self.metrics,
                6 => &mut self.communicators,
                8 => &mut self.windows,
                10 => &mut self.contexts,
                _ => return Ok((input, ())),
            };
            for index in 0..size {
                let (rest, local) = if is_sparse == 1 {
                    one(input)?
                } else {
                    (input, index)
                };
                let (rest, global) = one(rest)?;
                table.insert(local, global);
                input = rest;
            }
        }
        Ok((input, ()))
    }
}

/// Turns a location's timestamps, taken in order, into the trace's.
pub struct Clock<'a> {
    /// The offsets from the present interval on.
    offsets: &'a [(u64, i64)],
    slope: f64,
    first_tick: u64,
    /// Nanoseconds in a tick, as a whole part and a fraction of 2^64.
    scale: (u64, u64),
}

impl<'a> Clock<'a> {
    pub fn new(definitions: &Definitions, local: &'a LocalDefinitions) -> Self {
        let scale = (1_000_000_000u128 << 64).div_ceil(definitions.ticks_per_second.into());
        // Corrected times can precede the archive's stated start, so the origin lies an hour before it.
        let first_tick = definitions
            .first_tick
            .wrapping_sub(definitions.ticks_per_second.saturating_mul(3600));
        let mut clock = Self {
            offsets: &local.offsets,
            slope: 0.0,
            first_tick,
            scale: ((scale >> 64) as u64, scale as u64),
        };
        clock.begin_interval();
        clock
    }

    fn begin_interval(&mut self) {
        if let [(start, first), (end, second), ..] = *self.offsets {
            self.slope = second.wrapping_sub(first) as f64 / (end - start) as f64;
        }
    }

    /// Interpolates between offsets and extrapolates beyond them. The base offset stays an integer,
    /// because it can be too large for a float to hold exactly.
    #[inline(always)]
    pub fn corrected(&mut self, ticks: u64) -> u64 {
        while self.offsets.len() > 2 && ticks > self.offsets[1].0 {
            self.offsets = &self.offsets[1..];
            self.begin_interval();
        }
        let [(start, offset), _, ..] = *self.offsets else {
            return ticks;
        };
        let drift = self.slope * ticks.wrapping_sub(start) as i64 as f64;
        ticks
            .wrapping_add_signed(offset)
            .wrapping_add_signed((drift + 0.5f64.copysign(drift)) as i64)
    }

    #[inline(always)]
    pub fn nanos(&mut self, ticks: u64) -> Nanos {
        let ticks = (self.corrected(ticks).wrapping_sub(self.first_tick) as i64).max(0) as u64;
        let fraction = (u128::from(ticks) * u128::from(self.scale.1)) >> 64;
        ticks
            .saturating_mul(self.scale.0)
            .saturating_add(fraction as u64)
    }
}
