//! Pairs collectives by their order on each communicator, and gives each a hub.
//!
//! A member *gives* its entry to at most one hub and *takes* from at most one. Where a communicator spans
//! partitions, they own its hubs in turn: the others send the owner their latest entry and get the
//! overall latest back. A scan is a chain, with a hub for each member.

mod barriers;
mod holds;

use std::collections::BTreeMap;

use critpath_trace::{
    CallId, Collective, CollectiveForm, CollectiveKind, Nanos, Rank, Side, Trace,
};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

pub(super) use self::barriers::Barriers;
pub(super) use self::holds::Hold;
use super::need::{Needed, Needs, pack_size};
use super::{Bond, CallRef, Entry, Feed, Junctions, Relay, WaitKind};
use crate::partition::Partition;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Hub {
    latest: Entry,
    /// The earliest exit of a member.
    first_exit: Nanos,
    /// A bit for each kind of collective that the members called. More than one is a mismatch.
    kinds: u8,
    /// The members whose calls block until all have entered.
    blocked_members: u32,
}

impl Hub {
    const NOBODY: CallRef = CallRef {
        rank: u32::MAX,
        call: 0,
    };
    const EMPTY: Self = Self {
        latest: Entry {
            time: 0,
            of: Self::NOBODY,
        },
        first_exit: Nanos::MAX,
        kinds: 0,
        blocked_members: 0,
    };

    #[inline]
    fn merge(&mut self, other: Self) {
        self.kinds |= other.kinds;
        self.blocked_members += other.blocked_members;
        self.first_exit = self.first_exit.min(other.first_exit);
        if other.latest.is_after(&self.latest) {
            self.latest = other.latest;
        }
    }
}

/// What partitions tell each other about a communicator.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Usage {
    /// The most collectives that a member called.
    instances: u32,
    /// The collectives that all members called.
    calls: u64,
    size: u32,
    is_inter: bool,
}

impl Usage {
    fn merge(&mut self, other: Self) {
        self.instances = self.instances.max(other.instances);
        self.calls += other.calls;
        self.size = self.size.max(other.size);
        self.is_inter |= other.is_inter;
    }
}

#[derive(Default)]
struct Communicator {
    usage: Usage,
    partitions: Vec<usize>,
    hubs: Vec<Hub>,
    /// The number of its first collective among those of the whole trace.
    first_collective: u64,
    /// The first of the junctions that members take from.
    first_outlet: u32,
    /// The first of the junctions that gather entries for hubs that another partition owns.
    first_inlet: u32,
}

impl Communicator {
    #[inline]
    fn hub(&self, instance: u32, second_side: bool) -> usize {
        ((instance as usize) << u8::from(self.usage.is_inter)) + usize::from(second_side)
    }

    /// Whether some member may have been held: not if all need all, and none left before the last came.
    #[inline]
    fn may_hold(&self, instance: u32) -> bool {
        const ONE_SIDED: u8 = 1 << CollectiveKind::OneToAll as u8
            | 1 << CollectiveKind::AllToOne as u8
            | 1 << CollectiveKind::Scan as u8;
        let hub = &self.hubs[self.hub(instance, false)];
        self.usage.is_inter || hub.kinds & ONE_SIDED != 0 || hub.first_exit < hub.latest.time
    }

    #[inline]
    fn owner(&self, hub: usize) -> usize {
        if self.partitions.len() == 1 {
            self.partitions[0]
        } else {
            self.partitions[hub % self.partitions.len()]
        }
    }
}

/// Whether a member gives and whether it takes, each with whether that hub is the second side's.
fn roles(form: &CollectiveForm, rank: u32) -> (Option<bool>, Option<bool>) {
    let (is_root, is_leaf) = (
        form.root == Some(rank),
        form.root.is_some_and(|root| root != rank),
    );
    match (form.kind, form.membership.side) {
        (CollectiveKind::Scan, _) => (None, None),
        (CollectiveKind::OneToAll, _) => (is_root.then_some(false), is_leaf.then_some(false)),
        (CollectiveKind::AllToOne, _) => (is_leaf.then_some(false), is_root.then_some(false)),
        (_, Side::Only) => (Some(false), Some(false)),
        (_, side) => (Some(side == Side::Second), Some(side == Side::First)),
    }
}

