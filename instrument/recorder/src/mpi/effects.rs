//! Turns the arguments of a call that has returned into operations.

use critpath_interface::Handle;
use critpath_trace::SendMode;
use critpath_trace::native::{ANY, Envelope, Operation, RequestNumber};

use super::arguments::{Status, Word};
use super::call::Call;
use super::communicators::Communicator;
use super::objects::{self, Objects};
use super::query::{self, mpi};
use super::requests::{Posted, Request, Template};

pub struct Effects<'c, 'a> {
    pub call: &'c mut Call<'a>,
    pub objects: &'c mut Objects,
    /// Whether operations outlive the call.
    is_pending: bool,
    /// The pending operations so far.
    posted: Posted,
}

impl<'a> Call<'a> {
    /// Has `describe` add the call's operations. They outlive it if it `is_pending`.
    #[inline(always)]
    pub(super) fn with_effects(
        &mut self,
        is_pending: bool,
        describe: impl FnOnce(&mut Effects<'_, 'a>),
    ) {
        let mut objects = objects::lock();
        objects.communicators.entry_of_call = self.timing.entry;
        describe(&mut Effects {
            call: self,
            objects: &mut objects,
            is_pending,
            posted: Posted::default(),
        });
        let catalog = &mut objects.communicators.catalog;
        if catalog.holds_back() && self.is_early {
            catalog.count(&self.room().words);
        } else if catalog.holds_back() && self.site.is_some() {
            catalog.prepare(&mut self.room().words);
        }
    }
}

impl Effects<'_, '_> {
    /// Adds a send, a receive or a collective.
    #[inline(always)]
    pub fn post(&mut self, operation: Operation) -> &mut Self {
        self.posted.count += u32::from(self.is_pending);
        operation.encode(self.is_pending, &mut self.call.room().words);
        self
    }

    /// Adds any other operation.
    #[inline(always)]
    pub fn note(&mut self, operation: Operation) -> &mut Self {
        operation.encode(false, &mut self.call.room().words);
        self
    }

    /// If the call returns a request, the one that completes it is unlinked too.
    pub fn unlinked(&mut self) -> &mut Self {
        self.posted.is_unlinked = true;
        self.post(Operation::Unlinked)
    }

    /// `None`, and the call is unlinked, if the communicator reaches into another job.
    #[inline(always)]
    pub fn communicator(&mut self, handle: Word) -> Option<Communicator> {
        let found = self.objects.communicators.find(handle.handle());
        if found.is_none() {
            self.unlinked();
        }
        found
    }

    #[inline]
    pub fn count(&self, count: Word) -> i64 {
        if self.call.arguments.function.has_wide_counts {
            count.0 as i64
        } else {
            count.int().into()
        }
    }

    #[inline]
    fn envelope(&mut self, peer: i32, tag: i32, communicator: Word) -> Option<Envelope> {
        if peer == mpi().constants.proc_null {
            return None;
        }
        let peer = if peer == mpi().constants.any_source {
            ANY
        } else {
            peer
        };
        let tag = if tag == mpi().constants.any_tag {
            ANY
        } else {
            tag
        };
        Some(Envelope {
            communicator: self.communicator(communicator)?.id,
            peer,
            tag,
        })
    }

    #[inline]
    pub fn send(
        &mut self,
        mode: SendMode,
        count: Word,
        datatype: Word,
        peer: Word,
        tag: Word,
        on: Word,
    ) -> &mut Self {
        let Some(to) = self.envelope(peer.int(), tag.int(), on) else {
            return self;
        };
        self.post(Operation::Send {
            to,
            bytes: query::bytes(self.count(count), datatype.handle()),
            mode,
        })
    }

    #[inline]
    pub fn receive(&mut self, peer: Word, tag: Word, on: Word) -> &mut Self {
        let Some(from) = self.envelope(peer.int(), tag.int(), on) else {
            return self;
        };
        self.posted.is_wildcard = from.peer == ANY || from.tag == ANY;
        self.posted.communicator = from.communicator;
        self.post(Operation::Receive { from })
    }

