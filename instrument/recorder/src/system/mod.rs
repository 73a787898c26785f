//! The border with the kernel, the C library and the processor.
//!
//! The kernel is mostly called directly. MPIs and I/O profilers hook the C library's functions
//! with code that takes locks, and much of this runs in a signal handler.

pub mod absence;
pub mod clock;
pub mod cpu_time;
pub mod descriptor;
pub mod image;
pub mod memory;
pub mod owner_lock;
pub mod return_place;
pub mod signal_stack;
pub mod signals;
pub mod stack;

use std::ffi::{c_int, c_long};
use std::io;
use std::marker::PhantomData;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic stops the recording, so a poisoned lock only has to be let go of.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The result of a system call.
pub fn checked(result: c_long) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

/// Repeats a system call that a signal interrupted.
pub fn until_done(call: impl Fn() -> c_long) -> io::Result<usize> {
    loop {
        match checked(call()) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

pub fn page_bytes() -> usize {
    // SAFETY: it takes no pointer, and only reads what the kernel gave the process at its start.
    unsafe { libc::getauxval(libc::AT_PAGESZ) as usize }
}

/// Differs between the living threads of a process, and is never 0.
#[inline]
pub fn this_thread() -> usize {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::pthread_self() as usize }
}

/// Puts this thread's `errno` back when it is dropped.
pub struct SavedErrno {
    place: *mut c_int,
    value: c_int,
}

impl SavedErrno {
    #[inline]
    pub fn new() -> Self {
        // SAFETY: the C library returns the address of this thread's `errno`.
        unsafe {
            let place = libc::__errno_location();
            Self {
                place,
                value: *place,
            }
        }
    }
}

impl Drop for SavedErrno {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the pointer keeps this value on its thread, whose `errno` lives as long.
        unsafe { *self.place = self.value };
    }
}

/// While this lives, a `pthread_cancel` waits for the thread that made it. The C library acts on
/// one in any call that could block, by an unwinding that must not meet the recorder's guards.
pub struct Uncancellable {
    before: c_int,
    _stays_on_thread: PhantomData<*const ()>,
}

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
}

impl Uncancellable {
    pub fn new() -> Self {
        const DISABLE: c_int = 1;
        let mut before = 0;
        // SAFETY: the pointer is to a state.
        unsafe { pthread_setcancelstate(DISABLE, &mut before) };
        Self {
            before,
            _stays_on_thread: PhantomData,
        }
    }
}

impl Drop for Uncancellable {
    fn drop(&mut self) {
        // SAFETY: the pointer is to a state. A thread that may be cancelled at any instruction,
        // and so here, may not call MPI or OpenMP.
        unsafe { pthread_setcancelstate(self.before, &mut 0) };
    }
}
