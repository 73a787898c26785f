//! The ways to record a call, from which each row of the table picks one.

use std::ffi::c_int;

use critpath_interface::SUCCESS;
use critpath_trace::native::Operation;

use super::arguments::{Form, Function, Status, Word};
use super::call::Call;
use super::communicators::{Object, Origin};
use super::effects::Effects;
use super::query;
use crate::lanes::lane::Probed;

const MOST_PROBED: usize = 64;

impl<'a> Call<'a> {
    /// Runs the call and, if MPI accepted it, notes what `describe` says that it did.
    #[inline]
    pub(super) fn does(
        &mut self,
        describe: impl for<'e, 'c> FnOnce(&'e mut Effects<'c, 'a>) -> &'e mut Effects<'c, 'a>,
    ) -> c_int {
        self.run(|call, code| call.conclude(code, |effects| _ = describe(effects)))
    }

    #[inline(always)]
    fn conclude(&mut self, code: c_int, describe: impl FnOnce(&mut Effects<'_, 'a>)) {
        let Function { form, row, .. } = *self.arguments.function;
        let can_truncate = || form == Form::Blocking && !row.returns_callbacks_codes();
        if code == SUCCESS || (can_truncate() && query::is_truncation(code)) {
            self.with_effects(form != Form::Blocking, |effects| {
                describe(effects);
                if form != Form::Blocking {
                    effects.make_request(form == Form::Persistent);
                }
            });
        }
        self.write();
    }

    pub(super) fn timed(&mut self) -> c_int {
        self.does(|effects| effects)
    }

    pub(super) fn unlinked(&mut self) -> c_int {
        self.does(|effects| effects.unlinked())
    }

    pub(super) fn unlinked_poll(&mut self, flag: Word) -> c_int {
        self.run(|call, code| {
            if code == SUCCESS && !flag.is_set() {
                return call.write_failed_poll();
            }
            Operation::Unlinked.encode(false, &mut call.room().words);
            call.write();
        })
    }

    /// A blocking call that ends in a status.
    #[inline]
    pub(super) fn receives(
        &mut self,
        describe: impl for<'e, 'c> FnOnce(&'e mut Effects<'c, 'a>, Status) -> &'e mut Effects<'c, 'a>,
    ) -> c_int {
        self.run_prepared(
            |call| call.statuses(1),
            |call, status, code| {
                call.conclude(code, |effects| _ = describe(effects, status.status_at(0)));
            },
        )
    }

    pub(super) fn probe(&mut self, on: Word, flag: Option<Word>, message: Option<Word>) -> c_int {
        let conclude = |call: &mut Self, status: Word, code| {
            if code != SUCCESS {
                call.write();
            } else if flag.is_some_and(|flag| !flag.is_set()) {
                call.write_failed_poll();
            } else if flag.is_some() && message.is_none() {
                call.write_look(status.status_at(0), on);
            } else {
                let message = message.map(|message| message.handle_at(0));
                call.with_effects(true, |it| it.probed(status.status_at(0), on, message));
                call.write();
            }
        };
        self.run_prepared(|call| call.statuses(1), conclude)
    }

    /// An `MPI_Iprobe` that has found a message.
    fn write_look(&mut self, status: Status, on: Word) {
        let found = Probed {
            communicator: on.handle(),
            source: status.source,
            tag: status.tag,
        };
        // A loop that waits for several messages sees the first of them again and again.
        if self.room().probed.contains(&found) {
            return self.write_failed_poll();
        }
        self.with_effects(true, |effects| effects.probed(status, on, None));
        let mut probed = std::mem::take(&mut self.room().probed);
        self.write();
        probed.truncate(MOST_PROBED - 1);
        probed.push(found);
        self.room().probed = probed;
    }

    pub(super) fn receive_matched(&mut self, message: Word) -> c_int {
        // MPI clears the handle, and is left to complain of a null pointer.
        self.run_prepared(
            |_| (message.0 != 0).then(|| message.handle_at(0)),
            |call, message, code| {
                call.conclude(code, |effects| {
                    if let Some(message) = message {
                        effects.receive_matched(message);
                    }
                });
            },
        )
    }

    pub(super) fn start(&mut self, count: Word, requests: Word) -> c_int {
        let describe = |effects: &mut Effects| {
            for index in 0..effects.call.room().requests.len() {
                let before = effects.call.room().requests[index];
                effects.start(before, requests.handle_at(index));
            }
        };
        self.run_prepared(
            |call| call.copy_requests(count, requests),
            |call, (), code| call.conclude(code, describe),
        )
    }

    pub(super) fn creates(&mut self, new: Word, origin: Origin) -> c_int {
        self.does(|effects| effects.create(new.handle_at(0), origin))
    }

    pub(super) fn closes(&mut self, object: Object, pointer: Word) -> c_int {
        self.run_prepared(
            |_| (pointer.0 != 0).then(|| object.handle_at(pointer)),
            |call, handle, code| {
                call.conclude(code, |effects| {
                    if let Some(handle) = handle {
                        effects.close(object, handle);
                    }
                });
            },
        )
    }

    pub(super) fn free_request(&mut self, request: Word) -> c_int {
        let describe = |effects: &mut Effects| {
            let entry = effects.call.timing.entry;
            if let Some(&handle) = effects.call.room().requests.first() {
                effects.objects.requests.finish(handle, entry, true);
            }
        };
        self.run_prepared(
            |call| call.copy_requests(Word::ONE, request),
            |call, (), code| call.conclude(code, describe),
        )
    }
}
