//! What one thread writes, without a lock.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicU32, Ordering};

use critpath_interface::{Handle, StatusBytes};
use critpath_trace::native::{FIRST_LANE, LaneEncoder, Mark, Operation, Polls, Record, Ticks};
use critpath_trace::{Member, Stint};

use crate::absence::{Absence, Attendance};
use crate::arguments::Arguments;
use crate::names::Names;
use crate::openmp::Site;
use crate::openmp::folding::{Folder, Stay};
use crate::polls::PollFolder;
use crate::process::{self, Process};
use crate::sampling::Sampler;
use crate::sites::SiteCache;
use crate::storage::Stream;
use crate::{clock, shared};

static LANES: AtomicU32 = AtomicU32::new(0);

thread_local! {
    // No destructor: the main thread's would run before the exit handlers, which may still call MPI.
    static LANE: ManuallyDrop<RefCell<Option<Box<Lane>>>> = const { ManuallyDrop::new(RefCell::new(None)) };
    static CLOSER: Closer = const { Closer };
}

/// Frees the lane of any thread but the first when that thread ends.
struct Closer;

impl Drop for Closer {
    fn drop(&mut self) {
        let lane = LANE.with(|lane| lane.try_borrow_mut().ok()?.take());
        match lane {
            Some(mut lane) if process::running().is_some() => {
                clock::stop_counting_thread();
                lane.close();
            }
            // A forked child must leave its parent's file alone.
            lane => std::mem::forget(lane),
        }
    }
}

pub struct Lane {
    pub number: u32,
    pub sites: SiteCache,
    pub names: Names,
    /// The operations of the call in progress.
    pub words: Vec<u64>,
    pub next_request: u64,
    pub last_exit: u64,
    /// Room for a wait's requests as they were before it, and for statuses that the program ignores.
    pub requests: Vec<Handle>,
    pub statuses: Vec<StatusBytes>,
    /// The communicator, source and tag that each `MPI_Iprobe` has found since the last call of another kind.
    pub probed: Vec<(Handle, i32, i32)>,
    pub member: Member<Site>,
    folder: Folder,
    /// The CPU time of the burst before the thread's stay in the OpenMP runtime.
    cpu_before_stay: u64,
    stream: Stream,
    encoder: LaneEncoder,
    polls: PollFolder,
    /// The thread's CPU time when its last call returned, if CPU times are recorded.
    cpu_at_exit: Option<u64>,
    attendance: Attendance,
    /// That of the burst before the call in progress.
    absence: Absence,
    sampler: Option<Sampler>,
}

#[inline]
pub fn exists() -> bool {
    LANE.with(|lane| lane.try_borrow().is_ok_and(|lane| lane.is_some()))
}

/// Runs `action` on this thread's lane, which starts at `now` if it is new. `None` if the lane is in use.
#[inline]
pub fn with<T>(process: &Process, now: u64, action: impl FnOnce(&mut Lane) -> T) -> Option<T> {
    LANE.with(|lane| {
        Some(action(
            lane.try_borrow_mut()
                .ok()?
                .get_or_insert_with(|| Lane::new(process, Some(now))),
        ))
    })
}

/// Starts this thread's lane once all is set up, so that the setting up is not work.
pub fn begin(process: &Process) {
    LANE.with(|lane| lane.replace(Some(Lane::new(process, None))));
}

#[inline]
fn write_absence(encoder: &mut LaneEncoder, stream: &mut Stream, absence: Absence) {
    if absence.total() > 0 {
        encoder.record(
            stream,
            &Record::Absence {
                asleep: absence.asleep,
                displaced: absence.displaced,
            },
        );
    }
}

