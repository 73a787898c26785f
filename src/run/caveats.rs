//! Says what a trace lacks, and how far that can move a result.

use std::collections::BTreeMap;

use critpath_trace::{NameId, Nanos, Role};

use super::{Run, seconds};
use crate::graph::Unmatched;
use crate::wording::units::{counted, duration};

/// Whether the trace is complete, and the warnings.
pub fn of(run: &Run) -> (bool, Vec<String>) {
    let Run { trace, partition, .. } = run;
    let mut warnings: Vec<String> = Vec::new();
    for warning in partition.concatenate(trace.info.warnings.clone()) {
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    let absent = trace.ranks.iter().filter(|rank| rank.lanes.is_empty()).map(|rank| rank.number);
    let absent = partition.concatenate(absent.collect());
    if let Some(first) = absent.first() {
        let others = if absent.len() > 1 {
            format!(" and {}", counted(absent.len() as u64 - 1, "other"))
        } else {
            String::new()
        };
        warnings.push(format!(
            "the trace has no events of rank {first}{others}; work there is left out, and waiting for it counts as service"
        ));
    }
    warnings.extend(unmatched(&run.unmatched));
    if run.repairs.count > 0 {
        warnings.push(format!(
            "{} returned before what MPI makes them wait for, so the ranks' clocks disagree; events were moved later \
             by up to {}, and each wait may be wrong by that much",
            counted(run.repairs.count, "call"),
            duration(seconds(run.repairs.largest_shift))
        ));
    }
    warnings.extend(unlinked(run));
    (absent.is_empty() && !partition.reduce(trace.info.incomplete, |a, b| a || b), warnings)
}

fn unmatched(unmatched: &Unmatched) -> Vec<String> {
    let Unmatched { sends, receives, receive_time, absent_members, mismatched_collectives } = *unmatched;
    let mut warnings = Vec::new();
    if sends + receives > 0 {
        let effect = match receive_time {
            0 => "the path and the ideal length cannot follow them".to_owned(),
            time => {
                format!("up to {} that counts as service may be waiting for them", duration(seconds(time)))
            }
        };
        warnings.push(format!(
            "{} and {} have no partner; {effect}",
            counted(sends, "send"),
            counted(receives, "receive")
        ));
    }
    if absent_members > 0 {
        warnings.push(format!(
            "collectives lack {} of their members; waiting for those members counts as service",
            counted(absent_members, "call")
        ));
    }
    if mismatched_collectives > 0 {
        warnings.push(format!(
            "{} met another kind of collective on the same communicator, so events are missing; all their time counts \
             as service",
            counted(mismatched_collectives, "collective call")
        ));
    }
    warnings
}

fn unlinked(run: &Run) -> Option<String> {
    let mut times = Vec::new();
    for (rank, links) in
        run.linked_ranks().filter(|(rank, _)| rank.sites.iter().any(|site| site.role == Role::Unlinked))
    {
        let mut own = BTreeMap::<u32, Nanos>::new();
        for call in (0..rank.entry.len()).filter(|&call| run.span.holds(rank, call)) {
            if rank.site_of(call).role == Role::Unlinked {
                let ready = links.wait_of(call).map_or(rank.entry[call], |wait| wait.ready);
                *own.entry(rank.site_of(call).function.0).or_default() +=
                    rank.exit[call].saturating_sub(ready);
            }
        }
        times.extend(own);
    }
    let times = run.partition.concatenate(times);
    let total: f64 = times.iter().map(|(_, time)| seconds(*time)).sum();
    let functions = BTreeMap::from_iter(times).into_keys().map(|name| run.trace.name(NameId(name)));
    let functions = functions.collect::<Vec<_>>().join(", ");
    (!functions.is_empty()).then(|| {
        format!(
            "could not link {functions} to other ranks; their {} counts as service, though some may be waiting",
            duration(total)
        )
    })
}
