//! The operations of one lane that have been posted and not yet completed.

use std::collections::VecDeque;

use critpath_trace::native::Envelope;
use critpath_trace::{CallId, CollectiveId, RankBuilder, ReceiveId, SendId};

use super::definitions::Definitions;
use super::shapes::{Change, channel};

#[derive(Clone, Copy, PartialEq)]
pub enum Pending {
    Send(SendId),
    Receive(ReceiveId),
    /// With its communicator.
    WildcardReceive(ReceiveId, u32),
    Collective(CollectiveId),
    Unlinked,
    Nothing,
}

/// From the oldest that is still pending, by request number.
#[derive(Default)]
pub struct Requests {
    first: u64,
    window: VecDeque<Pending>,
}

impl Requests {
    #[inline]
    pub fn post(&mut self, pending: Pending) {
        self.window.push_back(pending);
    }

    #[inline]
    pub fn next_number(&self) -> u64 {
        self.first + self.window.len() as u64
    }

    #[inline]
    pub fn change(
        &mut self,
        number: u64,
        change: Change,
        call: CallId,
        builder: &mut RankBuilder,
        definitions: &Definitions,
    ) {
        let count = if let Change::Complete { count } = change {
            count
        } else {
            1
        };
        let index = |number: u64| {
            number
                .saturating_sub(self.first)
                .min(self.window.len() as u64) as usize
        };
        for index in index(number)..index(number.saturating_add(count)) {
            let pending = std::mem::replace(&mut self.window[index], Pending::Nothing);
            match (change, pending) {
                (Change::Complete { .. }, Pending::Send(send)) => builder.complete_send(send, call),
                (Change::Complete { .. }, Pending::Receive(receive)) => {
                    builder.complete_receive(receive, call)
                }
                (Change::Complete { .. }, Pending::Collective(collective)) => {
                    builder.complete_collective(collective, call)
                }
                (Change::Complete { .. }, Pending::Unlinked) => builder.unlink(call),
                (Change::Cancel, Pending::Send(send)) => builder.cancel_send(send),
                (
                    Change::Cancel,
                    Pending::Receive(receive) | Pending::WildcardReceive(receive, _),
                ) => builder.cancel_receive(receive),
                (
                    Change::Resolve { peer, tag },
                    Pending::WildcardReceive(receive, communicator),
                ) => {
                    // Where MPI left the status unset, the receive stays unresolved and is reported so.
                    if let Ok(channel) = channel(
                        definitions,
                        Envelope {
                            communicator,
                            peer,
                            tag,
                        },
                    ) {
                        builder.resolve_receive(receive, channel);
                        self.window[index] = Pending::Receive(receive);
                    }
                }
                _ => {}
            }
        }
        while self.window.front() == Some(&Pending::Nothing) {
            self.window.pop_front();
            self.first += 1;
        }
    }
}