impl Lane {
    #[cold]
    fn new(process: &Process, start: Option<u64>) -> Box<Self> {
        let number = LANES.fetch_add(1, Ordering::Relaxed);
        if number > 0 {
            shared::start_locking();
            // A thread that is already ending leaves its chunk open, which is valid too.
            let _ = CLOSER.try_with(|_| ());
        }
        clock::count_thread();
        let sampler = Sampler::start(process, FIRST_LANE + number);
        let attendance = Attendance::new(process.clock);
        let (mut stream, start) = (
            Stream::new(FIRST_LANE + number),
            start.unwrap_or_else(|| process.clock.now()),
        );
        Box::new(Self {
            number,
            sites: SiteCache::default(),
            names: Names::default(),
            words: Vec::new(),
            next_request: 0,
            last_exit: 0,
            requests: Vec::new(),
            statuses: Vec::new(),
            probed: Vec::new(),
            encoder: LaneEncoder::start(&mut stream, start, process.settings.cpu_time),
            stream,
            polls: PollFolder::default(),
            cpu_at_exit: process.settings.cpu_time.then(clock::thread_cpu_time),
            member: Member::default(),
            folder: Folder::new(attendance.ticks_a_nanosecond),
            cpu_before_stay: 0,
            attendance,
            absence: Absence::default(),
            sampler,
        })
    }

    #[inline]
    pub fn cpu_since_last_call(&self) -> u64 {
        self.cpu_at_exit
            .map_or(0, |then| clock::thread_cpu_time().saturating_sub(then))
    }

    #[inline]
    pub fn restart_cpu_time(&mut self) {
        self.cpu_at_exit
            .iter_mut()
            .for_each(|then| *then = clock::thread_cpu_time());
    }

    /// Leaves a trace of the call in case it never returns.
    #[inline]
    pub fn begin_call(&mut self, process: &Process, site: u32, entry: u64, is_poll: bool) {
        self.end_folding();
        self.stream.show_call(u64::from(site) + 1, entry);
        self.sampler
            .as_ref()
            .inspect(|sampler| sampler.set_in_call(true));
        let is_between_polls = is_poll && self.polls.run().count > 0;
        if self.attendance.is_due(entry, is_between_polls) {
            self.absence = self.attendance.read(process.clock);
            let write = |polls, absence| {
                write_absence(&mut self.encoder, &mut self.stream, absence);
                self.encoder.failed_polls(&mut self.stream, polls);
            };
            if is_between_polls && self.polls.absorb_sleep(self.absence, entry, write) {
                self.absence = Absence::default();
            }
        }
    }

    /// Returns the tick of the exit.
    #[inline]
    pub fn end_call(&mut self, process: &Process) -> u64 {
        self.sampler
            .as_ref()
            .inspect(|sampler| sampler.set_in_call(false));
        let exit = process.clock.now();
        if !self.attendance.is_due(exit, false) {
            return exit;
        }
        self.attendance.read(process.clock);
        process.clock.now()
    }

    /// Returns the site.
    pub fn begin_finalize(&mut self, process: &Process, arguments: &Arguments, entry: u64) -> u32 {
        let site = self.sites.find(process, arguments);
        self.begin_call(process, site, entry, false);
        site
    }

    pub fn begin_last_call(
        &mut self,
        process: &Process,
        function: &'static str,
        entry: u64,
    ) -> u32 {
        let site = self.sites.find_at(process, function, 0);
        self.begin_call(process, site, entry, false);
        site
    }

    /// Writes the stints that an event of the OpenMP runtime has ended, and shows the one that it began.
    #[inline]
    pub fn write_teamwork(&mut self, process: &Process, now: u64, was_working: bool) {
        let open = self.member.open().copied();
        if self.member.done.is_empty() && was_working == open.is_none() {
            return;
        }
        let absence = self
            .attendance
            .is_due(now, false)
            .then(|| self.attendance.read(process.clock));
        if was_working {
            (self.absence, self.cpu_before_stay) =
                (absence.unwrap_or_default(), self.cpu_since_last_call());
        }
        self.write_stints(process.is_recording());
        // A worker's last stay never ends, and must not take the absence before it along.
        if self.absence.total() > 0 && self.folder.is_empty() && process.is_recording() {
            self.end_polls();
            write_absence(
                &mut self.encoder,
                &mut self.stream,
                std::mem::take(&mut self.absence),
            );
        }
        self.sampler
            .as_ref()
            .inspect(|sampler| sampler.set_waiting(open.is_some()));
        match open {
            Some(Stint {
                site: Some(site),
                entry,
                ..
            }) => self.stream.show_call(u64::from(site) + 1, entry),
            _ => {
                self.stream.show_call(0, 0);
                self.restart_cpu_time();
            }
        }
    }