fn wait_kind(kind: CollectiveKind) -> WaitKind {
    match kind {
        CollectiveKind::Barrier => WaitKind::AtBarrier,
        CollectiveKind::AllToAll => WaitKind::AtNxN,
        CollectiveKind::OneToAll => WaitKind::LateBroadcast,
        CollectiveKind::AllToOne => WaitKind::EarlyReduce,
        CollectiveKind::Scan => WaitKind::EarlyScan,
        CollectiveKind::Init => WaitKind::AtInit,
        CollectiveKind::Finalize => WaitKind::AtFinalize,
    }
}

/// One member's part in one collective.
pub(super) struct Part<'a> {
    pub collective: Collective,
    /// That of `collective` among its rank's.
    pub index: u32,
    is_first_of_call: bool,
    form: &'a CollectiveForm,
    communicator: usize,
    instance: u32,
    gives: Option<bool>,
    takes: Option<bool>,
}

impl Part<'_> {
    #[inline]
    fn exit(&self, rank: &Rank) -> Option<Nanos> {
        let completion = self.collective.completion;
        (completion != CallId::NEVER).then(|| rank.exit(completion.index()))
    }
}

/// What a rank's collectives of one form have in common.
struct Seat {
    communicator: usize,
    /// Which of [`Parts::instances`] counts them.
    counter: usize,
    gives: Option<bool>,
    takes: Option<bool>,
}

/// A rank's parts, in the order in which it posted them.
pub(super) struct Parts<'a> {
    rank: &'a Rank,
    next: usize,
    last_post: CallId,
    /// For each of its forms.
    seats: Vec<Seat>,
    /// How many it has called so far on each of its communicators.
    instances: Vec<u32>,
}

impl<'a> Parts<'a> {
    /// The next, if a call before `limit` posted it.
    #[inline(always)]
    pub fn next_before(&mut self, limit: usize) -> Option<Part<'a>> {
        let collective = self.rank.collectives.get(self.next)?;
        if collective.post.index() >= limit {
            return None;
        }
        let seat = &self.seats[collective.form as usize];
        let part = Part {
            collective,
            index: self.next as u32,
            is_first_of_call: collective.post != self.last_post,
            form: &self.rank.forms[collective.form as usize],
            communicator: seat.communicator,
            instance: self.instances[seat.counter],
            gives: seat.gives,
            takes: seat.takes,
        };
        self.next += 1;
        self.last_post = collective.post;
        self.instances[seat.counter] += 1;
        Some(part)
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Part<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Part<'a>> {
        self.next_before(usize::MAX)
    }
}

/// (communicator, instance, position, rank, call, entry time)
type ScanPart = (u64, u32, u32, u32, u32, u64);

/// A scan member's own hub, and the hub and latest entry of the members below it.
type ScanLink = (u32, Option<(u32, Entry)>);

pub(super) struct Hubs {
    /// The sorted keys of `communicators`.
    keys: Vec<u64>,
    communicators: Vec<Communicator>,
    /// By rank, communicator and instance.
    scans: FxHashMap<(u32, u64, u32), ScanLink>,
    here: usize,
    /// In the whole trace, the calls that would make every collective whole.
    pub missing: u64,
}

impl Hubs {
    pub fn new(trace: &Trace, partition: &Partition, junctions: &mut Junctions) -> Self {
        let mut hubs = Self::of_communicators(trace, partition, junctions);
        let mut tables: Vec<_> = hubs
            .communicators
            .iter_mut()
            .map(|c| std::mem::take(&mut c.hubs))
            .collect();
        let mut scans = Vec::new();
        for rank in &trace.ranks {
            hubs.parts(rank).for_each(|part| {
                let (communicator, entry) =
                    (part.communicator, Entry::new(rank, part.collective.post));
                let hub =
                    hubs.communicators[communicator].hub(part.instance, part.gives == Some(true));
                let latest = if part.gives.is_some() {
                    entry
                } else {
                    Hub::EMPTY.latest
                };
                let first_exit = part.exit(rank).unwrap_or(Nanos::MAX);
                tables[communicator][hub].merge(Hub {
                    latest,
                    first_exit,
                    kinds: 1 << part.form.kind as u8,
                    blocked_members: part.blocks_for_all().into(),
                });
                if part.form.kind == CollectiveKind::Scan {
                    let (key, position) = (hubs.keys[communicator], part.form.membership.position);
                    scans.push((
                        key,
                        part.instance,
                        position,
                        rank.number,
                        entry.of.call,
                        entry.time,
                    ));
                }
            });
        }
        hubs.communicators
            .iter_mut()
            .zip(tables)
            .for_each(|(communicator, table)| communicator.hubs = table);
        hubs.share(partition, junctions);
        hubs.chain_scans(partition.concatenate(scans), partition, junctions);
        hubs
    }

