//! Turns one rank's MPI records into sends, receives and collectives.

use critpath_trace::{
    CallId, Channel, CollectiveForm, CollectiveKind, Membership, RankBuilder, ReceiveId, SendId,
    SendMode, Side,
};
use rustc_hash::FxHashMap;

use super::definitions::{Definitions, Group};
use super::encoding::UNDEFINED;
use super::ledger::Ledger;
use super::location::LocalDefinitions;
use super::records::{CollectiveEnd, Envelope, Mpi};

/// The root of an intercommunicator's collective names itself so.
const ROOT_SELF: u64 = u32::MAX as u64 - 1;

/// A communicator as one member sees it.
#[derive(Clone, Copy)]
struct Communicator<'a> {
    membership: Membership,
    /// The group in which peers and roots are numbered.
    peers: &'a Group,
}

enum Request {
    Send(SendId),
    Receive(ReceiveId),
    Collective(CallId),
}

pub struct Operations<'a> {
    definitions: &'a Definitions,
    rank: u32,
    /// By the ids of the location being read, with the last one used.
    communicators: FxHashMap<u64, Option<Communicator<'a>>>,
    recent: Option<(u64, Communicator<'a>)>,
    requests: FxHashMap<u64, Request>,
    probed: FxHashMap<u64, ReceiveId>,
    /// Completions of requests that were not posted, or not yet: a thread that is read later may post them.
    orphans: Vec<(u64, CallId, Option<Channel>)>,
    /// Holds messages back where the tracer is known to drop records of them.
    pub ledger: Option<Ledger>,
    /// Records that name a communicator or a peer that is not defined.
    pub undefined: u64,
}

/// The kind of an operation, and whether a member may be done before all have come.
fn collective_kind(operation: u8) -> Option<(CollectiveKind, bool)> {
    use CollectiveKind::{AllToAll, AllToOne, Barrier, OneToAll, Scan};
    Some(match operation {
        0 => (Barrier, false),
        1 | 4 | 5 => (OneToAll, operation == 5),
        2 | 3 | 12 => (AllToOne, operation == 3),
        6 | 8 | 11 | 16 => (AllToAll, false),
        7 | 9 | 10 | 13 | 17 | 19 | 21 => (AllToAll, true),
        14 | 15 => (Scan, false),
        // Freeing a handle waits for nobody.
        _ => return None,
    })
}

impl<'a> Operations<'a> {
    pub fn new(definitions: &'a Definitions, rank: u32, ledger: Option<Ledger>) -> Self {
        let (communicators, requests, probed, orphans) = Default::default();
        Self {
            definitions,
            rank,
            communicators,
            recent: None,
            requests,
            probed,
            orphans,
            ledger,
            undefined: 0,
        }
    }

    pub fn begin_location(&mut self) {
        self.communicators.clear();
        self.recent = None;
    }

