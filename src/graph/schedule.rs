//! A topological order of the graph, found once and followed by every sweep.
//!
//! A lane runs until a call needs a junction that is not yet complete. When all of a partition's lanes are
//! blocked, the partitions exchange the junctions that they have completed, in one batch.

use std::collections::VecDeque;

use critpath_trace::Trace;
use serde::{Deserialize, Serialize};

use super::{CallRef, Direction, Entry, Graph, LaneRef};
use crate::partition::Partition;

#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// A lane, which stands after an entry, passes this many exits and the entry after each.
    Run { lane: u32, calls: u32 },
    /// A complete junction feeds another.
    Relay { from: u32, to: u32 },
    /// The next `count` of `Schedule::exported` go out, and the others' come in.
    Exchange { count: u32 },
}

/// Every lane's first entry comes before the first step.
#[derive(Default)]
pub struct Schedule {
    /// A short run's lane and calls, or `IS_OTHER` and an index into `other_steps`.
    steps: Vec<u32>,
    other_steps: Vec<Step>,
    /// (partition, index into its list of `Junctions::exports`)
    pub exported: Vec<(u32, u32)>,
    /// The same for `Junctions::imports`, and how many each exchange brings.
    pub imported: Vec<(u32, u32)>,
    pub imported_counts: Vec<u32>,
}

const CALL_BITS: u32 = 8;
const IS_OTHER: u32 = 1 << 31;

impl Schedule {
    #[inline]
    fn add(&mut self, step: Step) {
        match step {
            Step::Run { lane, calls } if lane < IS_OTHER >> CALL_BITS && calls < 1 << CALL_BITS => {
                self.steps.push(lane << CALL_BITS | calls)
            }
            _ => {
                self.steps.push(self.other_steps.len() as u32 | IS_OTHER);
                self.other_steps.push(step);
            }
        }
    }

    #[inline(always)]
    fn step(&self, word: u32) -> Step {
        match word.checked_sub(IS_OTHER) {
            None => Step::Run {
                lane: word >> CALL_BITS,
                calls: word % (1 << CALL_BITS),
            },
            Some(index) => self.other_steps[index as usize],
        }
    }
}

impl Graph {
    /// The steps in order, each with the lanes that run soon and later: time enough to fetch the columns of the
    /// one, and what points to those of the other. A few lanes need no help.
    #[inline(always)]
    pub fn steps(&self, direction: Direction) -> impl Iterator<Item = (Step, [Option<usize>; 2])> {
        let (steps, has_many_lanes) = (
            self.schedule.steps.as_slice(),
            self.lanes.len() > 2 * LOOK_AHEAD,
        );
        let step = move |position: usize| match direction {
            Direction::Forward => steps.get(position),
            Direction::Backward => steps.get((steps.len() - 1).wrapping_sub(position)),
        };
        let lane = move |position: usize| {
            step(position)
                .filter(|&&word| has_many_lanes && word < IS_OTHER)
                .map(|word| (word >> CALL_BITS) as usize)
        };
        (0..steps.len()).filter_map(move |at| {
            Some((
                self.schedule.step(*step(at)?),
                [lane(at + LOOK_AHEAD), lane(at + 2 * LOOK_AHEAD)],
            ))
        })
    }
}

/// Calls that each wait for an entry that lies after the next of them.
#[derive(Debug)]
pub struct Cycle(pub Vec<Blocked>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blocked {
    pub entry: Entry,
    pub function: String,
    /// The last call of its lane.
    last_call: u32,
    /// The latest entry that it needs, where it waited for one.
    awaited: Option<CallRef>,
}

const NONE: u32 = u32::MAX;
/// In steps.
const LOOK_AHEAD: usize = 6;

#[derive(Clone, Copy)]
struct JunctionState {
    missing_feeds: u32,
    first_waiter: u32,
}

struct LaneState {
    call: usize,
    last: usize,
    need: usize,
    feed: usize,
    next_waiter: u32,
}

struct Scheduler<'a> {
    graph: &'a Graph,
    trace: &'a Trace,
    junctions: Vec<JunctionState>,
    lanes: Vec<LaneState>,
    runnable: VecDeque<u32>,
    /// (junction, partition, index), sorted.
    exports: Vec<(u32, u32, u32)>,
    /// Whether a junction has relays or exports. Empty if none has.
    passes_on: Vec<bool>,
    /// Complete junctions that have yet to be passed on.
    completed: Vec<u32>,
    schedule: Schedule,
}

