//! Knows the hidden helpers, on which LLVM's runtime runs `target nowait` regions.
//!
//! A thread of the runtime's own makes them a parallel region that lasts until the program ends.
//! That region is not recorded. Each task on a helper is, as if it were a region of its own.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_trace::Member;

use super::events::{begin_outside_task, expect_helpers, follow, has_helpers, is_runtime_code};
use crate::fault::{self, Place};
use crate::lanes::threads::has_lane;
use crate::lifecycle::alone;
use crate::storage::process;

/// `ompt_get_task_info`. It takes how many parents up to look, and fills in what is not null.
type TaskInfo = unsafe extern "C" fn(c_int, usize, *mut usize, usize, usize, usize) -> c_int;

static TASK_INFO: AtomicUsize = AtomicUsize::new(0);
/// The task that began the helpers' region, or 0.
static PARENT: AtomicUsize = AtomicUsize::new(0);
/// How many threads are in a call that may start the helpers.
static STARTERS: AtomicUsize = AtomicUsize::new(0);
/// Where the latest task that may go to a helper was created. A helper is not told.
static CREATOR: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static IS_RESTING: Cell<bool> = const { Cell::new(false) };
}

/// # Safety
/// `task_info` is null, or `ompt_get_task_info` of the runtime that has just started.
pub unsafe fn start(task_info: usize) {
    PARENT.store(0, Ordering::Relaxed);
    TASK_INFO.store(task_info, Ordering::Relaxed);
}

/// Whether this thread is a helper between two tasks. Nothing that it does then is recorded.
#[inline]
pub fn is_resting() -> bool {
    has_helpers() && IS_RESTING.get()
}

/// `call` returns only once the helpers run, if the runtime has any.
pub fn may_start_during(call: impl FnOnce() -> usize) -> usize {
    expect_helpers();
    STARTERS.fetch_add(1, Ordering::Relaxed);
    let result = call();
    STARTERS.fetch_sub(1, Ordering::Relaxed);
    result
}

/// Returns whether the region that the task `parent` begins is the helpers'. That one is begun by
/// the runtime itself, on a new thread.
pub fn note_region(parent: usize, caller: usize) -> bool {
    let is_expected = STARTERS.load(Ordering::Relaxed) > 0 && PARENT.load(Ordering::Relaxed) == 0;
    let is_of_helpers = is_expected && is_runtime_code(caller) && !has_lane();
    if is_of_helpers {
        alone::note_region();
        PARENT.store(parent, Ordering::Relaxed);
        become_helper();
    }
    is_of_helpers
}

/// Returns whether the region that this thread has just entered is the helpers'.
///
/// # Safety
/// The caller is a callback of the runtime.
pub unsafe fn note_member() -> bool {
    let of_helpers = PARENT.load(Ordering::Relaxed);
    if of_helpers == 0 {
        return false;
    }
    let mut parent = 0;
    let task_info = TASK_INFO.load(Ordering::Relaxed);
    // SAFETY: the promises of the caller and of `start`. The one pointer is to a pointer's room.
    unsafe {
        if let Some(task_info) = std::mem::transmute::<usize, Option<TaskInfo>>(task_info) {
            task_info(1, 0, &raw mut parent, 0, 0, 0);
        }
    }
    if parent == of_helpers {
        become_helper();
    }
    parent == of_helpers
}

/// Helpers spin while they start, which must not pass for the work of threads outside OpenMP.
fn become_helper() {
    IS_RESTING.set(true);
    if let Some(process) = process::running() {
        fault::guard(Place::NewThread, || process.threads().add_this_thread());
    }
}

#[inline]
pub fn note_untied_task(creator: usize) {
    if has_helpers() {
        CREATOR.store(creator, Ordering::Relaxed);
    }
}

pub fn begin_task() {
    IS_RESTING.set(false);
    // Its lane will count it from now on.
    if let Some(process) = process::running().filter(|_| !has_lane()) {
        fault::guard(Place::NewThread, || process.threads().end_this_thread());
    }
    begin_outside_task(CREATOR.load(Ordering::Relaxed));
}

pub fn end_task() {
    follow(Member::arrive);
    IS_RESTING.set(true);
}
