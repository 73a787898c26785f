//! A whole run, or one process's share of it.

use std::ops::Range;

use crate::{NameId, Nanos, Rank};

/// Readers refuse more ranks than this, before they allocate for them.
pub const MAX_RANKS: u32 = 1 << 22;

/// Later times (146 years) are clamped, so that a time plus a duration cannot overflow.
pub const MAX_TIME: Nanos = 1 << 62;

/// What a reader knows about a run apart from its ranks' events.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TraceInfo {
    /// Such as "critpath" or "OTF2".
    pub format: &'static str,
    /// The ranks of the whole run, missing ones and those of other shares included.
    pub ranks: u32,
    /// The program's command line, or empty.
    pub program: String,
    /// The trace is known to be cut short or to lack a part. A warning says how.
    pub incomplete: bool,
    /// Something that the trace or its reader leaves out may have held the run back. A warning says what.
    pub has_blind_spots: bool,
    /// The largest part of a thread's recorded time that critpath's own recorder took, or 0.
    pub recorder_share: f64,
    /// The trace ends when the last rank enters `MPI_Finalize`, so the analysis extends the others to it.
    pub ends_at_finalize: bool,
    /// The regions are the program's functions, as a tracer saw them, and not marks of the user's.
    pub regions_are_functions: bool,
    /// A hash of what the division into shares rests on. All who read a share must get the same.
    pub layout: u64,
    /// Sentences for the user: what was missing, inferred or left out.
    pub warnings: Vec<String>,
}

impl TraceInfo {
    pub fn new(format: &'static str, ranks: u32) -> Self {
        Self {
            format,
            ranks,
            ..Self::default()
        }
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    pub info: TraceInfo,
    /// Consecutive ranks in order: all of them, or one [`Share`]. A missing rank has no lanes.
    pub ranks: Vec<Rank>,
    /// Sorted, so that results do not depend on the order of reading. The first is empty.
    pub names: Vec<String>,
}

impl Trace {
    /// Joins consecutive ranks, as their builders finished them, into a trace.
    pub fn assemble(info: TraceInfo, mut ranks: Vec<Rank>) -> Self {
        let own_names: Vec<_> = ranks
            .iter_mut()
            .map(|rank| std::mem::take(&mut rank.names))
            .collect();
        let names = pooled(own_names.iter().flatten());
        for (rank, own) in ranks.iter_mut().zip(&own_names) {
            rename(rank, &positions(own, &names));
        }
        Self { info, ranks, names }
    }

    /// Adds the names of other shares, so that every share has the same ids.
    pub fn pool_names(&mut self, others: &[String]) {
        let names = pooled(self.names.iter().chain(others));
        let new_ids = positions(&self.names, &names);
        self.ranks
            .iter_mut()
            .for_each(|rank| rename(rank, &new_ids));
        self.names = names;
    }

    pub fn name(&self, id: NameId) -> &str {
        &self.names[id.index()]
    }
}

fn pooled<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let distinct: std::collections::BTreeSet<&str> =
        names.map(String::as_str).chain([""]).collect();
    distinct.into_iter().map(str::to_owned).collect()
}

fn positions(names: &[String], sorted: &[String]) -> Vec<NameId> {
    names
        .iter()
        .map(|name| NameId(sorted.partition_point(|other| other < name) as u32))
        .collect()
}

fn rename(rank: &mut Rank, new_ids: &[NameId]) {
    let sites = rank
        .sites
        .iter_mut()
        .flat_map(|site| [&mut site.function, &mut site.caller]);
    let regions = rank.regions.iter_mut().map(|region| &mut region.name);
    let frames = rank
        .frames
        .iter_mut()
        .flat_map(|frame| [&mut frame.function, &mut frame.place]);
    let regions = regions.chain(rank.thread_calls.iter_mut().map(|call| &mut call.region));
    for name in sites
        .chain(regions)
        .chain(frames)
        .chain(rank.tasks.iter_mut().map(|task| &mut task.name))
    {
        *name = new_ids[name.index()];
    }
}

/// The part of a trace that one of several processes reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    /// This share's ranks, given every rank's size on disk. Shares are consecutive, because neighbouring
    /// ranks talk most, and about equal in size. One may be empty.
    pub fn ranks(self, sizes: &[u64]) -> Range<usize> {
        let weight = |size: &u64| u128::from(*size) + 1;
        let total: u128 = sizes.iter().map(weight).sum();
        let (mut before, mut range) = (0, 0..0);
        for size in sizes {
            let owner = ((2 * before + weight(size)) * self.count as u128 / (2 * total)) as usize;
            range.start += usize::from(owner < self.index);
            range.end += usize::from(owner <= self.index);
            before += weight(size);
        }
        range
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_cover_the_ranks_and_balance_their_sizes() {
        let sizes = [900, 100, 100, 100, 100, 100, 100, 100, 100, 100];
        assert_eq!(
            [0, 1].map(|index| Share { index, count: 2 }.ranks(&sizes)),
            [0..1, 1..10]
        );
        assert_eq!(
            [0, 1, 2].map(|index| Share { index, count: 3 }.ranks(&[5, 5])),
            [0..1, 1..1, 1..2]
        );
    }
}