impl Schedule {
    pub(super) fn new(graph: &Graph, trace: &Trace, partition: &Partition) -> Result<Self, Cycle> {
        let mut scheduler = Scheduler::new(graph, trace);
        loop {
            let already_sent = scheduler.schedule.exported.len();
            scheduler.run_until_blocked();
            if partition.is_alone() || !scheduler.exchange(already_sent, partition) {
                break;
            }
        }
        let blocked = partition.concatenate(scheduler.blocked());
        if blocked.is_empty() {
            Ok(scheduler.schedule)
        } else {
            Err(Cycle::among(blocked))
        }
    }
}

impl<'a> Scheduler<'a> {
    fn new(graph: &'a Graph, trace: &'a Trace) -> Self {
        let edges = &graph.junctions;
        let mut junctions = vec![
            JunctionState {
                missing_feeds: 0,
                first_waiter: NONE
            };
            edges.count
        ];
        let fed = graph
            .ranks
            .iter()
            .flat_map(|links| &links.feeds)
            .map(|feed| feed.junction);
        let fed = fed
            .chain(edges.relays.iter().map(|relay| relay.1))
            .chain(edges.imports.concat());
        fed.for_each(|junction| junctions[junction as usize].missing_feeds += 1);

        let lists = (0..).zip(&edges.exports);
        let mut exports: Vec<_> = lists
            .flat_map(|(to, list)| (0..).zip(list).map(move |(k, &j)| (j, to, k)))
            .collect();
        exports.sort_unstable();
        let (mut passes_on, mut completed) = (Vec::new(), Vec::new());
        for junction in exports
            .iter()
            .map(|export| export.0)
            .chain(edges.relays.iter().map(|relay| relay.0))
        {
            passes_on.resize(edges.count, false);
            let is_new = !std::mem::replace(&mut passes_on[junction as usize], true);
            completed.extend(
                (is_new && junctions[junction as usize].missing_feeds == 0).then_some(junction),
            );
        }
        let start = |&LaneRef { rank, lane }: &LaneRef| {
            let calls = &trace.ranks[rank].lanes[lane].calls;
            let (need, feed, _) = graph.ranks[rank].positions(calls.start);
            LaneState {
                call: calls.start,
                last: calls.end - 1,
                need,
                feed,
                next_waiter: NONE,
            }
        };
        let (lanes, runnable) = (
            graph.lanes.iter().map(start).collect(),
            (0..graph.lanes.len() as u32).collect(),
        );
        let schedule = Schedule::default();
        let mut scheduler = Self {
            graph,
            trace,
            junctions,
            lanes,
            runnable,
            exports,
            passes_on,
            completed,
            schedule,
        };
        for (index, lane) in graph.lanes.iter().enumerate() {
            let LaneState { call, feed, .. } = scheduler.lanes[index];
            for feed in graph.ranks[lane.rank].feeds[feed..]
                .iter()
                .take_while(|feed| feed.call as usize == call)
            {
                scheduler.feed(feed.junction);
                scheduler.lanes[index].feed += 1;
            }
        }
        scheduler
    }

    #[inline]
    fn feed(&mut self, junction: u32) {
        Direction::Forward.fetch(&self.junctions, junction as usize);
        let state = &mut self.junctions[junction as usize];
        state.missing_feeds -= 1;
        if state.missing_feeds == 0 {
            let (mut waiter, queued) = (state.first_waiter, self.runnable.len());
            while waiter != NONE {
                self.runnable.push_back(waiter);
                waiter = self.lanes[waiter as usize].next_waiter;
            }
            // Lanes go on in the order in which they came, because each tends to need the one before.
            let woken = self.runnable.len() - queued;
            (0..woken / 2).for_each(|index| {
                self.runnable
                    .swap(queued + index, queued + woken - 1 - index)
            });
            if self.passes_on.get(junction as usize) == Some(&true) {
                self.completed.push(junction);
            }
        }
    }

    fn run_until_blocked(&mut self) {
        loop {
            if let Some(junction) = self.completed.pop() {
                self.pass_on(junction);
            } else if let Some(lane) = self.runnable.pop_front() {
                self.runnable
                    .get(LOOK_AHEAD)
                    .inspect(|&&soon| self.fetch(soon as usize));
                self.run(lane);
            } else {
                return;
            }
        }
    }

    #[inline]
    fn fetch(&self, lane: usize) {
        let (links, state) = (
            &self.graph.ranks[self.graph.lanes[lane].rank],
            &self.lanes[lane],
        );
        Direction::Forward.fetch(&links.needs, state.need);
        Direction::Forward.fetch(&links.feeds, state.feed);
    }

    fn pass_on(&mut self, junction: u32) {
        let graph = self.graph;
        for to in graph.junctions.relays_from(junction) {
            self.schedule.add(Step::Relay { from: junction, to });
            self.feed(to);
        }
        let exports = &self.exports[self.exports.partition_point(|export| export.0 < junction)..];
        let exports = exports.iter().take_while(|export| export.0 == junction);
        self.schedule
            .exported
            .extend(exports.map(|&(_, to, index)| (to, index)));
    }

