//! Puts the rows in order, and makes calls of them.

use critpath_trace::{CollectiveKind, Nanos, Role};
use rayon::prelude::*;

use super::Failure;
use super::operation::Op;
use super::row::Row;
use crate::text::Faults;
use crate::text::draft::{At, Draft, DraftCall, Extra, Lane, Name, Region, ThreadDetail};

/// Sorts the rows, and returns the call that each belongs to.
pub fn fill(draft: &mut Draft, rows: &mut [Row]) -> Result<Vec<Option<At>>, Failure> {
    rows.par_sort_unstable_by_key(|row| {
        let place = match row.op {
            Op::Collective(CollectiveKind::Init) | Op::Pause | Op::Unlinked => 0,
            Op::Collective(CollectiveKind::Finalize) => 2,
            _ => 1,
        };
        (
            row.rank, row.thread, row.start, row.end, row.seq, place, row.line,
        )
    });
    let (mut calls, mut overlaps, mut repeats) = (
        Vec::with_capacity(rows.len()),
        Faults::default(),
        Faults::default(),
    );
    for rows in rows.chunk_by(|a, b| (a.rank, a.thread) == (b.rank, b.thread)) {
        let (rank, start) = (rows[0].rank, rows[0].start as Nanos);
        let (mut lane, number) = (
            Lane {
                start,
                end: start,
                ..Lane::default()
            },
            draft.ranks[rank as usize].lanes.len(),
        );
        let (mut previous, mut last_end) = (None::<&Row>, start);
        for row in rows {
            let (entry, exit) = (row.start as Nanos, row.end as Nanos);
            lane.end = lane.end.max(exit);
            if row.op == Op::Task {
                lane.tasks.push((row.site, entry, exit));
                calls.push(None);
                continue;
            }
            let mut region = row.region;
            if row.op == Op::Work
                && !row.is_explicit
                && region == Region::default()
                && row.site != Name::default()
            {
                region = draft
                    .region(region, row.site)
                    .map_err(|cause| (row.line, cause))?;
            }
            if lane
                .regions
                .last()
                .map_or(Region::default(), |change| change.1)
                != region
            {
                lane.regions.push((last_end.min(entry), region));
            }
            last_end = exit;
            let ends_in_work = row.op == Op::Work && row.is_explicit;
            lane.last_burst = if ends_in_work {
                (row.site, row.cpu)
            } else {
                Default::default()
            };
            let joined =
                previous.filter(|previous| row.op.is_in_call() && is_same_call(previous, row));
            if let Some(first) = joined.filter(|first| first.op == row.op) {
                if row.op == Op::SendReceive {
                    let advice = "name the sender in a column source, or write a send row and a recv row with the same times";
                    return Err((
                        row.line,
                        format!(
                            "this sendrecv has two rows (see line {}); {advice}",
                            first.line
                        ),
                    ));
                }
                if !row.is_explicit && says_the_same(first, row) {
                    repeats.add(row.line);
                    calls.push(None);
                    continue;
                }
            }
            if row.op.is_in_call() && joined.is_none() {
                if previous.is_some_and(|previous| previous.end > row.start) {
                    overlaps.add(row.line);
                }
                let role = role_of(draft, row);
                lane.calls.push(DraftCall {
                    entry,
                    exit,
                    function: row.function,
                    caller: row.site,
                    region,
                    role,
                });
                let (is_openmp, key, folded) = (
                    matches!(row.op, Op::Threads(_)),
                    row.tag.unwrap_or(0) as u32,
                    row.count.unwrap_or(0),
                );
                lane.thread_details
                    .extend(is_openmp.then_some(ThreadDetail {
                        region: row.parallel_region,
                        key,
                        folded,
                    }));
                lane.extras.push(Extra {
                    count: row.count.filter(|_| !is_openmp).map(u64::from),
                    cpu: row.cpu,
                });
            }
            previous = if row.op.is_in_call() {
                Some(row)
            } else {
                previous
            };
            calls.push(row.op.is_in_call().then(|| At {
                rank,
                lane: number as u32,
                call: lane.calls.len() as u32 - 1,
            }));
        }
        draft.ranks[rank as usize].lanes.push(lane);
    }
    draft.warn(repeats.warning("a row that repeats another, and was left out"));
    draft.warn(overlaps.warning(
        "a call starts before the one before it has ended, and was moved after it; if they are on different \
         threads, add a column thread",
    ));
    Ok(calls)
}

fn role_of(draft: &Draft, row: &Row) -> Role {
    match row.op {
        Op::Collective(CollectiveKind::Init) => Role::Init,
        Op::Collective(CollectiveKind::Finalize) => Role::Finalize,
        Op::Pause => Role::Pause,
        Op::Threads(kind) => Role::Threads(kind),
        Op::Unlinked => Role::Unlinked,
        _ => draft.traits(row.function).role,
    }
}

/// Several instants at one time are several calls, unless `seq` joins them.
fn is_same_call(a: &Row, b: &Row) -> bool {
    (a.start, a.end, a.seq) == (b.start, b.end, b.seq) && (a.seq.is_some() || a.start < a.end)
}

fn says_the_same(a: &Row, b: &Row) -> bool {
    (a.function, a.peer, a.tag, a.id, &a.requests, a.communicator)
        == (b.function, b.peer, b.tag, b.id, &b.requests, b.communicator)
}
