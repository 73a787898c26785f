//! Passes the cost of each wait of a slab on to the late lane.
//!
//! Waits are taken in reverse order, so that each has inherited all that later waits pass to it
//! before it passes its own cost on. No wait passes anything to one in a barrier, so those go first.

use std::ops::Range;

use critpath_trace::{Nanos, Packed, SiteId};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::COST_UNITS;
use super::alignment::Aligner;
use super::by_function::{Ledger, Seen};
use super::history::History;
use crate::graph::{Bond, CallRef, Slab, Step, Wait};
use crate::run::Run;
use crate::run::places::Place;

/// A rate is a cost for each nanosecond of a wait. This many units make a rate of 1.
const RATE_UNITS: f64 = 4294967296.0;

/// A wait, put to the lane that was late.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Claim {
    late: CallRef,
    /// When the two were last aligned.
    since: Nanos,
    /// When the waiting lane started, or `since` if that is later.
    active_since: Nanos,
    wait: Nanos,
    /// The wait and what it inherited.
    cost: f64,
}

/// A claim on another partition, with its waiting lane's side.
#[derive(Serialize, Deserialize)]
struct ShippedClaim {
    claim: Claim,
    work: Vec<(Place, i64)>,
    seen: Vec<Seen>,
}

/// The late lane's work less the waiting lane's, by place.
struct Excess {
    by_place: Vec<i64>,
    touched: Vec<Place>,
}

impl Excess {
    #[inline(always)]
    fn add(&mut self, place: Place, time: i64) {
        let sum = &mut self.by_place[place.index()];
        if *sum == 0 {
            self.touched.push(place);
        }
        *sum = sum.wrapping_add(time);
    }

    #[inline(always)]
    fn drain(&mut self) -> impl Iterator<Item = (Place, i64)> {
        let places = self.touched.drain(..);
        places.map(|place| (place, std::mem::take(&mut self.by_place[place.index()])))
    }
}

struct LaneState<'a> {
    history: History<'a>,
    /// For each of its waits in the slab, when it was last aligned with the late lane.
    since: Packed<Nanos>,
    /// The sweep has passed this call's exit, and the waits from `waits_left` on.
    call: usize,
    waits_left: usize,
    /// What the next wait inherits, and how that changes at each of the waits, going backwards.
    rate: i64,
    rate_changes: Vec<i64>,
}

impl LaneState<'_> {
    /// The latest wait that the sweep has reached and not yet passed.
    #[inline(always)]
    fn next_wait(&mut self) -> Option<Wait> {
        let position = (self.waits_left - self.history.own_waits.start).checked_sub(1)?;
        let wait = self.history.waits.at(self.waits_left - 1);
        if (wait.call as usize) < self.call {
            return None;
        }
        self.waits_left -= 1;
        self.rate = self.rate.wrapping_add(self.rate_changes[position]);
        Some(wait)
    }

    #[inline(always)]
    fn let_inherit(&mut self, waits: Range<usize>, rate: f64) {
        let rate = (rate * RATE_UNITS + 0.5) as i64;
        let first = self.history.own_waits.start;
        let latest = &mut self.rate_changes[waits.end - 1 - first];
        *latest = latest.wrapping_add(rate);
        if let Some(before) = (waits.start - first).checked_sub(1) {
            self.rate_changes[before] = self.rate_changes[before].wrapping_sub(rate);
        }
    }
}

/// For each of this partition's ranks, the place of the work in each site's own region.
pub fn places_of_sites(run: &Run) -> Vec<Vec<Place>> {
    run.map_ranks(|rank, _| {
        let sites = (0..).map(SiteId).zip(&rank.sites);
        sites
            .map(|(id, site)| Place::of(rank, id, site.region))
            .collect()
    })
}

/// The costs of the waits in the slabs that one thread has taken.
pub struct Blame<'a> {
    run: &'a Run,
    /// For each of this partition's ranks. There are ledgers only if the run has samples.
    pub(super) costs: Vec<FxHashMap<Place, i128>>,
    pub(super) ledgers: Vec<Ledger<'a>>,
    aligner: Aligner<'a>,
    places: &'a [Vec<Place>],
    /// The index among all lanes of each rank's first.
    first_lanes: Vec<usize>,
    /// These three are of the claim at hand.
    excess: Excess,
    shares: Vec<(Place, i64)>,
    seen: Vec<Seen>,
    outgoing: Vec<Vec<ShippedClaim>>,
}

impl<'a> Blame<'a> {
    pub fn new(run: &'a Run, places: &'a [Vec<Place>]) -> Self {
        let ranks = &run.trace.ranks;
        let first_lane = |rank| run.graph.lanes.partition_point(|lane| lane.rank < rank);
        Self {
            run,
            costs: vec![FxHashMap::default(); ranks.len()],
            ledgers: Ledger::of_each_rank(run),
            aligner: Aligner::new(run),
            places,
            first_lanes: (0..ranks.len()).map(first_lane).collect(),
            excess: Excess {
                by_place: vec![0; Place::bound(&run.trace)],
                touched: Vec::new(),
            },
            shares: Vec::new(),
            seen: Vec::new(),
            outgoing: run.partition.outboxes(),
        }
    }

