//! Says what a trace lacks, and how far that can move a result.

use super::{Run, seconds};
use crate::graph::Unmatched;
use crate::wording::units::{counted, duration, percent};

/// Whether the trace is complete, whether what it leaves out may have held the run back, and the warnings.
pub fn of(run: &Run) -> (bool, bool, Vec<String>) {
    let Run {
        trace, partition, ..
    } = run;
    let mut warnings: Vec<String> = Vec::new();
    for warning in partition.concatenate(trace.info.warnings.clone()) {
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    let absent = trace
        .ranks
        .iter()
        .filter(|rank| rank.lanes.is_empty())
        .map(|rank| rank.number);
    let absent = partition.concatenate(absent.collect());
    if let Some(first) = absent.first() {
        let others = if absent.len() > 1 {
            format!(" and {}", counted(absent.len() as u64 - 1, "other"))
        } else {
            String::new()
        };
        warnings.push(format!(
            "the trace has no events of rank {first}{others}; work there is left out, and waiting for it counts as time in MPI itself"
        ));
    }
    warnings.extend(run.recorder_share().map(|share| {
        format!(
            "critpath's own recorder took about {} of the run, because the program calls MPI or \
             OpenMP, starts threads or is sampled so often. The program is faster unrecorded, and \
             that time is counted as its work and its calls",
            percent(share)
        )
    }));
    warnings.extend(unmatched(&run.unmatched));
    if run.repairs.count > 0 {
        warnings.push(format!(
            "{} returned before what MPI makes them wait for, so the ranks' clocks disagree; events were moved later \
             by up to {}, and each wait may be wrong by that much",
            counted(run.repairs.count, "call"),
            duration(seconds(run.repairs.largest_shift))
        ));
    }
    let (unlinked, hides_waiting) = super::unlinked::of(run).unzip();
    warnings.extend(unlinked);
    let Unmatched {
        receive_time,
        absent_members,
        mismatched_collectives,
        ..
    } = run.unmatched;
    let has_blind_spots = partition.reduce(trace.info.has_blind_spots, |a, b| a || b)
        || hides_waiting == Some(true)
        || receive_time > run.elapsed() / 100
        || absent_members + mismatched_collectives > 0;
    (
        absent.is_empty() && !partition.reduce(trace.info.incomplete, |a, b| a || b),
        has_blind_spots,
        warnings,
    )
}

fn unmatched(unmatched: &Unmatched) -> Vec<String> {
    let Unmatched {
        sends,
        receives,
        receive_time,
        absent_members,
        mismatched_collectives,
    } = *unmatched;
    let mut warnings = Vec::new();
    if sends + receives > 0 {
        let effect = match receive_time {
            0 => "the path and the ideal length cannot follow them".to_owned(),
            time => {
                format!(
                    "up to {} that counts as time in MPI itself may be waiting for them",
                    duration(seconds(time))
                )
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
            "collectives lack {} of their members; waiting for those members counts as time in MPI itself",
            counted(absent_members, "call")
        ));
    }
    if mismatched_collectives > 0 {
        warnings.push(format!(
            "{} met another kind of collective on the same communicator, so events are missing; all their time counts \
             as time in MPI itself",
            counted(mismatched_collectives, "collective call")
        ));
    }
    warnings
}
