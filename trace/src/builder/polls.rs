//! Folds runs of failed polls.
//!
//! A run that spends more time inside MPI than between its polls is a wait spelled as a loop, and becomes
//! one call, together with the poll or wait that ends it. Polls sprinkled over work stay apart.

use super::RankBuilder;
use crate::{CallId, CallRow, MAX_TIME, Nanos, Role, SiteId};

/// The latest calls of the open lane, while they are failed polls.
#[derive(Default)]
pub(super) struct PollRun {
    /// The time inside MPI and the number of polls of each.
    calls: Vec<(Nanos, u64)>,
}

impl PollRun {
    #[inline]
    pub fn is_open(&self) -> bool {
        !self.calls.is_empty()
    }
}

impl RankBuilder {
    /// Adds `count` failed polls, from the first one's entry to the last one's exit, of which `inside`
    /// was spent in MPI. Returns the call that follows the work before them.
    pub fn failed_polls(
        &mut self,
        site: SiteId,
        entry: Nanos,
        exit: Nanos,
        count: u64,
        inside: Nanos,
    ) -> CallId {
        let span = exit.saturating_sub(entry).min(MAX_TIME);
        let inside = inside.min(span);
        // Polls among work keep their total time, as one call at the end of their span.
        let entry = if inside > span - inside {
            entry
        } else {
            exit.saturating_sub(inside)
        };
        let call = self.push_call(site, entry, exit);
        self.polls.calls.push((
            inside.min(self.now - self.rank.entry(call.index())),
            count.max(1),
        ));
        call
    }

    #[cold]
    pub(super) fn call_after_polls(&mut self, site: SiteId, entry: Nanos, exit: Nanos) -> CallId {
        if !matches!(self.sites.items[site.index()].role, Role::Poll | Role::Wait) {
            self.close_polls();
            return self.push_call(site, entry, exit);
        }
        // The last call's own time is left out, or a long wait would swallow the work before it.
        self.push_call(site, entry, exit);
        self.polls.calls.push((0, 1));
        self.close_polls();
        CallId(self.next_call().0 - 1)
    }

    /// Merges each stretch of the run that is mostly inside MPI. A gap longer than all the polling on
    /// either side of it is work, and separates two stretches.
    pub(super) fn close_polls(&mut self) {
        let polls = std::mem::take(&mut self.polls.calls);
        let first = self.rank.calls.len() - polls.len();
        let mut stretches: Vec<Stretch> = Vec::new();
        for (call, &(inside, count)) in (first..).zip(&polls) {
            let (entry, exit) = (self.rank.entry(call), self.rank.exit(call));
            // What a folded call spent between its own polls was already judged.
            let spare = inside - (exit - entry).saturating_sub(inside).min(inside);
            let mut stretch = Stretch {
                first: call,
                last: call,
                entry,
                exit,
                spare,
                count,
            };
            while let Some(joined) = stretches.last().and_then(|before| before.joined(&stretch)) {
                stretches.pop();
                stretch = joined;
            }
            stretches.push(stretch);
        }
        self.replace_with(first, &stretches);
    }

    fn replace_with(&mut self, first: usize, stretches: &[Stretch]) {
        let rank = &mut self.rank;
        let pieces = rank.pieces.split_off(
            rank.pieces
                .partition_point(|piece| piece.call.index() < first),
        );
        let mut pieces = pieces.into_iter().peekable();
        for (call, stretch) in (first..).zip(stretches) {
            let id = CallId(call as u32);
            for absorbed in stretch.first + 1..=stretch.last {
                self.work -= rank.entry(absorbed) - rank.exit(absorbed - 1);
            }
            while let Some(piece) = pieces.next_if(|piece| piece.call.index() <= stretch.last) {
                rank.pieces.extend(
                    (piece.call.index() == stretch.first)
                        .then_some(crate::Piece { call: id, ..piece }),
                );
            }
            let site = rank.site(stretch.last);
            rank.calls.change(call, |row| {
                *row = CallRow {
                    entry: stretch.entry,
                    exit: stretch.exit,
                    site,
                }
            });
            if call < rank.cpu.len() {
                rank.cpu[call] = rank.cpu.get(stretch.first).copied().unwrap_or(0);
            }
            rank.folded
                .extend((stretch.count > 1).then_some((id, stretch.count - 1)));
        }
        let end = first + stretches.len();
        rank.pieces.extend(pieces.map(|piece| crate::Piece {
            call: CallId(end as u32),
            ..piece
        }));
        rank.calls.truncate(end);
        rank.cpu.truncate(end);
    }
}

struct Stretch {
    first: usize,
    last: usize,
    entry: Nanos,
    exit: Nanos,
    /// The time inside MPI less the time between polls.
    spare: Nanos,
    count: u64,
}

impl Stretch {
    fn joined(&self, next: &Self) -> Option<Self> {
        let gap = next.entry - self.exit;
        let spare = (self.spare + next.spare)
            .checked_sub(gap)
            .filter(|&spare| spare > 0 || gap == 0)?;
        let count = self.count.saturating_add(next.count);
        Some(Self {
            last: next.last,
            exit: next.exit,
            spare,
            count,
            ..*self
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::{Rank, RankBuilder};

    /// Failed polls, then a successful one, each as (entry, exit).
    fn polled(polls: &[(u64, u64)], success: (u64, u64)) -> Rank {
        let mut builder = RankBuilder::new(0);
        builder.begin_lane(0);
        let site = builder.site_named("MPI_Test");
        for &(entry, exit) in polls {
            builder.failed_polls(site, entry, exit, 1, exit - entry);
        }
        builder.call(site, success.0, success.1);
        builder.finish()
    }

    #[test]
    fn a_spin_is_one_call_with_its_success() {
        let rank = polled(&[(100, 110), (112, 122), (124, 134)], (136, 150));
        assert!(
            rank.calls
                .iter()
                .map(|row| (row.entry, row.exit))
                .eq([(100, 150), (150, 150)])
        );
        assert_eq!(rank.folded[0].1, 3);
    }

    #[test]
    fn polls_among_work_stay_apart_from_the_spin_after_them() {
        let rank = polled(
            &[(100, 110), (500, 510), (900, 910), (911, 921)],
            (922, 930),
        );
        assert!(
            rank.calls
                .iter()
                .map(|row| row.entry)
                .eq([100, 500, 900, 930])
        );
    }

    #[test]
    fn folded_polls_among_work_keep_the_work() {
        let mut builder = RankBuilder::new(0);
        builder.begin_lane(0);
        let site = builder.site_named("MPI_Iprobe");
        builder.failed_polls(site, 100, 1100, 50, 200);
        let rank = builder.finish();
        assert_eq!(
            (rank.entry(0), rank.exit(0), rank.folded[0].1),
            (900, 1100, 49)
        );
    }
}
