//! Failed tests and probes. Extrae leaves them out, marks the first, and gives their number and time with the next that succeeds.

use critpath_trace::{Nanos, Role};

use super::labels::Labels;
use super::thread::Details;
use crate::text::draft::DraftCall;

/// Of `MPI_Iprobe`, `MPI_Request_get_status` and `MPI_Test`: a count, and at the next type a time.
const TYPES: std::ops::Range<u64> = 50_000_300..50_000_306;
const OLD_COUNT: u64 = 50_000_080;

#[derive(Clone, Copy, PartialEq)]
pub enum Polls {
    First,
    Count,
    Inside(Nanos),
    Outside(Nanos),
}

impl Polls {
    pub fn of(kind: u64, value: u64, labels: &Labels) -> Option<Self> {
        (TYPES.contains(&kind) || kind == OLD_COUNT).then(|| match value {
            0 if kind.is_multiple_of(2) => Self::First,
            _ if kind.is_multiple_of(2) => Self::Count,
            _ if labels.times_outside.contains(&kind) => Self::Outside(value),
            _ => Self::Inside(value),
        })
    }
}

/// Starts each poll that succeeded earlier by the failed ones. Returns the time that may hold more of them.
pub fn widen(calls: &mut [(DraftCall, Details)], events: &mut [(Nanos, Polls)]) -> Nanos {
    events.sort_by_key(|event| event.0);
    let (mut first, mut doubtful) = (None, 0_u64);
    for told in events.chunk_by(|a, b| a.0 == b.0) {
        let time = told[0].0;
        if told.iter().any(|event| event.1 != Polls::First) {
            let next = calls.partition_point(|(call, _)| call.entry < time);
            let free = time.saturating_sub(calls[..next].last().map_or(0, |(call, _)| call.exit));
            let span = first.take().map_or(free, |first| time - first);
            let inside = told.iter().find_map(|event| match event.1 {
                Polls::Inside(inside) => Some(inside.min(span)),
                Polls::Outside(outside) => Some(span.saturating_sub(outside)),
                _ => None,
            });
            let success = calls
                .get_mut(next)
                .filter(|(call, _)| call.role == Role::Poll && call.entry == time);
            let lost = match success.zip(inside) {
                Some(((call, _), inside)) => {
                    call.entry -= free.min(if inside > span / 2 { span } else { inside });
                    inside.saturating_sub(free)
                }
                None => inside.unwrap_or(span),
            };
            doubtful = doubtful.saturating_add(lost);
        } else {
            first = first.or(Some(time));
        }
    }
    doubtful
}
