//! Stacks of the recorder's own. The program's may have next to no room left, so the usual path
//! of a call takes a few hundred bytes of it, and everything rare runs on a spare stack.

use std::cell::Cell;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::signals::Blocked;
use super::{Uncancellable, checked, cpu_time, page_bytes};

/// As much as a thread usually has, because a handler of the program's may run here in place of
/// there. Only the pages that are touched take memory.
pub const STACK_BYTES: usize = 8 << 20;

/// The mappings of spare stacks that are not in use, or 0.
static SPARES: [AtomicUsize; 64] = [const { AtomicUsize::new(0) }; 64];

thread_local! {
    static IS_ASIDE: Cell<bool> = const { Cell::new(false) };
    static NANOS_ASIDE: Cell<u64> = const { Cell::new(0) };
}

/// A mapping of `STACK_BYTES`, above a page that stops an overflow. It is kept for the next user.
pub struct SpareStack {
    mapping: usize,
}

impl SpareStack {
    /// Takes no lock.
    pub fn take() -> Option<Self> {
        let mut kept = SPARES.iter().map(|spare| spare.swap(0, Ordering::Acquire));
        let mapping = kept.find(|&mapping| mapping != 0).or_else(map_stack)?;
        Some(Self { mapping })
    }

    pub fn lowest_address(&self) -> usize {
        self.mapping + page_bytes()
    }
}

fn map_stack() -> Option<usize> {
    let rights = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_STACK | libc::MAP_NORESERVE;
    let bytes = page_bytes() + STACK_BYTES;
    // SAFETY: the kernel chooses a free place, and the other calls stay within it.
    unsafe {
        let mapping = libc::syscall(libc::SYS_mmap, 0_usize, bytes, rights, flags, -1, 0_usize);
        let mapping = checked(mapping).ok()?;
        libc::syscall(libc::SYS_mprotect, mapping, page_bytes(), libc::PROT_NONE);
        libc::syscall(libc::SYS_madvise, mapping, bytes, libc::MADV_NOHUGEPAGE);
        Some(mapping)
    }
}

impl Drop for SpareStack {
    fn drop(&mut self) {
        let keeps = |spare: &AtomicUsize| {
            let exchange =
                spare.compare_exchange(0, self.mapping, Ordering::Release, Ordering::Relaxed);
            exchange.is_ok()
        };
        if !SPARES.iter().any(keeps) {
            // SAFETY: this is the mapping that `map_stack` made, and its one user is done with it.
            unsafe { libc::syscall(libc::SYS_munmap, self.mapping, page_bytes() + STACK_BYTES) };
        }
    }
}

/// Does rare work on a spare stack, and counts its time as the recorder's own.
///
/// Signals wait meanwhile, because a garbage collector's handler would take this stack for the
/// thread's. So the work waits for no other rank, and for no lock but those of the heap, the
/// loader and the recorder.
#[inline(never)]
pub fn aside<T>(work: impl FnOnce() -> T) -> T {
    if IS_ASIDE.get() {
        return work();
    }
    let _excursion = Excursion::begin();
    on_spare_stack(work)
}

/// The CPU nanoseconds that this thread has spent in [`aside`] since it last asked.
pub fn take_time_aside() -> u64 {
    NANOS_ASIDE.take()
}

struct Excursion {
    cpu_at_start: u64,
    _blocked: Blocked,
    _uncancellable: Uncancellable,
}

impl Excursion {
    fn begin() -> Self {
        let excursion = Self {
            cpu_at_start: cpu_time::of_this_thread(),
            _blocked: Blocked::all(),
            _uncancellable: Uncancellable::new(),
        };
        IS_ASIDE.set(true);
        excursion
    }
}

impl Drop for Excursion {
    fn drop(&mut self) {
        IS_ASIDE.set(false);
        let spent = cpu_time::of_this_thread().saturating_sub(self.cpu_at_start);
        NANOS_ASIDE.set(NANOS_ASIDE.get() + spent);
    }
}

