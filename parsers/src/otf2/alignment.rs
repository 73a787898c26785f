//! Lines up the clocks of a tracer whose ranks each count from their own start.
//!
//! In a collective of all ranks nobody leaves before rank 0 has come, nor rank 0 before anybody. That
//! bounds each rank's offset from both sides. A rank is moved only if its own clock breaks the bounds.

use critpath_trace::{MAX_TIME, Nanos, Rank};

use super::ledger::Ledger;

fn offset(reference: &[(Nanos, Nanos)], own: &[(Nanos, Nanos)]) -> i64 {
    let (mut least, mut most, mut exits) = (i64::MIN, i64::MAX, Vec::new());
    let difference = |a: Nanos, b: Nanos| a.min(MAX_TIME) as i64 - b.min(MAX_TIME) as i64;
    for (&(reference_entry, reference_exit), &(entry, exit)) in reference.iter().zip(own) {
        (least, most) = (
            least.max(difference(reference_entry, exit)),
            most.min(difference(reference_exit, entry)),
        );
        exits.push(difference(reference_exit, exit));
    }
    exits.sort_unstable();
    if (least..=most).contains(&0) {
        0
    } else {
        exits[exits.len() / 2].max(least).min(most)
    }
}

/// Moves the ledgers' times, and returns how much later each rank must move.
pub fn align(ledgers: &mut [Ledger]) -> Vec<Nanos> {
    let offsets: Vec<_> = ledgers
        .iter()
        .map(|ledger| offset(&ledgers[0].meetings, &ledger.meetings))
        .collect();
    let earliest = offsets.iter().copied().min().unwrap_or(0);
    let shifts: Vec<_> = offsets
        .into_iter()
        .map(|offset| offset.abs_diff(earliest))
        .collect();
    for (ledger, &shift) in ledgers.iter_mut().zip(&shifts) {
        for held in &mut ledger.held {
            (held.posted_at, held.done_by) = (
                held.posted_at.saturating_add(shift),
                held.done_by.saturating_add(shift),
            );
        }
    }
    shifts
}

pub fn shift(rank: &mut Rank, by: Nanos) {
    rank.move_times(|time| time.saturating_add(by).min(MAX_TIME));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_clock_that_breaks_the_bounds_is_moved() {
        let reference = [(100, 200), (500, 600), (900, 950)];
        assert_eq!(offset(&reference, &[(190, 205), (400, 601), (940, 951)]), 0);
        assert_eq!(
            offset(&reference, &[(5190, 5205), (5400, 5601), (5940, 5951)]),
            -5001
        );
        assert_eq!(offset(&reference, &[]), 0);
    }
}
