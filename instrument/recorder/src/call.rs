//! One call, from its entry to its record.

use std::ffi::c_int;

use critpath_trace::native::Ticks;

use crate::arguments::{Arguments, Word};
use crate::lane::Lane;
use crate::process::Process;
use crate::query::mpi;
use crate::stretch;

pub struct Call<'a> {
    pub process: &'a Process,
    pub lane: &'a mut Lane,
    pub arguments: &'a Arguments,
    pub timing: Ticks,
    /// `None` while recording is switched off.
    pub site: Option<u32>,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn enter(
        process: &'a Process,
        lane: &'a mut Lane,
        arguments: &'a Arguments,
        entry: u64,
    ) -> Self {
        stretch::follow(process, entry, lane.last_exit);
        let timing = Ticks {
            entry,
            exit: entry,
            cpu: lane.cpu_since_last_call(),
        };
        let site = process
            .is_recording()
            .then(|| lane.sites.find(process, arguments));
        site.inspect(|&site| {
            lane.begin_call(process, site, entry, arguments.function.row.is_poll())
        });
        lane.words.clear();
        Self {
            process,
            lane,
            arguments,
            timing,
            site,
        }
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
        self.site
            .inspect(|&site| self.lane.write_failed_poll(site, self.timing));
        code
    }

    /// Makes the last argument point to `count` statuses even if the program ignores them, and returns it.
    #[inline]
    pub fn statuses(&mut self, count: usize) -> Word {
        if self.arguments.last().0 == mpi().constants.status_ignore {
            if self.lane.statuses.len() < count {
                self.lane.statuses.resize(count, Default::default());
            }
            self.arguments
                .set_last(Word(self.lane.statuses.as_mut_ptr() as usize));
        }
        self.arguments.last()
    }

    #[inline]
    pub fn status(&mut self) -> Word {
        self.statuses(1)
    }

    /// Keeps the handles, which MPI clears as it completes them.
    #[inline]
    pub fn copy_requests(&mut self, count: Word, requests: Word) {
        let count = if requests.0 == 0 {
            0
        } else {
            count.int().max(0) as usize
        };
        self.lane.requests.clear();
        self.lane
            .requests
            .extend((0..count).map(|index| requests.handle_at(index)));
    }
}
