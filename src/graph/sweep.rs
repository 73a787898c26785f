//! Longest paths through the graph, forwards and backwards, in one pass over the schedule.

use critpath_trace::{CallRow, CallTable, Nanos, Packed, Rank, Trace};

use super::{Bond, Direction, Feed, Graph, LaneRef, Need, Step, Wait, fetch_whole};
use crate::partition::Partition;

/// A call as a sweep passes it, with its measured times.
pub struct Visit<'a> {
    /// The index of its rank in the trace.
    pub rank: usize,
    pub index: usize,
    pub entry: Nanos,
    pub ready: Nanos,
    pub exit: Nanos,
    pub needs: &'a [Need],
}

impl Visit<'_> {
    #[inline]
    pub fn service(&self) -> Nanos {
        self.exit - self.ready
    }

    /// The latest of `entry` and the junctions that the call needs with a bond no looser than `loosest`.
    #[inline]
    pub fn ready_at(&self, entry: Nanos, junctions: &[Nanos], loosest: Bond) -> Nanos {
        let needs = self.needs.iter().filter(|need| need.bond <= loosest);
        needs.fold(entry, |ready, need| {
            ready.max(junctions[need.junction as usize])
        })
    }
}

/// The weights of a forward sweep. The defaults give the run as it was measured.
pub trait Timing {
    /// Without this, every [`Visit::ready`] is the entry, which spares the sweep a look at the waits.
    const KEEPS_SERVICE: bool = true;

    fn start(&mut self, _lane: LaneRef, measured: Nanos) -> Nanos {
        measured
    }

    /// Asks for any columns of its own: see [`Direction::fetch`].
    fn fetch(&self, _rank: usize, _call: usize) {}

    /// When a call is entered, if the burst of `work` before it starts at `start`.
    fn entry(&self, _rank: usize, _call: usize, start: Nanos, work: Nanos) -> Nanos {
        start + work
    }

    /// When a call that is entered at `entry` returns.
    fn exit(&mut self, call: &Visit, entry: Nanos, junctions: &[Nanos]) -> Nanos {
        call.ready_at(entry, junctions, Bond::Latent) + call.service()
    }
}

/// The run as it was measured.
pub struct Measured;

impl Timing for Measured {}

/// A lane's place in a sweep. Its lists hold what is still to come, so they shrink from one end.
struct Cursor<'a> {
    calls: &'a CallTable,
    needs: &'a [Need],
    feeds: &'a [Feed],
    /// The rank's, and how many of them lie before this place.
    waits: &'a Packed<Wait>,
    earlier_waits: usize,
    rank: usize,
    call: usize,
    row: CallRow,
    time: Nanos,
}

/// Splits off the items at the front for which `belongs` holds.
#[inline(always)]
fn leading<'a, T>(items: &mut &'a [T], belongs: impl Fn(&T) -> bool) -> &'a [T] {
    let taken;
    (taken, *items) = items.split_at(items.iter().take_while(|item| belongs(item)).count());
    taken
}

#[inline(always)]
fn trailing<'a, T>(items: &mut &'a [T], belongs: impl Fn(&T) -> bool) -> &'a [T] {
    let taken;
    (*items, taken) =
        items.split_at(items.len() - items.iter().rev().take_while(|item| belongs(item)).count());
    taken
}

impl<'a> Cursor<'a> {
    /// At one end of a lane, with all its links to come.
    fn new(
        graph: &'a Graph,
        trace: &'a Trace,
        LaneRef { rank, lane }: LaneRef,
        direction: Direction,
    ) -> Self {
        let (Rank { calls, lanes, .. }, links) = (&trace.ranks[rank], &graph.ranks[rank]);
        let (from, to) = (
            links.positions(lanes[lane].calls.start),
            links.positions(lanes[lane].calls.end),
        );
        let (needs, feeds, waits) = (
            &links.needs[from.0..to.0],
            &links.feeds[from.1..to.1],
            &links.waits,
        );
        let (call, earlier_waits) = match direction {
            Direction::Forward => (lanes[lane].calls.start, from.2),
            Direction::Backward => (lanes[lane].calls.end - 1, to.2),
        };
        Self {
            calls,
            needs,
            feeds,
            waits,
            earlier_waits,
            rank,
            call,
            row: calls.get(call),
            time: 0,
        }
    }

