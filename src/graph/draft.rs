//! Links one rank to what its calls need.

use critpath_trace::{CallId, Rank, Receive, Send, SendMode};
use serde::{Deserialize, Serialize};

use super::collectives::{Barriers, Hold, Hubs};
use super::messages::{Counterpart, Matcher};
use super::need::{Needed, Needs, pack_size};
use super::{Bond, Cut, Feed, RankLinks, Unmatched, WaitKind};

/// No MPI in common use holds back a smaller standard send, or sends a larger one eagerly by default.
const EAGER_LIMITS: std::ops::RangeInclusive<u64> = 1023..=65536;

/// The needs of so many calls are sorted at a time, within the cache. Unit tests take few.
const CALLS_AT_A_TIME: usize = if cfg!(test) { 8 } else { 2048 };

/// What linking shows of a run.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Observations {
    pub unmatched: Unmatched,
    pub clocks_are_wrong: bool,
    /// The largest standard send that returned before its receive was posted.
    largest_eager: u64,
    /// The smallest blocking send, above the lower eager limit, that lasted until its receive was posted.
    smallest_held: Option<u64>,
}

impl Observations {
    pub fn with(mut self, other: Self) -> Self {
        let unmatched = &mut self.unmatched;
        unmatched.sends += other.unmatched.sends;
        unmatched.receives += other.unmatched.receives;
        unmatched.receive_time = unmatched
            .receive_time
            .saturating_add(other.unmatched.receive_time);
        unmatched.mismatched_collectives += other.unmatched.mismatched_collectives;
        self.clocks_are_wrong |= other.clocks_are_wrong;
        self.largest_eager = self.largest_eager.max(other.largest_eager);
        other.smallest_held.inspect(|&bytes| self.note_held(bytes));
        self
    }

    fn note_held(&mut self, bytes: u64) {
        self.smallest_held = Some(self.smallest_held.map_or(bytes, |held| held.min(bytes)));
    }

    pub fn eager_limit(&self) -> u64 {
        let below_held = self.smallest_held.map_or(u64::MAX, |bytes| bytes - 1);
        below_held.min(*EAGER_LIMITS.end()).max(self.largest_eager)
    }
}

pub(super) struct Draft<'a> {
    rank: &'a Rank,
    /// Until each has its junction, a need names a call by its source number plus this.
    first_source: u32,
    needs: Needs<'a>,
    seen: Observations,
    last_unmatched: CallId,
}

impl<'a> Draft<'a> {
    pub fn new(rank: &'a Rank, first_source: u32) -> Self {
        let mut seen = Observations::default();
        seen.unmatched.receives = rank.unresolved_receives;
        Self {
            rank,
            first_source,
            needs: Needs::new(rank),
            seen,
            last_unmatched: CallId::NEVER,
        }
    }

    /// The feeds are only those of collectives and threads. `holds` are in the order of their calls.
    pub fn link(
        mut self,
        matcher: &Matcher,
        hubs: &Hubs,
        barriers: &Barriers,
        holds: Vec<Hold>,
        first_meeting: u32,
    ) -> (RankLinks, Observations) {
        let rank = self.rank;
        let mut feeds: Vec<Feed> = Vec::with_capacity(rank.collectives.len());
        let mut cuts = Vec::new();
        super::threads::link(rank, first_meeting, &mut self.needs, &mut feeds);
        let mut receives = matcher.receives(rank);
        let mut sends = matcher.sends(rank);
        let mut parts = hubs.parts(rank);
        let mut holds = holds.into_iter().peekable();
        let mut limit = 0;
        while limit < rank.calls.len() {
            // The operations of several lanes are in the order of time, and not of their calls.
            limit = match rank.lanes.len() {
                1 => limit + CALLS_AT_A_TIME.max(self.needs.unsettled()),
                _ => rank.calls.len(),
            };
            while let Some((receive, send)) = receives.next_before(limit) {
                self.add_receive(receive, send);
            }
            while let Some((send, receive)) = sends.next_before(limit) {
                self.add_send(send, receive);
            }
            while let Some(hold) = holds.next_if(|hold| hold.call().index() < limit) {
                self.add_hold(hold);
            }
            while let Some(part) = parts.next_before(limit) {
                if barriers.is_cut(cuts.len(), &part) {
                    cuts.push(Cut {
                        call: part.collective.post.0,
                        collective: part.index,
                    });
                }
                let is_linked = hubs.link(rank, &part, barriers, &mut self.needs, &mut feeds);
                self.seen.unmatched.mismatched_collectives += u64::from(!is_linked);
            }
            self.needs.settle_before(limit);
        }
        self.seen.clocks_are_wrong = self.needs.clocks_are_wrong;
        let (needs, waits) = self.needs.finish();
        let links = RankLinks {
            feeds,
            needs,
            waits,
            received: sends.matched_by_channel(),
            cuts,
        };
        (links, self.seen)
    }

