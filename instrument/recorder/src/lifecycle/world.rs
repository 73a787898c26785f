//! `MPI_Init` and `MPI_Finalize`.
//!
//! Other ranks may count on this one to compare clocks. So that is a guarded step of its own, which
//! goes ahead even if the rank cannot record.

use std::cell::Cell;
use std::ffi::c_int;
use std::fs;
use std::io::ErrorKind;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use critpath_interface::{Mpi, SUCCESS, Session, Settings, Task};
use critpath_trace::native::{FileHeader, Record, hash, rank_file_name};

use super::clock_sync::Comparison;
use super::exchange::Connect;
use super::recording::{self, LastCall};
use super::rendezvous::Rendezvous;
use super::{alone, mpi_sessions};
use crate::code::bindings;
use crate::fault::{self, Place};
use crate::lanes::threads::{Newcomer, with_lane};
use crate::mpi::arguments::Arguments;
use crate::mpi::{call, objects, query};
use crate::storage::file::RankFile;
use crate::storage::process::{self, Process};
use crate::storage::status::{self, Mode};
use crate::storage::{session, store, stretch};
use crate::system::clock::Clock;
use crate::system::lock;
use crate::system::stack::aside;

const SECOND_JOB: &str =
    "the command started more than one MPI job, and only the first is recorded";

static COMPARISON: Mutex<Option<Comparison>> = Mutex::new(None);
static HAS_ENTERED_INIT: AtomicBool = AtomicBool::new(false);
static IS_FORKED_CHILD: AtomicBool = AtomicBool::new(false);

/// The MPI that the program is starting, and the way to send messages through it.
pub struct Library {
    pub mpi: Mpi,
    pub connect: Connect,
}

/// What is known before `MPI_Init`.
struct Plan {
    session: &'static Session,
    settings: Settings,
    connect: Connect,
    task: Option<Task>,
    /// A hash of its name, or 0.
    job: u64,
    clock: Clock,
    first_calibration: Record,
    rendezvous: Option<Rendezvous>,
}

/// A rank of the job that is to be recorded.
#[derive(Clone, Copy)]
struct Claim {
    header: FileHeader,
    /// The rank whose clock this one shares.
    owner: u32,
}

/// A call of `MPI_Finalize` that has yet to be written.
#[derive(Clone, Copy)]
struct Finalizing {
    /// `None` after a recorded stretch.
    call: Option<LastCall>,
    /// Whether recording was on.
    mode: Mode,
}

thread_local! {
    static FINALIZING: Cell<Option<Finalizing>> = const { Cell::new(None) };
}

pub fn has_entered_init() -> bool {
    HAS_ENTERED_INIT.load(Ordering::Relaxed)
}

pub fn init(arguments: &Arguments, find_library: fn() -> Option<Library>) -> c_int {
    // Another tool may pass the call on, and back to this recorder.
    let is_first = !HAS_ENTERED_INIT.swap(true, Ordering::Relaxed);
    let prepare = || fault::guard(Place::BeforeInit, || plan(find_library()?, arguments));
    let plan = is_first.then(prepare).flatten().flatten();
    let code = arguments.forward();
    if let Some(plan) = plan.filter(|_| code == SUCCESS) {
        match alone::own_process() {
            Some(process) => _ = fault::guard(Place::Start, || go_on_alone(process)),
            None => start(plan),
        }
    }
    code
}

fn plan(Library { mpi, connect }: Library, arguments: &Arguments) -> Option<Plan> {
    query::set_mpi(mpi);
    let task = Task::of_this_process();
    let settings = session::settings(task.as_ref())?;
    let session = session::get()?;
    aside(|| bindings::prepare(arguments.caller().address));
    let clock = Clock::new();
    let name = task.as_ref().and_then(|task| task.job.as_ref());
    let job = name.map(|name| hash(0, name.as_bytes()));
    let is_recorded = status::can_write() && alone::own_process().is_none();
    let rendezvous = match (job, &task) {
        (Some(job), Some(task)) if is_recorded => Rendezvous::answer(
            session,
            format!("start-{job:x}"),
            task.rank,
            clock.identity(),
        ),
        _ => None,
    };
    Some(Plan {
        session,
        settings,
        connect,
        task,
        job: job.unwrap_or(0),
        clock,
        first_calibration: clock.calibration(),
        rendezvous,
    })
}

