//! Aligns the clocks that could not be compared while recording, by what the trace itself shows.
//!
//! The members of a small all-to-all collective leave it together, and a message takes about as long in both
//! directions. Each stretch of the run gives such an estimate for pairs of clocks, a line is fitted through
//! them, and every clock is tied to the first rank's by the surest lines.

use std::collections::BTreeMap;

use critpath_trace::{CollectiveKind, Nanos, Rank, Side, Trace};

use crate::graph::receipts;
use crate::partition::Partition;
use crate::warning::Warning;

const STRETCHES: f64 = 16.0;
const MOST_EXITS: usize = 512;
const SMALL_BYTES: f64 = 4096.0;
/// In nanoseconds: about what a small message takes on a slow network. A smaller doubt gets no warning.
const LATENCY: f64 = 50e3;

/// The owner of a doubtful clock, or `None` for the first rank's and all that agree with it.
type Clock = Option<u32>;

/// At `time`, one clock must be moved later by `shift` to agree with another.
#[derive(Clone, Copy)]
struct Estimate {
    time: f64,
    shift: f64,
    error: f64,
}

#[derive(Clone, Copy, Default)]
struct Line {
    shift: f64,
    slope: f64,
    error: f64,
}

/// Returns a warning if the clocks stay in doubt.
pub fn align(trace: &mut Trace, partition: &Partition) -> Option<Warning> {
    let doubt = |rank: &Rank| {
        rank.doubtful_clock
            .map(|clock| (clock.owner, clock.starts_right))
    };
    let doubts = partition.concatenate(trace.ranks.iter().map(doubt).collect());
    let starts_right = BTreeMap::from_iter(doubts.iter().flatten().copied());
    if starts_right.is_empty() {
        return None;
    }
    let clocks: Vec<Clock> = doubts
        .iter()
        .map(|doubt| doubt.map(|(owner, _)| owner))
        .collect();
    let end = trace
        .ranks
        .iter()
        .filter_map(|rank| rank.lanes.iter().map(|lane| rank.lane_end(lane)).max())
        .max();
    let end = partition.reduce(end.unwrap_or(0), Nanos::max) as f64 + 1.0;

    let stretch = |time: f64| (time / end * STRETCHES) as u8;
    let mut pairs = by_messages(trace, partition, &clocks, stretch);
    pairs.extend(by_collectives(trace, partition, &clocks, stretch));
    let mut lines = tie_to_first(
        pairs
            .into_iter()
            .map(|(pair, estimates)| (pair, fit(estimates)))
            .collect(),
    );
    let (mut error, mut unaligned) = (0.0_f64, 0);
    for (&owner, &starts_right) in &starts_right {
        match lines.get(&Some(owner)) {
            Some(line)
                if starts_right && line.shift.abs().max(line.at(end).abs()) <= line.error =>
            {
                lines.remove(&Some(owner));
            }
            Some(line) => error = error.max(line.error),
            None => unaligned += u64::from(!starts_right),
        }
    }
    // Times cannot be negative, so all move on by as much as any moves back.
    let lead = lines.values().map(|line| -line.shift).fold(0.0, f64::max);
    for rank in &mut trace.ranks {
        let line = lines
            .get(&clocks[rank.number as usize])
            .copied()
            .unwrap_or_default();
        rank.move_times(|time| (time as f64 + line.at(time as f64) + lead) as Nanos);
    }
    if unaligned > 0 {
        return Some(Warning::UnalignedClocks { hosts: unaligned });
    }
    let error_s = error / 1e9;
    (error > LATENCY).then_some(Warning::ClocksAlignedByMessages { error_s })
}

/// For two clocks, how far the first must move to agree with the second.
type Pairs = Vec<((Clock, Clock), Vec<Estimate>)>;

fn by_messages(
    trace: &Trace,
    partition: &Partition,
    clocks: &[Clock],
    stretch: impl Fn(f64) -> u8,
) -> Pairs {
    // The quickest message of each receiver, sender and stretch: its flight, its time, and the doubt if it is alone.
    let mut quickest = BTreeMap::<(Clock, Clock, u8), (i64, Nanos, Nanos)>::new();
    let mut keep = |key, new: (i64, Nanos, Nanos)| {
        _ = quickest
            .entry(key)
            .and_modify(|old| *old = new.min(*old))
            .or_insert(new)
    };
    let mut own = Vec::new();
    receipts(trace, partition, |rank, call, sent, bytes| {
        let (to, from) = (clocks[rank.number as usize], clocks[sent.of.rank as usize]);
        let (entry, exit) = (rank.entry(call.index()), rank.exit(call.index()));
        if to != from {
            // A receive that lasted long was waiting, and returned when its message came.
            let was_awaited = (exit - entry) as f64 > 4.0 * LATENCY && bytes < SMALL_BYTES;
            let doubt = if was_awaited {
                2.0 * LATENCY
            } else {
                200.0 * LATENCY
            };
            keep(
                (to, from, stretch(exit as f64)),
                (exit as i64 - sent.time as i64, exit, doubt as Nanos),
            );
        }
    });
    own.extend(std::mem::take(&mut quickest));
    for (key, new) in partition.concatenate(own) {
        quickest
            .entry(key)
            .and_modify(|old| *old = new.min(*old))
            .or_insert(new);
    }
    let mut pairs = BTreeMap::<_, Vec<_>>::new();
    for (&(to, from, stretch), &(flight, time, doubt)) in &quickest {
        let (time, flight) = (time as f64, flight as f64);
        let estimates = pairs.entry((to, from)).or_default();
        estimates.push(Estimate {
            time,
            shift: -flight,
            error: doubt as f64,
        });
        if let Some(&(back, ..)) = quickest.get(&(from, to, stretch)) {
            let back = back as f64;
            estimates.push(Estimate {
                time,
                shift: (back - flight) / 2.0,
                error: (back + flight).abs() / 2.0,
            });
        }
    }
    pairs.into_iter().collect()
}