    #[inline(always)]
    fn add_receive(&mut self, receive: Receive, send: Option<Counterpart>) {
        let call = receive.completion;
        let is_message = self.rank.channels[receive.channel as usize].carries_messages();
        let Some(send) = send else {
            let unmatched = &mut self.seen.unmatched;
            unmatched.receives += u64::from(is_message && !receive.is_probe);
            if call != CallId::NEVER && call != std::mem::replace(&mut self.last_unmatched, call) {
                let time = self.rank.exit(call.index()) - self.rank.entry(call.index());
                unmatched.receive_time = unmatched.receive_time.saturating_add(time);
            }
            return;
        };
        let (kind, bond) = match is_message {
            true => (WaitKind::LateSender, Bond::Guaranteed),
            false => (WaitKind::AtNxN, Bond::Kept),
        };
        if call != CallId::NEVER {
            let needed = Needed {
                entry: send.entry,
                junction: self.first_source + send.source,
                kind,
                bond,
                size: if receive.is_probe {
                    0
                } else {
                    send.detail as u16
                },
            };
            self.needs.add(call, needed);
        }
    }

    #[inline(always)]
    fn add_send(&mut self, send: Send, receive: Option<Counterpart>) {
        let Some(receive) = receive else {
            let is_message = self.rank.channels[send.channel as usize].carries_messages();
            self.seen.unmatched.sends += u64::from(is_message);
            return;
        };
        if let Some(bond) = self.bond_to_receive(send, receive) {
            let needed = Needed {
                entry: receive.entry,
                junction: self.first_source + receive.source,
                kind: WaitKind::LateReceiver,
                bond,
                size: pack_size(send.bytes()),
            };
            self.needs.add(send.completion, needed);
        }
    }

    /// How firmly a send needs the posting of its receive, if at all.
    #[inline(always)]
    fn bond_to_receive(&mut self, send: Send, receive: Counterpart) -> Option<Bond> {
        if send.completion == CallId::NEVER || send.mode == SendMode::Buffered {
            return None;
        } else if send.mode == SendMode::Synchronous {
            return Some(Bond::Guaranteed);
        }
        let call = self.rank.calls.get(send.completion.index());
        let posted = receive.entry.time;
        let bytes = send.bytes();
        let may_be_held = bytes > *EAGER_LIMITS.start();
        if (posted > call.entry) & (posted < call.exit) {
            if may_be_held && send.post == send.completion {
                self.seen.note_held(bytes);
            }
            return Some(Bond::Observed);
        }
        let eager_bytes = if posted >= call.exit { bytes } else { 0 };
        self.seen.largest_eager = self.seen.largest_eager.max(eager_bytes);
        (may_be_held && bytes > self.seen.largest_eager).then_some(Bond::Latent)
    }

    fn add_hold(&mut self, hold: Hold) {
        let needed = Needed {
            entry: hold.late,
            junction: self.first_source + hold.source,
            kind: hold.kind,
            bond: Bond::Observed,
            size: hold.size,
        };
        self.needs.add(hold.call(), needed);
    }
}
