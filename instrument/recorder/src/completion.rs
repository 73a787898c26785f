//! Waits, tests and cancellations.

use std::ffi::c_int;

use critpath_interface::SUCCESS;
use critpath_trace::native::{Envelope, Operation};

use crate::arguments::{Status, Word};
use crate::call::Call;
use crate::effects::Effects;
use crate::query::{self, mpi};
use crate::requests::Posted;
use crate::{shared, stretch};

/// How a call reports the requests that it completed. A test has a flag where a wait has none.
#[derive(Clone, Copy)]
pub enum Done {
    One(Option<Word>),
    /// A flag, for one request that is passed itself and not by its address.
    ByValue(Word),
    All(Option<Word>),
    /// An index.
    Any(Word),
    /// A count and indices.
    Some(Word, Word),
}

impl Call<'_> {
    #[inline(always)]
    pub fn complete(&mut self, count: Word, requests: Word, done: Done) -> c_int {
        self.await_requests(count, requests, done, false)
    }

    /// An operation is over once the program has seen that it is, though its request lives on.
    pub fn inspect(&mut self, count: Word, requests: Word, done: Done) -> c_int {
        let array = if let Done::ByValue(_) = done {
            Word(&raw const requests as usize)
        } else {
            requests
        };
        self.await_requests(count, array, done, true)
    }

    #[inline(always)]
    fn await_requests(
        &mut self,
        count: Word,
        requests: Word,
        done: Done,
        keeps_requests: bool,
    ) -> c_int {
        self.copy_requests(count, requests);
        let count = self.lane.requests.len();
        let statuses = match done {
            Done::One(_) | Done::ByValue(_) | Done::Any(_) => self.statuses(1),
            Done::All(_) | Done::Some(..) => self.statuses(count),
        };
        let code = self.run();
        if code != SUCCESS && !query::is_truncation(code) {
            return self.write(code);
        }
        // `MPI_UNDEFINED` is negative.
        let (completed, indices) = match done {
            Done::One(flag) | Done::All(flag) => (
                if flag.is_none_or(Word::is_set) {
                    count
                } else {
                    0
                },
                None,
            ),
            Done::ByValue(flag) => (usize::from(flag.is_set()), None),
            Done::Any(index) => (usize::from(index.at::<c_int>(0) >= 0), Some(index)),
            Done::Some(count, indices) => (count.at::<c_int>(0).max(0) as usize, Some(indices)),
        };
        if completed > 0 {
            let (mut effects, mut run) = (Effects::new(self, false), Posted::default());
            for position in 0..completed {
                let index =
                    indices.map_or(position, |indices| indices.at::<c_int>(position) as usize);
                let status = || statuses.status_at(position);
                let is_left = code != SUCCESS && status().error == mpi().constants.err_pending;
                let Some(&handle) = effects.call.lane.requests.get(index).filter(|_| !is_left)
                else {
                    continue;
                };
                let (requests, entry) = (&mut effects.shared.requests, effects.call.timing.entry);
                let posted = if keeps_requests {
                    requests
                        .get(handle)
                        .map(|request| std::mem::take(&mut request.posted))
                } else {
                    requests.finish(handle, entry, false)
                };
                // The function that made this request is not one of the table.
                if posted.is_none() && handle != mpi().handles.no_request {
                    effects.unlinked();
                }
                effects.finish(posted.unwrap_or_default(), status, &mut run);
            }
            effects.complete(run);
        }
        // A test that completes nothing, or only null requests, is a failed poll.
        let is_failed_poll = self.lane.words.is_empty() && self.arguments.function.row.is_poll();
        if is_failed_poll {
            self.write_failed_poll(code)
        } else {
            self.write(code)
        }
    }

    /// Programs often free or forget a cancelled request, so the outcome is looked at straight away.
    pub fn cancel(&mut self, request: Word) -> c_int {
        let code = self.run();
        let handle = (code == SUCCESS).then(|| request.handle_at(0));
        let is_posted = |&handle: &_| {
            shared::access()
                .requests
                .get(handle)
                .is_some_and(|r| r.posted.count > 0)
        };
        let is_counted = |handle| {
            shared::access()
                .requests
                .get(handle)
                .is_some_and(|r| r.posted.count == 0 && !r.posted.is_wildcard)
        };
        if handle.is_some_and(is_counted) {
            stretch::lose_count(self.process);
        }
        if let Some(handle) = handle.filter(is_posted) {
            let is_cancelled = query::is_cancelled(handle);
            let mut effects = Effects::new(self, false);
            if let Some(request) = effects.shared.requests.get(handle) {
                request.posted.is_cancelling = true;
                let posted = if is_cancelled {
                    std::mem::take(&mut request.posted)
                } else {
                    Posted::default()
                };
                effects.cancel(posted);
            }
        }
        self.write(code)
    }
}

impl Effects<'_, '_> {
    /// Adds a finished request to `run`, so that consecutive requests complete in one operation.
    #[inline]
    fn finish(&mut self, posted: Posted, status: impl Fn() -> Status, run: &mut Posted) {
        if posted.count == 0 {
            if posted.is_wildcard && !query::was_cancelled(status().address) {
                let from = Envelope {
                    communicator: posted.communicator,
                    peer: status().source,
                    tag: status().tag,
                };
                stretch::skip_wildcard(self.call.process, from);
            }
            return;
        } else if posted.is_cancelling && query::was_cancelled(status().address) {
            return self.cancel(posted);
        } else if posted.is_wildcard {
            let (request, status) = (self.reference(posted, posted.count - 1), status());
            self.note(Operation::Resolve {
                request,
                peer: status.source,
                tag: status.tag,
            });
        }
        let touches = |low: &Posted, high: &Posted| low.first + u64::from(low.count) == high.first;
        if posted.lane == run.lane && (touches(run, &posted) || touches(&posted, run)) {
            (run.first, run.count) = (run.first.min(posted.first), run.count + posted.count);
        } else {
            self.complete(std::mem::replace(run, posted));
        }
    }

    #[inline]
    fn complete(&mut self, run: Posted) {
        if run.count > 0 {
            self.note(Operation::Complete {
                first: self.reference(run, 0),
                count: run.count.into(),
            });
        }
    }

    fn cancel(&mut self, posted: Posted) {
        for index in 0..posted.count {
            self.note(Operation::Cancel {
                request: self.reference(posted, index),
            });
        }
    }
}
