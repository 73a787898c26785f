//! Lines up the members of collectives, and infers what a format does not say about them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use critpath_trace::{CollectiveForm, CollectiveKind, Membership, Nanos, Role};
use rustc_hash::FxHashMap;

use super::contents::CallTimes;
use super::{At, Collective, Draft, End};
use crate::text::counted;

/// Inferred communicators get keys from here on.
const FIRST_INFERRED: u64 = 1 << 62;

/// One member's collectives on one communicator, in order.
pub type Member = VecDeque<Collective>;

impl Collective {
    /// A member's part, whose communicator is still to be set.
    pub fn new(end: End, (kind, may_return_early): (CollectiveKind, bool), bytes: u64) -> Self {
        let membership = Membership::new(0, 0, end.post.rank);
        Self {
            end,
            form: CollectiveForm {
                membership,
                kind,
                root: None,
                may_return_early,
            },
            bytes,
        }
    }

    pub fn is_rooted(&self) -> bool {
        matches!(
            self.form.kind,
            CollectiveKind::OneToAll | CollectiveKind::AllToOne
        )
    }

    fn synchronises(&self) -> bool {
        matches!(
            self.form.kind,
            CollectiveKind::Barrier | CollectiveKind::AllToAll
        )
    }
}

/// Collects the collectives of a draft, and says in the end what had to be inferred.
#[derive(Default)]
pub struct Lineup {
    inferred_roots: usize,
    inferred_groups: usize,
    dropped: usize,
}

/// When a member enters and leaves its collective.
trait PartTimes: CallTimes {
    fn entry(&self, part: &Collective) -> Nanos {
        self.times(part.end.post).start
    }

    fn exit(&self, part: &Collective) -> Nanos {
        part.end
            .completed_at()
            .map_or(Nanos::MAX, |at| self.times(at).end.max(self.entry(part)))
    }
}

impl<T: CallTimes> PartTimes for T {}

/// Makes `members` the `MPI_Init` or `MPI_Finalize` of so many ranks. Simulators, and programs that
/// are not MPI, do not hold ranks there, so an early return is no clock error.
pub fn lifecycle<'a, T: CallTimes>(
    calls: &T,
    kind: CollectiveKind,
    members: &'a [At],
    ranks: u32,
) -> impl Iterator<Item = Collective> + use<'a, T> {
    let last_entry = members.iter().map(|&at| calls.times(at).start).max();
    let returns_early = members.iter().map(|&at| calls.times(at).end).min() < last_entry;
    let key = Membership::LIFECYCLE - u64::from(kind == CollectiveKind::Init);
    members.iter().map(move |&at| {
        let mut part = Collective::new(End::blocking(at), (kind, returns_early), 0);
        part.form.membership = Membership::new(key, ranks, at.rank);
        part
    })
}

impl Draft {
    /// Adds every `MPI_Init` and `MPI_Finalize`. Returns whether there is one of each.
    pub fn add_lifecycles(&mut self) -> [bool; 2] {
        [
            (Role::Init, CollectiveKind::Init),
            (Role::Finalize, CollectiveKind::Finalize),
        ]
        .map(|(role, kind)| {
            let mut calls = Vec::new();
            self.for_each_call(|at, call| calls.extend((call.role == role).then_some(at)));
            calls.dedup_by_key(|at| at.rank);
            let parts = lifecycle(self, kind, &calls, self.ranks.len() as u32);
            self.collectives.extend(parts);
            !calls.is_empty()
        })
    }
}

impl Lineup {
    /// Adds the collectives of one communicator. A root may be named by any member, or by none.
    pub fn add(&mut self, draft: &mut Draft, mut members: Vec<Member>) {
        while !members.is_empty() {
            members.retain(|member| !member.is_empty());
            let instance = members.iter_mut().filter_map(Member::pop_front).collect();
            self.add_instance(draft, instance);
        }
    }

    fn add_instance(&mut self, draft: &mut Draft, mut parts: Vec<Collective>) {
        self.settle_root(draft, &mut parts);
        draft.collectives.extend(parts);
    }

    /// Gives the members of one collective its root, where they do not name it.
    pub fn settle_root(&mut self, calls: &impl CallTimes, parts: &mut [Collective]) {
        if parts
            .iter()
            .any(|part| part.is_rooted() && part.form.root.is_none())
        {
            let named = parts.iter().find_map(|part| part.form.root);
            let root = named.or_else(|| likely_root(calls, parts));
            self.inferred_roots +=
                usize::from(named.is_none() && root.is_some() && parts.len() > 1);
            for part in parts
                .iter_mut()
                .filter(|part| part.is_rooted() && part.form.root.is_none())
            {
                part.form.root = root;
            }
        }
    }

