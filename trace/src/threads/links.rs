//! Finds which threads of a rank waited for which.
//!
//! They share a clock, so times and keys tell it, whatever the format and whichever calls are missing. A call only
//! ever needs an entry that precedes its own exit, which rules out circles.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Teamwork::{self, *};
use super::member::OUTSIDE;
use crate::{Lane, Nanos, Rank};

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

impl Stay {
    fn outside(self) -> Self {
        Self {
            key: OUTSIDE,
            ..self
        }
    }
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
        self.link_to_latest(&self.stays(&[Idle]), &self.stays(&[Fork, NestedFork]), true);
        self.move_late_releases();
        self.link_to_latest(&self.stays(&[Lock]), &self.stays(&[Release]), false);
        self.link_tasks();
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

    /// A thread may get a lane before the one that it replaces has given its own up. So what counts
    /// is not the lanes, but the most workers that are in regions at once.
    fn count_threads(&mut self) {
        let spans = self
            .threads()
            .skip(1)
            .flat_map(|lane| self.busy_spans(lane));
        let mut changes: Vec<(Nanos, i32)> = spans
            .flat_map(|span| [(span.start, 1), (span.end, -1)])
            .collect();
        changes.sort_by_key(|&(time, change)| (time, -change));
        let counts = changes.into_iter().scan(0, |count, (_, change)| {
            *count += change;
            Some(*count)
        });
        self.other_threads = counts.max().unwrap_or(0) as u32;
    }

    /// When a thread is known not to wait for a region. No two of them touch.
    fn busy_spans(&self, lane: &Lane) -> Vec<Range<Nanos>> {
        let mut spans = Vec::new();
        let mut start = lane.start;
        if self.is_worker(lane) {
            for it in self.thread_calls_in(&lane.calls) {
                let call = it.call.index();
                // The times of a sum are not those of its parts.
                let end = match self.teamwork_of(call) {
                    _ if it.folded > 0 => self.burst_start(lane, call),
                    Some(Idle) => self.entry(call),
                    _ => continue,
                };
                if end < self.exit(call) {
                    spans.extend((start < end).then_some(start..end));
                    start = self.exit(call);
                }
            }
        }
        let end = self.lane_end(lane);
        spans.extend((start < end || spans.is_empty()).then_some(start..end));
        spans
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
            } else if join.lane != arrival.lane && (join.entry..join.exit).contains(&arrival.entry)
            {
                // The worker has ended, and a new one had its lane before the region was over.
                self.thread_calls[arrival.index].gives = Some(self.meeting_of(join));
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

    /// Each of `waits` needs the last of `causes` that another thread entered during it.
    fn link_to_latest(&mut self, waits: &[Stay], causes: &[Stay], allows_ties: bool) {
        for wait in waits {
            if let Some(cause) = latest_during(wait, causes, allows_ties) {
                self.link(wait, cause);
            }
        }
    }

    fn link(&mut self, wait: &Stay, cause: &Stay) {
        // A barrier's meeting also holds later entries, and those must not be waited for.
        let meeting = if matches!(self.teamwork_of(cause.call), Some(Barrier | Join | Arrive)) {
            let meeting = self.meetings;
            self.meetings += 1;
            self.hand_over(cause, meeting);
            meeting
        } else {
            self.meeting_of(cause)
        };
        self.thread_calls[wait.index].needs = Some(meeting);
    }

    fn hand_over(&mut self, cause: &Stay, meeting: u32) {
        let call = self.thread_calls[cause.index].call;
        self.handovers.push((call, meeting));
    }

    /// A wait for tasks ends when one is created or ends, in its team or on a helper thread.
    fn link_tasks(&mut self) {
        let mut causes = self.stays(&[Spawn, Tasks, Barrier, Join, Arrive]);
        let is_helpers_end =
            |stay: &&Stay| stay.key == OUTSIDE && self.teamwork_of(stay.call) == Some(Arrive);
        let helpers_ends: Vec<Stay> = causes.iter().filter(is_helpers_end).copied().collect();
        for wait in self.stays(&[Tasks]) {
            let in_team = latest_during(&wait, &causes, false);
            let outside = latest_during(&wait.outside(), &helpers_ends, false);
            let candidates = in_team.into_iter().chain(outside);
            if let Some(cause) = candidates.max_by_key(|cause| cause.entry) {
                self.link(&wait, cause);
            }
        }
        if helpers_ends.is_empty() {
            return;
        }
        self.hold_barriers_for(&helpers_ends);

        // A helper takes its tasks from any team.
        causes.iter_mut().for_each(|cause| *cause = cause.outside());
        causes.sort_by_key(|cause| cause.entry);
        self.link_to_latest(&self.stays(&[Idle]), &causes, false);
    }

    /// A barrier, like the end of a region, also needs the helpers' tasks that end during it.
    fn hold_barriers_for(&mut self, helpers_ends: &[Stay]) {
        // From the first entry to the first exit.
        let mut spans = BTreeMap::<u32, Range<Nanos>>::new();
        for stay in self.stays(&[Barrier, Join]) {
            if let Some(meeting) = self.thread_calls[stay.index].needs {
                let span = spans.entry(meeting).or_insert(stay.entry..stay.exit);
                *span = span.start.min(stay.entry)..span.end.min(stay.exit);
            }
        }
        for (meeting, span) in spans {
            let first = helpers_ends.partition_point(|end| end.entry < span.start);
            let later = helpers_ends[first..].iter();
            for end in later.take_while(|end| end.entry < span.end) {
                self.hand_over(end, meeting);
            }
        }
    }
}

/// The last of `causes` with the key of `wait` that another thread entered during it.
fn latest_during<'a>(wait: &Stay, causes: &'a [Stay], allows_ties: bool) -> Option<&'a Stay> {
    const MOST_OF_ITS_OWN: usize = 4;
    let limit = (wait.key, wait.exit + Nanos::from(allows_ties));
    let before = &causes[..causes.partition_point(|cause| (cause.key, cause.entry) < limit)];
    let latest = before.iter().rev().take(MOST_OF_ITS_OWN);
    latest
        .take_while(|cause| cause.key == wait.key && cause.entry >= wait.entry)
        .find(|cause| cause.lane != wait.lane)
}
