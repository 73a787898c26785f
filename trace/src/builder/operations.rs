//! Posts and completes messages and collectives.
//!
//! A blocking call posts and completes with the same [`CallId`]. An operation may be completed from
//! another lane of its rank. `MPI_PROC_NULL` is no operation at all.

use super::RankBuilder;
use crate::{
    CallId, Channel, Collective, CollectiveForm, CollectiveKind, Membership, Receive, Send,
    SendMode,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SendId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReceiveId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CollectiveId(u32);

const UNRESOLVED: u32 = u32::MAX;
const CANCELLED: u32 = u32::MAX - 1;

/// Until they are all known, and can be packed.
#[derive(Default)]
pub(super) struct Operations {
    sends: Vec<Send>,
    receives: Vec<Receive>,
    collectives: Vec<Collective>,
}

impl RankBuilder {
    #[inline]
    pub fn post_send(
        &mut self,
        call: CallId,
        channel: Channel,
        bytes: u64,
        mode: SendMode,
    ) -> SendId {
        self.operations
            .sends
            .push(Send::new(call, self.channels.intern(channel), bytes, mode));
        SendId(self.operations.sends.len() as u32 - 1)
    }

    #[inline]
    pub fn complete_send(&mut self, send: SendId, call: CallId) {
        self.operations.sends[send.0 as usize].completion = call;
    }

    pub fn cancel_send(&mut self, send: SendId) {
        self.operations.sends[send.0 as usize].channel = CANCELLED;
    }

    /// Takes a place in the order of matching. [`Self::resolve_receive`] tells the sender, then or later.
    #[inline]
    pub fn post_receive(&mut self, call: CallId) -> ReceiveId {
        let receive = Receive {
            post: call,
            completion: CallId::NEVER,
            channel: UNRESOLVED,
            is_probe: false,
        };
        self.operations.receives.push(receive);
        ReceiveId(self.operations.receives.len() as u32 - 1)
    }

    #[inline]
    pub fn resolve_receive(&mut self, receive: ReceiveId, channel: Channel) {
        self.operations.receives[receive.0 as usize].channel = self.channels.intern(channel);
    }

    #[inline]
    pub fn complete_receive(&mut self, receive: ReceiveId, call: CallId) {
        self.operations.receives[receive.0 as usize].completion = call;
    }

    pub fn cancel_receive(&mut self, receive: ReceiveId) {
        self.operations.receives[receive.0 as usize].channel = CANCELLED;
    }

    /// A blocking send.
    #[inline]
    pub fn send(&mut self, call: CallId, channel: Channel, bytes: u64, mode: SendMode) {
        let send = self.post_send(call, channel, bytes, mode);
        self.complete_send(send, call);
    }

    /// A blocking receive.
    #[inline]
    pub fn receive(&mut self, call: CallId, channel: Channel) {
        let channel = self.channels.intern(channel);
        self.operations.receives.push(Receive {
            post: call,
            completion: call,
            channel,
            is_probe: false,
        });
    }

    /// A probe that found a message. A matched probe then also posts the receive.
    pub fn probe(&mut self, call: CallId, channel: Channel) {
        let channel = self.channels.intern(channel);
        self.operations.receives.push(Receive {
            post: call,
            completion: call,
            channel,
            is_probe: true,
        });
    }

    #[inline]
    pub fn post_collective(
        &mut self,
        call: CallId,
        form: CollectiveForm,
        bytes: u64,
    ) -> CollectiveId {
        let (form, bytes) = (
            self.forms.intern(form),
            bytes.try_into().unwrap_or(u32::MAX),
        );
        self.operations.collectives.push(Collective {
            post: call,
            completion: CallId::NEVER,
            form,
            bytes,
        });
        CollectiveId(self.operations.collectives.len() as u32 - 1)
    }

    #[inline]
    pub fn complete_collective(&mut self, collective: CollectiveId, call: CallId) {
        self.operations.collectives[collective.0 as usize].completion = call;
    }

    /// A blocking collective.
    #[inline]
    pub fn collective(&mut self, call: CallId, form: CollectiveForm, bytes: u64) {
        let collective = self.post_collective(call, form, bytes);
        self.complete_collective(collective, call);
    }

    /// Makes `call` this rank's part in the `MPI_Init` or `MPI_Finalize` of `ranks` ranks.
    pub fn lifecycle(&mut self, call: CallId, kind: CollectiveKind, ranks: u32) {
        // A key for each, so that a rank whose start was cut off still meets the others at the end.
        let communicator = Membership::LIFECYCLE - u64::from(kind == CollectiveKind::Init);
        let membership = Membership::new(communicator, ranks, self.rank.number);
        self.collective(
            call,
            CollectiveForm {
                membership,
                kind,
                root: None,
                may_return_early: false,
            },
            0,
        );
    }

    /// Posts a neighbourhood collective. The caller completes the receives that it returns.
    pub fn post_neighbourhood(
        &mut self,
        call: CallId,
        communicator: u64,
        sources: &[u32],
        destinations: &[u32],
    ) -> Vec<ReceiveId> {
        let edge = |peer: u32| Channel {
            communicator,
            peer,
            tag: 0,
            stream: Channel::NEIGHBOURS,
        };
        for &peer in destinations {
            self.post_send(call, edge(peer), 0, SendMode::Buffered);
        }
        let post = |&peer: &u32| {
            let receive = self.post_receive(call);
            self.resolve_receive(receive, edge(peer));
            receive
        };
        sources.iter().map(post).collect()
    }

    pub(super) fn finish_operations(&mut self) {
        let Operations {
            mut sends,
            mut receives,
            mut collectives,
        } = std::mem::take(&mut self.operations);
        let rank = &mut self.rank;
        rank.unresolved_receives =
            receives.iter().filter(|r| r.channel == UNRESOLVED).count() as u64;
        sends.retain(|send| send.channel != CANCELLED);
        receives.retain(|receive| receive.channel < CANCELLED);
        // Threads' operations interleave by time, and a reader may learn of a posting late.
        let order = |post: CallId| (rank.entry(post.index()), post);
        let one_lane = rank.lanes.len() == 1;
        macro_rules! sort_by_posting {
            ($($list:expr),*) => {$(
                if !(one_lane && $list.is_sorted_by_key(|operation| operation.post)) {
                    $list.sort_by_key(|operation| order(operation.post));
                }
            )*};
        }
        sort_by_posting!(sends, receives, collectives);
        self.post_matched_receives(&mut receives);
        (self.rank.sends, self.rank.receives) = (sends.into(), receives.into());
        self.rank.collectives = collectives.into();
    }

    /// A matched probe takes a message's place in line, but a sender is held until `MPI_Mrecv` or `MPI_Imrecv`.
    /// So the posting moves there, unless that would change the order.
    fn post_matched_receives(&self, receives: &mut [Receive]) {
        const MOST_CALLS_BETWEEN: usize = 64;
        let names = &self.names.items;
        let sites_of = |function: &str| -> Vec<bool> {
            self.sites
                .items
                .iter()
                .map(|site| names[site.function.index()] == function)
                .collect()
        };
        let [blocking, immediate] = ["MPI_Mrecv", "MPI_Imrecv"].map(sites_of);
        if !blocking.contains(&true) && !immediate.contains(&true) {
            return;
        }
        let [probe, poll] = ["MPI_Mprobe", "MPI_Improbe"].map(sites_of);
        let is = |sites: &[bool], call: CallId| sites[self.rank.site(call.index()).index()];
        let order = |call: CallId| (self.rank.entry(call.index()), call);
        let mut next = None;
        for receive in receives.iter_mut().rev() {
            let Receive {
                post,
                completion,
                is_probe,
                ..
            } = *receive;
            if !is_probe && completion != CallId::NEVER && (is(&probe, post) || is(&poll, post)) {
                let mut between = (post.0..completion.0).take(MOST_CALLS_BETWEEN).map(CallId);
                let later = if is(&blocking, completion) {
                    Some(completion)
                } else {
                    between.find(|&call| is(&immediate, call))
                };
                let keeps_order = |&call: &CallId| {
                    order(call) > order(post) && next.is_none_or(|next| order(call) <= next)
                };
                receive.post = later.filter(keeps_order).unwrap_or(post);
            }
            next = Some(order(receive.post));
        }
    }
}
