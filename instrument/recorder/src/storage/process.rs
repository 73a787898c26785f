//! The recording of this process: what all its threads share, and touch only off the usual path.

use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};

use critpath_interface::Settings;
use critpath_trace::native::{DEFINITIONS, LOGICAL_EVENTS, Record, State};

use super::definitions::Definitions;
use super::file::RankFile;
use super::status::{self, Mode};
use super::store::Store;
use super::stream::Stream;
use crate::system::clock::Clock;
use crate::system::cpu_time::CountedThreads;
use crate::system::lock;

/// Null, or a process that is never freed. A forked child may start another.
static PROCESS: AtomicPtr<Process> = AtomicPtr::new(std::ptr::null_mut());

pub struct Process {
    pub settings: Settings,
    pub clock: Clock,
    /// A child that was forked without the C library's handlers has another.
    pub id: u32,
    pub rank: u32,
    pub ranks: u32,
    pub store: &'static Store,
    definitions: Mutex<Definitions>,
    logical_events: Mutex<Stream>,
    lanes: AtomicU32,
    /// Those that have lanes.
    threads: Mutex<CountedThreads>,
    next_calibration: AtomicU64,
}

#[inline]
pub fn get() -> Option<&'static Process> {
    // SAFETY: the pointer is null or from `Box::leak`, and nothing gets it as mutable.
    unsafe { PROCESS.load(Ordering::Acquire).as_ref() }
}

/// The process, while its calls are to be looked at.
#[inline]
pub fn running() -> Option<&'static Process> {
    (status::mode() <= Mode::SwitchedOff).then(get).flatten()
}

/// For a forked child that may start a recording of its own.
pub fn forget() {
    PROCESS.store(std::ptr::null_mut(), Ordering::Release);
    status::reset();
}

impl Process {
    pub fn start(settings: Settings, clock: Clock, file: RankFile) -> &'static Self {
        let header = *file.header();
        let store: &Store = Box::leak(Box::new(Store::new(file, &settings)));
        let process: &Self = Box::leak(Box::new(Self {
            settings,
            clock,
            id: std::process::id(),
            rank: header.rank,
            ranks: header.ranks,
            store,
            definitions: Mutex::new(Definitions::new(Stream::new(store, DEFINITIONS))),
            logical_events: Mutex::new(Stream::new(store, LOGICAL_EVENTS)),
            lanes: AtomicU32::new(0),
            threads: Mutex::default(),
            next_calibration: AtomicU64::new(0),
        }));
        PROCESS.store(std::ptr::from_ref(process).cast_mut(), Ordering::Release);
        process
    }

    pub fn definitions(&self) -> MutexGuard<'_, Definitions> {
        lock(&self.definitions)
    }

    pub fn define(&self, record: &Record) {
        self.definitions().write(record);
    }

    pub fn add_logical_event(&self, record: &Record) {
        lock(&self.logical_events).write(record);
    }

    pub fn number_new_lane(&self) -> u32 {
        self.lanes.fetch_add(1, Ordering::Relaxed)
    }

    pub fn lanes(&self) -> u32 {
        self.lanes.load(Ordering::Relaxed)
    }

    pub fn threads(&self) -> MutexGuard<'_, CountedThreads> {
        lock(&self.threads)
    }

    /// Reads both clocks each time that the run has become four times as long. So a run that gets
    /// killed still has an exact rate for its clock.
    pub fn calibrate_if_due(&self, now: u64) {
        if now >= self.next_calibration.load(Ordering::Relaxed) {
            let age = now.saturating_sub(self.clock.start());
            self.next_calibration
                .store(now.saturating_add(3 * age), Ordering::Relaxed);
            self.define(&self.clock.calibration());
        }
    }

    /// Writes nothing more. `state` says why, unless the file says so already.
    pub fn stop(&self, state: State) {
        status::set_mode(Mode::Stopped);
        self.store.file().set_state(state);
    }

    pub fn finish(&self) {
        self.define(&self.clock.calibration());
        lock(&self.logical_events).close();
        self.definitions().close();
        self.stop(State::Finished);
    }
}
