//! Records a program with OpenMP and no MPI, as one rank.
//!
//! It may only be a helper in a script that starts an MPI job. So it writes into the session's folder, and `record`
//! keeps the file only if the job left no other.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};

use critpath_interface::{SUCCESS, Task};
use critpath_trace::native::{FileHeader, HEADER_BYTES, PROGRAM_END, State, hash};

use crate::arguments::Arguments;
use crate::clock::Clock;
use crate::process::{self, Mode, Process};
use crate::storage::RankFile;
use crate::{lane, lifecycle, loader, query};

static IS_ALONE: AtomicBool = AtomicBool::new(false);
static HAS_REGIONS: AtomicBool = AtomicBool::new(false);

fn file_name() -> String {
    format!("alone-{}", std::process::id())
}

/// Does nothing in a process that has MPI, or is one of several that a launcher started.
pub fn start() {
    static HAS_TRIED: AtomicBool = AtomicBool::new(false);
    if HAS_TRIED.swap(true, Ordering::Relaxed) || loader::has_mpi() {
        return;
    }
    let session = loader::session()
        .filter(|_| Task::of_this_process().is_none_or(|task| task.tasks == Some(1)));
    let Some((settings, session)) =
        session.and_then(|session| Some((session.settings()?, session)))
    else {
        return;
    };
    let (clock, run) = (Clock::new(), hash(settings.run, file_name().as_bytes()));
    let header = FileHeader {
        state: State::Recording,
        rank: 0,
        ranks: 1,
        run,
        length: HEADER_BYTES as u64,
    };
    let first_calibration = clock.calibration();
    let Ok(file) = RankFile::create(&session.folder().join(file_name()), header) else {
        return;
    };
    let process = Process::start(session, settings, clock, file);
    IS_ALONE.store(true, Ordering::Relaxed);
    loader::watch();
    // SAFETY: `end` may run at any exit.
    unsafe { libc::atexit(end) };
    lifecycle::start_recording(process, &[first_calibration], 0);
}

#[inline]
pub fn note_region() {
    if !HAS_REGIONS.load(Ordering::Relaxed) && !HAS_REGIONS.swap(true, Ordering::Relaxed) {
        // An interpreter may have loaded the runtime long after its start.
        start();
        if let Some(process) = own_process() {
            process.session.claim_for_lone_process(&file_name());
        }
    }
}

pub fn own_process() -> Option<&'static Process> {
    process::get().filter(|_| IS_ALONE.load(Ordering::Relaxed))
}

/// The program has loaded an MPI after all, and starts it.
pub fn init_mpi(process: &Process, arguments: &Arguments) -> c_int {
    let code = arguments.forward();
    if code == SUCCESS && query::has_started() && query::size(query::world()) == 1 {
        note_region();
        lifecycle::follow_mpi();
        process.set_mode(if crate::stretch::is_outside() {
            Mode::SwitchedOff
        } else {
            Mode::Recording
        });
    } else if process.set_mode(Mode::Stopped) {
        let cause = "the program used OpenMP before it loaded MPI, under a launcher that critpath does not know. It runs on unrecorded";
        process.session.warn(cause, true);
    }
    code
}

extern "C" fn end() {
    let Some(process) = own_process().filter(|process| process.can_write()) else {
        return;
    };
    let entry = process.clock.now();
    lifecycle::end_at(
        process,
        entry,
        lane::with(process, entry, |lane| {
            lane.begin_last_call(process, PROGRAM_END, entry)
        }),
    );
    if !HAS_REGIONS.load(Ordering::Relaxed) {
        let _ = std::fs::remove_file(process.session.folder().join(file_name()));
    }
}
