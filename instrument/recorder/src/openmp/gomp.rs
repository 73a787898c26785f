//! Stubs for the entry points of GCC's OpenMP runtime, which has no interface for tools.
//!
//! The arguments are those of `libgomp_g.h`. Where later versions of GCC have added some, the
//! runtime reads those only if a flag says that they were passed.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use critpath_trace::{Member, Teamwork};

use super::events::{ORDERED, begin, follow, fork, fulfil, resume, wait, warn};
use super::invocation::{Invocation, stubs};
use super::tasks::{Body, watched};
use crate::code::redirect::Stub;
use crate::system::image::Image;
use crate::system::return_place::ReturnPlace;

/// Stand for the addresses of the locks that have none.
const UNNAMED_CRITICAL: usize = 4;
const ATOMIC: usize = 8;

/// From `gomp-constants.h`.
const TASK_DEPENDS: usize = 1 << 3;
const TASK_DETACHES: usize = 1 << 13;
const TARGET_NOWAIT: usize = 1;
const HOST_DEVICE: i32 = -2;
const CANCEL_PARALLEL: usize = 1;

static COUNT_DEVICES: Query = Query::new("omp_get_num_devices");
static ALLOWS_CANCELLATION: Query = Query::new("omp_get_cancellation");

/// A function of the runtime that takes nothing and returns an `int`.
struct Query {
    name: &'static str,
    address: AtomicUsize,
}

impl Query {
    const fn new(name: &'static str) -> Self {
        let address = AtomicUsize::new(0);
        Self { name, address }
    }

    fn find_in(&self, runtime: &Image) {
        let address = runtime.find(self.name).unwrap_or(0);
        self.address.store(address, Ordering::Release);
    }

    /// # Safety
    /// The caller is a stub of the runtime in which this was last looked up.
    unsafe fn ask(&self) -> Option<i32> {
        type Function = Option<unsafe extern "C" fn() -> i32>;
        let address = self.address.load(Ordering::Acquire);
        // SAFETY: it is null or the function of that name, whose type the standard gives. The
        // runtime is loaded, by the caller's promise.
        unsafe { std::mem::transmute::<usize, Function>(address).map(|function| function()) }
    }
}

impl<const N: usize, F: FnOnce([usize; N]) -> usize> Invocation<N, F> {
    /// The first two arguments are the region's function and its data.
    fn parallel(mut self, reductions: usize) -> usize {
        let region = Region {
            reductions,
            body: self.arguments[0],
            data: self.arguments[1],
        };
        self.arguments[0] = run_part as *const () as usize;
        self.arguments[1] = &raw const region as usize;
        // The call may be a jump, which leaves no caller. A site is named after the instruction
        // before its address.
        fork(region.body + 1);
        let result = self.run();
        follow(Member::join);
        result
    }

    /// The first argument is the function of one or more tasks, and the third is null or runs the
    /// constructors of their data.
    fn with_watched_tasks(mut self) -> Self {
        self.arguments[0] = watched(self.arguments[0]);
        if self.arguments[2] != 0 {
            self.arguments[2] = watched(self.arguments[2]);
        }
        self
    }

    /// The runtime runs a task at once if the program says so, or if many are queued. It then waits
    /// for the task's dependences before, and for its event after.
    fn task(self, flags: usize) -> usize {
        if flags & (TASK_DEPENDS | TASK_DETACHES) == 0 {
            self.signals(Teamwork::Spawn, 0).with_watched_tasks().run()
        } else {
            self.with_watched_tasks().waits(Teamwork::Spawn, 0)
        }
    }

    /// A target region that is deferred or has dependences is a task. The second argument is its
    /// function, by whose address the runtime finds a device's version of it.
    fn target(mut self, is_on_host: bool) -> usize {
        if is_on_host {
            self.arguments[1] = watched(self.arguments[1]);
            return self.waits(Teamwork::Spawn, 0);
        }
        warn(
            "GCC's runtime does not show when it runs a `target` region that has `nowait` or \
             `depend` and may go to a device. With `nowait` its time may count as waiting, and \
             without it the wait for its dependences counts as work.",
        );
        self.run()
    }

    /// The thread that runs a `single copyprivate` block gets null, and has met nobody.
    fn single_with_copy(self) -> usize {
        let has_begun = wait(Teamwork::Barrier, self.caller, 0);
        let data = self.run();
        if has_begun && data == 0 {
            follow(Member::resume_without_waiting);
        } else if has_begun {
            resume();
        }
        data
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
    // SAFETY: these are the function and the data that the program gave the runtime. It ignores
    // the second argument.
    unsafe { std::mem::transmute::<usize, Body>(region.body)(region.data, 0) };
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
        warn(
            "An `ordered(n)` loop nests more than 6 deep. From then on, the waits at \
             `ordered depend(sink)` count as work.",
        );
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

pub fn stubs(runtime: &Image) -> Vec<Stub> {
    use Teamwork::{Barrier, Lock, Release, Tasks};
    COUNT_DEVICES.find_in(runtime);
    ALLOWS_CANCELLATION.find_in(runtime);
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
            GOMP_sections_end_cancel
        ] () => call.waits(Barrier, 0);
        [GOMP_single_copy_start] () => call.single_with_copy();
        // To cancel a region frees the threads at its barrier, as the last arrival would.
        [GOMP_cancel] (construct, condition) => {
            let is_wanted = construct & CANCEL_PARALLEL != 0 && condition as u8 != 0;
            // SAFETY: this is a stub of that runtime.
            if is_wanted && unsafe { ALLOWS_CANCELLATION.ask() }.is_some_and(|allows| allows != 0) {
                call.signals(Barrier, 0).run()
            } else {
                call.run()
            }
        };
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
            => call.task(flags);
        [omp_fulfill_event omp_fulfill_event_] (event) => { fulfil(call.caller); call.run() };
        [GOMP_taskloop GOMP_taskloop_ull]
            (body, data, copy, size, alignment, flags, tasks, priority, start, end, step)
            => call.with_watched_tasks().waits(Tasks, 0);
        [GOMP_taskwait GOMP_taskgroup_end] () => call.waits(Tasks, 0);
        [GOMP_taskwait_depend] (depend) => call.waits(Tasks, 0);

        [GOMP_target_ext] (device, body, count, addresses, sizes, kinds, flags, depend, more) => {
            if flags & TARGET_NOWAIT == 0 && depend == 0 {
                return call.run();
            }
            // SAFETY: this is a stub of that runtime.
            call.target(device as i32 == HOST_DEVICE || unsafe { COUNT_DEVICES.ask() } == Some(0))
        };
        [GOMP_target_update_ext GOMP_target_enter_exit_data]
            (device, count, addresses, sizes, kinds, flags, depend)
            => if depend == 0 { call.run() } else { call.waits(Tasks, 0) };
    };
    all.push(doacross_wait!(GOMP_doacross_wait));
    all.push(doacross_wait!(GOMP_doacross_ull_wait));
    all
}
