//! Stubs for the entry points of GCC's OpenMP runtime, which has no interface for tools.
//!
//! The arguments are those of `libgomp_g.h`, and all are integers or pointers. Where later versions
//! of GCC have added some, the runtime reads those only if a flag says that they were passed.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use critpath_trace::{Member, Teamwork};

use super::events::{begin, follow, fork, resume, signal, wait};
use super::tasks::{Body, watched};
use crate::code::redirect::Stub;
use crate::fault::{self, Place};
use crate::storage::process;
use crate::system::return_place::{ReturnPlace, entrance_of};

/// Stand for the addresses of the locks that have none.
const UNNAMED_CRITICAL: usize = 4;
const ATOMIC: usize = 8;
/// Turns are passed on, and not held.
const ORDERED: usize = 0;

/// A call of the runtime, which `forward` makes with the `arguments` that it is given.
struct Invocation<const N: usize, F> {
    arguments: [usize; N],
    caller: usize,
    forward: F,
}

impl<const N: usize, F: FnOnce([usize; N]) -> usize> Invocation<N, F> {
    #[inline(always)]
    fn run(self) -> usize {
        (self.forward)(self.arguments)
    }

    fn waits(self, kind: Teamwork, lock: usize) -> usize {
        let has_begun = wait(kind, self.caller, lock);
        let result = self.run();
        if has_begun {
            resume();
        }
        result
    }

    fn signals(self, kind: Teamwork, lock: usize) -> Self {
        signal(kind, self.caller, lock);
        self
    }

    /// The first two arguments are the region's function and its data.
    fn parallel(mut self, reductions: usize) -> usize {
        let region = Region {
            reductions,
            body: self.arguments[0],
            data: self.arguments[1],
        };
        self.arguments[0] = run_part as Body as usize;
        self.arguments[1] = &raw const region as usize;
        // The call may be a jump, which leaves no caller. A site is named after the instruction
        // before its address.
        fork(region.body + 1);
        let result = self.run();
        follow(Member::join);
        result
    }

    /// The first argument is the function of one or more tasks.
    fn with_watched_tasks(mut self) -> Self {
        self.arguments[0] = watched(self.arguments[0]);
        self
    }
}

#[repr(C)]
struct Region {
    /// With task reductions, the runtime reads a pointer at the start of a region's data.
    reductions: usize,
    body: usize,
    data: usize,
}

#[unsafe(link_section = "critpath_runners")]
unsafe extern "C-unwind" fn run_part(team: usize) {
    // SAFETY: `parallel` passed its region, which lives until the whole team has returned.
    let region = unsafe { &*(team as *const Region) };
    begin(team);
    // SAFETY: these are the function and the data that the program gave the runtime.
    unsafe { std::mem::transmute::<usize, Body>(region.body)(region.data) };
    follow(Member::arrive);
}

/// The wait of a doacross loop takes an argument for each loop of the nest. So many travel in
/// registers on both processors, and a stub can pass those on without knowing their number.
const DEEPEST_DOACROSS: u32 = 6;
static HAS_DEEP_DOACROSS: AtomicBool = AtomicBool::new(false);

/// Every thread starts a loop before it waits in it.
fn note_doacross(depth: usize) {
    if depth as u32 > DEEPEST_DOACROSS && !HAS_DEEP_DOACROSS.load(Ordering::Relaxed) {
        HAS_DEEP_DOACROSS.store(true, Ordering::Relaxed);
        let text = format!(
            "An `ordered(n)` loop nests more than {DEEPEST_DOACROSS} deep. From then on, the \
             waits at `ordered depend(sink)` count as work."
        );
        if let Some(process) = process::running() {
            fault::guard(Place::OpenMp, || process.definitions().warn(&text));
        }
    }
}