    #[inline]
    fn write_stints(&mut self, is_recording: bool) {
        for index in 0..self.member.done.len() * usize::from(is_recording) {
            let (cpu, absence) = (
                std::mem::take(&mut self.cpu_before_stay),
                std::mem::take(&mut self.absence),
            );
            let stay = Stay {
                stint: self.member.done[index],
                cpu,
                absence,
            };
            self.end_polls();
            if self.folder.admits(stay.stint.exit) {
                self.end_folding();
                self.write_stay(stay);
            } else if self.folder.add(stay, self.encoder.now()) {
                self.end_folding();
            }
        }
        self.member.done.clear();
    }

    #[inline]
    fn write_stay(
        &mut self,
        Stay {
            stint,
            cpu,
            absence,
        }: Stay,
    ) {
        let Stint {
            kind,
            site: Some(site),
            region,
            key,
            folded,
            entry,
            exit,
        } = stint
        else {
            return;
        };
        self.words.clear();
        Operation::Teamwork {
            kind,
            region,
            key,
            folded,
        }
        .encode(false, &mut self.words);
        write_absence(&mut self.encoder, &mut self.stream, absence);
        self.encoder.call(
            &mut self.stream,
            site,
            &self.words,
            Ticks { entry, exit, cpu },
        );
    }

    #[inline]
    fn end_folding(&mut self) {
        #[cold]
        fn write_sums(lane: &mut Lane) {
            lane.folder
                .take()
                .into_iter()
                .for_each(|sum| lane.write_stay(sum));
        }
        if !self.folder.is_empty() {
            write_sums(self);
        }
    }

    /// The entry moves behind any calls that were written meanwhile.
    pub fn write_finalize(&mut self, site: u32, entry: u64) {
        self.words.clear();
        Operation::Finalize.encode(false, &mut self.words);
        self.write_call(
            site,
            Ticks {
                entry,
                exit: entry,
                cpu: self.cpu_since_last_call(),
            },
        );
        self.close();
    }

    /// Writes a call whose operations are in `words`.
    #[inline]
    pub fn write_call(&mut self, site: u32, timing: Ticks) {
        self.end_polls();
        self.probed.clear();
        write_absence(
            &mut self.encoder,
            &mut self.stream,
            std::mem::take(&mut self.absence),
        );
        self.encoder
            .call(&mut self.stream, site, &self.words, timing);
        self.stream.show_call(0, 0);
    }

    #[inline]
    pub fn write_failed_poll(&mut self, site: u32, timing: Ticks) {
        let absence = std::mem::take(&mut self.absence);
        if !self.polls.extend(timing, absence) {
            self.end_polls();
            self.polls.open(site, timing, absence);
        }
        self.stream.show_polls(self.polls.run());
        self.stream.show_call(0, 0);
    }

    pub fn write_mark(&mut self, mark: Mark, name: u64, tick: u64) {
        self.end_folding();
        self.end_polls();
        self.encoder.mark(&mut self.stream, mark, name, tick);
    }

    #[inline]
    pub fn end_polls(&mut self) {
        if self.polls.run().count > 0 {
            let (polls, absence) = self.polls.take();
            write_absence(&mut self.encoder, &mut self.stream, absence);
            self.encoder.failed_polls(&mut self.stream, polls);
            self.stream.show_polls(&Polls::default());
        }
    }

    pub fn close(&mut self) {
        self.member.finish();
        self.write_stints(true);
        self.end_folding();
        self.end_polls();
        self.sampler = None;
        self.stream.close();
    }
}
