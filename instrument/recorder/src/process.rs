//! What all threads of a rank share, and touch only off the usual path.

use std::io;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use critpath_interface::{Session, Settings};
use critpath_trace::native::{DEFINITIONS, LOGICAL_EVENTS, Record, Sink, State};

use crate::clock::Clock;
use crate::storage::{RankFile, Stream};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Recording,
    /// Requests and communicators are still tracked, and no call is written.
    SwitchedOff,
    /// Inside `MPI_Init` or `MPI_Finalize`.
    Aside,
    /// For good.
    Stopped,
}

static PROCESS: OnceLock<Process> = OnceLock::new();

pub struct Process {
    pub session: Session,
    pub settings: Settings,
    pub clock: Clock,
    pub rank: u32,
    pub ranks: u32,
    mode: AtomicU8,
    file: Mutex<RankFile>,
    definitions: Mutex<Stream>,
    logical_events: Mutex<Stream>,
}

#[inline]
pub fn get() -> Option<&'static Process> {
    PROCESS.get()
}

/// The process, while its calls are to be looked at.
#[inline]
pub fn running() -> Option<&'static Process> {
    get().filter(|process| process.mode.load(Ordering::Relaxed) <= Mode::SwitchedOff as u8)
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Process {
    pub fn start(
        session: Session,
        settings: Settings,
        clock: Clock,
        file: RankFile,
    ) -> &'static Self {
        let (rank, ranks) = (file.header.rank, file.header.ranks);
        let [definitions, logical_events] = [DEFINITIONS, LOGICAL_EVENTS]
            .map(Stream::new)
            .map(Mutex::new);
        let (mode, file) = (AtomicU8::new(Mode::Aside as u8), Mutex::new(file));
        PROCESS.get_or_init(|| Self {
            session,
            settings,
            clock,
            rank,
            ranks,
            mode,
            file,
            definitions,
            logical_events,
        })
    }

    #[inline]
    pub fn is_recording(&self) -> bool {
        self.mode.load(Ordering::Relaxed) == Mode::Recording as u8
    }

    pub fn mode(&self) -> Mode {
        [
            Mode::Recording,
            Mode::SwitchedOff,
            Mode::Aside,
            Mode::Stopped,
        ][usize::from(self.mode.load(Ordering::Relaxed))]
    }

    pub fn can_write(&self) -> bool {
        self.mode.load(Ordering::Relaxed) != Mode::Stopped as u8
    }

    /// Returns whether the mode changed.
    pub fn set_mode(&self, mode: Mode) -> bool {
        let change = |old| (old != Mode::Stopped as u8 && old != mode as u8).then_some(mode as u8);
        self.mode
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, change)
            .is_ok()
    }

    pub fn file(&self) -> MutexGuard<'_, RankFile> {
        lock(&self.file)
    }

    pub fn try_file(&self) -> Option<MutexGuard<'_, RankFile>> {
        self.file.try_lock().ok()
    }

    pub fn define(&self, record: &Record) {
        append(&mut lock(&self.definitions), record);
    }

    pub fn add_logical_event(&self, record: &Record) {
        append(&mut lock(&self.logical_events), record);
    }

    /// A later sample makes the clock's rate more exact in a run that gets killed.
    pub fn calibrate_unless_busy(&self) {
        if let Ok(mut definitions) = self.definitions.try_lock() {
            append(&mut definitions, &self.clock.calibration());
        }
    }

    /// Gives up after the file could not grow.
    pub fn stop(&self, error: &io::Error) {
        self.set_mode(Mode::Stopped);
        self.file().set_state(State::OutOfSpace);
        warn_of_write_error(&self.session, &self.settings, self.rank, error);
    }

    pub fn finish(&self) {
        self.define(&self.clock.calibration());
        lock(&self.logical_events).close();
        lock(&self.definitions).close();
        self.set_mode(Mode::Stopped);
        self.file().set_state(State::Finished);
    }
}

pub fn warn_of_write_error(session: &Session, settings: &Settings, rank: u32, error: &io::Error) {
    let folder = settings.trace_folder.display();
    let message = format!(
        "rank {rank} cannot write to {folder}: {error}. Recording stops, and the program runs on"
    );
    session.warn(&message, rank == 0);
}

fn append(stream: &mut Stream, record: &Record) {
    let mut bytes = Vec::with_capacity(64);
    record.encode(&mut bytes);
    stream.append_bytes(&bytes);
}