fn start(plan: Plan) {
    let started = plan.clock.calibration();
    let claim = match fault::guard(Place::AfterInit, || claim_trace(&plan)) {
        Some(None) => return,
        claim => claim.flatten(),
    };
    // A file system may be slow, and the comparison ends in a barrier.
    let create = |claim| fault::guard(Place::Start, || create_file(&plan, claim));
    let file = claim.and_then(create).flatten();
    let offset = fault::guard(Place::AfterInit, || compare_clocks(&plan, claim));
    let (Some(claim), Some(file)) = (claim, file) else {
        return;
    };
    fault::guard(Place::Start, || {
        let process = Process::start(plan.settings, plan.clock, file);
        objects::start(process, query::allows_concurrent_calls());
        let mut of_clock = vec![plan.first_calibration, started];
        of_clock.extend(offset.flatten());
        recording::start(process, &of_clock, claim.owner);
    });
}

/// Returns this rank's offset, if it has measured one.
fn compare_clocks(plan: &Plan, claim: Option<Claim>) -> Option<Record> {
    watch_finalize_and_fork();
    let owner = claim.map_or(query::world_rank(), |claim| claim.owner);
    let comparison = Comparison::begin(plan.rendezvous.as_ref()?, plan.clock, owner, plan.connect)?;
    lock(&COMPARISON).insert(comparison).at_start()
}

fn watch_finalize_and_fork() {
    /// A child shares the mappings of its parent, and must not write to them.
    extern "C" fn in_child() {
        IS_FORKED_CHILD.store(true, Ordering::Relaxed);
        status::set_mode(Mode::Stopped);
        fault::forget();
    }
    query::call_at_finalize(end);
    // SAFETY: the handler only stores to atomics.
    unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
}

/// A program that was being recorded without MPI has loaded one after all, and started it.
fn go_on_alone(process: &'static Process) {
    if query::has_started() && query::world_size() == 1 {
        alone::note_region();
        watch_finalize_and_fork();
        objects::start(process, query::allows_concurrent_calls());
        status::set_mode(if stretch::is_awaited() {
            Mode::SwitchedOff
        } else {
            Mode::Recording
        });
    } else if status::set_mode(Mode::Stopped) {
        let cause = "the program used OpenMP before it loaded MPI, under a launcher that critpath \
                     does not know. It runs on unrecorded";
        session::warn(cause, true);
    }
}

/// `None` unless this rank's job is the one to be recorded. All ranks of a job decide alike.
fn claim_trace(plan: &Plan) -> Option<Claim> {
    if !query::has_started() {
        return None;
    }
    let rank = query::world_rank();
    let ranks = query::world_size();
    let job = [plan.job, ranks.into()].map(u64::to_le_bytes);
    let run = hash(plan.settings.run, job.as_flattened());
    if let (1, Some(tasks @ 2..)) = (ranks, plan.task.as_ref().and_then(|task| task.tasks)) {
        let cause = format!(
            "the launcher started {tasks} processes, but each runs alone as rank 0 of 1, so \
             nothing is recorded. Start the program with the launcher of the MPI that it was \
             built with, or give srun that MPI's --mpi="
        );
        session::warn(&cause, true);
        return None;
    }
    let first_run = plan.session.agree("job", &run.to_string());
    if first_run.is_some_and(|first| first != run.to_string()) {
        session::warn(SECOND_JOB, rank == 0);
        return None;
    }
    if !store::has_room(&plan.settings, ranks) {
        return None;
    }
    let clock = format!("clock-{:x}", plan.clock.identity());
    let owner = plan.session.agree(&clock, &rank.to_string());
    Some(Claim {
        header: FileHeader::new(rank, ranks, run),
        owner: owner.and_then(|it| it.parse().ok()).unwrap_or(rank),
    })
}