    /// In a trace whose start was cut off, drops the leading collectives that some members lack.
    ///
    /// The first collective that holds all members at once is the anchor. A member can be a whole such
    /// collective ahead only if it was inside that one at the cut.
    pub fn trim_start(&mut self, draft: &Draft, members: &mut [Member], is_whole_at_end: bool) {
        let anchor_from = |member: &Member, from: usize| {
            (from..member.len())
                .find(|&at| member[at].synchronises() && !member[at].form.may_return_early)
        };
        let mut anchors: Option<Vec<_>> = members
            .iter()
            .map(|member| anchor_from(member, 0))
            .collect();
        let last_entry = anchors
            .iter()
            .flatten()
            .zip(&*members)
            .map(|(&at, member)| draft.entry(&member[at]))
            .max();
        for (at, member) in anchors.iter_mut().flatten().zip(&*members) {
            let post = member[*at].end.post;
            let is_first = draft.lane(post).calls[..post.call as usize]
                .iter()
                .all(|call| !call.role.is_call());
            if is_first && Some(draft.exit(&member[*at])) < last_entry {
                *at = anchor_from(member, *at + 1).unwrap_or(member.len());
            }
        }
        let ends = || is_whole_at_end.then(|| members.iter().map(Member::len).collect());
        let anchors = anchors.or_else(ends).unwrap_or_default();
        let shared = anchors.iter().copied().min().unwrap_or(0);
        for (member, at) in members.iter_mut().zip(anchors) {
            self.dropped += member.drain(..at - shared).len();
        }
    }

    /// Adds collectives whose communicators are unknown: those of one function that overlap in time meet.
    /// `members` has an entry for every rank.
    pub fn add_by_time(&mut self, draft: &mut Draft, mut members: Vec<Member>) {
        let present = draft
            .ranks
            .iter()
            .filter(|rank| !rank.lanes.is_empty())
            .count();
        let functions = |member: &Member| {
            member
                .iter()
                .map(|p| draft.call(p.end.post).function)
                .collect::<Vec<_>>()
        };
        let all_alike = || {
            members
                .windows(2)
                .all(|pair| functions(&pair[0]) == functions(&pair[1]))
        };
        // Where the clocks are wrong, times say less than the order of the calls.
        let by_order = has_wrong_clocks(draft) && all_alike();
        let mut keys = FxHashMap::<Vec<u32>, u64>::default();
        let mut by_entry = FxHashMap::<_, BTreeSet<(Nanos, u32)>>::default();
        let mut by_exit = BTreeMap::new();
        let mut arrived: Vec<_> = (0..members.len() as u32).collect();
        loop {
            for (rank, head) in arrived
                .iter()
                .filter_map(|&rank| Some((rank, members[rank as usize].front()?)))
            {
                let function = draft.call(head.end.post).function;
                by_entry
                    .entry(function)
                    .or_default()
                    .insert((draft.entry(head), rank));
                by_exit.insert((draft.exit(head), rank), (function, head.synchronises()));
            }
            let Some((&(exit, _), &(function, synchronises))) = by_exit.first_key_value() else {
                break;
            };
            let waiting = by_entry.entry(function).or_default();
            let latest = if synchronises && !by_order {
                exit
            } else {
                Nanos::MAX
            };
            let later = latest
                .checked_add(1)
                .map(|time| waiting.split_off(&(time, 0)))
                .unwrap_or_default();
            arrived = std::mem::replace(waiting, later)
                .into_iter()
                .map(|(_, rank)| rank)
                .collect();
            arrived.sort_unstable();
            let fresh = FIRST_INFERRED + keys.len() as u64;
            let key = keys
                .get(&arrived)
                .copied()
                .unwrap_or_else(|| *keys.entry(arrived.clone()).or_insert(fresh));
            let mut parts: Vec<_> = arrived
                .iter()
                .filter_map(|&rank| members[rank as usize].pop_front())
                .collect();
            // Members of the others, such as MPI_Comm_dup, often pass through without meeting.
            let must_meet = parts.iter().any(|part| !part.form.may_return_early);
            self.inferred_groups += usize::from(must_meet && parts.len() < present);
            for (position, part) in (0..).zip(&mut parts) {
                by_exit.remove(&(draft.exit(part), part.end.post.rank));
                part.form.membership = Membership::new(key, arrived.len() as u32, position);
                part.form.may_return_early |= !by_order && !synchronises;
            }
            self.add_instance(draft, parts);
        }
    }

    pub fn finish(self, draft: &mut Draft) {
        let notes = [
            (
                self.inferred_roots,
                "collective",
                "with no root in the trace got the root that the times suggest",
            ),
            (
                self.inferred_groups,
                "collective",
                "with no communicator in the trace got the ranks that were in the same function at the time",
            ),
            (
                self.dropped,
                "collective call",
                "at the start of the trace met members that were cut off, so the time there counts as time in MPI itself",
            ),
        ];
        for (count, noun, note) in notes.into_iter().filter(|note| note.0 > 0) {
            draft.warn([format!("{} {note}", counted(count, noun))]);
        }
    }
}

/// The root that explains the most waiting, among those that the times allow.
fn likely_root(calls: &impl CallTimes, parts: &[Collective]) -> Option<u32> {
    let root = if parts[0].form.kind == CollectiveKind::OneToAll {
        let first_exit = parts.iter().map(|part| calls.exit(part)).min()?;
        parts
            .iter()
            .filter(|part| calls.entry(part) <= first_exit)
            .max_by_key(|part| calls.entry(part))
    } else {
        let last_entry = parts.iter().map(|part| calls.entry(part)).max()?;
        parts
            .iter()
            .filter(|part| calls.exit(part) >= last_entry)
            .min_by_key(|part| calls.entry(part))
    };
    root.map(|part| part.end.post.rank)
}

fn has_wrong_clocks(draft: &Draft) -> bool {
    let ends = draft
        .messages
        .iter()
        .filter_map(|message| Some((message.send?.post, message.receive?.completed_at()?)));
    ends.into_iter()
        .any(|(send, receive)| draft.call(receive).exit < draft.call(send).entry)
}
