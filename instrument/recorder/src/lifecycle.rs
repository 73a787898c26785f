//! `MPI_Init` and `MPI_Finalize`.

use std::cell::Cell;
use std::ffi::c_int;
use std::fs;
use std::io::ErrorKind;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use critpath_interface::{SUCCESS, Session, Settings, Task};
use critpath_trace::native::{FileHeader, HEADER_BYTES, Record, Run, State, hash, rank_file_name};

use crate::arguments::Arguments;
use crate::clock::{self, Clock};
use crate::clock_sync::Comparison;
use crate::process::{self, Mode, Process, lock};
use crate::roll_call::RollCall;
use crate::storage::RankFile;
use crate::{alone, lane, loader, query, shared};

const SECOND_JOB: &str =
    "the command started more than one MPI job, and only the first is recorded";

static COMPARISON: Mutex<Option<Comparison>> = Mutex::new(None);
static OTHER_CPU_AT_START: AtomicU64 = AtomicU64::new(0);

/// A call of `MPI_Finalize` that has yet to be written.
#[derive(Clone, Copy)]
struct Finalizing {
    site: u32,
    entry: u64,
    /// Whether recording was on.
    mode: Mode,
}

thread_local! {
    static FINALIZING: Cell<Option<Finalizing>> = const { Cell::new(None) };
}

pub fn init(arguments: &Arguments) -> c_int {
    static ENTERED: AtomicBool = AtomicBool::new(false);
    let session = (!ENTERED.swap(true, Ordering::Relaxed) && query::identify_mpi())
        .then(loader::session)
        .flatten();
    let Some((settings, session)) =
        session.and_then(|session| Some((session.settings()?, session)))
    else {
        return arguments.forward();
    };
    if let Some(process) = alone::own_process() {
        return alone::init_mpi(process, arguments);
    }
    let (clock, task) = (Clock::new(), Task::of_this_process());
    let job = task
        .as_ref()
        .and_then(|task| Some((hash(0, task.job.as_ref()?.as_bytes()), task.rank)));
    let call = job.and_then(|(job, rank)| {
        RollCall::answer(&session, format!("start-{job:x}"), rank, clock.identity())
    });
    let first_calibration = clock.calibration();
    let code = arguments.forward();
    if code != SUCCESS || !query::has_started() {
        return code;
    }
    let started = clock.calibration();
    let Some(header) = claim_trace(
        &session,
        &settings,
        task.as_ref(),
        job.map_or(0, |(job, _)| job),
    ) else {
        return code;
    };

    let owner = session.agree(
        &format!("clock-{:x}", clock.identity()),
        &header.rank.to_string(),
    );
    let owner = owner
        .and_then(|owner| owner.parse().ok())
        .unwrap_or(header.rank);
    // The other ranks count on this one, even if it cannot write.
    let comparison = call.and_then(|call| Comparison::begin(&call, &session, clock, owner));
    let process = create_file(&session, &settings, header)
        .map(|file| Process::start(session, settings, clock, file));
    let offset = comparison.as_ref().and_then(Comparison::at_start);
    *lock(&COMPARISON) = comparison;
    follow_mpi();
    process.inspect(|process| {
        start_recording(
            process,
            &Vec::from_iter([first_calibration, started].into_iter().chain(offset)),
            owner,
        )
    });
    code
}

pub fn follow_mpi() {
    query::call_at_finalize(end);
    if query::allows_concurrent_calls() {
        shared::start_locking();
    }
}

/// `owner` is the rank whose clock this one shares.
pub fn start_recording(process: &Process, of_clock: &[Record], owner: u32) {
    let (host, command, has_cpu_times) = (
        clock::host_name(),
        command_line(),
        process.settings.cpu_time,
    );
    let own = [
        Record::Process {
            host,
            command,
            cores: allowed_cores(),
            has_cpu_times,
        },
        Record::ClockOwner { rank: owner },
    ];
    own.iter()
        .chain(of_clock)
        .for_each(|record| process.define(record));
    loader::modules::report_to(&process.session);
    // SAFETY: the handler only stores to an atomic.
    unsafe { libc::pthread_atfork(None, None, Some(stop_in_child)) };
    // Without this, a process that is killed soon may have too short a reading of its clock's rate.
    process.define(&process.clock.calibration());
    lane::begin(process);
    OTHER_CPU_AT_START.store(clock::uncounted_cpu_time(), Ordering::Relaxed);
    process.set_mode(crate::stretch::plan(process));
}

/// Ends the trace with a call that began at `site`.
pub fn end_at(process: &Process, entry: u64, site: Option<u32>) {
    FINALIZING.set(site.map(|site| Finalizing {
        site,
        entry,
        mode: process.mode(),
    }));
    finish();
}

