//! One call, from its entry to its record.
//!
//! The recorder's work before and after the call is guarded, and the call itself is not.

use std::ffi::c_int;

use critpath_trace::native::Ticks;

use super::arguments::{Arguments, Word};
use super::query::mpi;
use crate::fault::{self, Place};
use crate::lanes::lane::{Lane, Room};
use crate::storage::process::Process;
use crate::storage::{status, stretch};

pub struct Call<'a> {
    pub process: &'static Process,
    pub lane: &'a mut Lane,
    pub arguments: &'a Arguments<'a>,
    pub timing: Ticks,
    /// `None` while recording is switched off.
    pub site: Option<u32>,
    /// It began before the recorded stretch.
    pub is_early: bool,
    /// The ticks that the recorder took before the call, if it is one of those that are timed.
    own_ticks: Option<u64>,
}

impl<'a> Call<'a> {
    #[inline(always)]
    pub fn enter(lane: &'a mut Lane, arguments: &'a Arguments, entry: u64) -> Self {
        let process = lane.track.process;
        stretch::follow(process, entry, lane.track.last_exit);
        let is_early = stretch::is_awaited();
        let timing = Ticks {
            entry,
            exit: entry,
            cpu: lane.cpu_since_last_call(),
        };
        let site = status::is_recording().then(|| begin(lane, arguments, entry));
        lane.track.room.words.clear();
        let is_timed = site.is_some() && lane.track.own_time.times_next_event();
        Self {
            process,
            lane,
            arguments,
            timing,
            site,
            is_early: is_early && site.is_none(),
            own_ticks: is_timed.then_some(0),
        }
    }

    /// Makes the call, and then has `conclude` note and write it, given its result.
    #[inline(always)]
    pub fn run(&mut self, conclude: impl FnOnce(&mut Self, c_int)) -> c_int {
        if let Some(own) = &mut self.own_ticks {
            *own = self.process.clock.now().wrapping_sub(self.timing.entry);
        }
        let code = self.arguments.forward();
        fault::guard(Place::AfterCall, || {
            self.exit();
            conclude(self, code);
            if let Some(before) = self.own_ticks {
                self.count_own_time(before);
            }
        });
        code
    }

    /// The same, for a call that `prepare` has to look at first.
    #[inline(always)]
    pub fn run_prepared<T>(
        &mut self,
        prepare: impl FnOnce(&mut Self) -> T,
        conclude: impl FnOnce(&mut Self, T, c_int),
    ) -> c_int {
        match fault::guard(Place::BeforeCall, || prepare(self)) {
            Some(prepared) => self.run(|call, code| conclude(call, prepared, code)),
            None => self.arguments.forward(),
        }
    }

    #[inline]
    fn exit(&mut self) {
        if self.site.is_some() {
            self.lane.restart_cpu_time();
        }
        self.timing.exit = self.lane.end_call();
        self.lane.track.last_exit = self.timing.exit;
    }

    #[cold]
    fn count_own_time(&mut self, before: u64) {
        let after = self.process.clock.now().wrapping_sub(self.timing.exit);
        // A thread that only polls has time to spare.
        if !self.lane.track.is_spinning() {
            let own = before.saturating_add(after);
            self.lane.track.own_time.add_timed_event(own);
        }
    }

    #[inline]
    pub fn room(&mut self) -> &mut Room {
        &mut self.lane.track.room
    }

    #[inline]
    pub fn write(&mut self) {
        if let Some(site) = self.site {
            self.lane.track.write_call(site, self.timing);
        }
    }

    #[inline]
    pub fn write_failed_poll(&mut self) {
        if let Some(site) = self.site {
            self.lane.track.write_failed_poll(site, self.timing);
        }
    }

    /// For a function whose last argument is for at most `count` statuses. Makes that point to
    /// room for them even if the program ignores them, and returns it.
    #[inline]
    pub(super) fn statuses(&mut self, count: usize) -> Word {
        if self.arguments.last().0 == mpi().constants.status_ignore {
            let statuses = &mut self.lane.track.room.statuses;
            if statuses.len() < count {
                statuses.resize(count, Default::default());
            }
            // SAFETY: only the rows that end in statuses come here. An element has room for a
            // status of any ABI, and the lane stays borrowed until the call has returned.
            unsafe { self.arguments.set_statuses(statuses.as_mut_ptr() as usize) };
        }
        self.arguments.last()
    }

    /// Keeps the handles, which MPI clears as it completes them.
    #[inline]
    pub(super) fn copy_requests(&mut self, count: Word, requests: Word) {
        // MPI is left to complain of a null pointer.
        let count = if requests.0 == 0 { 0 } else { count.int() };
        let copies = &mut self.room().requests;
        copies.clear();
        copies.extend((0..count.max(0) as usize).map(|index| requests.handle_at(index)));
    }
}

/// Shows the call in the lane, and returns its site.
#[inline(always)]
pub fn begin(lane: &mut Lane, arguments: &Arguments, entry: u64) -> u32 {
    let function = arguments.function;
    let caller = arguments.caller();
    let process = lane.track.process;
    // SAFETY: `Arguments` exist only during their call, and cannot leave its thread. A lane with
    // MPI calls never passes to another thread.
    let site = unsafe { lane.track.sites.find(process, function.name, caller) };
    lane.begin_call(site, entry, caller.stack, function.row.is_poll());
    site
}