    fn of_communicators(trace: &Trace, partition: &Partition, junctions: &mut Junctions) -> Self {
        let mut local = BTreeMap::<u64, Usage>::new();
        for rank in &trace.ranks {
            let mut counts = vec![0u32; rank.forms.len()];
            rank.collectives
                .iter()
                .for_each(|collective| counts[collective.form as usize] += 1);
            let mut own = FxHashMap::<u64, Usage>::default();
            for (form, count) in rank.forms.iter().zip(counts) {
                let usage = own.entry(form.membership.communicator).or_default();
                let (size, is_inter) = (form.membership.size, form.membership.side != Side::Only);
                usage.merge(Usage {
                    instances: usage.instances + count,
                    calls: count.into(),
                    size,
                    is_inter,
                });
            }
            own.into_iter()
                .for_each(|(key, usage)| local.entry(key).or_default().merge(usage));
        }
        let mut all = BTreeMap::<u64, Communicator>::new();
        for (index, usages) in partition.gather(local).into_iter().enumerate() {
            for (key, usage) in usages {
                let communicator = all.entry(key).or_default();
                communicator.usage.merge(usage);
                communicator.partitions.push(index);
            }
        }
        let lacking =
            |Usage {
                 instances,
                 size,
                 calls,
                 ..
             }| { (u64::from(instances) * u64::from(size)).saturating_sub(calls) };
        let missing = all
            .values()
            .fold(0, |sum: u64, all| sum.saturating_add(lacking(all.usage)));
        let mut collectives = 0;
        for communicator in all.values_mut() {
            communicator.first_collective = collectives;
            collectives += u64::from(communicator.usage.instances);
        }
        all.retain(|_, communicator| communicator.partitions.contains(&partition.index()));
        for communicator in all.values_mut() {
            let count = communicator.hub(communicator.usage.instances, false);
            communicator.hubs = vec![Hub::EMPTY; count];
            communicator.first_outlet = junctions.add(count);
            communicator.first_inlet = junctions.add(if communicator.partitions.len() > 1 {
                count
            } else {
                0
            });
        }
        let (keys, communicators) = all.into_iter().unzip();
        Self {
            keys,
            communicators,
            scans: FxHashMap::default(),
            here: partition.index(),
            missing,
        }
    }

    /// Sends hubs to their owners, and then back. Both ends walk the hubs in the same order.
    fn share(&mut self, partition: &Partition, junctions: &mut Junctions) {
        for to_owner in [true, false] {
            let mut outgoing = partition.outboxes::<Vec<Hub>>();
            self.for_each_crossing(!to_owner, |communicator, hub, other| {
                outgoing[other].push(communicator.hubs[hub]);
                let first = if to_owner {
                    communicator.first_inlet
                } else {
                    communicator.first_outlet
                };
                junctions.exports[other].push(first + hub as u32);
            });
            let mut incoming: Vec<_> = partition
                .exchange(outgoing)
                .into_iter()
                .map(Vec::into_iter)
                .collect();
            self.for_each_crossing(to_owner, |communicator, hub, other| {
                let theirs = incoming[other].next().unwrap_or(Hub::EMPTY);
                match to_owner {
                    true => communicator.hubs[hub].merge(theirs),
                    false => communicator.hubs[hub] = theirs,
                }
                junctions.imports[other].push(communicator.first_outlet + hub as u32);
            });
        }
    }

    /// Visits the shared hubs that are `owned` here with each other partition, or the rest with their owner.
    fn for_each_crossing(
        &mut self,
        owned: bool,
        mut visit: impl FnMut(&mut Communicator, usize, usize),
    ) {
        for communicator in self
            .communicators
            .iter_mut()
            .filter(|shared| shared.partitions.len() > 1)
        {
            let others: Vec<_> = communicator
                .partitions
                .iter()
                .copied()
                .filter(|&p| p != self.here)
                .collect();
            for hub in 0..communicator.hubs.len() {
                match communicator.owner(hub) {
                    owner if (owner == self.here) != owned => {}
                    _ if owned => others
                        .iter()
                        .for_each(|&other| visit(communicator, hub, other)),
                    owner => visit(communicator, hub, owner),
                }
            }
        }
    }

