//! Stubs for the entry points of GCC's OpenMP runtime, which has no interface for tools.

use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_trace::{Member, Teamwork};

use super::{begin, follow, fork, resume, signal, wait};
use crate::loader::Stub;
use crate::stubs::return_slot;

/// No entry point has more arguments, and all are integers or pointers. Those that one lacks are passed on unread.
type Words = [usize; 11];
type Body = unsafe extern "C-unwind" fn(usize);

/// Stand for the addresses of the locks that have none.
const UNNAMED_CRITICAL: usize = 4;
const ATOMIC: usize = 8;
/// Turns are passed on, and not held.
const ORDERED: usize = 0;

struct Invocation {
    target: usize,
    arguments: Words,
    caller: usize,
}

impl Invocation {
    #[inline(always)]
    fn forward(&self) -> usize {
        type W = usize;
        let [a, b, c, d, e, f, g, h, i, j, k] = self.arguments;
        // SAFETY: the target is the entry point that the program called with these arguments.
        unsafe {
            let target: unsafe extern "C-unwind" fn(W, W, W, W, W, W, W, W, W, W, W) -> W =
                std::mem::transmute(self.target);
            target(a, b, c, d, e, f, g, h, i, j, k)
        }
    }

    fn waits(&self, kind: Teamwork, lock: usize) -> usize {
        let has_begun = wait(kind, self.caller, lock);
        let result = self.forward();
        has_begun.then(resume);
        result
    }

    fn releases(&self, lock: usize) -> usize {
        signal(Teamwork::Release, self.caller, lock);
        self.forward()
    }

    /// The first two arguments are the region's function and its data.
    fn parallel(mut self, has_reductions: bool) -> usize {
        let [body, data, ..] = self.arguments;
        // SAFETY: with reductions, the runtime reads a pointer at the start of the data.
        let reductions = if has_reductions {
            unsafe { *(data as *const usize) }
        } else {
            0
        };
        let region = Region {
            reductions,
            body,
            data,
        };
        self.arguments[..2]
            .copy_from_slice(&[run_part as Body as usize, &raw const region as usize]);
        // The call may be a jump, which leaves no caller. A site is named after the instruction before its address.
        fork(body + 1);
        let result = self.forward();
        follow(Member::join);
        result
    }

    /// The runtime writes into a task's data, so only the function is replaced.
    fn with_watched_tasks(mut self) -> Self {
        self.arguments[0] = watched(self.arguments[0]);
        self
    }
}

#[repr(C)]
struct Region {
    reductions: usize,
    body: usize,
    data: usize,
}

unsafe extern "C-unwind" fn run_part(team: usize) {
    // SAFETY: `parallel` passed its region, which outlives the team, and which holds the program's function and data.
    let Region { body, data, .. } = unsafe { &*(team as *const Region) };
    begin(team);
    // SAFETY: as above.
    unsafe { std::mem::transmute::<usize, Body>(*body)(*data) };
    follow(Member::arrive);
}

const MOST_TASK_FUNCTIONS: usize = 1024;
static TASK_FUNCTIONS: [AtomicUsize; MOST_TASK_FUNCTIONS] =
    [const { AtomicUsize::new(0) }; MOST_TASK_FUNCTIONS];

#[inline(never)]
unsafe fn run_task(slot: usize, data: usize) {
    follow(Member::begin_task);
    // SAFETY: the slot holds the function that the program gave with this data.
    unsafe {
        std::mem::transmute::<usize, Body>(TASK_FUNCTIONS[slot].load(Ordering::Acquire))(data)
    };
    follow(Member::end_task);
}

/// A function that runs `body` as a task. With no slot left it is `body` itself, whose time then passes for waiting.
fn watched(body: usize) -> usize {
    unsafe extern "C-unwind" fn runner<const ROW: usize, const COLUMN: usize>(data: usize) {
        // SAFETY: this runner was handed out for this slot.
        unsafe { run_task(32 * ROW + COLUMN, data) }
    }
    macro_rules! square {
        ($($index:literal)*) => { square!([$($index)*] $($index)*) };
        ($columns:tt $($row:literal)*) => { [$(square!(@ $row $columns)),*] };
        (@ $row:literal [$($column:literal)*]) => { [$(runner::<$row, $column>),*] };
    }
    static RUNNERS: [[Body; 32]; 32] = square!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31);
    let holds = |&slot: &usize| {
        let own = &TASK_FUNCTIONS[slot];
        own.load(Ordering::Acquire) == body
            || own
                .compare_exchange(0, body, Ordering::AcqRel, Ordering::Acquire)
                .map_or_else(|other| other == body, |_| true)
    };
    let mut slots = (0..MOST_TASK_FUNCTIONS).map(|step| (body / 16 + step) % MOST_TASK_FUNCTIONS);
    slots
        .find(holds)
        .map_or(body, |slot| RUNNERS[slot / 32][slot % 32] as usize)
}

