//! Says what a trace lacks, and how far that can move a result.

use critpath_trace::Trace;

use super::{Run, seconds, unlinked};
use crate::graph::Unmatched;
use crate::partition::Partition;
use crate::warning::Warning;

/// Receives without a partner may hide a cause once they take this part of the run.
const NOTABLE_PART: u64 = 100;

pub struct Caveats {
    pub is_complete: bool,
    /// What the trace leaves out may have held the run back.
    pub has_blind_spots: bool,
    pub warnings: Vec<Warning>,
}

/// What the readers of all partitions reported, each thing once.
pub fn of_readers(trace: &Trace, partition: &Partition) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for sentence in partition.concatenate(trace.info.warnings.clone()) {
        let warning = Warning::OfReader(sentence);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    warnings
}

impl Caveats {
    pub fn of(run: &Run) -> Self {
        let mut warnings = Vec::new();
        let absent = run.trace.ranks.iter().filter(|rank| rank.lanes.is_empty());
        let absent = absent.map(|rank| rank.number).collect();
        let absent = run.partition.concatenate(absent);
        if let Some((&first, others)) = absent.split_first() {
            let others = others.len() as u64;
            warnings.push(Warning::AbsentRanks { first, others });
        }
        if let Some(share) = run.recorder_share() {
            warnings.push(Warning::CostlyRecorder { share });
        }
        warnings.extend(of_unmatched(&run.unmatched));
        if run.repairs.count > 0 {
            warnings.push(Warning::RepairedClocks {
                calls: run.repairs.count,
                largest_shift_s: seconds(run.repairs.largest_shift),
            });
        }
        let unlinked = unlinked::of(run);
        let unmatched = &run.unmatched;
        let has_blind_spots = run.partition.any(run.trace.info.has_blind_spots)
            || unlinked.as_ref().is_some_and(|it| it.may_hide_waiting)
            || unmatched.receive_time > run.elapsed() / NOTABLE_PART
            || unmatched.absent_members + unmatched.mismatched_collectives > 0;
        warnings.extend(unlinked.map(|unlinked| unlinked.warning));
        Self {
            is_complete: absent.is_empty() && !run.partition.any(run.trace.info.incomplete),
            has_blind_spots,
            warnings,
        }
    }
}

fn of_unmatched(unmatched: &Unmatched) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if unmatched.sends + unmatched.receives > 0 {
        warnings.push(Warning::UnmatchedMessages {
            sends: unmatched.sends,
            receives: unmatched.receives,
            receive_time_s: seconds(unmatched.receive_time),
        });
    }
    if let calls @ 1.. = unmatched.absent_members {
        warnings.push(Warning::AbsentMembers { calls });
    }
    if let calls @ 1.. = unmatched.mismatched_collectives {
        warnings.push(Warning::MismatchedCollectives { calls });
    }
    warnings
}
