//! Builds the graph's edges from matched messages and collectives.

use critpath_trace::{CallId, Nanos, Rank, SendMode, Trace};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::collectives::{Hold, Hubs};
use super::messages::Matcher;
use super::need::{Needs, pack_size};
use super::{
    Bond, CallRef, Cycle, Feed, Graph, Junctions, Need, RankLinks, Schedule, Slab, WaitKind,
    lanes_of,
};
use crate::partition::Partition;

/// No MPI in common use holds back a smaller standard send, or sends a larger one eagerly by default.
const EAGER_LIMITS: std::ops::RangeInclusive<u64> = 1023..=65536;

/// What found no partner in the whole trace.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Unmatched {
    pub sends: u64,
    pub receives: u64,
    /// The time in calls that complete unmatched receives. It counts as service, but may be waiting.
    pub receive_time: Nanos,
    /// Members absent from collectives that others called.
    pub absent_members: u64,
    /// Collective calls that met a collective of another kind.
    pub mismatched_collectives: u64,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Findings {
    unmatched: Unmatched,
    clocks_are_wrong: bool,
    /// The largest standard send that returned before its receive was posted.
    largest_eager: u64,
    /// The smallest blocking send, above the lower eager limit, that lasted until its receive was posted.
    smallest_held: Option<u64>,
}

impl Findings {
    fn merge(mut self, other: Self) -> Self {
        self.unmatched.sends += other.unmatched.sends;
        self.unmatched.receives += other.unmatched.receives;
        self.unmatched.receive_time = self
            .unmatched
            .receive_time
            .saturating_add(other.unmatched.receive_time);
        self.unmatched.mismatched_collectives += other.unmatched.mismatched_collectives;
        self.clocks_are_wrong |= other.clocks_are_wrong;
        self.largest_eager = self.largest_eager.max(other.largest_eager);
        self.smallest_held = self
            .smallest_held
            .into_iter()
            .chain(other.smallest_held)
            .min();
        self
    }

    fn eager_limit(&self) -> u64 {
        let below_held = self.smallest_held.map_or(u64::MAX, |bytes| bytes - 1);
        below_held.min(*EAGER_LIMITS.end()).max(self.largest_eager)
    }
}

/// The edges of a trace, before they are put in order.
pub struct Linked {
    ranks: Vec<RankLinks>,
    junctions: Junctions,
    pub unmatched: Unmatched,
    /// Some call returns before an entry that MPI guarantees it to wait for.
    pub clocks_are_wrong: bool,
    /// Larger standard sends are taken to wait for their receive.
    pub eager_limit: u64,
}

/// A rank's links while its first `from_calls` needs still name sources instead of junctions.
struct Unnumbered {
    links: RankLinks,
    from_calls: usize,
    findings: Findings,
}

