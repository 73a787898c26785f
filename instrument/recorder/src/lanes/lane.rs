//! Follows one thread: where it is, for how long it was absent, and what the recorder costs it.

use std::mem::take;

use critpath_interface::{Handle, StatusBytes};
use critpath_trace::native::{FIRST_LANE, Mark, Operation, Ticks};
use critpath_trace::{Member, Stint};

use super::folding::{Site, Stay};
use super::marks::{EarlyMarks, Names};
use super::own_time::OwnTime;
use super::writer::Writer;
use crate::code::sites::SiteCache;
use crate::sampling::sampler::{Paused, Sampler};
use crate::storage::process::Process;
use crate::storage::stream::Stream;
use crate::storage::{status, stretch};
use crate::system::absence::{Absence, AbsenceMeter};
use crate::system::clock::Rate;
use crate::system::cpu_time;
use crate::system::stack::{aside, take_time_aside};

/// A lane without its thread. Another thread can go on with it.
pub struct Track {
    pub process: &'static Process,
    pub number: u32,
    pub sites: SiteCache,
    /// The thread's place in OpenMP's teams.
    pub member: Member<Site>,
    pub room: Room,
    pub next_request: u64,
    /// When its last MPI call returned, or 0.
    pub last_exit: u64,
    pub own_time: OwnTime,
    rate: Rate,
    writer: Writer,
    names: Names,
    /// What is held back until the recorded stretch begins.
    early: Option<Early>,
    /// That of the burst before the call in progress.
    absence: Absence,
    /// The CPU time of the burst before the thread's stay in the OpenMP runtime.
    cpu_before_stay: u64,
    samples: Option<Paused>,
}

/// What an MPI call keeps while it runs.
#[derive(Default)]
pub struct Room {
    /// Its operations.
    pub words: Vec<u64>,
    /// A wait's requests as they were before it.
    pub requests: Vec<Handle>,
    /// For statuses that the program ignores.
    pub statuses: Vec<StatusBytes>,
    /// What each `MPI_Iprobe` has found since the last call of another kind.
    pub probed: Vec<Probed>,
}

#[derive(PartialEq)]
pub struct Probed {
    pub communicator: Handle,
    pub source: i32,
    pub tag: i32,
}

struct Early {
    /// That of the lane, unless it is written already.
    start: Option<u64>,
    marks: EarlyMarks,
}

pub struct Lane {
    pub track: Box<Track>,
    meter: AbsenceMeter,
    /// The thread's CPU time when its last call returned, if CPU times are recorded.
    cpu_at_exit: Option<u64>,
    sampler: Option<Sampler>,
}

impl Track {
    pub fn new(process: &'static Process) -> Box<Self> {
        let number = process.number_new_lane();
        let stream = Stream::new(process.store, FIRST_LANE + number);
        let rate = process.clock.rate();
        Box::new(Self {
            process,
            number,
            sites: SiteCache::default(),
            member: Member::default(),
            room: Room::default(),
            next_request: 0,
            last_exit: 0,
            own_time: OwnTime::new(rate),
            rate,
            writer: Writer::new(stream, process.settings.cpu_time, rate),
            names: Names::default(),
            early: None,
            absence: Absence::default(),
            cpu_before_stay: 0,
            samples: Paused::new(process, FIRST_LANE + number),
        })
    }

    pub fn start(&mut self, tick: u64) {
        // The first lane's start is the run's.
        let waits = self.number > 0 && stretch::is_awaited();
        if !waits {
            self.writer.start(tick);
        }
        if waits || stretch::is_awaited() {
            self.early = Some(Early {
                start: waits.then_some(tick),
                marks: EarlyMarks::default(),
            });
        }
    }

    /// Comes before the first event that is written.
    #[inline]
    fn catch_up(&mut self) {
        if self.early.is_some() {
            aside(|| self.write_early());
        }
    }