fn by_collectives(
    trace: &Trace,
    partition: &Partition,
    clocks: &[Clock],
    stretch: impl Fn(f64) -> u8,
) -> Pairs {
    let mut speakers = BTreeMap::new();
    (0..)
        .zip(clocks)
        .for_each(|(rank, &clock)| _ = speakers.entry(clock).or_insert(rank));
    let own = trace
        .ranks
        .iter()
        .filter(|rank| speakers[&clocks[rank.number as usize]] == rank.number);
    let own = own.map(|rank| {
        (
            clocks[rank.number as usize],
            common_exits(rank, trace.info.ranks),
        )
    });
    let exits = BTreeMap::from_iter(partition.concatenate(own.collect()));
    let Some(first) = exits.get(&None) else {
        return Vec::new();
    };
    let of_clock = |(&clock, own): (&Clock, &BTreeMap<(u64, usize), Nanos>)| {
        let mut stretches = BTreeMap::<u8, Vec<(f64, f64)>>::new();
        for (exit, other) in own
            .iter()
            .filter_map(|(key, &exit)| Some((exit as f64, *first.get(key)? as f64)))
        {
            stretches
                .entry(stretch(exit))
                .or_default()
                .push((exit, other - exit));
        }
        let estimate = |points: Vec<(f64, f64)>| Estimate {
            time: median(points.iter().map(|point| point.0)),
            shift: median(points.iter().map(|point| point.1)),
            error: LATENCY / 2.0,
        };
        (!stretches.is_empty()).then(|| {
            (
                (clock, None),
                stretches.into_values().map(estimate).collect(),
            )
        })
    };
    exits.iter().filter_map(of_clock).collect()
}

/// Some of the exits from small blocking collectives of all ranks, by communicator and position on it.
fn common_exits(rank: &Rank, ranks: u32) -> BTreeMap<(u64, usize), Nanos> {
    let (mut counts, mut exits) = (BTreeMap::<u64, usize>::new(), Vec::new());
    for collective in &rank.collectives {
        let form = &rank.forms[collective.form as usize];
        let count = counts.entry(form.membership.communicator).or_default();
        let joins_all = matches!(
            form.kind,
            CollectiveKind::Barrier | CollectiveKind::AllToAll
        ) && (form.membership.size, form.membership.side) == (ranks, Side::Only);
        let is_brief =
            !form.may_return_early && f64::from(collective.bytes) < SMALL_BYTES * f64::from(ranks);
        if joins_all && is_brief && collective.completion == collective.post {
            exits.push((
                (form.membership.communicator, *count),
                rank.exit(collective.post.index()),
            ));
        }
        *count += 1;
    }
    // With powers of two, ranks that stopped at different places still pick some of the same.
    let stride = (exits.len() / MOST_EXITS).next_power_of_two();
    exits
        .into_iter()
        .enumerate()
        .filter(|(index, _)| index % stride == 0)
        .map(|(_, exit)| exit)
        .collect()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
        .get(values.len() / 2)
        .map_or(0.0, |upper| upper.midpoint(values[(values.len() - 1) / 2]))
}

/// Theil and Sen's line through the surer estimates, which a few wild ones do not move.
fn fit(mut estimates: Vec<Estimate>) -> Line {
    /// No clock drifts faster.
    const STEEPEST: f64 = 0.01;
    let least = estimates
        .iter()
        .map(|estimate| estimate.error)
        .fold(f64::INFINITY, f64::min);
    estimates.retain(|estimate| estimate.error <= 3.0 * least + LATENCY);
    let slopes = estimates.iter().flat_map(|a| {
        let later = estimates
            .iter()
            .filter(|b| b.time > a.time + 20.0 * LATENCY);
        later.map(|b| (b.shift - a.shift) / (b.time - a.time))
    });
    let slope = median(slopes).clamp(-STEEPEST, STEEPEST);
    let shift = median(
        estimates
            .iter()
            .map(|estimate| estimate.shift - slope * estimate.time),
    );
    let error = |estimate: &Estimate| {
        estimate.error + (estimate.shift - shift - slope * estimate.time).abs()
    };
    // One or two estimates show no scatter, whatever they are worth.
    let luck = if estimates.len() < 3 {
        2.0 * LATENCY
    } else {
        0.0
    };
    Line {
        shift,
        slope,
        error: median(estimates.iter().map(error)) + luck,
    }
}

impl Line {
    fn at(&self, time: f64) -> f64 {
        self.shift + self.slope * time
    }
}

/// Dijkstra's search, with errors as lengths.
fn tie_to_first(pairs: Vec<((Clock, Clock), Line)>) -> BTreeMap<Clock, Line> {
    let mut neighbours = BTreeMap::<Clock, Vec<(Clock, Line)>>::new();
    for ((moved, fixed), line) in pairs {
        neighbours.entry(fixed).or_default().push((moved, line));
        neighbours.entry(moved).or_default().push((
            fixed,
            Line {
                shift: -line.shift,
                slope: -line.slope,
                ..line
            },
        ));
    }
    let (mut tied, mut offers) = (
        BTreeMap::new(),
        BTreeMap::from([((0, None), Line::default())]),
    );
    while let Some(((_, clock), base)) = offers.pop_first() {
        tied.entry(clock).or_insert(base);
        for (next, line) in neighbours.remove(&clock).unwrap_or_default() {
            let error = base.error + line.error;
            offers.insert(
                (error as u64, next),
                Line {
                    shift: base.shift + line.shift,
                    slope: base.slope + line.slope,
                    error,
                },
            );
        }
    }
    tied
}
