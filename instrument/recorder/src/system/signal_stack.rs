//! Gives a sampled thread a stack for signals.
//!
//! The kernel puts some kilobytes on the stack for each sample, and ends the process if they do
//! not fit. So a thread with no signal stack, or with a small one, gets one of the recorder's. The
//! program is still told of its own.

use std::cell::Cell;
use std::ffi::c_int;
use std::marker::PhantomData;
use std::ptr;

use libc::stack_t;

use super::signals::Blocked;
use super::stack::{STACK_BYTES, SpareStack};

/// Room for a handler of the program's and a sample on top of it, each with the kernel's frame.
const LEAST_FRAMES: usize = 4;

const NO_STACK: stack_t = stack_t {
    ss_sp: ptr::null_mut(),
    ss_flags: libc::SS_DISABLE,
    ss_size: 0,
};

thread_local! {
    /// The recorder's stack for this thread, while it has one.
    static OWN: Cell<Option<stack_t>> = const { Cell::new(None) };
    /// What the program set, while the kernel has the recorder's stack in its place.
    static HIDDEN: Cell<Option<stack_t>> = const { Cell::new(None) };
}

/// Serves the thread that made it.
pub struct SignalStack {
    stack: Option<SpareStack>,
    _stays_on_thread: PhantomData<*const ()>,
}

impl SignalStack {
    /// `None` if there is no memory for it.
    pub fn install() -> Option<Self> {
        let stack = SpareStack::take()?;
        OWN.set(Some(stack_t {
            ss_sp: stack.lowest_address() as *mut _,
            ss_flags: 0,
            ss_size: STACK_BYTES,
        }));
        stand_in_if_needed();
        Some(Self {
            stack: Some(stack),
            _stays_on_thread: PhantomData,
        })
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        OWN.set(None);
        // SAFETY: it is the stack that the program itself has set.
        let give_back = |programs| unsafe { set(&programs) };
        let is_given_back = HIDDEN.get().is_none_or(give_back);
        if is_given_back {
            HIDDEN.set(None);
        } else {
            // A handler is running on it.
            std::mem::forget(self.stack.take());
        }
    }
}

fn stand_in_if_needed() {
    let Some(own) = OWN.get() else { return };
    let programs = HIDDEN.get().unwrap_or_else(current);
    let is_roomy = programs.ss_flags & libc::SS_DISABLE == 0
        && programs.ss_size >= LEAST_FRAMES * kernel_frame_bytes();
    // SAFETY: `OWN` is the memory of a `SignalStack`, which keeps it while the kernel has it.
    if !is_roomy && unsafe { set(&own) } {
        HIDDEN.set(Some(programs));
    }
}

fn kernel_frame_bytes() -> usize {
    const AT_MINSIGSTKSZ: libc::c_ulong = 51;
    /// Kernels that do not tell have no larger frames.
    const USUAL: usize = 4096;
    // SAFETY: it takes no pointer, and only reads what the kernel gave the process at its start.
    USUAL.max(unsafe { libc::getauxval(AT_MINSIGSTKSZ) } as usize)
}

fn current() -> stack_t {
    let mut stack = NO_STACK;
    // SAFETY: the kernel only fills `stack` in.
    unsafe { libc::syscall(libc::SYS_sigaltstack, 0_usize, &mut stack) };
    stack
}

/// Returns whether the kernel took it.
///
/// # Safety
/// The kernel may write to the stack's memory until another is set.
unsafe fn set(stack: &stack_t) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::syscall(libc::SYS_sigaltstack, stack, 0_usize) == 0 }
}

/// Stands in for `sigaltstack(2)`.
///
/// # Safety
/// As for that function.
pub unsafe extern "C" fn sigaltstack(new: *const stack_t, old: *mut stack_t) -> c_int {
    // No sample may come between the program's change and ours.
    let _blocked = OWN.get().map(|_| Blocked::all());
    // SAFETY: the caller's promise.
    if unsafe { libc::syscall(libc::SYS_sigaltstack, new, old) } != 0 {
        return -1;
    }
    // SAFETY: the kernel has just filled `old` in, unless it is null.
    if let (Some(old), Some(mut programs)) = (unsafe { old.as_mut() }, HIDDEN.get()) {
        if programs.ss_flags & libc::SS_DISABLE == 0 {
            programs.ss_flags |= old.ss_flags & libc::SS_ONSTACK;
        }
        *old = programs;
    }
    if !new.is_null() {
        HIDDEN.set(None);
        stand_in_if_needed();
    }
    0
}
