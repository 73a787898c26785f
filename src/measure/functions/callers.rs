//! Names time in MPI by a caller that the program's author would know.
//!
//! Most programs call MPI through layers that do no work of their own. The stacks sampled inside calls show which
//! working function entered those layers, and by which door.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Origin, Rank, Sample};
use rustc_hash::FxHashSet;
use serde::Serialize;

use crate::measure::path::CriticalPath;
use crate::measure::tally::summed;
use crate::measure::totals::{Totals, total};
use crate::run::places::Activity;
use crate::run::stacks::{outwards, time_in_call};
use crate::run::{Run, seconds};

/// A function works if it and its callees have this part of all work.
const WORKING_PART: u64 = 20;

#[derive(Clone, Debug, Serialize)]
pub struct MpiCaller {
    pub function: String,
    /// The outermost function of the communication layer, or the site where no sample tells.
    pub caller: String,
    /// The function that called that one.
    pub from: Option<String>,
    pub wait_s: f64,
    pub service_s: f64,
    /// The part of the service that lies on the critical path.
    pub on_path_s: f64,
}

/// The names of a door into the communication layer and of its caller. Empty where there is none.
type Door = (u32, u32);

fn door(rank: &Rank, sample: &Sample, working: &FxHashSet<NameId>) -> Option<Door> {
    let mut layer = None;
    for frame in outwards(rank, sample.frame).filter(|frame| frame.origin == Origin::Program) {
        if working.contains(&frame.function) {
            return Some(layer.map_or((frame.function.0, 0), |layer| (layer, frame.function.0)));
        }
        layer = Some(frame.function.0);
    }
    None
}

/// The most time first.
pub fn mpi_by_caller(run: &Run, totals: &Totals, path: &CriticalPath) -> Vec<MpiCaller> {
    let is_working = |time: Nanos| {
        path.functions.are_sampled() && time > totals.sum(|rank| rank.work) / WORKING_PART
    };
    let functions = path.functions.tree.by_function().into_iter();
    let working: FxHashSet<_> = functions
        .filter(|(.., all)| is_working(all.everywhere))
        .map(|row| row.0)
        .collect();
    let seen = run.map_ranks(|rank, links| {
        summed(rank.samples_in_calls.iter().filter_map(|sample| {
            let call = sample.call.index();
            let waits = links
                .wait_of(call)
                .is_some_and(|wait| time_in_call(rank, sample) < wait.ready);
            let key = (
                Activity::service(rank, rank.site(call)),
                waits,
                door(rank, sample, &working)?,
            );
            Some((key, sample.weight as Nanos))
        }))
    });
    let seen = summed(run.partition.concatenate(summed(seen.concat())));

    let mut rows = BTreeMap::<(NameId, Result<Door, Activity>), [f64; 3]>::new();
    let mut share_out = |column: usize, activity: Activity, time_s: f64| {
        let Some(function) = activity.function() else {
            return;
        };
        let here = &seen[seen.partition_point(|row| row.0.0 < activity)
            ..seen.partition_point(|row| row.0.0 <= activity)];
        let (serving, waiting) = here.split_at(here.partition_point(|row| !row.0.1));
        let here = Some(if column == 0 { waiting } else { serving })
            .filter(|own| !own.is_empty())
            .unwrap_or(here);
        let whole = total(here.iter().map(|row| row.1)).max(1) as f64;
        let doors = here
            .iter()
            .map(|&((.., door), weight)| (Ok(door), weight as f64 / whole));
        for (key, share) in doors.chain(here.is_empty().then_some((Err(activity), 1.0))) {
            rows.entry((function, key)).or_default()[column] += time_s * share;
        }
    };
    let waits = summed(
        totals
            .ranks
            .iter()
            .flat_map(|rank| rank.waiting.iter().copied()),
    );
    let service = totals.activities();
    waits
        .into_iter()
        .for_each(|(activity, time)| share_out(0, activity, seconds(time)));
    service
        .into_iter()
        .for_each(|(activity, time)| share_out(1, activity, seconds(time)));
    path.by_site
        .iter()
        .for_each(|site| share_out(2, site.activity, site.time_s));

    let name = |name: u32| run.trace.name(NameId(name)).to_owned();
    let row = |((function, key), [wait_s, service_s, on_path_s]): (
        (NameId, Result<Door, Activity>),
        [f64; 3],
    )| {
        let (caller, from) = match key {
            Ok((caller, from)) => (name(caller), (from > 0).then(|| name(from))),
            Err(activity) => (
                activity
                    .place
                    .name()
                    .map_or(String::new(), |place| name(place.0)),
                None,
            ),
        };
        MpiCaller {
            function: name(function.0),
            caller,
            from,
            wait_s,
            service_s,
            on_path_s,
        }
    };
    let mut rows: Vec<_> = rows.into_iter().map(row).collect();
    rows.sort_by_key(|row| Reverse(((row.wait_s + row.service_s) * 1e9) as Nanos));
    rows
}