/// `MPI_Finalize` first runs the delete callbacks of `MPI_COMM_SELF`, in which a program may still communicate.
/// Those calls are recorded, and those of another tool's `MPI_Finalize` are not.
pub fn finalize(arguments: &Arguments) -> c_int {
    static ENTERED: AtomicBool = AtomicBool::new(false);
    let Some(process) = process::running().filter(|_| !ENTERED.swap(true, Ordering::Relaxed))
    else {
        return arguments.forward();
    };
    let (entry, mode) = (process.clock.now(), process.mode());
    process.set_mode(Mode::Aside);
    let site = lane::with(process, entry, |lane| {
        lane.begin_finalize(process, arguments, entry)
    });
    FINALIZING.set(site.map(|site| Finalizing { site, entry, mode }));
    query::call_at_finalize(resume);
    let code = arguments.forward();
    finish();
    code
}

extern "C" fn resume() -> c_int {
    process::get()
        .zip(FINALIZING.get())
        .map(|(process, finalizing)| process.set_mode(finalizing.mode));
    SUCCESS
}

/// The last callback. The trace is whole before MPI shuts down, which may hang or be killed.
extern "C" fn end() -> c_int {
    let is_whole = write_finalize();
    // A forked child has the parent's state, and not its connections.
    let comparison = lock(&COMPARISON)
        .take()
        .filter(|_| !IS_CHILD.load(Ordering::Relaxed));
    let offset = comparison.and_then(Comparison::at_end);
    if let Some(process) = process::get().filter(|_| is_whole) {
        offset.inspect(|offset| process.define(offset));
        process.finish();
    }
    SUCCESS
}

/// For an MPI that ran no callback.
fn finish() {
    process::get()
        .filter(|_| write_finalize())
        .inspect(|process| process.finish());
}

/// Returns whether it was still to be written, and could be.
fn write_finalize() -> bool {
    let Some((process, Finalizing { site, entry, .. })) = process::get().zip(FINALIZING.take())
    else {
        return false;
    };
    process.set_mode(Mode::Aside);
    let is_whole = process.can_write()
        && lane::with(process, entry, |lane| lane.write_finalize(site, entry)).is_some();
    if is_whole {
        let cpu =
            clock::uncounted_cpu_time().saturating_sub(OTHER_CPU_AT_START.load(Ordering::Relaxed));
        process.define(&Record::OtherThreads { cpu });
    }
    is_whole
}

static IS_CHILD: AtomicBool = AtomicBool::new(false);

/// A child shares the mappings of its parent, and must not write to them.
extern "C" fn stop_in_child() {
    IS_CHILD.store(true, Ordering::Relaxed);
    process::get().map(|process| process.set_mode(Mode::Stopped));
}

/// The header of this rank's file, if its job is the one to be recorded. All ranks of a job decide alike.
fn claim_trace(
    session: &Session,
    settings: &Settings,
    task: Option<&Task>,
    job: u64,
) -> Option<FileHeader> {
    let (rank, ranks) = (
        query::rank(query::world()) as u32,
        query::size(query::world()) as u32,
    );
    let run = hash(
        settings.run,
        &[job, ranks.into()].map(u64::to_le_bytes).concat(),
    );
    let refusal = match task.and_then(|task| task.tasks) {
        Some(tasks @ 2..) if ranks == 1 => format!(
            "the launcher started {tasks} processes, but each runs alone as rank 0 of 1, so nothing is recorded. \
             Start the program with the launcher of the MPI that it was built with, or give srun that MPI's --mpi="
        ),
        _ if session
            .agree("job", &run.to_string())
            .is_some_and(|first| first != run.to_string()) =>
        {
            SECOND_JOB.into()
        }
        _ => {
            return Some(FileHeader {
                state: State::Recording,
                rank,
                ranks,
                run,
                length: HEADER_BYTES as u64,
            });
        }
    };
    session.warn(&refusal, rank == 0);
    None
}

fn create_file(session: &Session, settings: &Settings, header: FileHeader) -> Option<RankFile> {
    // On a host with a disk of its own, nobody has made the folder.
    let _ = fs::create_dir_all(&settings.trace_folder);
    let file = RankFile::create(
        &settings.trace_folder.join(rank_file_name(header.rank)),
        header,
    );
    let complain = |error: &std::io::Error| match error.kind() {
        ErrorKind::AlreadyExists => session.warn(SECOND_JOB, header.rank == 0),
        _ => process::warn_of_write_error(session, settings, header.rank, error),
    };
    file.inspect_err(complain).ok()
}

fn command_line() -> String {
    const LONGEST: usize = 1000;
    let words = fs::read("/proc/self/cmdline").unwrap_or_default();
    String::from_utf8_lossy(&words[..words.len().min(LONGEST)])
        .trim_end_matches('\0')
        .replace('\0', " ")
}

fn allowed_cores() -> Vec<Run> {
    let mut mask = [0_u64; 128];
    // SAFETY: the size is that of the mask.
    unsafe { libc::sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr().cast()) };
    Run::cover(
        (0..64 * mask.len() as u32)
            .filter(|core| mask[*core as usize / 64] >> (core % 64) & 1 == 1),
    )
}