/// For a signal handler, which has signals blocked already. With no memory for a stack, it stays.
pub fn on_spare_stack<T, F: FnOnce() -> T>(work: F) -> T {
    struct Job<T, F> {
        work: ManuallyDrop<F>,
        result: Option<T>,
    }

    /// # Safety
    /// `job` points to a `Job<T, F>` whose work has not been taken.
    unsafe extern "C-unwind" fn run<T, F: FnOnce() -> T>(job: *mut c_void) {
        // SAFETY: the caller's promise.
        unsafe {
            let job = &mut *job.cast::<Job<T, F>>();
            job.result = Some(ManuallyDrop::take(&mut job.work)());
        }
    }

    let Some(stack) = SpareStack::take() else {
        return work();
    };
    let mut job = Job {
        work: ManuallyDrop::new(work),
        result: None,
    };
    let top = stack.lowest_address() + STACK_BYTES;
    // SAFETY: nobody else uses the stack, its top is a page's, and `run` is called once.
    unsafe { call_on_stack((&raw mut job).cast(), run::<T, F>, top) };
    job.result.expect("the work has returned")
}

/// Calls `callee(argument)` with the stack pointer at `top`. The directives let panics and the
/// search for a call's site unwind from the new stack to the old.
///
/// # Safety
/// `top` is the end of enough unused memory and a multiple of 16, and `callee` can take `argument`.
#[unsafe(naked)]
unsafe extern "C-unwind" fn call_on_stack(
    argument: *mut c_void,
    callee: unsafe extern "C-unwind" fn(*mut c_void),
    top: usize,
) {
    #[cfg(target_arch = "x86_64")]
    std::arch::naked_asm!(
        ".cfi_startproc",
        "push rbp",
        ".cfi_def_cfa_offset 16",
        ".cfi_offset rbp, -16",
        "mov rbp, rsp",
        ".cfi_def_cfa_register rbp",
        "mov rsp, rdx",
        "call rsi",
        "leave",
        ".cfi_def_cfa rsp, 8",
        "ret",
        ".cfi_endproc",
    );
    #[cfg(target_arch = "aarch64")]
    std::arch::naked_asm!(
        ".cfi_startproc",
        "stp x29, x30, [sp, #-16]!",
        "mov x29, sp",
        ".cfi_def_cfa x29, 16",
        ".cfi_offset x29, -16",
        ".cfi_offset x30, -8",
        "mov sp, x2",
        "blr x1",
        "mov sp, x29",
        "ldp x29, x30, [sp], #16",
        ".cfi_def_cfa sp, 0",
        ".cfi_restore x29",
        ".cfi_restore x30",
        "ret",
        ".cfi_endproc",
    );
}

/// The addresses of the stack that the C library has given this thread.
pub fn of_this_thread() -> Option<Range<usize>> {
    /// With no limit, the main thread's stack is said to reach down to the next mapping, and later
    /// ones may come to lie between. The kernel puts those much further away than this.
    const LARGEST: usize = 1 << 36;
    let mut start = std::ptr::null_mut();
    let mut size = 0;
    // SAFETY: the attributes are plain data, and are used only if they were filled in.
    unsafe {
        let mut attributes = std::mem::zeroed();
        if libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) != 0 {
            return None;
        }
        libc::pthread_attr_getstack(&attributes, &mut start, &mut size);
        libc::pthread_attr_destroy(&mut attributes);
    }
    let end = start as usize + size;
    Some(end - size.min(LARGEST)..end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_runs_on_another_stack_and_its_panic_comes_back() {
        let place_on_stack = || {
            let local = 0_u8;
            std::hint::black_box(&raw const local) as usize
        };
        assert!(place_on_stack().abs_diff(aside(place_on_stack)) > STACK_BYTES / 2);
        assert!(std::panic::catch_unwind(|| aside(|| panic!("on purpose"))).is_err());
        assert!(!IS_ASIDE.get());
    }
}