    fn describe(&self, id: u64) -> Option<Communicator<'a>> {
        let (first, second) = self.definitions.communicator(id)?;
        let position = |group: &Group| match group.members.get(self.rank as usize) {
            Some(&member) if member == self.rank => Some(self.rank),
            _ => group
                .members
                .iter()
                .position(|&member| member == self.rank)
                .map(|position| position as u32),
        };
        let size = (first.members.len() + second.map_or(0, |group| group.members.len())) as u32;
        let member = |position, side, peers| Communicator {
            membership: Membership {
                communicator: id,
                size,
                position,
                side,
            },
            peers,
        };
        match second {
            // Every rank has an MPI_COMM_SELF of its own under the one id.
            None if size == 0 => {
                let membership = Membership::new(
                    1 << 63 | u64::from(self.rank) << 32 | (id & 0xffff_ffff),
                    1,
                    0,
                );
                Some(Communicator {
                    membership,
                    peers: first,
                })
            }
            None => Some(member(position(first)?, Side::Only, first)),
            Some(second) => (position(first).map(|at| member(at, Side::First, second)))
                .or_else(|| position(second).map(|at| member(at, Side::Second, first))),
        }
    }

    #[inline(always)]
    fn communicator(&mut self, id: u64, local: &LocalDefinitions) -> Option<Communicator<'a>> {
        if self.recent.is_none_or(|(recent, _)| recent != id) {
            if !self.communicators.contains_key(&id) {
                self.communicators
                    .insert(id, self.describe(local.communicators.global(id)));
            }
            self.recent = self.communicators[&id].map(|communicator| (id, communicator));
        }
        self.recent.map(|(_, communicator)| communicator)
    }

    #[inline(always)]
    fn peer(&self, communicator: &Communicator, peer: u64) -> Option<u32> {
        match communicator.peers {
            Group { members, .. } if members.is_empty() => Some(self.rank),
            Group {
                has_global_members: true,
                ..
            } => u32::try_from(peer).ok(),
            Group { members, .. } => members.get(peer as usize).copied(),
        }
    }

    #[inline(always)]
    fn channel(&mut self, envelope: Envelope, local: &LocalDefinitions) -> Option<Channel> {
        // Some tracers write MPI_PROC_NULL, which is negative, as a peer.
        if (envelope.peer as i32) < 0 {
            return None;
        }
        let communicator = self.communicator(envelope.communicator, local);
        let channel = communicator.and_then(|communicator| {
            Some(Channel::new(
                communicator.membership.communicator,
                self.peer(&communicator, envelope.peer)?,
                envelope.tag as i32,
            ))
        });
        self.undefined += u64::from(channel.is_none());
        channel
    }

    #[inline(always)]
    fn form(&mut self, end: CollectiveEnd, local: &LocalDefinitions) -> Option<CollectiveForm> {
        let (kind, is_uneven) = collective_kind(end.operation)?;
        let communicator = self.communicator(end.communicator, local);
        self.undefined += u64::from(communicator.is_none());
        let root = match end.root {
            _ if !matches!(kind, CollectiveKind::OneToAll | CollectiveKind::AllToOne) => None,
            ROOT_SELF => Some(self.rank),
            root if (root as i32) < 0 => None,
            root => self.peer(&communicator?, root),
        };
        let may_return_early = is_uneven || (kind != CollectiveKind::Barrier && end.received == 0);
        Some(CollectiveForm {
            membership: communicator?.membership,
            kind,
            root,
            may_return_early,
        })
    }

    /// Adds what a record says that `call` did. `mode` is the send mode of the call's function.
    #[inline(always)]
    pub fn add(
        &mut self,
        builder: &mut RankBuilder,
        local: &LocalDefinitions,
        record: Mpi,
        call: CallId,
        mode: SendMode,
    ) -> Option<()> {
        if self.ledger.is_some() && self.hold_back(local, record, call, mode).is_some() {
            return None;
        }
        match record {
            Mpi::Send { to, bytes, request } => {
                let send = builder.post_send(call, self.channel(to, local)?, bytes, mode);
                match request {
                    Some(request) => _ = self.requests.insert(request, Request::Send(send)),
                    None => builder.complete_send(send, call),
                }
            }
            Mpi::ReceivePost { request } => {
                _ = self
                    .requests
                    .insert(request, Request::Receive(builder.post_receive(call)))
            }
            Mpi::Receive {
                from,
                request: None,
            } => builder.receive(call, self.channel(from, local)?),
            Mpi::Receive {
                from,
                request: Some(request),
            } => match self.channel(from, local) {
                Some(channel) => self.complete(builder, request, call, Some(channel)),
                None => self.cancel(builder, request),
            },
            Mpi::SendComplete { request } | Mpi::MatchedReceiveComplete { request } => {
                self.complete(builder, request, call, None)
            }
            Mpi::Cancelled { request } => self.cancel(builder, request),
            Mpi::CollectivePost { request } => {
                _ = self.requests.insert(request, Request::Collective(call))
            }
            Mpi::Collective { end, request } => {
                let post = match request.and_then(|request| self.requests.remove(&request)) {
                    Some(Request::Collective(post)) => post,
                    _ => call,
                };
                // The tracer counts a member's bytes once for each member that they go to.
                let form = self.form(end, local)?;
                let bytes = match form.kind {
                    CollectiveKind::OneToAll => end.received,
                    CollectiveKind::AllToOne => end.sent,
                    _ if matches!(end.operation, 6 | 7 | 11) => {
                        end.received / u64::from(form.membership.size.max(1))
                    }
                    _ => end.received.max(end.sent),
                };
                if let Some(ledger) = self
                    .ledger
                    .as_mut()
                    .filter(|_| form.membership.size == self.definitions.ranks())
                {
                    let is_meeting = request.is_none() && matches!(end.operation, 0 | 6 | 8 | 11);
                    ledger.meetings.extend(is_meeting.then_some(ledger.times));
                }
                let collective = builder.post_collective(post, form, bytes);
                builder.complete_collective(collective, call);
            }
            Mpi::WindowCollective { operation, window } => {
                let (window, (kind, _)) =
                    (local.windows.global(window), collective_kind(operation)?);
                let member = self
                    .describe(self.definitions.window_communicator(window)?)?
                    .membership;
                let membership = Membership {
                    communicator: 1 << 62 | (window & 0xffff_ffff),
                    ..member
                };
                let form = CollectiveForm {
                    membership,
                    kind,
                    root: None,
                    may_return_early: true,
                };
                (member.size > 1).then(|| builder.collective(call, form, 0))?;
            }
            Mpi::Probe { from, message } => {
                let channel = self.channel(from, local)?;
                builder.probe(call, channel);
                if message != UNDEFINED {
                    let receive = builder.post_receive(call);
                    builder.resolve_receive(receive, channel);
                    self.probed.insert(message, receive);
                }
            }
            Mpi::MatchedReceive {
                message,
                request: None,
            } => builder.complete_receive(self.probed.remove(&message)?, call),
            Mpi::MatchedReceive {
                message,
                request: Some(request),
            } => {
                self.requests
                    .insert(request, Request::Receive(self.probed.remove(&message)?));
            }
        }
        None
    }

    /// Returns nothing for a record that the ledger does not keep.
    #[cold]
    fn hold_back(
        &mut self,
        local: &LocalDefinitions,
        record: Mpi,
        call: CallId,
        mode: SendMode,
    ) -> Option<()> {
        let channel = match record {
            Mpi::Send { to: envelope, .. } | Mpi::Receive { from: envelope, .. } => {
                self.channel(envelope, local)
            }
            _ => None,
        };
        self.ledger.as_mut()?.add(record, channel, call, mode)
    }

    #[inline(always)]
    fn complete(
        &mut self,
        builder: &mut RankBuilder,
        request: u64,
        call: CallId,
        channel: Option<Channel>,
    ) {
        match (self.requests.remove(&request), channel) {
            (Some(Request::Send(send)), None) => builder.complete_send(send, call),
            (Some(Request::Receive(receive)), _) => {
                channel
                    .into_iter()
                    .for_each(|channel| builder.resolve_receive(receive, channel));
                builder.complete_receive(receive, call);
            }
            _ => self.orphans.push((request, call, channel)),
        }
    }

    fn cancel(&mut self, builder: &mut RankBuilder, request: u64) {
        match self.requests.remove(&request) {
            Some(Request::Send(send)) => builder.cancel_send(send),
            Some(Request::Receive(receive)) => builder.cancel_receive(receive),
            _ => {}
        }
    }

    /// A receive whose posting was never recorded counts as posted by the call that completes it.
    pub fn adopt_orphans(&mut self, builder: &mut RankBuilder) {
        for (request, call, channel) in std::mem::take(&mut self.orphans) {
            self.complete(builder, request, call, channel);
        }
        for (_, call, channel) in self.orphans.drain(..) {
            channel
                .into_iter()
                .for_each(|channel| builder.receive(call, channel));
        }
    }
}