impl Linked {
    pub fn new(trace: &Trace, partition: &Partition) -> Self {
        let mut junctions = Junctions {
            exports: partition.outboxes(),
            imports: partition.outboxes(),
            ..Junctions::default()
        };
        let (mut matcher, hubs) = partition.join(
            || Matcher::new(trace, partition),
            || Hubs::new(trace, partition, &mut junctions),
        );
        let cuts = hubs.cuts(trace, partition);
        let mut holds = hubs.holds(trace, partition);
        holds
            .iter_mut()
            .flatten()
            .for_each(|hold| hold.source = matcher.source_of(hold.late.of));
        let first_meetings: Vec<_> = trace
            .ranks
            .iter()
            .map(|rank| junctions.add(rank.meetings as usize))
            .collect();
        let ranks = trace.ranks.par_iter().zip(holds).zip(first_meetings);
        let mut drafts: Vec<_> = ranks
            .map(|((rank, holds), first)| draft(rank, &matcher, &hubs, holds, first))
            .collect();
        let findings = drafts
            .iter()
            .map(|draft| draft.findings)
            .fold(Findings::default(), Findings::merge);
        let findings = partition.reduce(findings, Findings::merge);
        let unmatched = Unmatched {
            absent_members: hubs.missing,
            ..findings.unmatched
        };
        let (first_sources, shipped_calls) =
            (matcher.first_sources.clone(), matcher.shipped_calls.clone());
        drop((matcher, hubs));

        let eager_limit = findings.eager_limit();
        let matters = |need: &Need| need.bond != Bond::Latent || need.bytes() > eager_limit as f64;
        let mut sources =
            Sources::new(first_sources[trace.ranks.len()] as usize + shipped_calls.len());
        for draft in &drafts {
            let needs = draft.links.needs[..draft.from_calls]
                .iter()
                .filter(|need| matters(need));
            needs.for_each(|need| sources.mark(need.junction));
        }
        sources.number(&first_sources, &shipped_calls, partition, &mut junctions);
        drafts
            .par_iter_mut()
            .zip(first_sources.par_windows(2))
            .for_each(|(draft, own)| {
                let RankLinks { needs, feeds, .. } = &mut draft.links;
                needs[..draft.from_calls]
                    .iter_mut()
                    .for_each(|need| need.junction = sources.junction(need.junction));
                needs.retain(matters);
                needs.sort_by_key(|need| need.call);
                needs.shrink_to_fit();
                let calls = sources.marked(own[0]..own[1]).map(|source| source - own[0]);
                let junctions = sources.junction(own[0])..sources.junction(own[1]);
                feeds.reserve_exact(junctions.len());
                feeds.extend(
                    calls
                        .zip(junctions)
                        .map(|(call, junction)| Feed { call, junction }),
                );
                feeds.sort_by_key(|feed| feed.call);
            });
        junctions.relays.sort_unstable();
        let with_cuts = |(draft, cuts): (Unnumbered, _)| RankLinks {
            cuts,
            ..draft.links
        };
        let ranks = drafts.into_iter().zip(cuts).map(with_cuts).collect();
        Self {
            ranks,
            junctions,
            unmatched,
            clocks_are_wrong: findings.clocks_are_wrong,
            eager_limit,
        }
    }

    /// Keeps only what MPI guarantees: the other needs were judged by clocks that may be wrong.
    pub fn only_guaranteed(mut self) -> Self {
        self.ranks
            .iter_mut()
            .for_each(|links| links.needs.retain(|need| need.bond == Bond::Guaranteed));
        self
    }

    pub fn into_graph(self, trace: &Trace, partition: &Partition) -> Result<Graph, Cycle> {
        let Self {
            ranks, junctions, ..
        } = self;
        let mut graph = Graph {
            ranks,
            lanes: lanes_of(trace),
            junctions,
            schedule: Schedule::default(),
            slabs: Vec::new(),
            whole: Slab::default(),
        };
        graph.put_in_order(trace, partition)?;
        graph.lay_slabs_out(trace);
        Ok(graph)
    }
}

