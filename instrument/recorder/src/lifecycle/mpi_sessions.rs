//! MPI's sessions, which are independent of `MPI_Init` and `MPI_Finalize`. Only what a program does
//! between those two is recorded, so it is told when it may have done more.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::Relaxed};

use critpath_interface::SUCCESS;

use crate::fault::{self, Place};
use crate::mpi::arguments::Arguments;
use crate::mpi::dispatch;
use crate::storage::process::{self, Process};
use crate::storage::session;
use crate::system::stack::aside;

static OPEN: AtomicI32 = AtomicI32::new(0);
static WAS_OPENED_EARLY: AtomicBool = AtomicBool::new(false);
static HAS_WORLD_ENDED: AtomicBool = AtomicBool::new(false);

/// `MPI_Session_init`.
pub fn open(arguments: &Arguments) -> c_int {
    let code = dispatch::record(arguments);
    if code == SUCCESS {
        OPEN.fetch_add(1, Relaxed);
        aside(|| fault::guard(Place::AfterCall, explain_if_outside));
    }
    code
}

fn explain_if_outside() {
    match process::get() {
        None => {
            WAS_OPENED_EARLY.store(true, Relaxed);
            // It is given only if the job ends with no trace.
            if session::has_command() {
                session::explain(NEVER_STARTED);
            }
        }
        Some(process) if HAS_WORLD_ENDED.load(Relaxed) => session::warn(
            "the program opens an MPI session after MPI_Finalize, where the trace ends",
            process.rank == 0,
        ),
        Some(_) => {}
    }
}

const NEVER_STARTED: &str =
    "the program starts MPI with MPI_Session_init and never calls MPI_Init, which recording needs";

/// `MPI_Session_finalize`.
pub fn close(arguments: &Arguments) -> c_int {
    let code = dispatch::record(arguments);
    if code == SUCCESS {
        OPEN.fetch_sub(1, Relaxed);
    }
    code
}

pub fn warn_at_finalize(process: &Process) {
    HAS_WORLD_ENDED.store(true, Relaxed);
    if WAS_OPENED_EARLY.load(Relaxed) {
        process.definitions().warn(
            "The program opened an MPI session before MPI_Init, where the trace begins. What it \
             did until then is not recorded.",
        );
    }
    if OPEN.load(Relaxed) > 0 {
        process.definitions().warn(
            "The trace ends at MPI_Finalize while an MPI session is still open. What the program \
             did after that is not recorded.",
        );
    }
}
