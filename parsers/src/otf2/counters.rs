//! Instructions and cycles, from the metrics that a tracer reads at each entry and exit.

use critpath_trace::{Count, Nanos};
use nom::Parser;
use nom::number::Endianness;
use nom::number::complete::u8 as byte;

use super::definitions::Definitions;
use super::encoding::{Parsed, number};
use super::location::LocalDefinitions;

pub const METRIC_RECORD: u8 = 31;

/// PAPI's and perf's names for the instructions, and for the cycles.
pub const NAMES: [&[&str]; 2] = [
    &["PAPI_TOT_INS", "instructions"],
    &["PAPI_TOT_CYC", "cycles", "cpu-cycles"],
];

/// One location's last reading. The values count from its start.
#[derive(Default)]
pub struct Counters(Option<(Nanos, [u64; 2])>);

impl Counters {
    /// Takes the fields of a metric record, and returns what was counted since the last.
    pub fn read<'a>(
        &mut self,
        fields: &'a [u8],
        order: Endianness,
        now: Nanos,
        (definitions, local): (&Definitions, &LocalDefinitions),
    ) -> Parsed<'a, Option<Count>> {
        let one = |input| number(input, order);
        let (mut rest, (class, length)) = (one, byte).parse(fields)?;
        let Some(places) = definitions.counter_places(local.metrics.global(class)) else {
            return Ok((rest, None));
        };
        let mut values = [0; 2];
        for index in 0..usize::from(length) {
            let (after, (_, value)) = (byte, one).parse(rest)?;
            places
                .iter()
                .position(|&place| place == index)
                .into_iter()
                .for_each(|which| values[which] = value);
            rest = after;
        }
        let since = |(start, before): (Nanos, [u64; 2])| {
            let [instructions, cycles] =
                [0, 1].map(|which| values[which].saturating_sub(before[which]));
            Count {
                start,
                end: now.max(start),
                instructions,
                cycles,
            }
        };
        Ok((rest, self.0.replace((now, values)).map(since)))
    }
}
