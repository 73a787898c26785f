//! Slack: the longest path backwards through a slab, as it was measured.

use critpath_trace::{Nanos, SiteId, Trace};

use super::cursor::{Cursor, JunctionTimes, has_barrier, trailing};
use super::{Bond, Graph, Slab, Step};
use crate::partition::Partition;

/// A burst of work, with how much later it could end without lengthening the run.
#[derive(Clone, Copy)]
pub struct Slack {
    /// The index of its rank in the trace.
    pub rank: usize,
    /// The call after it, and that call's site.
    pub call: usize,
    pub site: SiteId,
    pub work: Nanos,
    pub slack: Nanos,
}

/// Here a cursor's time, and a junction's, is the longest path from there to the end of the slab.
struct Backward<Visitor> {
    junctions: JunctionTimes,
    /// When the slab ends.
    end: Nanos,
    visit: Visitor,
}

impl<Visitor: FnMut(Slack)> Backward<Visitor> {
    /// Passes the entry of the call at hand, whose burst began at `start`.
    #[inline(always)]
    fn pass_entry(&mut self, cursor: &mut Cursor, start: Nanos) {
        for feed in trailing(&mut cursor.feeds, |feed| feed.call as usize == cursor.call) {
            cursor.time = cursor.time.max(self.junctions.get(feed.junction));
        }
        (self.visit)(Slack {
            rank: cursor.rank,
            call: cursor.call,
            site: cursor.row.site,
            work: cursor.row.entry - start,
            slack: self.end - cursor.row.entry - cursor.time,
        });
    }

    /// Steps back over a burst and the call before it.
    #[inline(always)]
    fn retreat(&mut self, cursor: &mut Cursor) {
        let later_entry = cursor.row.entry;
        let earlier = cursor.calls.get(cursor.call - 1);
        self.pass_entry(cursor, earlier.exit);
        cursor.call -= 1;
        cursor.row = earlier;
        let needs = trailing(&mut cursor.needs, |need| need.call as usize == cursor.call);
        let mut ready = earlier.entry;
        if !needs.is_empty() {
            ready = cursor.ready(cursor.earlier_waits.wrapping_sub(1));
            cursor.earlier_waits -= usize::from(ready != earlier.entry);
        }
        cursor.time += later_entry - ready;
        for need in needs.iter().filter(|need| need.bond != Bond::Latent) {
            self.junctions.raise(need.junction, cursor.time);
        }
        if has_barrier(needs) {
            // The critical path passes through every barrier.
            cursor.time = self.end - ready;
        }
    }
}

impl Graph {
    /// Visits every burst of a slab, each lane's last first.
    pub fn sweep_back(
        &self,
        trace: &Trace,
        partition: &Partition,
        slab: &Slab,
        visit: impl FnMut(Slack),
    ) {
        let mut cursors: Vec<Cursor> = (self.lanes.iter().zip(&slab.lanes))
            .map(|(lane, part)| Cursor::at_end(self, trace, lane.rank, part))
            .collect();
        let last_entry = cursors.iter().map(|cursor| cursor.row.entry).max();
        let end = partition.reduce(last_entry.unwrap_or(0), Nanos::max);
        let mut sweep = Backward {
            junctions: JunctionTimes::of(slab),
            end,
            visit,
        };
        for step in self.schedule.steps(slab).rev() {
            match step {
                Step::Run { lane, calls } => {
                    let mut cursor = cursors[lane as usize];
                    for _ in 0..calls {
                        sweep.retreat(&mut cursor);
                    }
                    cursors[lane as usize] = cursor;
                }
                Step::Relay { from, to } => sweep.junctions.raise(from, sweep.junctions.get(to)),
                Step::Exchange { round } => sweep.junctions.exchange(
                    partition,
                    self.schedule.imported(round),
                    &self.junctions.imports,
                    &self.junctions.exports,
                ),
            }
        }
        if !slab.starts_at_cut {
            for (cursor, lane) in cursors.iter_mut().zip(&self.lanes) {
                sweep.pass_entry(cursor, trace.ranks[lane.rank].lanes[lane.lane].start);
            }
        }
    }
}