    fn run(&mut self, index: u32) {
        let links = &self.graph.ranks[self.graph.lanes[index as usize].rank];
        let LaneState {
            call: first,
            last,
            mut need,
            mut feed,
            mut next_waiter,
        } = self.lanes[index as usize];
        let call = loop {
            let next = links
                .needs
                .get(need)
                .filter(|next| (next.call as usize) < last);
            let call = next.map_or(last, |next| next.call as usize);
            while let Some(fed) = links
                .feeds
                .get(feed)
                .filter(|fed| fed.call as usize <= call)
            {
                self.feed(fed.junction);
                feed += 1;
            }
            let Some(next) = next else { break call };
            let junction = &mut self.junctions[next.junction as usize];
            if junction.missing_feeds > 0 {
                next_waiter = std::mem::replace(&mut junction.first_waiter, index);
                break call;
            }
            need += 1;
        };
        self.lanes[index as usize] = LaneState {
            call,
            last,
            need,
            feed,
            next_waiter,
        };

        if call > first {
            self.schedule.add(Step::Run {
                lane: index,
                calls: (call - first) as u32,
            });
        }
    }

    /// Returns false when no partition had anything to send.
    fn exchange(&mut self, already_sent: usize, partition: &Partition) -> bool {
        let fresh = &self.schedule.exported[already_sent..];
        let mut outgoing = vec![(!fresh.is_empty(), Vec::new()); partition.count()];
        fresh
            .iter()
            .for_each(|&(to, index)| outgoing[to as usize].1.push(index));
        let (count, incoming) = (fresh.len() as u32, partition.exchange(outgoing));
        if incoming.iter().all(|(is_active, _)| !is_active) {
            return false;
        }
        self.schedule.add(Step::Exchange { count });
        self.schedule.imported_counts.push(
            incoming
                .iter()
                .map(|(_, indices)| indices.len() as u32)
                .sum(),
        );
        for (from, (_, indices)) in incoming.into_iter().enumerate() {
            for index in indices {
                self.schedule.imported.push((from as u32, index));
                self.feed(self.graph.junctions.imports[from][index as usize]);
            }
        }
        true
    }

    fn blocked(&self) -> Vec<Blocked> {
        let describe = |(&LaneRef { rank: index, lane }, state): (&LaneRef, &LaneState)| {
            let (rank, links) = (&self.trace.ranks[index], &self.graph.ranks[index]);
            let last_call = rank.lanes[lane].calls.end - 1;
            let blocker = links
                .needs
                .get(state.need)
                .filter(|_| state.call < last_call)?;
            Some(Blocked {
                entry: Entry::new(rank, critpath_trace::CallId(state.call as u32)),
                function: self
                    .trace
                    .name(rank.site_of(state.call).function)
                    .to_owned(),
                last_call: last_call as u32,
                awaited: self.unreached_feeder(blocker.junction),
            })
        };
        // Finding a feeder is a search, so a huge deadlock is shown by its first lanes.
        self.graph
            .lanes
            .iter()
            .zip(&self.lanes)
            .filter_map(describe)
            .take(256)
            .collect()
    }

    fn unreached_feeder(&self, junction: u32) -> Option<CallRef> {
        self.graph
            .lanes
            .iter()
            .zip(&self.lanes)
            .find_map(|(lane, state)| {
                let rank = &self.trace.ranks[lane.rank];
                let feeds = self.graph.ranks[lane.rank].feeds[state.feed..]
                    .iter()
                    .take(4096);
                let mut feeds =
                    feeds.take_while(|feed| (feed.call as usize) < rank.lanes[lane.lane].calls.end);
                feeds
                    .find(|feed| feed.junction == junction)
                    .map(|feed| CallRef {
                        rank: rank.number,
                        call: feed.call,
                    })
            })
    }
}

impl Cycle {
    /// Narrows blocked calls to a ring where their feeders are known. The rest only wait behind it.
    fn among(blocked: Vec<Blocked>) -> Self {
        let next = |index: usize| {
            let awaited = blocked[index].awaited?;
            blocked.iter().position(|other| {
                other.entry.of.rank == awaited.rank
                    && (other.entry.of.call..=other.last_call).contains(&awaited.call)
            })
        };
        let mut walk = vec![0];
        while let Some(index) = next(walk[walk.len() - 1]) {
            if let Some(start) = walk.iter().position(|&seen| seen == index) {
                return Self(
                    walk[start..]
                        .iter()
                        .map(|&index| blocked[index].clone())
                        .collect(),
                );
            }
            walk.push(index);
        }
        Self(blocked)
    }
}