    fn chain_scans(
        &mut self,
        mut parts: Vec<ScanPart>,
        partition: &Partition,
        junctions: &mut Junctions,
    ) {
        parts.sort_unstable();
        for members in parts.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            // The partition and hub of the member below, and the latest entry so far.
            let mut below: Option<(usize, u32, Entry)> = None;
            for &(key, instance, _, rank, call, time) in members {
                let owner = partition.owner(rank).unwrap_or(self.here);
                let mut own = 0;
                if owner == self.here {
                    own = junctions.add(1);
                    let lower = below.map(|(from, mut hub, latest)| {
                        if from != self.here {
                            hub = junctions.add(1);
                            junctions.imports[from].push(hub);
                        }
                        junctions.relays.push(Relay { from: hub, to: own });
                        (hub, latest)
                    });
                    self.scans.insert((rank, key, instance), (own, lower));
                } else if let Some((_, hub, _)) = below.filter(|(from, ..)| *from == self.here) {
                    junctions.exports[owner].push(hub);
                }
                let entry = Entry {
                    time,
                    of: CallRef { rank, call },
                };
                let latest = below
                    .map(|(.., latest)| latest)
                    .filter(|latest| latest.is_after(&entry));
                below = Some((owner, own, latest.unwrap_or(entry)));
            }
        }
    }

    pub fn parts<'a>(&self, rank: &'a Rank) -> Parts<'a> {
        let mut counters = FxHashMap::default();
        let seat = |form: &CollectiveForm| {
            let key = form.membership.communicator;
            let communicator = self.keys.partition_point(|&other| other < key);
            let fresh = counters.len();
            let (gives, takes) = roles(form, rank.number);
            Seat {
                communicator,
                counter: *counters.entry(communicator).or_insert(fresh),
                gives,
                takes,
            }
        };
        Parts {
            rank,
            next: 0,
            last_post: CallId::NEVER,
            seats: rank.forms.iter().map(seat).collect(),
            instances: vec![0; counters.len()],
        }
    }

    #[inline(always)]
    fn meets_another_kind(&self, part: &Part) -> bool {
        let communicator = &self.communicators[part.communicator];
        let sides =
            communicator.hub(part.instance, false)..communicator.hub(part.instance + 1, false);
        communicator.hubs[sides]
            .iter()
            .any(|hub| hub.kinds & !(1 << part.form.kind as u8) != 0)
    }

    /// The junction that a member feeds, and the one that it needs with its latest entry.
    #[inline(always)]
    fn junctions_of(&self, rank: &Rank, part: &Part) -> (Option<u32>, Option<(u32, Entry)>) {
        if part.form.kind == CollectiveKind::Scan {
            let (own, lower) =
                self.scans[&(rank.number, self.keys[part.communicator], part.instance)];
            return (Some(own), lower);
        }
        let communicator = &self.communicators[part.communicator];
        let fed = part
            .gives
            .map(|side| communicator.hub(part.instance, side))
            .map(|hub| {
                let is_owned = communicator.owner(hub) == self.here;
                hub as u32
                    + if is_owned {
                        communicator.first_outlet
                    } else {
                        communicator.first_inlet
                    }
            });
        let taken = part.takes.map(|side| communicator.hub(part.instance, side));
        let needed = taken.map(|hub| {
            (
                communicator.first_outlet + hub as u32,
                communicator.hubs[hub].latest,
            )
        });
        (fed, needed.filter(|(_, latest)| latest.of != Hub::NOBODY))
    }

    /// Adds a member's need and feed. Returns false if it met a collective of another kind.
    #[inline(always)]
    pub fn link(
        &self,
        rank: &Rank,
        part: &Part,
        barriers: &Barriers,
        needs: &mut Needs,
        feeds: &mut Vec<Feed>,
    ) -> bool {
        if self.meets_another_kind(part) {
            return false;
        }
        let (fed, taken) = self.junctions_of(rank, part);
        let Collective {
            post,
            completion,
            bytes,
            ..
        } = part.collective;
        if let Some(junction) = fed {
            let call = post.0;
            feeds.push(Feed { call, junction });
        }
        if let Some((junction, entry)) = taken.filter(|_| completion != CallId::NEVER) {
            let needed = Needed {
                entry,
                junction,
                kind: wait_kind(part.form.kind),
                bond: if part.form.may_return_early {
                    Bond::Kept
                } else if barriers.holds(part) {
                    Bond::Barrier
                } else {
                    Bond::Guaranteed
                },
                size: pack_size(bytes.into()),
            };
            needs.add(completion, needed);
        }
        true
    }
}
