//! Finds which threads of a rank waited for which.
//!
//! They share a clock, so times and keys tell it, whatever the format and whichever calls are missing. A call only
//! ever needs an entry that precedes its own exit, which rules out circles.

use rustc_hash::FxHashMap;

use super::Teamwork::{self, *};
use crate::{Nanos, Rank};

#[derive(Clone, Copy)]
struct Stay {
    /// Into the rank's `thread_calls`.
    index: usize,
    call: usize,
    lane: usize,
    key: u32,
    entry: Nanos,
    exit: Nanos,
}

impl Rank {
    pub(crate) fn link_threads(&mut self) {
        if self.thread_calls.is_empty() {
            return;
        }
        self.start_workers();
        self.link_joins();
        self.count_threads();
        self.link_barriers();
        self.link_to_latest(Idle, &[Fork, NestedFork], true);
        self.move_late_releases();
        self.link_to_latest(Lock, &[Release], false);
        self.link_to_latest(Tasks, &[Spawn, Tasks, Barrier, Join, Arrive], false);
    }

    /// A worker has been waiting since the run began. That of a nested region may have been made just for it.
    fn start_workers(&mut self) {
        let forks = self.stays(&[NestedFork]);
        for index in 1..self.lanes.len() {
            let (lane, first) = (&self.lanes[index], self.lanes[index].calls.start);
            if let Some(idle) = self
                .thread_calls_in(&lane.calls)
                .first()
                .filter(|_| self.is_worker(lane))
            {
                let before = &forks[..forks.partition_point(|fork| {
                    (fork.key, fork.entry) <= (idle.key, self.exit(first))
                })];
                let fork = before
                    .last()
                    .filter(|fork| fork.key == idle.key)
                    .map_or(0, |fork| fork.entry.saturating_sub(1));
                let start = self.lanes[0].start.max(fork).min(lane.start);
                self.lanes[index].start = start;
                self.calls.change(first, |row| row.entry = start);
            }
        }
    }

    fn count_threads(&mut self) {
        let others = self
            .threads()
            .skip(1)
            .flat_map(|lane| [(lane.start, 1), (self.lane_end(lane), -1)]);
        let mut changes: Vec<(Nanos, i32)> = others.collect();
        changes.sort_unstable_by_key(|&(time, change)| (time, -change));
        let counts = changes.into_iter().scan(0, |count, (_, change)| {
            *count += change;
            Some(*count)
        });
        self.other_threads = counts.max().unwrap_or(0) as u32;
    }

    /// By key and entry.
    fn stays(&self, kinds: &[Teamwork]) -> Vec<Stay> {
        let stay = |(index, of): (usize, &super::ThreadCall)| {
            let call = of.call.index();
            let is_wanted = of.folded == 0
                && self
                    .teamwork_of(call)
                    .is_some_and(|kind| kinds.contains(&kind));
            let (entry, exit) = (self.entry(call), self.exit(call));
            is_wanted.then(|| Stay {
                index,
                call,
                lane: self.lane_of(call),
                key: of.key,
                entry,
                exit,
            })
        };
        let mut stays: Vec<_> = self
            .thread_calls
            .iter()
            .enumerate()
            .filter_map(stay)
            .collect();
        stays.sort_by_key(|stay| (stay.key, stay.entry));
        stays
    }

    /// The meeting that a call counts towards, which is new if it has none.
    fn meeting_of(&mut self, stay: &Stay) -> u32 {
        *self.thread_calls[stay.index].gives.get_or_insert_with(|| {
            self.meetings += 1;
            self.meetings - 1
        })
    }

    fn meet(&mut self, member: &Stay, first: &Stay) {
        let meeting = Some(self.meeting_of(first));
        (
            self.thread_calls[member.index].gives,
            self.thread_calls[member.index].needs,
        ) = (meeting, meeting);
    }

