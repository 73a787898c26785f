//! Holds one rank's messages while it is unknown which call completed them.
//!
//! EZTrace 2.0 records the posting of a request and not its completion. A wait is taken to complete a
//! request only where nothing else can have: it was the one request outstanding, or the wait was a
//! `MPI_Waitall` that no other wait or test shared the requests with.

use critpath_trace::{CallId, Channel, Nanos, Role, SendMode};

use super::records::Mpi;

/// With more requests outstanding, the oldest stay unknown. This bounds the work for each call.
const MOST_OUTSTANDING: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Held {
    /// Unknown for a receive whose completion was dropped.
    pub channel: Option<Channel>,
    pub post: CallId,
    pub posted_at: Nanos,
    pub completion: Option<CallId>,
    /// It was complete by this time.
    pub done_by: Nanos,
    /// The size and mode of a send, or none for a receive.
    pub sent: Option<(u64, SendMode)>,
    pub is_cancelled: bool,
}

struct Outstanding {
    request: u64,
    index: usize,
    /// Some call since its posting may have completed it.
    is_in_doubt: bool,
}

#[derive(Default)]
pub struct Ledger {
    pub held: Vec<Held>,
    /// The entries and exits of the collectives in which all ranks wait for each other.
    pub meetings: Vec<(Nanos, Nanos)>,
    outstanding: Vec<Outstanding>,
    /// Waits that each completed one of `outstanding`, though it is unknown which.
    blind_waits: usize,
    /// What the last `MPI_Waitall` was credited with, until something new is posted.
    credited: Vec<usize>,
    /// The entry and exit of the call whose records are being added.
    pub times: (Nanos, Nanos),
}

impl Ledger {
    pub fn add(
        &mut self,
        record: Mpi,
        channel: Option<Channel>,
        call: CallId,
        mode: SendMode,
    ) -> Option<()> {
        let blocking = Held {
            channel,
            post: call,
            posted_at: self.times.0,
            completion: Some(call),
            done_by: self.times.1,
            sent: None,
            is_cancelled: false,
        };
        match record {
            Mpi::Send { bytes, request, .. } => {
                self.post(
                    Held {
                        sent: Some((bytes, mode)),
                        is_cancelled: channel.is_none(),
                        ..blocking
                    },
                    request,
                );
            }
            Mpi::ReceivePost { request } => self.post(blocking, Some(request)),
            Mpi::Receive { request, .. } => {
                match request.and_then(|request| self.complete(request, call)) {
                    Some(held) => (held.channel, held.is_cancelled) = (channel, channel.is_none()),
                    None => self.post(
                        Held {
                            is_cancelled: channel.is_none(),
                            ..blocking
                        },
                        None,
                    ),
                }
            }
            Mpi::SendComplete { request } => _ = self.complete(request, call),
            Mpi::Cancelled { request } => self
                .complete(request, call)
                .into_iter()
                .for_each(|held| held.is_cancelled = true),
            _ => return None,
        }
        Some(())
    }

    fn post(&mut self, held: Held, request: Option<u64>) {
        let Some(request) = request else {
            return self.held.push(held);
        };
        // A request's id is its address, so posting it again shows that the last one is done.
        if let Some(at) = self
            .outstanding
            .iter()
            .position(|old| old.request == request && old.is_in_doubt)
        {
            self.held[self.outstanding.remove(at).index].done_by = self.times.0;
            self.blind_waits = self.blind_waits.saturating_sub(1);
        }
        if self.outstanding.len() == MOST_OUTSTANDING {
            self.outstanding.remove(0);
        }
        self.credited.clear();
        self.outstanding.push(Outstanding {
            request,
            index: self.held.len(),
            is_in_doubt: false,
        });
        self.held.push(Held {
            completion: None,
            done_by: Nanos::MAX,
            ..held
        });
    }

    /// Takes a non-blocking call of which there is no record, so that its wait completes nothing else.
    pub fn post_unrecorded(&mut self, call: CallId) {
        let (posted_at, done_by) = self.times;
        let held = Held {
            channel: None,
            post: call,
            posted_at,
            completion: None,
            done_by,
            sent: None,
            is_cancelled: true,
        };
        self.post(held, Some(u64::MAX - self.held.len() as u64));
    }

    fn complete(&mut self, request: u64, call: CallId) -> Option<&mut Held> {
        let at = self
            .outstanding
            .iter()
            .rposition(|outstanding| outstanding.request == request)?;
        let held = &mut self.held[self.outstanding.remove(at).index];
        (held.completion, held.done_by) = (Some(call), self.times.1);
        Some(held)
    }

    /// Takes a wait or a test that came with no records.
    pub fn blind_call(&mut self, call: CallId, role: Role, function: &str) {
        let exit = self.times.1;
        for &index in &self.credited {
            (self.held[index].completion, self.held[index].done_by) = (None, exit);
        }
        let completes_all = function == "MPI_Waitall";
        self.blind_waits += usize::from(role == Role::Wait);
        if role != Role::Wait || !(completes_all || self.blind_waits >= self.outstanding.len()) {
            self.outstanding
                .iter_mut()
                .for_each(|outstanding| outstanding.is_in_doubt = true);
            return;
        }
        let is_certain = completes_all || self.outstanding.len() == 1;
        for Outstanding {
            index, is_in_doubt, ..
        } in self.outstanding.drain(..)
        {
            (self.held[index].completion, self.held[index].done_by) =
                ((is_certain && !is_in_doubt).then_some(call), exit);
            self.credited.extend(completes_all.then_some(index));
        }
        self.blind_waits = 0;
    }
}