    #[inline]
    pub fn received(&mut self, status: Status, on: Word) -> &mut Self {
        self.receive(Word(status.source as usize), Word(status.tag as usize), on)
    }

    /// A matched probe also takes the message's place in the order of receives.
    pub fn probed(&mut self, status: Status, on: Word, message: Option<Handle>) {
        self.is_pending = message.is_some();
        let from = self.envelope(status.source, status.tag, on);
        if let Some(from) = from {
            self.note(Operation::Probe { from });
        }
        if let Some(message) = message {
            if let Some(from) = from {
                self.post(Operation::Receive { from });
            }
            let request = Request {
                posted: self.number(self.posted),
                made: self.call.timing.exit,
                template: None,
            };
            self.objects.messages.insert(message, request);
        }
    }

    pub fn receive_matched(&mut self, message: Handle) -> &mut Self {
        let posted = self
            .objects
            .messages
            .finish(message, self.call.timing.entry, true)
            .unwrap_or_default();
        if self.is_pending {
            // The request takes the receive over.
            self.is_pending = false;
            self.posted = posted;
        } else if posted.count > 0 {
            self.note(Operation::Complete {
                first: self.reference(posted, 0),
                count: 1,
            });
        }
        self
    }

    /// Gives operations their numbers. Those that are not written get none.
    #[inline]
    fn number(&mut self, posted: Posted) -> Posted {
        let lane = &mut *self.call.lane.track;
        let count = if self.call.site.is_some() {
            posted.count
        } else {
            0
        };
        lane.next_request += u64::from(count);
        Posted {
            lane: lane.number,
            first: lane.next_request - u64::from(count),
            count,
            ..posted
        }
    }

    /// How this lane refers to one of the operations.
    #[inline]
    pub fn reference(&self, posted: Posted, index: u32) -> RequestNumber {
        let (lane, number) = (posted.lane, posted.first + u64::from(index));
        if lane == self.call.lane.track.number {
            RequestNumber::Ago(self.call.lane.track.next_request - number)
        } else {
            RequestNumber::OtherLane { lane, number }
        }
    }

    /// Files the pending operations under the request that the call returned.
    #[inline]
    pub fn make_request(&mut self, is_persistent: bool) {
        let handle = self.call.arguments.last().handle_at(0);
        let made = self.call.timing.exit;
        if is_persistent {
            let template = Template {
                words: self.call.room().words.drain(..).collect(),
                posted: self.posted,
            };
            let request = Request {
                posted: Posted::default(),
                made,
                template: Some(Box::new(template)),
            };
            return self.objects.requests.insert(handle, request);
        }
        let Posted {
            lane,
            first,
            count,
            is_wildcard,
            is_unlinked,
            communicator,
            ..
        } = self.posted;
        // Copied field by field: a wide load of what narrow stores have just written would stall.
        let posted = Posted {
            lane,
            first,
            count,
            is_wildcard,
            is_unlinked,
            communicator,
            is_cancelling: false,
        };
        let posted = if self.is_pending {
            self.number(posted)
        } else {
            posted
        };
        self.objects.requests.insert(
            handle,
            Request {
                posted,
                made,
                template: None,
            },
        );
    }

    /// Open MPI may replace the handle of a persistent request as it starts it.
    pub fn start(&mut self, before: Handle, after: Handle) {
        let Some(template) = self
            .objects
            .requests
            .get(before)
            .and_then(|old| old.template.take())
        else {
            // No request of ours stands for it, so the call that completes it is unlinked too.
            self.note(Operation::Unlinked);
            return;
        };
        self.call.room().words.extend_from_slice(&template.words);
        let posted = self.number(template.posted);
        let made = self.call.timing.entry;
        self.objects.requests.finish(before, made, true);
        self.objects.requests.insert(
            after,
            Request {
                posted,
                made,
                template: Some(template),
            },
        );
    }
}