    #[inline(always)]
    fn fetch(&self, direction: Direction) {
        direction.fetch(self.calls.storage(), self.call);
        direction.fetch_at_end(self.needs);
        direction.fetch_at_end(self.feeds);
        direction.fetch_packed(self.waits, self.earlier_waits);
    }

    /// When the call at hand was ready, and whether that is because of the wait at `index`.
    #[inline(always)]
    fn ready(&self, index: usize) -> (Nanos, bool) {
        let Some(wait) = self.waits.get(index) else {
            return (self.row.entry, false);
        };
        // Whether a call waited is as good as random, so this must not be a branch.
        let has_waited = wait.call as usize == self.call;
        (
            std::hint::select_unpredictable(has_waited, wait.ready, self.row.entry),
            has_waited,
        )
    }

    #[inline(always)]
    fn enter(&mut self, time: Nanos, junctions: &mut [Nanos]) {
        self.time = time;
        for feed in leading(&mut self.feeds, |feed| feed.call as usize == self.call) {
            raise(junctions, feed.junction, time);
            Direction::Forward.fetch(junctions, feed.junction as usize);
        }
    }

    #[inline(always)]
    fn advance<T: Timing>(&mut self, timing: &mut T, junctions: &mut [Nanos]) {
        let (index, CallRow { entry, exit, .. }) = (self.call, self.row);
        let needs = leading(&mut self.needs, |need| need.call as usize == index);
        let may_wait = T::KEEPS_SERVICE && !needs.is_empty();
        let (ready, has_waited) = if may_wait {
            self.ready(self.earlier_waits)
        } else {
            (entry, false)
        };
        self.earlier_waits += usize::from(has_waited);
        let start = timing.exit(
            &Visit {
                rank: self.rank,
                index,
                entry,
                ready,
                exit,
                needs,
            },
            self.time,
            junctions,
        );
        (self.call, self.row) = (index + 1, self.calls.get(index + 1));
        self.enter(
            timing.entry(self.rank, self.call, start, self.row.entry - exit),
            junctions,
        );
    }

    /// Steps back over a burst and the call before it. `time` is the longest path from here to the end.
    #[inline(always)]
    fn retreat(
        &mut self,
        junctions: &mut [Nanos],
        visit: &mut impl FnMut(usize, usize, Nanos, Nanos),
    ) {
        let (entry, before) = (self.row.entry, self.calls.get(self.call - 1));
        self.pass_entry(before.exit, junctions, visit);
        (self.call, self.row) = (self.call - 1, before);
        let needs = trailing(&mut self.needs, |need| need.call as usize == self.call);
        let (ready, has_waited) = if needs.is_empty() {
            (before.entry, false)
        } else {
            self.ready(self.earlier_waits.wrapping_sub(1))
        };
        self.earlier_waits -= usize::from(has_waited);
        self.time += entry - ready;
        for need in needs {
            raise(
                junctions,
                need.junction,
                if need.bond == Bond::Latent {
                    0
                } else {
                    self.time
                },
            );
        }
    }

    #[inline(always)]
    fn pass_entry(
        &mut self,
        start: Nanos,
        junctions: &[Nanos],
        visit: &mut impl FnMut(usize, usize, Nanos, Nanos),
    ) {
        for feed in trailing(&mut self.feeds, |feed| feed.call as usize == self.call) {
            self.time = self.time.max(junctions[feed.junction as usize]);
            Direction::Backward.fetch(junctions, feed.junction as usize);
        }
        visit(
            self.rank,
            self.call,
            self.row.entry - start,
            self.row.entry + self.time,
        );
    }
}

#[inline(always)]
fn raise(junctions: &mut [Nanos], junction: u32, time: Nanos) {
    let latest = &mut junctions[junction as usize];
    *latest = time.max(*latest);
}

/// Sends the times of the `crossing` junctions of `outlets`, and raises those of `inlets` by what comes in.
fn exchange(
    partition: &Partition,
    junctions: &mut [Nanos],
    crossing: &[(u32, u32)],
    outlets: &[Vec<u32>],
    inlets: &[Vec<u32>],
) {
    let mut outgoing = partition.outboxes::<Vec<(u32, Nanos)>>();
    for &(other, index) in crossing {
        outgoing[other as usize].push((
            index,
            junctions[outlets[other as usize][index as usize] as usize],
        ));
    }
    for (times, inlets) in partition.exchange(outgoing).into_iter().zip(inlets) {
        times
            .into_iter()
            .for_each(|(index, time)| raise(junctions, inlets[index as usize], time));
    }
}