fn create_file(plan: &Plan, Claim { header, .. }: Claim) -> Option<RankFile> {
    if !status::can_write() {
        return None;
    }
    let folder = &plan.settings.trace_folder;
    // On a host with a disk of its own, nobody has made the folder.
    let _ = fs::create_dir_all(folder);
    let file = RankFile::create(&folder.join(rank_file_name(header.rank)), header);
    let complain = |error: &std::io::Error| match error.kind() {
        ErrorKind::AlreadyExists => session::warn(SECOND_JOB, header.rank == 0),
        _ => store::warn_of_write_error(folder, header.rank, error),
    };
    file.inspect_err(complain).ok()
}

/// `MPI_Finalize` first runs the delete callbacks of `MPI_COMM_SELF`, in which a program may still
/// communicate. Those calls are recorded, and those of another tool's `MPI_Finalize` are not.
pub fn finalize(arguments: &Arguments) -> c_int {
    static HAS_ENTERED: AtomicBool = AtomicBool::new(false);
    let is_followed = ![Mode::Aside, Mode::Stopped].contains(&status::mode());
    let process = process::get().filter(|_| is_followed);
    let Some(process) = process.filter(|_| !HAS_ENTERED.swap(true, Ordering::Relaxed)) else {
        fault::report();
        return arguments.forward();
    };
    fault::guard(Place::BeforeFinalize, || begin_finalize(process, arguments));
    let code = arguments.forward();
    // For an MPI that ran no callback.
    if fault::guard(Place::Finish, end_lanes) == Some(true) {
        fault::guard(Place::Finish, || process.finish());
    }
    fault::report();
    code
}

fn begin_finalize(process: &'static Process, arguments: &Arguments) {
    let entry = process.clock.now();
    let mode = status::mode();
    status::set_mode(Mode::Aside);
    mpi_sessions::warn_at_finalize(process);
    let mut call = None;
    if mode < Mode::Over {
        let begin = |lane: &mut _| call::begin(lane, arguments, entry);
        // Without a lane, the program is ending MPI from inside another call.
        let Some(site) = with_lane(process, Newcomer::StartAt(entry), begin) else {
            return;
        };
        call = Some(LastCall { site, entry });
    }
    FINALIZING.set(Some(Finalizing { call, mode }));
    query::call_at_finalize(resume);
}

/// The first callback.
extern "C" fn resume() -> c_int {
    if let Some(finalizing) = FINALIZING.get() {
        status::set_mode(finalizing.mode);
    }
    SUCCESS
}

/// The last callback. The trace is whole before MPI shuts down, which may hang or be killed.
extern "C" fn end() -> c_int {
    // A forked child has the parent's state, and not its connections.
    if IS_FORKED_CHILD.load(Ordering::Relaxed) {
        return SUCCESS;
    }
    let is_whole = fault::guard(Place::Finish, end_lanes) == Some(true);
    fault::guard(Place::Finish, || {
        let comparison = lock(&COMPARISON).take();
        let offset = comparison.and_then(Comparison::at_end);
        let Some(process) = process::get().filter(|_| is_whole) else {
            return;
        };
        if let Some(offset) = offset {
            process.define(&offset);
        }
        process.finish();
    });
    SUCCESS
}

/// Returns whether that was still to be done, and could be.
fn end_lanes() -> bool {
    let (Some(process), Some(finalizing)) = (process::get(), FINALIZING.take()) else {
        return false;
    };
    if status::can_write() {
        recording::end_lanes(process, finalizing.call);
    }
    status::can_write()
}