#[cfg(target_arch = "x86_64")]
macro_rules! bypass_if_deep {
    () => {
        "cmp byte ptr [rip + {is_deep}], 0; je 2f; jmp qword ptr [rip + {target}]; 2:"
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! bypass_if_deep {
    () => {
        "adrp x16, {is_deep}; ldrb w16, [x16, :lo12:{is_deep}]; cbz w16, 2f
         adrp x16, {target}; ldr x16, [x16, :lo12:{target}]; br x16; 2:"
    };
}

/// Once the program has a deep nest, calls go straight on, with their arguments where they are.
macro_rules! doacross_wait {
    ($name:ident) => {{
        type W = usize;
        static TARGET: AtomicUsize = AtomicUsize::new(0);

        unsafe extern "C-unwind" fn stub(a: W, b: W, c: W, d: W, e: W, f: W, at: f64, stack: f64) {
            let forward = |[a, b, c, d, e, f]: [W; 6]| {
                // SAFETY: the stub is reached only once it is aimed at this variadic function. No
                // nest is deeper than these arguments, and it does not read those beyond its own.
                unsafe {
                    let target: unsafe extern "C-unwind" fn(W, ...) =
                        std::mem::transmute(TARGET.load(Ordering::Acquire));
                    target(a, b, c, d, e, f);
                }
                0
            };
            let caller = ReturnPlace::new(at, stack).address;
            let arguments = [a, b, c, d, e, f];
            Invocation { arguments, caller, forward }.waits(Teamwork::Lock, ORDERED);
        }

        // SAFETY: it changes only registers that a callee may, and leaves the stack as it is.
        #[unsafe(naked)]
        unsafe extern "C" fn entrance() {
            std::arch::naked_asm!(
                bypass_if_deep!(),
                crate::system::return_place::pass_return_place!(),
                is_deep = sym HAS_DEEP_DOACROSS,
                target = sym TARGET,
                stub = sym stub,
            )
        }

        // SAFETY: either way from the entrance leads to the target, with all of the arguments.
        unsafe { Stub::new(stringify!($name), entrance as *const () as usize, &TARGET) }
    }};
}

macro_rules! stub {
    ($call:ident, $name:ident, ($($argument:ident),*), $action:expr) => {{
        static TARGET: AtomicUsize = AtomicUsize::new(0);

        #[allow(clippy::too_many_arguments, unused_variables)]
        unsafe extern "C-unwind" fn stub($($argument: usize,)* at: f64, stack: f64) -> usize {
            let forward = |[$($argument),*]: [usize; _]| {
                // SAFETY: the stub is reached only once it is aimed at the function of its name,
                // and these are that function's arguments. If it returns nothing, or less than a
                // word, the rest of the register is passed back to a caller that ignores it.
                unsafe {
                    let target: unsafe extern "C-unwind" fn($($argument: usize),*) -> usize =
                        std::mem::transmute(TARGET.load(Ordering::Acquire));
                    target($($argument),*)
                }
            };
            let caller = ReturnPlace::new(at, stack).address;
            let $call = Invocation { arguments: [$($argument),*], caller, forward };
            $action
        }

        let entrance = entrance_of!(stub);
        // SAFETY: the table gives the function's arguments, and every action runs the call once.
        unsafe { Stub::new(stringify!($name), entrance, &TARGET) }
    }};
}

macro_rules! stubs {
    ($call:ident; $([$($name:ident)*] $arguments:tt => $action:expr;)*) => {
        vec![$($(stub!($call, $name, $arguments, $action),)*)*]
    };
}

pub fn stubs() -> Vec<Stub> {
    use Teamwork::{Barrier, Lock, Release, Spawn, Tasks};
    let mut all = stubs! { call;
        [GOMP_parallel] (body, data, threads, flags) => call.parallel(0);
        [GOMP_parallel_reductions] (body, data, threads, flags) => {
            // SAFETY: the runtime would read the same word of the program's data.
            call.parallel(unsafe { *(data as *const usize) })
        };
        [GOMP_parallel_sections] (body, data, threads, count, flags) => call.parallel(0);
        [
            GOMP_parallel_loop_static GOMP_parallel_loop_dynamic GOMP_parallel_loop_guided
            GOMP_parallel_loop_nonmonotonic_dynamic GOMP_parallel_loop_nonmonotonic_guided
        ] (body, data, threads, start, end, step, chunk, flags) => call.parallel(0);
        [
            GOMP_parallel_loop_runtime GOMP_parallel_loop_nonmonotonic_runtime
            GOMP_parallel_loop_maybe_nonmonotonic_runtime
        ] (body, data, threads, start, end, step, flags) => call.parallel(0);

        [
            GOMP_barrier GOMP_barrier_cancel GOMP_loop_end GOMP_loop_end_cancel GOMP_sections_end
            GOMP_sections_end_cancel GOMP_single_copy_start
        ] () => call.waits(Barrier, 0);
        [GOMP_single_copy_end GOMP_workshare_task_reduction_unregister] (value) => call.waits(Barrier, 0);

        [GOMP_critical_start] () => call.waits(Lock, UNNAMED_CRITICAL);
        [GOMP_critical_end] () => call.signals(Release, UNNAMED_CRITICAL).run();
        [GOMP_atomic_start] () => call.waits(Lock, ATOMIC);
        [GOMP_atomic_end] () => call.signals(Release, ATOMIC).run();
        [GOMP_critical_name_start omp_set_lock omp_set_lock_ omp_set_nest_lock omp_set_nest_lock_]
            (lock) => call.waits(Lock, lock);
        [GOMP_critical_name_end omp_unset_lock omp_unset_lock_ omp_unset_nest_lock omp_unset_nest_lock_]
            (lock) => call.signals(Release, lock).run();

        [GOMP_ordered_start] () => call.waits(Lock, ORDERED);
        // The turn passes on when a thread asks for its next chunk.
        [
            GOMP_loop_ordered_static_next GOMP_loop_ordered_dynamic_next
            GOMP_loop_ordered_guided_next GOMP_loop_ordered_runtime_next
            GOMP_loop_ull_ordered_static_next GOMP_loop_ull_ordered_dynamic_next
            GOMP_loop_ull_ordered_guided_next GOMP_loop_ull_ordered_runtime_next
        ] (start, end) => call.signals(Release, ORDERED).waits(Lock, ORDERED);
        [GOMP_doacross_post GOMP_doacross_ull_post] (counts) => call.signals(Release, ORDERED).run();
        [GOMP_loop_doacross_runtime_start GOMP_loop_ull_doacross_runtime_start]
            (depth, counts, start, end) => { note_doacross(depth); call.run() };
        [
            GOMP_loop_doacross_static_start GOMP_loop_doacross_dynamic_start
            GOMP_loop_doacross_guided_start GOMP_loop_ull_doacross_static_start
            GOMP_loop_ull_doacross_dynamic_start GOMP_loop_ull_doacross_guided_start
        ] (depth, counts, chunk, start, end) => { note_doacross(depth); call.run() };
        [GOMP_loop_doacross_start GOMP_loop_ull_doacross_start]
            (depth, counts, schedule, chunk, start, end, reductions, memory)
            => { note_doacross(depth); call.run() };

        [GOMP_task] (body, data, copy, size, alignment, is_deferred, flags, depend, priority, detach)
            => call.signals(Spawn, 0).with_watched_tasks().run();
        [GOMP_taskloop GOMP_taskloop_ull]
            (body, data, copy, size, alignment, flags, tasks, priority, start, end, step)
            => call.with_watched_tasks().waits(Tasks, 0);
        [GOMP_taskwait GOMP_taskgroup_end] () => call.waits(Tasks, 0);
        [GOMP_taskwait_depend] (depend) => call.waits(Tasks, 0);
    };
    all.push(doacross_wait!(GOMP_doacross_wait));
    all.push(doacross_wait!(GOMP_doacross_ull_wait));
    all
}
