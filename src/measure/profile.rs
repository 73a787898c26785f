//! The parallelism profile: how many of the ranks' lanes are not waiting, over time.
//!
//! Time is cut into slices, in each of which the moments at which lanes start and stop being busy
//! are sorted. Partitions take the slices in turn.

use std::ops::Range;

use critpath_trace::{Lane, LaneKind, Nanos, Rank, first_failing};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::slices::Slices;
use crate::graph::RankLinks;
use crate::run::{Run, View};

/// So few are sorted in next to no time.
const CHANGES_IN_A_PIECE: usize = 8;

pub struct Profile {
    /// The share of the run with exactly 0, 1, … lanes busy, up to the number of lanes.
    pub shape: Vec<f64>,
    /// The mean number of busy lanes in each slice.
    pub busy: Vec<f64>,
}

/// What some lanes do in one slice.
#[derive(Default, Serialize, Deserialize)]
struct Changes {
    /// The lanes that are busy as it starts.
    busy: i64,
    /// Each is twice a time since that start, plus 1 if a lane stops being busy.
    moments: Vec<u64>,
}

impl Changes {
    /// Adds that a lane is busy, or else that it is not, for a time.
    #[inline(always)]
    fn add(&mut self, slice: &Range<Nanos>, times: Range<Nanos>, is_busy: bool) {
        if times.end <= slice.start || times.start >= slice.end {
            return;
        }
        if times.start > slice.start {
            self.moments
                .push((times.start - slice.start) << 1 | u64::from(!is_busy));
        } else {
            self.busy += if is_busy { 1 } else { -1 };
        }
        if times.end < slice.end {
            self.moments
                .push((times.end - slice.start) << 1 | u64::from(is_busy));
        }
    }

    fn add_lane(&mut self, slice: &Range<Nanos>, rank: &Rank, links: &RankLinks, lane: &Lane) {
        self.add(slice, lane.start..rank.lane_end(lane), true);
        let own = match rank.lanes.len() {
            1 => 0..links.waits.len(),
            _ => links.wait_range(&lane.calls),
        };
        let first = first_failing(own.clone(), |it| links.waits.at(it).ready <= slice.start);
        for wait in links.waits.within(first..own.end) {
            let entry = rank.entry(wait.call as usize);
            if entry >= slice.end {
                break;
            } else if View::Ranks.shows_wait(wait.kind) {
                self.add(slice, entry..wait.ready, false);
            }
        }
        if lane.kind == LaneKind::Main {
            let first = rank
                .stand_ins
                .partition_point(|it| it.times.end <= slice.start);
            let later = rank.stand_ins[first..].iter();
            for stand_in in later.take_while(|it| it.times.start < slice.end) {
                let times = &stand_in.times;
                let ready = links.ready(rank, stand_in.call.index()).min(times.end);
                self.add(slice, times.start..ready.max(times.start), false);
            }
        }
    }

    fn of(run: &Run, slice: &Range<Nanos>) -> Self {
        let mut changes = Self::default();
        for (rank, links) in run.linked_ranks() {
            for lane in View::Ranks.lanes(rank) {
                changes.add_lane(slice, rank, links, lane);
            }
        }
        changes
    }

    fn time_at_each_level(self, length: Nanos, lanes: usize) -> Vec<Nanos> {
        let mut times = vec![0; lanes + 1];
        let mut level = self.busy;
        let mut now = 0;
        for moment in sorted(self.moments, 2 * length) {
            // Among changes at one instant the level may stray, but no time passes there.
            times[(level as usize).min(lanes)] += (moment >> 1) - now;
            level += 1 - 2 * (moment & 1) as i64;
            now = moment >> 1;
        }
        times[level as usize] += length - now;
        times
    }
}

/// Sorts numbers below a limit, by first dealing them out to pieces of its range.
fn sorted(numbers: Vec<u64>, limit: u64) -> Vec<u64> {
    let pieces = numbers.len() / CHANGES_IN_A_PIECE + 1;
    let shift = (limit / pieces as u64).max(1).ilog2();
    let mut ends = vec![0; (limit >> shift) as usize + 1];
    for number in &numbers {
        ends[(number >> shift) as usize] += 1;
    }
    let mut start = 0;
    for end in &mut ends {
        start += std::mem::replace(end, start);
    }
    let mut dealt = vec![0; numbers.len()];
    for number in numbers {
        let end = &mut ends[(number >> shift) as usize];
        dealt[*end] = number;
        *end += 1;
    }
    let mut start = 0;
    for end in ends {
        dealt[start..end].sort_unstable();
        start = end;
    }
    dealt
}

impl Profile {
    pub fn new(run: &Run, slices: &Slices) -> Self {
        let partition = &run.partition;
        let own_lanes = run.trace.ranks.iter().flat_map(|it| View::Ranks.lanes(it));
        let lanes = partition.sum(own_lanes.count() as u64) as usize;
        let times_of = |slice: usize| slices.start(slice)..slices.start(slice + 1);
        let levels = |slice: usize, changes: Changes| {
            let length = slices.start(slice + 1) - slices.start(slice);
            (slice, changes.time_at_each_level(length, lanes))
        };
        let mut own = Vec::new();
        if partition.is_alone() {
            let of_slice = |slice| levels(slice, Changes::of(run, &times_of(slice)));
            own.par_extend((0..slices.count()).into_par_iter().map(of_slice));
        } else {
            for first in (0..slices.count()).step_by(partition.count()) {
                let of_slice = |slice| match slice < slices.count() {
                    true => Changes::of(run, &times_of(slice)),
                    false => Changes::default(),
                };
                let turn = (first..first + partition.count()).into_par_iter();
                let mut all = Changes::default();
                for more in partition.exchange(turn.map(of_slice).collect()) {
                    all.busy += more.busy;
                    all.moments.extend(more.moments);
                }
                let slice = first + partition.index();
                own.extend((slice < slices.count()).then(|| levels(slice, all)));
            }
        }
        Self::from_levels(run, own, lanes)
    }

    /// `own` has this partition's slices, each with its time at each level.
    fn from_levels(run: &Run, own: Vec<(usize, Vec<Nanos>)>, lanes: usize) -> Self {
        let mut shape = vec![0; lanes + 1];
        let mut busy = Vec::new();
        for (slice, times) in own {
            let mut lane_time = 0.0;
            for (level, &time) in times.iter().enumerate() {
                shape[level] += time;
                lane_time += level as f64 * time as f64;
            }
            busy.push((slice, lane_time / times.iter().sum::<Nanos>().max(1) as f64));
        }
        let mut busy = run.partition.concatenate(busy);
        busy.sort_by_key(|&(slice, _)| slice);
        let add = |a: Vec<Nanos>, b: Vec<Nanos>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let share = |time| time as f64 / run.elapsed().max(1) as f64;
        Self {
            shape: run
                .partition
                .reduce(shape, add)
                .into_iter()
                .map(share)
                .collect(),
            busy: busy.into_iter().map(|(_, busy)| busy).collect(),
        }
    }
}