fn draft(
    rank: &Rank,
    matcher: &Matcher,
    hubs: &Hubs,
    holds: Vec<Hold>,
    first_meeting: u32,
) -> Unnumbered {
    let (mut needs, mut findings) = (Needs::new(rank), Findings::default());
    findings.unmatched.receives = rank.unresolved_receives;
    let mut last_unmatched = CallId::NEVER;
    matcher.for_each_receive(rank, |receive, send| {
        let (call, is_message) = (
            receive.completion,
            rank.channels[receive.channel as usize].carries_messages(),
        );
        match send {
            Some(_) if call == CallId::NEVER => {}
            Some(send) => {
                let (kind, bond) = if is_message {
                    (WaitKind::LateSender, Bond::Guaranteed)
                } else {
                    (WaitKind::AtNxN, Bond::Kept)
                };
                let size = if receive.is_probe {
                    0
                } else {
                    send.detail as u16
                };
                needs.add(call, send.entry, send.source, kind, bond, size);
            }
            None => {
                findings.unmatched.receives += u64::from(is_message && !receive.is_probe);
                if call != CallId::NEVER && call != std::mem::replace(&mut last_unmatched, call) {
                    let time = rank.exit(call.index()) - rank.entry(call.index());
                    findings.unmatched.receive_time =
                        findings.unmatched.receive_time.saturating_add(time);
                }
            }
        }
    });
    let received = matcher.for_each_send(rank, |send, receive| {
        let Some(receive) = receive else {
            findings.unmatched.sends +=
                u64::from(rank.channels[send.channel as usize].carries_messages());
            return;
        };
        let (call, posted, bytes) = (send.completion, receive.entry.time, send.bytes());
        if call == CallId::NEVER || send.mode == SendMode::Buffered {
            return;
        }
        let may_be_held = bytes > *EAGER_LIMITS.start();
        let bond = if send.mode == SendMode::Synchronous {
            Bond::Guaranteed
        } else if posted >= rank.exit(call.index()) {
            findings.largest_eager = findings.largest_eager.max(bytes);
            return;
        } else if posted > rank.entry(call.index()) {
            if may_be_held && send.post == call {
                findings.smallest_held =
                    Some(findings.smallest_held.map_or(bytes, |held| held.min(bytes)));
            }
            Bond::Observed
        } else if may_be_held && bytes > findings.largest_eager {
            Bond::Latent
        } else {
            return;
        };
        needs.add(
            call,
            receive.entry,
            receive.source,
            WaitKind::LateReceiver,
            bond,
            pack_size(bytes),
        );
    });
    for hold in holds {
        needs.add(
            hold.call(),
            hold.late,
            hold.source,
            hold.kind,
            Bond::Observed,
            hold.size,
        );
    }
    let from_calls = needs.needs.len();
    let (mut feeds, mismatched) = hubs.link(rank, &mut needs);
    super::threads::link(rank, first_meeting, &mut needs, &mut feeds);
    findings.unmatched.mismatched_collectives = mismatched;
    findings.clocks_are_wrong = needs.clocks_are_wrong;
    let links = RankLinks {
        feeds,
        waits: needs.take_waits(),
        needs: needs.needs,
        received,
        cuts: Vec::new(),
    };
    Unnumbered {
        links,
        from_calls,
        findings,
    }
}

/// The calls whose entry a message or a hold needs, as a bit set. Counting its bits gives each a junction.
struct Sources {
    words: Vec<u64>,
    /// The junction of each word's first marked source.
    first_junctions: Vec<u32>,
}

impl Sources {
    fn new(count: usize) -> Self {
        Self {
            words: vec![0; count / 64 + 1],
            first_junctions: Vec::new(),
        }
    }

    #[inline]
    fn mark(&mut self, source: u32) {
        self.words[source as usize / 64] |= 1 << (source % 64);
    }

    fn marked(&self, range: std::ops::Range<u32>) -> impl Iterator<Item = u32> {
        range.filter(|source| self.words[*source as usize / 64] >> (source % 64) & 1 == 1)
    }

    #[inline]
    fn junction(&self, source: u32) -> u32 {
        let word = source as usize / 64;
        self.first_junctions[word] + (self.words[word] & ((1 << (source % 64)) - 1)).count_ones()
    }

    /// Asks other partitions for their marked calls, marks those they ask for, and fixes the junctions.
    fn number(
        &mut self,
        firsts: &[u32],
        shipped: &[CallRef],
        partition: &Partition,
        junctions: &mut Junctions,
    ) {
        let first_shipped = firsts[firsts.len() - 1];
        let (mut requests, mut imported) = (partition.outboxes::<Vec<CallRef>>(), Vec::new());
        for source in self.marked(first_shipped..first_shipped + shipped.len() as u32) {
            let call = shipped[(source - first_shipped) as usize];
            let owner = partition
                .owner(call.rank)
                .expect("a shipped posting has an owner");
            requests[owner].push(call);
            imported.push((owner, source));
        }
        let mut exported = Vec::new();
        for (asker, calls) in partition.exchange(requests).into_iter().enumerate() {
            for CallRef { rank, call } in calls {
                let source =
                    firsts[partition.local(rank).expect("requests go to the owner")] + call;
                self.mark(source);
                exported.push((asker, source));
            }
        }
        self.first_junctions = self
            .words
            .iter()
            .map(|word| junctions.add(word.count_ones() as usize))
            .collect();
        imported
            .into_iter()
            .for_each(|(owner, source)| junctions.imports[owner].push(self.junction(source)));
        exported
            .into_iter()
            .for_each(|(asker, source)| junctions.exports[asker].push(self.junction(source)));
    }
}