impl Graph {
    /// Returns when the last lane of the whole trace ends, and the time of each junction.
    pub fn sweep(
        &self,
        trace: &Trace,
        partition: &Partition,
        timing: &mut impl Timing,
    ) -> (Nanos, Vec<Nanos>) {
        let mut junctions = vec![0; self.junctions.count];
        let start = |&place: &LaneRef| {
            let (index, rank) = (place.rank, &trace.ranks[place.rank]);
            let lane = &rank.lanes[place.lane];
            let mut cursor = Cursor::new(self, trace, place, Direction::Forward);
            let (start, work) = (
                timing.start(place, lane.start),
                rank.entry(cursor.call) - lane.start,
            );
            cursor.enter(
                timing.entry(index, cursor.call, start, work),
                &mut junctions,
            );
            cursor
        };
        let mut cursors: Vec<_> = self.lanes.iter().map(start).collect();
        let mut exported = self.schedule.exported.as_slice();
        for (step, [soon, later]) in self.steps(Direction::Forward) {
            later.inspect(|&lane| fetch_whole(&cursors[lane]));
            if let Some(cursor) = soon.map(|lane| &cursors[lane]) {
                cursor.fetch(Direction::Forward);
                timing.fetch(cursor.rank, cursor.call);
            }
            match step {
                Step::Run { lane, calls } => {
                    let cursor = &mut cursors[lane as usize];
                    (0..calls).for_each(|_| cursor.advance(timing, &mut junctions));
                }
                Step::Relay { from, to } => {
                    let time = junctions[from as usize];
                    raise(&mut junctions, to, time);
                }
                Step::Exchange { count } => {
                    let crossing = exported.split_off(..count as usize).unwrap_or_default();
                    exchange(
                        partition,
                        &mut junctions,
                        crossing,
                        &self.junctions.exports,
                        &self.junctions.imports,
                    );
                }
            }
        }
        let end = cursors.iter().map(|cursor| cursor.time).max().unwrap_or(0);
        (partition.reduce(end, Nanos::max), junctions)
    }

    /// Visits every burst, each lane's last first, as (index of the rank, call after it, its length, the
    /// latest time at which a path through it ends).
    pub fn sweep_back(
        &self,
        trace: &Trace,
        partition: &Partition,
        mut visit: impl FnMut(usize, usize, Nanos, Nanos),
    ) {
        let mut junctions = vec![0; self.junctions.count];
        let lane_of = |lane: &LaneRef| &trace.ranks[lane.rank].lanes[lane.lane];
        let at_end = |lane: &LaneRef| Cursor::new(self, trace, *lane, Direction::Backward);
        let mut cursors: Vec<_> = self.lanes.iter().map(at_end).collect();
        let (mut imported, mut counts) = (
            self.schedule.imported.as_slice(),
            self.schedule.imported_counts.iter(),
        );
        for (step, [soon, later]) in self.steps(Direction::Backward) {
            later.inspect(|&lane| fetch_whole(&cursors[lane]));
            soon.inspect(|&lane| cursors[lane].fetch(Direction::Backward));
            match step {
                Step::Run { lane, calls } => {
                    let cursor = &mut cursors[lane as usize];
                    (0..calls).for_each(|_| cursor.retreat(&mut junctions, &mut visit));
                }
                Step::Relay { from, to } => {
                    let time = junctions[to as usize];
                    raise(&mut junctions, from, time);
                }
                Step::Exchange { .. } => {
                    let count = counts.next_back().map_or(0, |&count| count as usize);
                    let crossing = imported
                        .split_off(imported.len() - count..)
                        .unwrap_or_default();
                    exchange(
                        partition,
                        &mut junctions,
                        crossing,
                        &self.junctions.imports,
                        &self.junctions.exports,
                    );
                }
            }
        }
        for (cursor, lane) in cursors.iter_mut().zip(&self.lanes) {
            cursor.pass_entry(lane_of(lane).start, &junctions, &mut visit);
        }
    }
}
