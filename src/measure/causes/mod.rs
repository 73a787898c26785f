//! Charges every wait to the work that caused it.
//!
//! A wait is shared, in proportion, among the places where the late rank worked more than the waiting one
//! since they last synchronised, and the late rank's own waits in that time. If these add up to less than
//! the wait, the rest goes to communication. Waits are taken in reverse order, so that each has inherited
//! all that later waits pass to it before it passes its cost on.
//!
//! Costs are added up as integers, so the result does not depend on the order of the additions.

mod alignment;
mod by_function;
mod history;

use std::cmp::Reverse;
use std::collections::VecDeque;

use critpath_trace::{Nanos, Packed};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

pub use self::by_function::FunctionCause;
use self::by_function::{Ledger, Seen};
use self::history::History;
use super::search::first_failing_near_end;
use crate::graph::{CallRef, Direction, Step, fetch_whole};
use crate::run::Run;
use crate::run::places::{Activity, Place};
use crate::run::stacks::FunctionSource;

/// Units of cost in a nanosecond, and units of a rate in 1.
const COST_UNITS: f64 = 65536.0;
const RATE_UNITS: f64 = 4294967296.0;

#[derive(Clone, Debug, Serialize)]
pub struct Cause {
    pub rank: u32,
    pub site: String,
    /// The waiting that it caused, summed over all ranks.
    pub cost_s: f64,
    #[serde(skip)]
    pub place: Place,
    /// Such as "work before MPI_Send in solve".
    #[serde(skip)]
    pub words: String,
}

/// A wait, put to the rank that was late.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Claim {
    late: CallRef,
    since: Nanos,
    /// When the waiting lane started, or `since` if that is later.
    active_since: Nanos,
    wait: Nanos,
    /// The wait and what it inherited.
    cost: f64,
}

/// A claim on another partition, with its waiting rank's work.
type ShippedClaim = (Claim, Vec<(Place, i64)>, Vec<Seen>);

/// The late rank's work less the waiting rank's, by place.
struct Excess {
    by_place: Vec<i64>,
    touched: Vec<Place>,
}

impl Excess {
    #[inline]
    fn add(&mut self, place: Place, time: i64) {
        let sum = &mut self.by_place[place.index()];
        if *sum == 0 {
            self.touched.push(place);
        }
        *sum = sum.wrapping_add(time);
    }

    #[inline]
    fn drain(&mut self) -> impl Iterator<Item = (Place, i64)> {
        self.touched
            .drain(..)
            .map(|place| (place, std::mem::take(&mut self.by_place[place.index()])))
    }
}

struct LaneState<'a> {
    history: History<'a>,
    since: &'a Packed<Nanos>,
    /// The sweep has passed this call's exit and the waits from `waits_left` on.
    call: usize,
    waits_left: usize,
    /// What the next wait inherits for each nanosecond that it lasts, and how that changes at it and the earlier ones.
    rate: i64,
    rate_changes: VecDeque<i64>,
    costs: FxHashMap<Place, i128>,
}

impl LaneState<'_> {
    #[inline]
    fn fetch(&self) {
        let (
            History {
                rank, lane, waits, ..
            },
            back,
        ) = (&self.history, Direction::Backward);
        fetch_whole(*lane);
        Direction::Forward.fetch(&rank.sites, 0);
        back.fetch(rank.calls.storage(), self.call);
        back.fetch_packed(waits, self.waits_left);
        back.fetch_packed(self.since, self.waits_left);
        Direction::Forward.fetch(self.rate_changes.as_slices().0, 0);
    }

    #[inline(always)]
    fn change_rate(&mut self, wait: usize, by: i64) {
        let distance = self.waits_left - 1 - wait;
        while self.rate_changes.len() <= distance {
            self.rate_changes.push_back(0);
        }
        self.rate_changes[distance] = self.rate_changes[distance].wrapping_add(by);
    }
}

struct Court<'a> {
    run: &'a Run,
    lanes: Vec<LaneState<'a>>,
    first_lanes: Vec<usize>,
    excess: Excess,
    shares: Vec<(Place, i64)>,
    /// One for each rank if the run has samples, and the samples of the claim at hand.
    ledgers: Vec<Ledger<'a>>,
    seen: Vec<Seen>,
    outgoing: Vec<Vec<ShippedClaim>>,
}

/// The causes in the whole trace, the largest first. Their costs add up to the total wait.
pub fn causes(run: &Run) -> (Vec<Cause>, Vec<FunctionCause>) {
    let since = alignment::last_aligned(run);
    let mut court = Court::new(run, &since);
    for (step, [soon, later]) in run.graph.steps(Direction::Backward) {
        later.inspect(|&lane| fetch_whole(&court.lanes[lane]));
        soon.inspect(|&lane| court.lanes[lane].fetch());
        match step {
            Step::Run { lane, calls } => court.retreat(lane as usize, calls as usize),
            Step::Relay { .. } => {}
            Step::Exchange { .. } => court.exchange(),
        }
    }
    let mut costs = FxHashMap::<(u32, Place), i128>::default();
    for lane in court.lanes {
        for (place, cost) in lane.costs {
            *costs.entry((lane.history.rank.number, place)).or_default() += cost;
        }
    }
    let mut costs = run
        .partition
        .concatenate(costs.into_iter().filter(|(_, cost)| *cost > 0).collect());
    costs.sort_unstable_by_key(|&(key, cost)| (Reverse(cost), key));
    let cause = |((rank, place), cost): ((u32, Place), i128)| Cause {
        rank,
        site: place.label(&run.trace),
        cost_s: cost as f64 / COST_UNITS / 1e9,
        words: Activity::work(place).words(run),
        place,
    };
    let by_site: Vec<_> = costs.into_iter().map(cause).collect();
    let by_function = by_function::causes(run, &by_site, court.ledgers);
    (by_site, by_function)
}

