//! Waits, tests and cancellations.

use std::ffi::c_int;
use std::mem::{replace, take};

use critpath_interface::{Handle, SUCCESS};
use critpath_trace::native::{Envelope, Operation};

use super::arguments::{Status, Word};
use super::call::Call;
use super::effects::Effects;
use super::objects;
use super::query::{self, mpi};
use super::requests::Posted;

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

/// What a call has completed.
struct Completed {
    count: usize,
    /// Their places among the call's requests. Without these, they are the first.
    indices: Option<Word>,
    statuses: Word,
    /// The call has failed, so each status tells whether its request is still pending.
    has_failed: bool,
}

impl Done {
    /// For a call that was given so many `requests`, and has returned.
    #[inline(always)]
    fn completed(self, requests: usize, statuses: Word, code: c_int) -> Completed {
        // `MPI_UNDEFINED` is negative.
        let (count, indices) = match self {
            Self::One(flag) | Self::All(flag) if flag.is_none_or(Word::is_set) => (requests, None),
            Self::One(_) | Self::All(_) => (0, None),
            Self::ByValue(flag) => (usize::from(flag.is_set()), None),
            Self::Any(index) => (usize::from(index.at::<c_int>(0) >= 0), Some(index)),
            Self::Some(count, indices) => (count.at::<c_int>(0).max(0) as usize, Some(indices)),
        };
        Completed {
            count,
            indices,
            statuses,
            has_failed: code != SUCCESS,
        }
    }
}

impl Call<'_> {
    #[inline(always)]
    pub(super) fn complete(&mut self, count: Word, requests: Word, done: Done) -> c_int {
        self.await_requests(count, requests, done, false)
    }

    /// An operation is over once the program has seen that it is, though its request lives on.
    pub(super) fn inspect(&mut self, count: Word, requests: Word, done: Done) -> c_int {
        let array = match done {
            Done::ByValue(_) => Word(&raw const requests as usize),
            _ => requests,
        };
        self.await_requests(count, array, done, true)
    }

    #[inline(always)]
    fn await_requests(&mut self, count: Word, requests: Word, done: Done, keeps: bool) -> c_int {
        let prepare = |call: &mut Self| {
            call.copy_requests(count, requests);
            let statuses = match done {
                Done::One(_) | Done::ByValue(_) | Done::Any(_) => 1,
                Done::All(_) | Done::Some(..) => call.room().requests.len(),
            };
            call.statuses(statuses)
        };
        self.run_prepared(prepare, |call, statuses, code| {
            if code != SUCCESS && !query::is_truncation(code) {
                return call.write();
            }
            let completed = done.completed(call.room().requests.len(), statuses, code);
            if completed.count > 0 {
                call.with_effects(false, |effects| effects.finish_all(&completed, keeps));
            }
            // A test that completes nothing, or only null requests, is a failed poll.
            if call.room().words.is_empty() && call.arguments.function.row.is_poll() {
                call.write_failed_poll();
            } else {
                call.write();
            }
        })
    }

    pub(super) fn cancel(&mut self, request: Word) -> c_int {
        // Another thread may be waiting for the request, and finish it before this call returns.
        let prepare = |_: &mut Self| {
            let handle = (request.0 != 0).then(|| request.handle_at(0))?;
            let mut objects = objects::lock();
            let posted = &mut objects.requests.get(handle)?.posted;
            posted.is_cancelling = true;
            // Asking about a generalised request would run a callback of the program's.
            if posted.count > 0 {
                return (!posted.is_unlinked).then_some(handle);
            }
            // It was posted before the recorded stretch, and counted.
            if !posted.is_wildcard {
                objects.communicators.catalog.lose_count();
            }
            None
        };
        self.run_prepared(prepare, |call, handle, code| {
            if let Some(handle) = handle.filter(|_| code == SUCCESS) {
                call.note_if_cancelled(handle);
            }
            call.write();
        })
    }

    /// Programs often free or forget a cancelled request, so the outcome is looked at straight away.
    fn note_if_cancelled(&mut self, handle: Handle) {
        // A thread that waits for it may have freed it by now, and that thread notes the outcome.
        let is_alone = self.process.lanes() == 1 || !query::allows_concurrent_calls();
        if !is_alone || !query::is_cancelled(handle) {
            return;
        }
        self.with_effects(false, |effects| {
            if let Some(request) = effects.objects.requests.get(handle) {
                let posted = take(&mut request.posted);
                effects.cancel(posted);
            }
        });
    }
}

impl Effects<'_, '_> {
    #[inline(always)]
    fn finish_all(&mut self, completed: &Completed, keeps_requests: bool) {
        let entry = self.call.timing.entry;
        let mut run = Posted::default();
        for position in 0..completed.count {
            let index = match completed.indices {
                Some(indices) => indices.at::<c_int>(position) as usize,
                None => position,
            };
            let status = || completed.statuses.status_at(position);
            if completed.has_failed && status().error == mpi().constants.err_pending {
                continue;
            }
            let Some(&handle) = self.call.room().requests.get(index) else {
                continue;
            };
            let requests = &mut self.objects.requests;
            let posted = if keeps_requests {
                requests.get(handle).map(|it| take(&mut it.posted))
            } else {
                requests.finish(handle, entry, false)
            };
            // The function that made this request is not one of the table.
            if posted.is_none() && handle != mpi().handles.no_request {
                self.unlinked();
            }
            self.finish(posted.unwrap_or_default(), status, &mut run);
        }
        self.complete(run);
    }

    /// Adds a finished request to `run`, so that consecutive requests complete in one operation.
    #[inline]
    fn finish(&mut self, posted: Posted, status: impl Fn() -> Status, run: &mut Posted) {
        let matched = || Envelope {
            communicator: posted.communicator,
            peer: status().source,
            tag: status().tag,
        };
        let catalog = &mut self.objects.communicators.catalog;
        if posted.count == 0 {
            if posted.is_wildcard && !query::was_cancelled(status().address) {
                catalog.count_wildcard(matched());
            }
            return;
        }
        if posted.is_cancelling && query::was_cancelled(status().address) {
            return self.cancel(posted);
        }
        if posted.is_wildcard {
            let Envelope { peer, tag, .. } = matched();
            catalog.prepare_wildcard(matched());
            let request = self.reference(posted, posted.count - 1);
            self.note(Operation::Resolve { request, peer, tag });
        }
        let touches = |low: &Posted, high: &Posted| low.first + u64::from(low.count) == high.first;
        if posted.lane == run.lane && (touches(run, &posted) || touches(&posted, run)) {
            run.first = run.first.min(posted.first);
            run.count += posted.count;
        } else {
            self.complete(replace(run, posted));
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
            let request = self.reference(posted, index);
            self.note(Operation::Cancel { request });
        }
    }
}