    #[cold]
    fn write_early(&mut self) {
        let Some(Early { start, marks }) = self.early.take() else {
            return;
        };
        if let Some(tick) = start {
            self.writer.start(tick);
        }
        for open in &marks.open {
            if open.mark == Mark::BeginControlRegion && marks.has_ended_before(&open.name) {
                self.names
                    .number(self.process, Mark::EndControlRegion, &open.name);
            }
            self.write_mark(open.mark, &open.name, open.tick);
        }
    }

    /// Marks are kept while recording is off too, so that regions stay balanced.
    pub fn mark(&mut self, mark: Mark, name: &[u8], tick: u64) {
        match &mut self.early {
            Some(early) if stretch::is_awaited() => early.marks.add(mark, name, tick),
            _ => {
                self.catch_up();
                self.write_mark(mark, name, tick);
            }
        }
    }

    fn write_mark(&mut self, mark: Mark, name: &[u8], tick: u64) {
        let name = self.names.number(self.process, mark, name);
        self.writer.mark(mark, name, tick);
    }

    /// Writes a call whose operations are in the room.
    #[inline]
    pub fn write_call(&mut self, site: u32, timing: Ticks) {
        self.room.probed.clear();
        let before = take(&mut self.absence);
        self.writer.call(site, &self.room.words, timing, before);
    }

    #[inline]
    pub fn write_failed_poll(&mut self, site: u32, timing: Ticks) {
        let before = take(&mut self.absence);
        self.writer.failed_poll(site, timing, before);
    }

    pub fn is_spinning(&self) -> bool {
        self.writer.is_spinning()
    }

    #[inline]
    fn write_stints(&mut self) {
        for &stint in &self.member.done {
            self.writer.stay(Stay {
                stint,
                cpu: take(&mut self.cpu_before_stay),
                absence: take(&mut self.absence),
            });
        }
    }

    /// Whether the thread has done nothing but OpenMP's work, and waits for more.
    pub fn is_idle_worker(&self) -> bool {
        self.last_exit == 0 && self.member.open().is_some()
    }

    pub fn close(&mut self) {
        if self.early.is_none() && status::mode() < status::Mode::Over {
            self.member.finish();
            self.write_stints();
        }
        self.writer.close();
        if let Some(samples) = self.samples.take() {
            samples.close();
        }
    }
}

impl Lane {
    /// Goes on with a track on this thread.
    pub fn new(mut track: Box<Track>) -> Self {
        let process = track.process;
        process.threads().add_this_thread();
        let sampler = track.samples.take().and_then(|samples| {
            let warn = |cause: &String| {
                let who = if track.number == 0 {
                    "No"
                } else {
                    "On some threads no"
                };
                let text = format!("{who} call stacks were sampled, because {cause}.");
                process.definitions().warn(&text);
            };
            samples.resume().inspect_err(warn).ok()
        });
        Self {
            meter: AbsenceMeter::new(process.clock, track.rate),
            cpu_at_exit: process.settings.cpu_time.then(cpu_time::of_this_thread),
            sampler,
            track,
        }
    }

    /// Parts the lane from this thread.
    pub fn into_track(mut self) -> Box<Track> {
        self.write_own_time();
        self.track.samples = self.sampler.take().and_then(Sampler::pause);
        self.track.process.threads().end_this_thread();
        self.track
    }

    #[inline]
    pub fn cpu_since_last_call(&self) -> u64 {
        let since = |then| cpu_time::of_this_thread().saturating_sub(then);
        self.cpu_at_exit.map_or(0, since)
    }

    #[inline]
    pub fn restart_cpu_time(&mut self) {
        if let Some(then) = &mut self.cpu_at_exit {
            *then = cpu_time::of_this_thread();
        }
    }

