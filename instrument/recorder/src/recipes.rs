//! The ways to record a call, from which each row of the table picks one.

use std::ffi::c_int;

use critpath_interface::SUCCESS;
use critpath_trace::native::Operation;

use crate::arguments::{Form, Status, Word};
use crate::call::Call;
use crate::communicators::{Object, Origin};
use crate::effects::Effects;
use crate::query;

const MOST_PROBED: usize = 64;

impl<'a> Call<'a> {
    /// Runs the call and, if MPI accepted it, notes what `describe` says that it did.
    #[inline]
    pub fn does(
        &mut self,
        describe: impl for<'e, 'c> FnOnce(&'e mut Effects<'c, 'a>) -> &'e mut Effects<'c, 'a>,
    ) -> c_int {
        let code = self.run();
        let form = self.arguments.function.form;
        if code == SUCCESS || (form == Form::Blocking && query::is_truncation(code)) {
            let mut effects = Effects::new(self, form != Form::Blocking);
            describe(&mut effects);
            if form != Form::Blocking {
                effects.make_request(form == Form::Persistent);
            }
        }
        self.write(code)
    }

    pub fn timed(&mut self) -> c_int {
        self.does(|effects| effects)
    }

    pub fn unlinked(&mut self) -> c_int {
        self.does(|effects| effects.unlinked())
    }

    pub fn unlinked_poll(&mut self, flag: Word) -> c_int {
        let code = self.run();
        if code == SUCCESS && !flag.is_set() {
            return self.write_failed_poll(code);
        }
        Operation::Unlinked.encode(false, &mut self.lane.words);
        self.write(code)
    }

    /// A blocking call that ends in a status.
    #[inline]
    pub fn receives(
        &mut self,
        describe: impl for<'e, 'c> FnOnce(&'e mut Effects<'c, 'a>, Status) -> &'e mut Effects<'c, 'a>,
    ) -> c_int {
        let status = self.status();
        self.does(|effects| describe(effects, status.status_at(0)))
    }

    pub fn probe(
        &mut self,
        communicator: Word,
        flag: Option<Word>,
        message: Option<Word>,
    ) -> c_int {
        let status = self.status();
        let code = self.run();
        if code != SUCCESS {
            return self.write(code);
        } else if flag.is_some_and(|flag| !flag.is_set()) {
            return self.write_failed_poll(code);
        }
        let status = status.status_at(0);
        let found = (communicator.handle(), status.source, status.tag);
        let only_looks = flag.is_some() && message.is_none();
        // A loop that waits for several messages sees the first of them again and again.
        if only_looks && self.lane.probed.contains(&found) {
            return self.write_failed_poll(code);
        }
        Effects::new(self, true).probed(
            status,
            communicator,
            message.map(|message| message.handle_at(0)),
        );
        let mut probed = std::mem::take(&mut self.lane.probed);
        self.write(code);
        if only_looks {
            probed.truncate(MOST_PROBED - 1);
            probed.push(found);
            self.lane.probed = probed;
        }
        code
    }

    pub fn receive_matched(&mut self, message: Word) -> c_int {
        // MPI clears the handle, and is left to complain of a null pointer.
        let Some(message) = (message.0 != 0).then(|| message.handle_at(0)) else {
            return self.timed();
        };
        self.does(|effects| effects.receive_matched(message))
    }

    pub fn start(&mut self, count: Word, requests: Word) -> c_int {
        self.copy_requests(count, requests);
        self.does(|effects| {
            for index in 0..effects.call.lane.requests.len() {
                effects.start(effects.call.lane.requests[index], requests.handle_at(index));
            }
            effects
        })
    }

    pub fn creates(&mut self, new: Word, origin: Origin) -> c_int {
        self.does(|effects| effects.create(new.handle_at(0), origin))
    }

    pub fn closes(&mut self, object: Object, handle: Word) -> c_int {
        let Some(key) = (handle.0 != 0).then(|| object.key_at(handle)) else {
            return self.timed();
        };
        self.does(|effects| effects.close(object, key))
    }

    pub fn free_request(&mut self, request: Word) -> c_int {
        self.copy_requests(Word::ONE, request);
        self.does(|effects| {
            let (handle, entry) = (effects.call.lane.requests[0], effects.call.timing.entry);
            effects.shared.requests.finish(handle, entry, true);
            effects
        })
    }
}
