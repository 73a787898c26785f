//! Keeps this library preloaded when a wrapper script sets `LD_PRELOAD` for a library of its own.
//!
//! A program that removes the variable, or clears the environment, is left to do so.

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::transmute;
use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_interface::PRELOAD_NAME;

use super::dynamic;

type Strings = *const *const c_char;
type Exec = unsafe extern "C" fn(*const c_char, Strings, Strings) -> c_int;

const ASSIGNMENT: &[u8] = b"LD_PRELOAD=";

unsafe extern "C" {
    static environ: Strings;
}

/// Where the environment sets `LD_PRELOAD` without this library, returns a copy that has it.
///
/// # Safety
/// `environment` is null, or strings that end with a null pointer.
unsafe fn restored(environment: Strings) -> Option<(Vec<*const c_char>, CString)> {
    if environment.is_null() {
        return None;
    }
    // SAFETY: the caller's promise.
    let entries = || (0..).map_while(|index| unsafe { (*environment.add(index)).as_ref() });
    // SAFETY: likewise.
    let value = |entry: &c_char| {
        unsafe { CStr::from_ptr(entry) }
            .to_bytes()
            .strip_prefix(ASSIGNMENT)
    };
    let (position, others) = entries()
        .enumerate()
        .find_map(|(index, entry)| Some((index, value(entry)?)))?;
    // Nothing is allocated up to here, as this may be the child of a `vfork`.
    if others
        .windows(PRELOAD_NAME.len())
        .any(|name| name == PRELOAD_NAME.as_bytes())
    {
        return None;
    }
    let own = dynamic::own_image()?.path();
    let assignment =
        CString::new([ASSIGNMENT, own.as_os_str().as_encoded_bytes(), b":", others].concat())
            .ok()?;
    let mut copy: Vec<_> = entries()
        .map(std::ptr::from_ref)
        .chain([std::ptr::null()])
        .collect();
    copy[position] = assignment.as_ptr();
    Some((copy, assignment))
}

/// The definition that a symbol would have had without this library.
fn next(known: &AtomicUsize, symbol: &CStr) -> usize {
    if known.load(Ordering::Relaxed) == 0 {
        // SAFETY: a plain look-up.
        known.store(
            unsafe { libc::dlsym(libc::RTLD_NEXT, symbol.as_ptr()) } as usize,
            Ordering::Relaxed,
        );
    }
    known.load(Ordering::Relaxed)
}

/// What shells call.
#[unsafe(no_mangle)]
unsafe extern "C" fn execve(
    path: *const c_char,
    arguments: Strings,
    environment: Strings,
) -> c_int {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    // SAFETY: the arguments are the caller's, or a copy that outlives the call.
    unsafe {
        let copy = restored(environment);
        let environment = copy.as_ref().map_or(environment, |copy| copy.0.as_ptr());
        transmute::<usize, Exec>(next(&NEXT, c"execve"))(path, arguments, environment)
    }
}

/// What `env` calls.
#[unsafe(no_mangle)]
unsafe extern "C" fn execvp(file: *const c_char, arguments: Strings) -> c_int {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    // SAFETY: as above.
    unsafe {
        match restored(environ) {
            Some(copy) => libc::execvpe(file, arguments, copy.0.as_ptr()),
            None => {
                transmute::<usize, unsafe extern "C" fn(_, _) -> c_int>(next(&NEXT, c"execvp"))(
                    file, arguments,
                )
            }
        }
    }
}