    /// A worker cannot see its region end, so it stays until the thread that started the region goes on.
    fn link_joins(&mut self) {
        let joins = self.stays(&[Join]);
        joins.iter().for_each(|join| self.meet(join, join));
        let mut last_joins = FxHashMap::default();
        for arrival in self.stays(&[Arrive]) {
            let place =
                joins.partition_point(|join| (join.key, join.exit) < (arrival.key, arrival.entry));
            let place = place + usize::from(last_joins.get(&arrival.lane) == Some(&place));
            let Some(join) = joins
                .get(place)
                .filter(|join| join.key == arrival.key && join.exit >= arrival.entry)
            else {
                continue;
            };
            let (next, is_last) = (
                arrival.call + 1,
                arrival.call + 2 == self.lanes[arrival.lane].calls.end,
            );
            let idles_on = self.teamwork_of(next) == Some(Idle) && self.exit(next) >= join.exit;
            if (is_last || idles_on) && join.lane != arrival.lane {
                self.calls.change(arrival.call, |row| row.exit = join.exit);
                self.calls.change(next, |row| {
                    (row.entry, row.exit) = (join.exit, row.exit.max(join.exit))
                });
                last_joins.insert(arrival.lane, place);
                self.meet(&arrival, join);
            }
        }
    }

    /// All members of a barrier are inside it when the last one enters.
    fn link_barriers(&mut self) {
        let (stays, mut present) = (self.stays(&[Barrier]), vec![usize::MAX; self.lanes.len()]);
        let (mut first, mut first_exit) = (0, Nanos::MAX);
        for (place, stay) in stays.iter().enumerate() {
            if stay.key != stays[first].key
                || stay.entry > first_exit
                || present[stay.lane] == first
            {
                (first, first_exit) = (place, Nanos::MAX);
            }
            (present[stay.lane], first_exit) = (first, first_exit.min(stay.exit));
            self.meet(stay, &stays[first]);
        }
    }

    /// A runtime may report a release only after the next thread has taken the lock.
    fn move_late_releases(&mut self) {
        const MOST_CALLS_WHILE_HELD: usize = 8;
        let mut taken = self.stays(&[Lock]);
        taken.sort_by_key(|stay| (stay.key, stay.exit));
        for (holder, next) in taken
            .iter()
            .zip(taken.iter().skip(1))
            .filter(|(a, b)| a.key == b.key && a.key != 0 && a.lane != b.lane)
        {
            let later = self.thread_calls[holder.index..]
                .iter()
                .take(MOST_CALLS_WHILE_HELD);
            let mut own = later
                .filter(|it| it.key == holder.key && it.folded == 0)
                .map(|it| it.call.index());
            if let Some(call) = own.find(|&call| {
                self.teamwork_of(call) == Some(Release) && self.lane_of(call) == holder.lane
            }) {
                let latest = next.exit.saturating_sub(1).max(self.exit(call - 1));
                self.calls
                    .change(call, |row| row.entry = row.entry.min(latest));
            }
        }
    }

    /// Each call of one kind needs the last of some `causes` that another thread entered during it.
    fn link_to_latest(&mut self, kind: Teamwork, causes: &[Teamwork], allows_ties: bool) {
        const MOST_OF_ITS_OWN: usize = 4;
        let causes = self.stays(causes);
        for stay in self.stays(&[kind]) {
            let limit = (stay.key, stay.exit + Nanos::from(allows_ties));
            let before = causes[..causes.partition_point(|cause| (cause.key, cause.entry) < limit)]
                .iter()
                .rev();
            let mut during = before
                .take(MOST_OF_ITS_OWN)
                .take_while(|it| it.key == stay.key && it.entry >= stay.entry);
            // A barrier's meeting also holds later entries, and those must not be waited for.
            let Some(cause) = during.find(|cause| cause.lane != stay.lane) else {
                continue;
            };
            if !matches!(self.teamwork_of(cause.call), Some(Barrier | Join | Arrive)) {
                self.thread_calls[stay.index].needs = Some(self.meeting_of(cause));
            } else {
                self.handovers
                    .push((self.thread_calls[cause.index].call, self.meetings));
                self.thread_calls[stay.index].needs = Some(self.meetings);
                self.meetings += 1;
            }
        }
    }
}
