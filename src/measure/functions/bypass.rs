//! Notices work that is really time in MPI, spent in calls that the recorder does not see.

use critpath_trace::{NameId, Nanos, Origin, Rank};

use crate::measure::tally::summed;
use crate::measure::totals::total;
use crate::run::stacks::inherit;
use crate::run::{Run, seconds};
use crate::warning::Warning;

/// Parts of the names of functions that never wait, so that their time is rightly work.
const LOCAL: [&str; 9] = [
    "wtime",
    "pack",
    "type_",
    "reduce_local",
    "comm_rank",
    "comm_size",
    "_mem",
    "group_",
    "_attr",
];
const LEAST_SAMPLES: usize = 10;

pub fn warning(run: &Run) -> Option<Warning> {
    let may_wait = |name: &NameId| {
        !LOCAL
            .iter()
            .any(|part| run.trace.name(*name).to_lowercase().contains(part))
    };
    let of_rank = |rank: &Rank| {
        let entered = inherit(rank, None, |frame, outer| {
            outer.or((frame.origin == Origin::Mpi).then_some(frame.function))
        });
        let inside = rank.samples.iter().filter_map(|it| {
            Some((
                entered[it.frame.index()].filter(may_wait)?.0,
                it.weight as Nanos,
            ))
        });
        let inside: Vec<_> = inside.collect();
        let matters = inside.len() >= LEAST_SAMPLES
            && total(inside.iter().map(|row| row.1)) > run.elapsed() / 20;
        matters.then(|| (rank.number, summed(inside)))
    };
    let found = run
        .partition
        .concatenate(run.trace.ranks.iter().filter_map(of_rank).collect());
    let times = summed(found.iter().flat_map(|(_, times)| times.iter().copied()));
    let &(most, _) = times.iter().max_by_key(|row| row.1)?;
    Some(Warning::UnrecordedCalls {
        time_s: seconds(total(times.iter().map(|row| row.1))),
        ranks: found.iter().map(|(rank, _)| *rank).collect(),
        function: run.trace.name(NameId(most)).to_owned(),
    })
}
