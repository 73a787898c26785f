//! Keeps the recorder preloaded when a wrapper script sets `LD_PRELOAD` for a library of its own.
//!
//! A program that removes the variable, or clears the environment, is left to do so.

use std::ffi::{CStr, CString, c_char, c_int};
use std::mem::transmute;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_interface::PRELOAD_NAME;

use crate::fault::{self, Place};

/// Null, or pointers to C strings that end with a null pointer.
pub type Strings = *const *const c_char;

const ASSIGNMENT: &[u8] = b"LD_PRELOAD=";

static OWN_PATH: OnceLock<PathBuf> = OnceLock::new();
static NEXT_EXECVE: Next = Next::new(c"execve");
static NEXT_EXECVP: Next = Next::new(c"execvp");

unsafe extern "C" {
    static mut environ: Strings;
}

/// The definition that a symbol would have had without this library.
struct Next {
    symbol: &'static CStr,
    address: AtomicUsize,
}

impl Next {
    const fn new(symbol: &'static CStr) -> Self {
        let address = AtomicUsize::new(0);
        Self { symbol, address }
    }

    fn address(&self) -> usize {
        if self.address.load(Ordering::Relaxed) == 0 {
            // SAFETY: the name ends in a zero.
            let found = unsafe { libc::dlsym(libc::RTLD_NEXT, self.symbol.as_ptr()) };
            self.address.store(found as usize, Ordering::Relaxed);
        }
        self.address.load(Ordering::Relaxed)
    }
}

pub(super) fn set_own_path(path: &Path) {
    OWN_PATH.get_or_init(|| path.to_owned());
}

/// For the start, because a forked child may find the loader's locks held for good.
pub(super) fn look_up_originals() {
    NEXT_EXECVE.address();
    NEXT_EXECVP.address();
}

/// An environment whose `LD_PRELOAD` is `_assignment`.
struct Restored {
    entries: Vec<*const c_char>,
    _assignment: CString,
}

/// Where the environment sets `LD_PRELOAD` without this library, returns a copy that has it.
///
/// # Safety
/// `environment` is as [`Strings`] says.
unsafe fn restored(environment: Strings) -> Option<Restored> {
    if environment.is_null() {
        return None;
    }
    let entries = || {
        // SAFETY: the caller's promise. No element is read after the null pointer.
        let all = (0..).map(|index| unsafe { *environment.add(index) });
        all.take_while(|entry| !entry.is_null())
    };
    let (position, others) = entries().enumerate().find_map(|(index, entry)| {
        // SAFETY: the caller's promise.
        let entry = unsafe { CStr::from_ptr(entry) }.to_bytes();
        Some((index, entry.strip_prefix(ASSIGNMENT)?))
    })?;
    // Nothing is allocated up to here, as this may be the child of a `vfork`.
    let own_name = PRELOAD_NAME.as_bytes();
    if others.windows(own_name.len()).any(|name| name == own_name) {
        return None;
    }
    let own = OWN_PATH.get()?.as_os_str().as_encoded_bytes();
    let assignment = CString::new([ASSIGNMENT, own, b":", others].concat()).ok()?;
    let mut entries: Vec<_> = entries().chain([std::ptr::null()]).collect();
    entries[position] = assignment.as_ptr();
    Some(Restored {
        entries,
        _assignment: assignment,
    })
}

/// What shells call.
///
/// # Safety
/// As for `execve(2)`.
pub unsafe fn execve(path: *const c_char, arguments: Strings, environment: Strings) -> c_int {
    type Execve = unsafe extern "C" fn(*const c_char, Strings, Strings) -> c_int;
    // SAFETY: the caller's promise.
    let copy = fault::guard(Place::Exec, || unsafe { restored(environment) }).flatten();
    let environment = copy.as_ref().map_or(environment, |it| it.entries.as_ptr());
    // SAFETY: the C library, which this one needs, has the function. The copy outlives the call.
    unsafe { transmute::<usize, Execve>(NEXT_EXECVE.address())(path, arguments, environment) }
}

/// What `env` calls.
///
/// # Safety
/// As for `execvp(3)`.
pub unsafe fn execvp(file: *const c_char, arguments: Strings) -> c_int {
    type Execvp = unsafe extern "C" fn(*const c_char, Strings) -> c_int;
    // SAFETY: `execvp` itself reads the environment, so nobody may be changing it.
    let copy = fault::guard(Place::Exec, || unsafe { restored(environ) }).flatten();
    // SAFETY: the C library, which this one needs, has the function. The copy outlives the call.
    unsafe {
        match &copy {
            Some(copy) => libc::execvpe(file, arguments, copy.entries.as_ptr()),
            None => transmute::<usize, Execvp>(NEXT_EXECVP.address())(file, arguments),
        }
    }
}
