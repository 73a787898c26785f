//! One call, from its entry to its record.

use std::ffi::c_int;

use critpath_interface::SUCCESS;
use critpath_trace::native::{Operation, Timing};

use crate::arguments::{Arguments, Form, Status, Word};
use crate::communicators::{Object, Origin};
use crate::effects::Effects;
use crate::lane::Lane;
use crate::process::Process;
use crate::query::{self, mpi};
use crate::stretch;

const MOST_PROBED: usize = 64;

pub struct Call<'a> {
    pub process: &'a Process,
    pub lane: &'a mut Lane,
    pub arguments: &'a Arguments,
    pub timing: Timing,
    /// `None` while recording is switched off.
    pub site: Option<u32>,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn enter(process: &'a Process, lane: &'a mut Lane, arguments: &'a Arguments, entry: u64) -> Self {
        stretch::follow(process, entry, lane.last_exit);
        let timing = Timing { entry, exit: entry, cpu: lane.cpu_since_last_call() };
        let site = process.is_recording().then(|| lane.sites.find(process, arguments));
        site.inspect(|&site| lane.begin_call(process, site, entry, arguments.function.row.is_poll()));
        lane.words.clear();
        Self { process, lane, arguments, timing, site }
    }

    #[inline]
    pub fn run(&mut self) -> c_int {
        let code = self.arguments.forward();
        if self.site.is_some() {
            self.lane.restart_cpu_time();
        }
        self.timing.exit = self.lane.end_call(self.process);
        self.lane.last_exit = self.timing.exit;
        code
    }

    #[inline]
    pub fn write(&mut self, code: c_int) -> c_int {
        match self.site {
            Some(site) => self.lane.write_call(site, self.timing),
            None => stretch::skip(self.process, &self.lane.words),
        }
        code
    }

    #[inline]
    pub fn write_failed_poll(&mut self, code: c_int) -> c_int {
        self.site.inspect(|&site| self.lane.write_failed_poll(site, self.timing));
        code
    }

    /// Makes the last argument point to `count` statuses even if the program ignores them, and returns it.
    #[inline]
    pub fn statuses(&mut self, count: usize) -> Word {
        if self.arguments.last().0 == mpi().constants.status_ignore {
            if self.lane.statuses.len() < count {
                self.lane.statuses.resize(count, Default::default());
            }
            self.arguments.set_last(Word(self.lane.statuses.as_mut_ptr() as usize));
        }
        self.arguments.last()
    }

    #[inline]
    fn status(&mut self) -> Word {
        self.statuses(1)
    }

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

    pub fn probe(&mut self, communicator: Word, flag: Option<Word>, message: Option<Word>) -> c_int {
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
        Effects::new(self, true).probed(status, communicator, message.map(|message| message.handle_at(0)));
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
        let Some(key) = (handle.0 != 0).then(|| object.key_at(handle)) else { return self.timed() };
        self.does(|effects| effects.close(object, key))
    }

    /// Keeps the handles, which MPI clears as it completes them.
    #[inline]
    pub fn copy_requests(&mut self, count: Word, requests: Word) {
        let count = if requests.0 == 0 { 0 } else { count.int().max(0) as usize };
        self.lane.requests.clear();
        self.lane.requests.extend((0..count).map(|index| requests.handle_at(index)));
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
