//! The parallelism profile: how many lanes are not waiting, over time.
//!
//! Each lane is a sorted list of the times at which it starts and stops being busy. Time is cut into
//! slices, each partition takes some of them, and each slice is sorted in pieces that fit in a cache.

use critpath_trace::{Nanos, Rank};
use rayon::prelude::*;

use super::slices::Slices;
use crate::graph::RankLinks;
use crate::run::Run;

const EDGES_IN_A_PIECE: usize = 4096;

pub struct Profile {
    /// The share of the run with exactly 0, 1, … lanes busy, up to the number of lanes.
    pub shape: Vec<f64>,
    /// The mean number of busy lanes in each slice.
    pub busy: Vec<f64>,
}

fn edges(rank: &Rank, links: &RankLinks) -> Vec<Vec<Nanos>> {
    let of_lane = |lane: &critpath_trace::Lane| {
        let waits = links
            .waits_in(&lane.calls)
            .flat_map(|wait| [rank.entry(wait.call as usize), wait.ready]);
        [lane.start]
            .into_iter()
            .chain(waits)
            .chain([rank.lane_end(lane)])
            .collect()
    };
    rank.lanes.iter().map(of_lane).collect()
}

/// The edges in `start..end`, after one at `start` if the lane is busy by then.
fn clipped(edges: &[Nanos], start: Nanos, end: Nanos) -> Vec<Nanos> {
    let [first, last] = [start, end].map(|limit| edges.partition_point(|&time| time < limit));
    (first % 2 == 1)
        .then_some(start)
        .into_iter()
        .chain(edges[first..last].iter().copied())
        .collect()
}

impl Profile {
    pub fn new(run: &Run, slices: &Slices) -> Self {
        let partition = &run.partition;
        let mut lanes: Vec<_> = run.map_ranks(edges).into_iter().flatten().collect();
        let first_slice = |index: usize| slices.count() * index / partition.count();
        if !partition.is_alone() {
            let mut outgoing = partition.outboxes::<Vec<Vec<Nanos>>>();
            for lane in lanes {
                for (to, lanes) in outgoing.iter_mut().enumerate() {
                    lanes.push(clipped(
                        &lane,
                        slices.start(first_slice(to)),
                        slices.start(first_slice(to + 1)),
                    ));
                }
            }
            lanes = partition.exchange(outgoing).into_iter().flatten().collect();
        }
        let own = first_slice(partition.index())..first_slice(partition.index() + 1);
        let times = own
            .into_par_iter()
            .map(|slice| time_at_each_level(&lanes, slices.start(slice), slices.start(slice + 1)));
        let (mut shape, mut busy) = (vec![0; lanes.len() + 1], Vec::new());
        for times in times.collect::<Vec<_>>() {
            shape
                .iter_mut()
                .zip(&times)
                .for_each(|(sum, time)| *sum += time);
            let lane_time: f64 = times
                .iter()
                .enumerate()
                .map(|(level, &time)| level as f64 * time as f64)
                .sum();
            busy.push(lane_time / times.iter().sum::<Nanos>().max(1) as f64);
        }
        let shape = partition.reduce(shape, |a, b| a.iter().zip(b).map(|(a, b)| a + b).collect());
        let shape = shape
            .into_iter()
            .map(|time| time as f64 / run.elapsed().max(1) as f64)
            .collect();
        Self {
            shape,
            busy: partition.concatenate(busy),
        }
    }
}

fn time_at_each_level(lanes: &[Vec<Nanos>], start: Nanos, end: Nanos) -> Vec<Nanos> {
    let position = |edges: &Vec<Nanos>, limit| edges.partition_point(|&time| time < limit);
    let mut cursors: Vec<_> = lanes.iter().map(|edges| position(edges, start)).collect();
    let count: usize = lanes
        .iter()
        .zip(&cursors)
        .map(|(edges, first)| position(edges, end) - first)
        .sum();
    let pieces = count / EDGES_IN_A_PIECE.max(8 * lanes.len()) + 1;

    let mut times = vec![0; lanes.len() + 1];
    let (mut level, mut now) = (
        cursors.iter().filter(|&cursor| cursor % 2 == 1).count(),
        start,
    );
    let mut changes = Vec::new();
    for piece in 1..=pieces {
        let limit = start + (u128::from(end - start) * piece as u128 / pieces as u128) as Nanos;
        changes.clear();
        for (edges, cursor) in lanes.iter().zip(&mut cursors) {
            while let Some(time) = edges.get(*cursor).filter(|&&time| time < limit) {
                changes.push(time << 1 | (*cursor % 2) as u64);
                *cursor += 1;
            }
        }
        changes.sort_unstable();
        for change in &changes {
            // Among changes at one instant the level may stray out of range, but no time passes there.
            times[level.min(lanes.len())] += (change >> 1) - now;
            (level, now) = (
                level
                    .wrapping_add(1)
                    .wrapping_sub(2 * (change & 1) as usize),
                change >> 1,
            );
        }
    }
    times[level] += end - now;
    times
}
