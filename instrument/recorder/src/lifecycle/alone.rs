//! Records a program with OpenMP and no MPI, as one rank.
//!
//! It may only be a helper in a script that starts an MPI job. So it writes into the session's
//! folder, and `record` keeps the file only if the job left no other. The file is offered for that
//! at the first parallel region, so a process that first executes itself again, or forks, is fine.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, Once};

use critpath_interface::{Session, Task};
use critpath_trace::native::{FileHeader, PROGRAM_END, State, hash};

use super::recording::{self, LastCall};
use crate::code::modules;
use crate::fault::{self, Place};
use crate::lanes::threads::{self, Newcomer, with_lane};
use crate::storage::file::RankFile;
use crate::storage::process::{self, Process};
use crate::storage::status::{self, Mode};
use crate::storage::{session, store};
use crate::system::clock::Clock;
use crate::system::stack::aside;
use crate::system::{cpu_time, lock};

/// In CPU nanoseconds. Less work before a forked child's first region is not worth a warning.
const LEAST_MISSED: u64 = 10_000_000;

static HAS_MPI: AtomicBool = AtomicBool::new(false);
static HAS_TRIED: AtomicBool = AtomicBool::new(false);
static IS_ALONE: AtomicBool = AtomicBool::new(false);
static HAS_REGIONS: AtomicBool = AtomicBool::new(false);
/// This process was forked from one that was being recorded and had no regions yet.
static IS_FRESH_CHILD: AtomicBool = AtomicBool::new(false);
/// Why the file could not be made. That matters only once the process has a region.
static OBSTACLE: Mutex<Option<io::Error>> = Mutex::new(None);

/// For the moment at which the process loads an MPI.
pub fn note_mpi() {
    HAS_MPI.store(true, Ordering::Relaxed);
    // No call of this MPI can be looked at before it has started.
    if own_process().is_some() {
        status::set_mode(Mode::Aside);
    }
}

/// Does nothing in a process that has MPI, or is one of several that a launcher started.
pub fn start() {
    let has_tried = HAS_TRIED.swap(true, Ordering::Relaxed);
    if has_tried || HAS_MPI.load(Ordering::Relaxed) || !status::can_write() {
        return;
    }
    let task = Task::of_this_process();
    if task.as_ref().is_some_and(|task| task.tasks != Some(1)) {
        return;
    }
    let (Some(settings), Some(session)) = (session::settings(task.as_ref()), session::get()) else {
        return;
    };
    if !store::has_room(&settings, 1) {
        return;
    }
    let name = format!("alone-{}", std::process::id());
    let header = FileHeader::new(0, 1, hash(settings.run, name.as_bytes()));
    let path = session.folder().join(name);
    // One that is there is of the program that this process was before an `exec`.
    let _ = std::fs::remove_file(&path);
    let clock = Clock::new();
    let first_calibration = clock.calibration();
    let file = match RankFile::create(&path, header) {
        Ok(file) => file,
        Err(error) => return *lock(&OBSTACLE) = Some(error),
    };
    let process = Process::start(settings, clock, file);
    IS_ALONE.store(true, Ordering::Relaxed);
    modules::watch();
    watch_fork_and_exit();
    recording::start(process, &[first_calibration], 0);
}

#[inline]
pub fn note_region() {
    if HAS_REGIONS.load(Ordering::Relaxed) {
        return;
    }
    if own_process().is_some_and(is_parents) {
        in_child();
    }
    if !HAS_REGIONS.swap(true, Ordering::Relaxed) {
        aside(|| fault::guard(Place::Start, offer_trace));
        threads::forget_time_aside();
    }
}

fn offer_trace() {
    let missed = cpu_time::of_this_process();
    // An interpreter may have loaded the runtime long after its start.
    start();
    let Some(session) = session::get() else {
        return;
    };
    let offered = match (own_process(), lock(&OBSTACLE).take()) {
        (Some(process), _) => offer(process, session, missed),
        (None, obstacle) => obstacle.map_or(Ok(()), Err),
    };
    if let Err(error) = offered {
        if let Some(process) = own_process() {
            process.stop(State::OutOfSpace);
        }
        store::warn_of_write_error(session.folder(), 0, &error);
    }
}

/// `missed` is the CPU time that the process has used so far.
fn offer(process: &Process, session: &Session, missed: u64) -> io::Result<()> {
    let Some(path) = session.claim_for_lone_process(process.id)? else {
        process.stop(State::Finished);
        remove_file(process);
        return Ok(());
    };
    if path.exists() {
        process.definitions().warn(
            "After some parallel regions the process executed a program anew. Only what came \
             after that is recorded.",
        );
    } else if IS_FRESH_CHILD.load(Ordering::Relaxed) && missed > LEAST_MISSED {
        process.definitions().warn(
            "The process was forked, and its work before the first parallel region is not recorded.",
        );
    }
    process.store.file().rename(&path)
}

/// `_Fork` and the bare system call make a child without running its handlers.
fn is_parents(process: &Process) -> bool {
    process.id != std::process::id()
}

fn remove_file(process: &Process) {
    let _ = std::fs::remove_file(process.store.file().path());
}

pub fn own_process() -> Option<&'static Process> {
    process::get().filter(|_| IS_ALONE.load(Ordering::Relaxed))
}

fn watch_fork_and_exit() {
    static HANDLERS: Once = Once::new();
    HANDLERS.call_once(|| {
        // SAFETY: the first only stores to atomics and to a variable of its thread, as a handler in
        // a forked child may. The second takes nothing, and guards all that it does.
        unsafe {
            libc::pthread_atfork(None, None, Some(in_child));
            libc::atexit(at_exit);
        }
    });
}

/// A child shares the mappings of its parent, and must not write to them.
extern "C" fn in_child() {
    let was_running = IS_ALONE.swap(false, Ordering::Relaxed) && status::can_write();
    if was_running && !HAS_REGIONS.load(Ordering::Relaxed) && threads::forget_lane() {
        process::forget();
        HAS_TRIED.store(false, Ordering::Relaxed);
        IS_FRESH_CHILD.store(true, Ordering::Relaxed);
    } else if process::get().is_some() {
        status::set_mode(Mode::Stopped);
        fault::forget();
    }
}

extern "C" fn at_exit() {
    if own_process().is_some_and(is_parents) {
        return;
    }
    fault::report();
    if let Some(process) = own_process().filter(|_| status::can_write()) {
        aside(|| fault::guard(Place::Finish, || end(process)));
    }
}

fn end(process: &'static Process) {
    let entry = process.clock.now();
    if status::mode() < Mode::Over {
        let site = with_lane(process, Newcomer::StartAt(entry), |lane| {
            let site = lane.track.sites.find_at(process, PROGRAM_END, 0);
            lane.begin_call(site, entry, 0, false);
            site
        });
        // The program has ended inside a call.
        let Some(site) = site else { return };
        recording::end_lanes(process, Some(LastCall { site, entry }));
    } else {
        recording::end_lanes(process, None);
    }
    process.finish();
    if !HAS_REGIONS.load(Ordering::Relaxed) {
        remove_file(process);
    }
}