impl<'a> Court<'a> {
    fn new(run: &'a Run, since: &'a [Packed<Nanos>]) -> Self {
        let (mut lanes, mut first_lanes) = (Vec::new(), Vec::new());
        for ((rank, links), since) in run.linked_ranks().zip(since) {
            first_lanes.push(lanes.len());
            lanes.extend(rank.lanes.iter().map(|lane| LaneState {
                history: History::new(rank, lane, links),
                since,
                call: lane.calls.end - 1,
                waits_left: links.first_wait(lane.calls.end),
                rate: 0,
                rate_changes: VecDeque::new(),
                costs: FxHashMap::default(),
            }));
        }
        let excess = Excess {
            by_place: vec![0; Place::bound(&run.trace)],
            touched: Vec::new(),
        };
        let sampled = run
            .trace
            .ranks
            .iter()
            .filter(|_| run.functions == FunctionSource::Samples);
        let (ledgers, seen) = (sampled.map(Ledger::new).collect(), Vec::new());
        Self {
            run,
            lanes,
            first_lanes,
            excess,
            ledgers,
            seen,
            shares: Vec::new(),
            outgoing: run.partition.outboxes(),
        }
    }

    fn retreat(&mut self, index: usize, calls: usize) {
        self.lanes[index].call -= calls;

        loop {
            let lane = &mut self.lanes[index];
            let last = lane.history.waits.get(lane.waits_left.wrapping_sub(1));
            let Some(wait) = last.filter(|wait| wait.call as usize >= lane.call) else {
                return;
            };
            lane.waits_left -= 1;
            lane.rate = lane
                .rate
                .wrapping_add(lane.rate_changes.pop_front().unwrap_or(0));
            let (since, length) = (
                lane.since.at(lane.waits_left),
                wait.length(lane.history.rank),
            );
            let cost = length as f64 * (1.0 + lane.rate as f64 / RATE_UNITS);
            let active_since = since.max(lane.history.lane.start);
            let claim = Claim {
                late: wait.late,
                since,
                active_since,
                wait: length,
                cost,
            };
            let bursts = lane.history.bursts_since(since, wait.call as usize);
            if !self.ledgers.is_empty() {
                let rank = self
                    .run
                    .partition
                    .local(lane.history.rank.number)
                    .expect("the lane is here");
                self.ledgers[rank].list(&bursts, -1, &mut self.seen);
            }
            lane.history
                .work(bursts, |place, time| self.excess.add(place, -(time as i64)));
            if self.run.partition.local(wait.late.rank).is_some() {
                self.settle(claim);
            } else if let Some(owner) = self.run.partition.owner(wait.late.rank) {
                self.outgoing[owner].push((
                    claim,
                    self.excess.drain().collect(),
                    std::mem::take(&mut self.seen),
                ));
            }
        }
    }

    fn exchange(&mut self) {
        let outgoing = std::mem::replace(&mut self.outgoing, self.run.partition.outboxes());
        for (claim, work, seen) in self.run.partition.exchange(outgoing).into_iter().flatten() {
            work.into_iter()
                .for_each(|(place, time)| self.excess.add(place, time));
            self.seen = seen;
            self.settle(claim);
        }
    }

    /// Shares a claim out on the late lane. `self.excess` and `self.seen` hold the waiting rank's side.
    #[inline]
    fn settle(
        &mut self,
        Claim {
            late,
            since,
            active_since,
            wait,
            cost,
        }: Claim,
    ) {
        let rank = self
            .run
            .partition
            .local(late.rank)
            .expect("claims go to the owner");
        let lane = &mut self.lanes
            [self.first_lanes[rank] + self.run.trace.ranks[rank].lane_of(late.call as usize)];
        let history = &mut lane.history;
        let bursts = history.bursts_since(since, late.call as usize);
        history.work(bursts.clone(), |place, time| {
            self.excess.add(place, time as i64)
        });
        self.shares.clear();
        self.shares
            .extend(self.excess.drain().filter(|(_, time)| *time > 0));
        if history.lane.start > active_since {
            self.shares.push((
                Place::LATE_START,
                (history.lane.start - active_since) as i64,
            ));
        }

        let History {
            waits, first_wait, ..
        } = *history;
        let last = first_failing_near_end(first_wait..lane.waits_left, |wait| {
            waits.at(wait).call < late.call
        });
        let first = first_failing_near_end(first_wait..last, |wait| waits.at(wait).ready <= since);
        let explained = history.waiting(first..last)
            + self
                .shares
                .iter()
                .map(|(_, time)| *time as Nanos)
                .sum::<Nanos>();
        if explained < wait {
            self.shares
                .push((Place::COMMUNICATION, (wait - explained) as i64));
        }
        let rate = cost / explained.max(wait) as f64;
        for &(place, time) in &self.shares {
            *lane.costs.entry(place).or_default() += to_integer(time as f64 * rate * COST_UNITS);
        }
        if let Some(ledger) = self.ledgers.get_mut(rank) {
            ledger.list(&bursts, 1, &mut self.seen);
            ledger.charge(self.seen.drain(..), rate);
        }
        if first < last {
            let rate = (rate * RATE_UNITS + 0.5) as i64;
            lane.change_rate(last - 1, rate);
            if first > first_wait {
                lane.change_rate(first - 1, rate.wrapping_neg());
            }
        }
    }
}

/// The conversion to 64 bits is much the faster, and nearly always enough.
#[inline]
fn to_integer(value: f64) -> i128 {
    if value < 9e18 {
        i128::from((value + 0.5) as i64)
    } else {
        value.min(1e30) as i128
    }
}