    pub fn add_slab(&mut self, slab: &Slab) {
        let run = self.run;
        let parts = run.graph.lanes.iter().zip(&slab.lanes);
        let histories: Vec<History> = parts
            .map(|(&lane, part)| History::new(run, slab, lane, part, &self.places[lane.rank]))
            .collect();
        let alignments = self.aligner.last_aligned(&histories);
        let at_end = |(history, since): (History<'a>, _)| LaneState {
            call: history.bursts.end - 1,
            waits_left: history.own_waits.end,
            rate_changes: vec![0; history.own_waits.len()],
            history,
            since,
            rate: 0,
        };
        let mut lanes: Vec<_> = histories.into_iter().zip(alignments).map(at_end).collect();
        if !slab.is_whole() {
            self.pass_on_barriers(&mut lanes);
        }
        for step in run.graph.schedule.steps(slab).rev() {
            match step {
                Step::Run { lane, calls } => {
                    self.retreat(&mut lanes, lane as usize, calls as usize)
                }
                Step::Relay { .. } => {}
                Step::Exchange { .. } => self.exchange(&mut lanes),
            }
        }
    }

    fn pass_on_barriers(&mut self, lanes: &mut [LaneState]) {
        for lane in 0..lanes.len() {
            let history = &lanes[lane].history;
            for (index, wait) in history.own_waits.clone().zip(history.all_waits()) {
                if wait.bond == Bond::Barrier {
                    self.pass_on(lanes, lane, index, wait, 0);
                }
            }
        }
        self.exchange(lanes);
    }

    /// Steps a lane back over some calls, and passes their waits on.
    #[inline(always)]
    fn retreat(&mut self, lanes: &mut [LaneState], lane: usize, calls: usize) {
        lanes[lane].call -= calls;
        while let Some(wait) = lanes[lane].next_wait() {
            if wait.bond != Bond::Barrier {
                self.pass_on(lanes, lane, lanes[lane].waits_left, wait, lanes[lane].rate);
            }
        }
    }

    /// Puts a wait, which has this index and inherits at this rate, to its late lane.
    fn pass_on(
        &mut self,
        lanes: &mut [LaneState],
        lane: usize,
        index: usize,
        wait: Wait,
        rate: i64,
    ) {
        let LaneState { history, since, .. } = &mut lanes[lane];
        let since = since.at(index - history.own_waits.start);
        let against = |place, time| self.excess.add(place, -(time as i64));
        let bursts = history.work_since(since, wait.call as usize, against);
        if let Some(ledger) = self.ledgers.get(history.rank_index) {
            ledger.list(&bursts, -1, &mut self.seen);
        }
        let length = wait.length(history.rank);
        let claim = Claim {
            late: wait.late,
            since,
            active_since: since.max(history.lane.start),
            wait: length,
            cost: length as i64 as f64 * (1.0 + rate as f64 / RATE_UNITS),
        };
        if let Some(rank) = self.run.partition.local(wait.late.rank) {
            self.settle(lanes, rank, claim);
        } else if let Some(owner) = self.run.partition.owner(wait.late.rank) {
            self.outgoing[owner].push(ShippedClaim {
                claim,
                work: self.excess.drain().collect(),
                seen: std::mem::take(&mut self.seen),
            });
        }
    }

    fn exchange(&mut self, lanes: &mut [LaneState]) {
        let partition = &self.run.partition;
        let outgoing = std::mem::replace(&mut self.outgoing, partition.outboxes());
        for shipped in partition.exchange(outgoing).into_iter().flatten() {
            for (place, time) in shipped.work {
                self.excess.add(place, time);
            }
            self.seen = shipped.seen;
            let rank = partition.local(shipped.claim.late.rank);
            self.settle(lanes, rank.expect("claims go to the owner"), shipped.claim);
        }
    }

    /// Shares a claim out on the late lane, which is one of the rank at this index. The waiting lane's
    /// side is in `self.excess` and `self.seen`.
    #[inline(always)]
    fn settle(&mut self, lanes: &mut [LaneState], rank: usize, claim: Claim) {
        let late_call = claim.late.call as usize;
        let lane = self.first_lanes[rank] + self.run.trace.ranks[rank].lane_of(late_call);
        let lane = &mut lanes[lane];
        let history = &mut lane.history;
        let in_favour = |place, time| self.excess.add(place, time as i64);
        let bursts = history.work_since(claim.since, late_call, in_favour);
        self.shares.clear();
        let beyond_the_waiter = self.excess.drain().filter(|(_, time)| *time > 0);
        self.shares.extend(beyond_the_waiter);
        if let late_start @ 1.. = history.lane.start.saturating_sub(claim.active_since) {
            self.shares.push((Place::LATE_START, late_start as i64));
        }

        let own_waits = history.waits_since(claim.since, &bursts);
        let work: Nanos = self.shares.iter().map(|&(_, time)| time as Nanos).sum();
        let explained = work + lane.history.waiting(own_waits.clone());
        if let rest @ 1.. = claim.wait.saturating_sub(explained) {
            self.shares.push((Place::COMMUNICATION, rest as i64));
        }
        let rate = claim.cost / explained.max(claim.wait) as i64 as f64;
        for &(place, time) in &self.shares {
            let cost = to_integer(time as f64 * rate * COST_UNITS);
            *self.costs[rank].entry(place).or_default() += cost;
        }
        if let Some(ledger) = self.ledgers.get_mut(rank) {
            ledger.list(&bursts, 1, &mut self.seen);
            ledger.charge(self.seen.drain(..), rate);
        }
        if !own_waits.is_empty() {
            lane.let_inherit(own_waits, rate);
        }
    }
}

/// The conversion to 64 bits is much the faster, and nearly always enough.
#[inline(always)]
fn to_integer(value: f64) -> i128 {
    if value < 9e18 {
        i128::from((value + 0.5) as i64)
    } else {
        value.min(1e30) as i128
    }
}