    /// `caller` is the stack pointer of the code that made the call.
    #[inline]
    pub fn begin_call(&mut self, site: u32, entry: u64, caller: usize, is_poll: bool) {
        self.track.catch_up();
        self.track.writer.end_folding();
        self.track.writer.show_call(site, entry);
        if let Some(sampler) = &self.sampler {
            sampler.enter_mpi(caller);
        }
        let is_between_polls = is_poll && self.track.writer.is_polling();
        if self.meter.is_due(entry, is_between_polls) {
            let absence = self.read_meter(entry);
            let is_absorbed = is_between_polls && self.track.writer.absorb_sleep(absence, entry);
            self.track.absence = if is_absorbed {
                Absence::default()
            } else {
                absence
            };
        }
    }

    /// Returns the tick of the exit.
    #[inline]
    pub fn end_call(&mut self) -> u64 {
        if let Some(sampler) = &self.sampler {
            sampler.leave_mpi();
        }
        let clock = self.track.process.clock;
        let exit = clock.now();
        if !self.meter.is_due(exit, false) {
            return exit;
        }
        self.read_meter(exit);
        clock.now()
    }

    /// The absence since the last reading. What else is due now and then goes with it.
    #[cold]
    fn read_meter(&mut self, now: u64) -> Absence {
        self.write_own_time();
        self.track.process.calibrate_if_due(now);
        self.meter.read(self.track.process.clock)
    }

    fn write_own_time(&mut self) {
        let of_samples = self.sampler.as_ref().map_or(0, Sampler::take_own_time);
        let nanos = take_time_aside() + of_samples;
        if self.track.early.is_none() {
            self.track.own_time.add_nanos(nanos);
            if let Some(ticks) = self.track.own_time.take() {
                self.track.writer.own_time(ticks);
            }
        }
    }

    /// For an event other than an MPI call, which the recorder began to handle at `start`.
    #[inline]
    pub fn count_event_since(&mut self, start: u64) {
        if status::is_recording() && self.track.own_time.times_next_event() {
            let ticks = self.track.process.clock.now().wrapping_sub(start);
            self.track.own_time.add_timed_event(ticks);
        }
    }

    /// For `MPI_Pcontrol`, which has just switched recording on or off.
    pub fn switch(&mut self, is_on: bool) {
        self.track.writer.end_polls();
        if is_on {
            // A sleep while recording was off belongs to no burst.
            self.end_call();
        }
    }

    /// Writes the stints that an event of the OpenMP runtime has ended, and shows the one that it
    /// began.
    #[inline]
    pub fn write_teamwork(&mut self, now: u64, was_working: bool) {
        let open = self.track.member.open().copied();
        if self.track.member.done.is_empty() && was_working == open.is_none() {
            return;
        }
        let absence = self.meter.is_due(now, false).then(|| self.read_meter(now));
        if was_working {
            self.track.absence = absence.unwrap_or_default();
            self.track.cpu_before_stay = self.cpu_since_last_call();
        }
        let track = &mut *self.track;
        if status::is_recording() {
            track.catch_up();
            track.write_stints();
            // A worker's last stay never ends, and must not take the absence before it along.
            if track.absence.total() > 0 && track.writer.absence_before_stay(track.absence) {
                track.absence = Absence::default();
            }
        }
        track.member.done.clear();
        if let Some(sampler) = &self.sampler {
            sampler.set_waiting(open.is_some());
        }
        if let Some(Stint {
            site: Some(site),
            entry,
            ..
        }) = open
        {
            track.writer.show_call(site, entry);
        } else {
            track.writer.show_no_call();
            self.restart_cpu_time();
        }
    }

    /// The entry moves behind any calls that were written meanwhile.
    pub fn write_finalize(&mut self, site: u32, entry: u64) {
        let timing = Ticks {
            entry,
            exit: entry,
            cpu: self.cpu_since_last_call(),
        };
        self.track.room.words.clear();
        Operation::Finalize.encode(false, &mut self.track.room.words);
        self.track.write_call(site, timing);
    }

    /// The thread stays counted, as it goes on after the recording.
    pub fn close(&mut self) {
        self.write_own_time();
        self.track.samples = self.sampler.take().and_then(Sampler::pause);
        self.track.close();
    }
}
