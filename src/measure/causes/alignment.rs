//! When the two ranks of each wait last synchronised.
//!
//! Two ranks are aligned at the end of a wait of either for the other, and in a collective that made
//! each wait for all members. From that moment, what they did differently adds up to the next wait.

use critpath_trace::{Collective, CollectiveForm, Nanos, Packed, Packer};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::history::History;
use crate::graph::{Wait, WaitKind, leading};
use crate::run::Run;
use crate::run::phases::joins_members;

/// Another rank waited for this one until a time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[repr(Rust, packed(4))]
struct Awaited {
    until: Nanos,
    by: u32,
}

/// What is kept from slab to slab only so that its room is used again.
pub struct Aligner<'a> {
    run: &'a Run,
    /// For each of this partition's ranks.
    awaited: Vec<Vec<Awaited>>,
    collectives: Vec<Collective>,
    /// For the lane at hand, its last meetings: with each rank, and on each smaller communicator.
    with_rank: Vec<Nanos>,
    met_ranks: Vec<u32>,
    with_members: FxHashMap<u64, Nanos>,
    with_everyone: Nanos,
}

impl<'a> Aligner<'a> {
    pub fn new(run: &'a Run) -> Self {
        Self {
            run,
            awaited: vec![Vec::new(); run.trace.ranks.len()],
            collectives: Vec::new(),
            with_rank: vec![0; run.ranks() as usize],
            met_ranks: Vec::new(),
            with_members: FxHashMap::default(),
            with_everyone: 0,
        }
    }

    /// For each lane of a slab, a time for each of its waits.
    pub fn last_aligned(&mut self, lanes: &[History]) -> Vec<Packed<Nanos>> {
        self.find_awaited(lanes);
        let times = lanes.iter().map(|lane| self.align_lane(lane)).collect();
        self.awaited.fill(Vec::new());
        times
    }

    /// Tells each rank who waited for it, except in the collectives that it knows about itself.
    fn find_awaited(&mut self, lanes: &[History]) {
        use WaitKind::{AtBarrier, AtFinalize, AtInit, AtNxN};
        let partition = &self.run.partition;
        let mut outgoing = partition.outboxes::<Vec<(u32, Awaited)>>();
        for lane in lanes {
            for wait in lane.all_waits() {
                let is_for_all = matches!(wait.kind, AtBarrier | AtNxN | AtInit | AtFinalize);
                if is_for_all && wait.bond.is_forced() {
                    continue;
                }
                let awaited = Awaited {
                    until: wait.ready,
                    by: lane.rank.number,
                };
                if let Some(index) = partition.local(wait.late.rank) {
                    self.awaited[index].push(awaited);
                } else if let Some(owner) = partition.owner(wait.late.rank) {
                    outgoing[owner].push((wait.late.rank, awaited));
                }
            }
        }
        for (late, awaited) in partition.exchange(outgoing).into_iter().flatten() {
            let index = partition.local(late).expect("sent to the owner");
            self.awaited[index].push(awaited);
        }
        for awaited in &mut self.awaited {
            awaited.sort_by_key(|awaited| awaited.until);
        }
    }

    fn align_lane(&mut self, lane: &History) -> Packed<Nanos> {
        let rank = lane.rank;
        self.begin_lane(lane);
        let awaited = std::mem::take(&mut self.awaited[lane.rank_index]);
        let collectives = std::mem::take(&mut self.collectives);
        let mut coming_awaited = awaited.as_slice();
        let mut coming_collectives = collectives.as_slice();
        let mut times = Packer::default();
        for wait in lane.all_waits() {
            let entry = rank.entry(wait.call as usize);
            for awaited in leading(&mut coming_awaited, |it| { it.until } <= entry) {
                self.meet_rank(awaited.by, awaited.until);
            }
            let mut since = self.meet_rank(wait.late.rank, wait.ready);
            for part in leading(&mut coming_collectives, |it| it.completion.0 < wait.call) {
                // The rank did not wait in it, so it came last, unless it was free to leave early.
                let form = &rank.forms[part.form as usize];
                self.meet_members(form, rank.entry(part.post.index()), !form.may_return_early);
            }
            if let Some((part, later)) = coming_collectives.split_first()
                && part.completion.0 == wait.call
            {
                coming_collectives = later;
                let form = &rank.forms[part.form as usize];
                since = since.max(self.meet_members(form, wait.ready, met_all(form, &wait)));
            }
            if self.with_everyone < wait.ready {
                since = since.max(self.with_everyone);
            }
            times.push(since);
        }
        self.awaited[lane.rank_index] = awaited;
        self.collectives = collectives;
        times.finish()
    }

    fn begin_lane(&mut self, lane: &History) {
        for rank in self.met_ranks.drain(..) {
            self.with_rank[rank as usize] = 0;
        }
        self.with_members.clear();
        self.with_everyone = lane.cut;
        let posted = lane.rank.collectives.within(lane.collectives.clone());
        let completed = posted.filter(|part| lane.bursts.contains(&part.completion.index()));
        self.collectives.clear();
        self.collectives.extend(completed);
        self.collectives.sort_by_key(|part| part.completion);
    }

    /// Notes a meeting, and returns the time of the one before.
    #[inline]
    fn meet_rank(&mut self, rank: u32, time: Nanos) -> Nanos {
        let latest = &mut self.with_rank[rank as usize];
        if *latest == 0 {
            self.met_ranks.push(rank);
        }
        std::mem::replace(latest, time.max(*latest))
    }

    /// The same for a collective, which is a meeting only if the rank `met_all` its members.
    #[inline]
    fn meet_members(&mut self, form: &CollectiveForm, time: Nanos, met_all: bool) -> Nanos {
        let communicator = form.membership.communicator;
        if !(met_all && joins_members(form)) {
            self.with_members.get(&communicator).copied().unwrap_or(0)
        } else if form.membership.size == self.run.ranks() {
            let latest = time.max(self.with_everyone);
            std::mem::replace(&mut self.with_everyone, latest)
        } else {
            self.with_members.insert(communicator, time).unwrap_or(0)
        }
    }
}

fn met_all(form: &CollectiveForm, wait: &Wait) -> bool {
    wait.bond.is_forced() || !form.may_return_early
}