macro_rules! stubs {
    ($call:ident; $($($name:ident)* => $action:expr;)*) => {
        vec![$($({
            static TARGET: AtomicUsize = AtomicUsize::new(0);
            type W = usize;
            #[allow(clippy::too_many_arguments)]
            unsafe extern "C-unwind" fn stub(a: W, b: W, c: W, d: W, e: W, f: W, g: W, h: W, i: W, j: W, k: W) -> W {
                // SAFETY: the slot holds this function's return address.
                let (target, caller) = (TARGET.load(Ordering::Acquire), unsafe { *return_slot() });
                let $call = Invocation { target, arguments: [a, b, c, d, e, f, g, h, i, j, k], caller };
                $action
            }
            Stub { symbol: stringify!($name), is_for_tool: false, address: stub as *const () as usize, target: &TARGET }
        },)*)*]
    };
}

pub fn stubs() -> Vec<Stub> {
    use Teamwork::{Barrier, Lock, Release, Spawn, Tasks};
    stubs! { call;
        GOMP_parallel GOMP_parallel_sections GOMP_parallel_loop_static GOMP_parallel_loop_dynamic GOMP_parallel_loop_guided
        GOMP_parallel_loop_runtime GOMP_parallel_loop_nonmonotonic_dynamic GOMP_parallel_loop_nonmonotonic_guided
        GOMP_parallel_loop_nonmonotonic_runtime GOMP_parallel_loop_maybe_nonmonotonic_runtime => call.parallel(false);
        GOMP_parallel_reductions => call.parallel(true);
        GOMP_barrier GOMP_barrier_cancel GOMP_loop_end GOMP_loop_end_cancel GOMP_sections_end GOMP_sections_end_cancel
        GOMP_single_copy_start GOMP_single_copy_end GOMP_workshare_task_reduction_unregister => call.waits(Barrier, 0);
        GOMP_critical_start => call.waits(Lock, UNNAMED_CRITICAL);
        GOMP_critical_end => call.releases(UNNAMED_CRITICAL);
        GOMP_atomic_start => call.waits(Lock, ATOMIC);
        GOMP_atomic_end => call.releases(ATOMIC);
        GOMP_critical_name_start omp_set_lock omp_set_lock_ omp_set_nest_lock omp_set_nest_lock_ => call.waits(Lock, call.arguments[0]);
        GOMP_critical_name_end omp_unset_lock omp_unset_lock_ omp_unset_nest_lock omp_unset_nest_lock_ => call.releases(call.arguments[0]);
        GOMP_ordered_start GOMP_doacross_wait GOMP_doacross_ull_wait => call.waits(Lock, ORDERED);
        GOMP_doacross_post GOMP_doacross_ull_post => call.releases(ORDERED);
        // The turn passes on when a thread asks for its next chunk.
        GOMP_loop_ordered_static_next GOMP_loop_ordered_dynamic_next GOMP_loop_ordered_guided_next GOMP_loop_ordered_runtime_next
        GOMP_loop_ull_ordered_static_next GOMP_loop_ull_ordered_dynamic_next GOMP_loop_ull_ordered_guided_next
        GOMP_loop_ull_ordered_runtime_next => {
            signal(Release, call.caller, ORDERED);
            call.waits(Lock, ORDERED)
        };
        GOMP_task => {
            signal(Spawn, call.caller, 0);
            call.with_watched_tasks().forward()
        };
        GOMP_taskloop GOMP_taskloop_ull => call.with_watched_tasks().waits(Tasks, 0);
        GOMP_taskwait GOMP_taskwait_depend GOMP_taskgroup_end => call.waits(Tasks, 0);
    }
}
