//! What each of OMPT's callbacks means. The numbers are those of OpenMP 5.1, chapter 4.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use critpath_trace::{Member, Teamwork};

use super::events::{ORDERED, begin, follow, fork, fulfil, resume, signal, wait, warn};
use super::{helpers, kmp};
use crate::fault::{self, Place};

pub const PARALLEL_BEGIN: usize = 3;
pub const PARALLEL_END: usize = 4;
pub const TASK_CREATE: usize = 5;
pub const TASK_SCHEDULE: usize = 6;
pub const IMPLICIT_TASK: usize = 7;
pub const SYNC_REGION_WAIT: usize = 16;
pub const MUTEX_RELEASED: usize = 17;
pub const DEPENDENCES: usize = 18;
pub const MUTEX_ACQUIRE: usize = 26;
pub const MUTEX_ACQUIRED: usize = 27;
pub const NEST_LOCK: usize = 28;

/// `ompt_scope_endpoint_t`.
const BEGINS: u32 = 1;
/// `ompt_task_flag_t`.
const IS_INITIAL: usize = 1;
const IS_TASKWAIT: usize = 0x10;
const IS_UNDEFERRED: usize = 0x0800_0000;
const IS_UNTIED: usize = 0x1000_0000;
const IS_MERGEABLE: usize = 0x4000_0000;
/// `ompt_task_status_t`.
const YIELDS: u32 = 2;
const IS_FULFILLED_LATE: u32 = 6;
const SWITCHES: u32 = 7;
const TASKWAIT_ENDS: u32 = 8;
/// `ompt_sync_region_t`: a taskwait and a taskgroup.
const WAITS_FOR_TASKS: [u32; 2] = [5, 6];
/// `ompt_mutex_t`.
const ONLY_TRIES: [u32; 2] = [2, 4];
const IS_ORDERED: u32 = 7;
/// `ompt_dependence_type_t`.
const SINK: u32 = 6;

/// `ompt_dependence_t`.
#[repr(C)]
struct Dependence {
    variable: u64,
    kind: u32,
}

/// A thread has left one task to run another.
struct Switch {
    left: usize,
    entered: usize,
    /// The thread was a helper at rest.
    is_outside: bool,
}

thread_local! {
    static SWITCHES_MADE: ManuallyDrop<RefCell<Vec<Switch>>> =
        const { ManuallyDrop::new(RefCell::new(Vec::new())) };
}

/// # Safety
/// The runtime is calling back with these arguments.
#[inline(always)]
pub unsafe fn observe(event: usize, arguments: [usize; 6]) {
    if event != TASK_SCHEDULE && helpers::is_resting() {
        return;
    }
    match (event, arguments) {
        (PARALLEL_BEGIN, [parent, .., caller]) if !helpers::note_region(parent, caller) => {
            fork(caller);
        }
        (PARALLEL_END, _) => follow(Member::join),
        (IMPLICIT_TASK, [end, team, _, size, index, flags]) if end as u32 == BEGINS => {
            // Each member of `teams` has an initial task too. That of a program is number 1 of 1.
            let is_in_team = flags & IS_INITIAL == 0 || (index as u32) < size as u32;
            // SAFETY: the caller's promise.
            if is_in_team && !unsafe { helpers::note_member() } {
                begin(team);
            }
        }
        (SYNC_REGION_WAIT, [kind, end, _, _, caller, _]) if end as u32 == BEGINS => {
            if WAITS_FOR_TASKS.contains(&(kind as u32)) {
                wait(Teamwork::Tasks, caller, 0);
            } else {
                wait(Teamwork::Barrier, caller, 0);
            }
        }
        // The barrier that ends a region has no team left, and a worker reports its end only at
        // the next region.
        (SYNC_REGION_WAIT, [_, _, 1..=usize::MAX, ..]) | (MUTEX_ACQUIRED | NEST_LOCK, _) => {
            resume();
        }
        (MUTEX_ACQUIRE, [kind, _, _, lock, caller, _]) if !ONLY_TRIES.contains(&(kind as u32)) => {
            wait(Teamwork::Lock, caller, lock_of(kind, lock));
        }
        (MUTEX_RELEASED, [kind, lock, caller, ..]) => {
            signal(Teamwork::Release, caller, lock_of(kind, lock));
        }
        (TASK_CREATE, [.., flags, has_dependences, caller]) => {
            create_task(flags, has_dependences as u32 != 0, caller);
        }
        (TASK_SCHEDULE, [prior, status, next, ..]) => match status as u32 {
            TASKWAIT_ENDS => resume(),
            IS_FULFILLED_LATE => fulfil(0),
            status => _ = fault::guard(Place::OpenMp, || switch_task(prior, status, next)),
        },
        (DEPENDENCES, [_, list, count, ..]) if count as i32 > 0 => {
            // SAFETY: the runtime passes a list of so many.
            let kind = unsafe { (*(list as *const Dependence)).kind };
            if kind == SINK {
                end_doacross_wait();
            }
        }
        _ => {}
    }
}

/// Where stubs see a part of an ordered loop, both must mean the same lock.
fn lock_of(kind: usize, lock: usize) -> usize {
    if kind as u32 == IS_ORDERED && kmp::is_redirected() {
        ORDERED
    } else {
        lock
    }
}

/// A wait for dependences, at a taskwait or before an undeferred task, is reported as a task.
fn create_task(flags: usize, has_dependences: bool, caller: usize) {
    const AS_IN_OPENMP_5_0: usize = IS_UNDEFERRED | IS_MERGEABLE;
    if flags & IS_TASKWAIT != 0 {
        wait(Teamwork::Tasks, caller, 0);
        return;
    }
    if has_dependences && flags & AS_IN_OPENMP_5_0 == AS_IN_OPENMP_5_0 && !kmp::is_redirected() {
        warn(
            "This OpenMP runtime does not report the waits for dependences at a taskwait or \
             before an undeferred task, so they count as work. LLVM's does from version 13.",
        );
    }
    if flags & IS_UNTIED != 0 {
        helpers::note_untied_task(caller);
    }
    signal(Teamwork::Spawn, caller, 0);
}

/// A stub has begun this wait, unless the program reached the runtime past it.
fn end_doacross_wait() {
    let mut was_unseen = false;
    follow(|member, _| was_unseen = member.team_site().is_some() && member.open().is_none());
    if was_unseen {
        warn(
            "The waits at `ordered depend(sink)` count as work. They can be seen only where the \
             OpenMP runtime is a shared library.",
        );
    }
}

/// The runtime also reports the end of tasks that it has discarded, or that ran on another thread.
/// So only the way back from the latest switch ends a task.
fn switch_task(prior: usize, status: u32, next: usize) {
    SWITCHES_MADE.with(|made| {
        let Ok(mut made) = made.try_borrow_mut() else {
            return;
        };
        // The last part of an untied task may end without a word, and the thread be back already.
        let is_back = |last: &mut Switch| last.left == prior;
        if let Some(switch) = made.pop_if(is_back) {
            end_task(&switch);
        }
        if let Some(switch) = made.pop_if(|last| last.entered == prior && last.left == next) {
            end_task(&switch);
        } else if matches!(status, SWITCHES | YIELDS) && next != 0 && next != prior {
            let is_outside = helpers::is_resting();
            made.push(Switch {
                left: prior,
                entered: next,
                is_outside,
            });
            if is_outside {
                helpers::begin_task();
            } else {
                follow(Member::begin_task);
            }
        }
    });
}

fn end_task(switch: &Switch) {
    if switch.is_outside {
        helpers::end_task();
    } else {
        follow(Member::end_task);
    }
}
