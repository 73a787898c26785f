//! Keeps the recorder preloaded when a script or a program sets `LD_PRELOAD` for a library of its
//! own, and then starts a program.
//!
//! A program that removes the variable, or clears the environment, is left to do so. Nor are
//! `execl` and its like wrapped, whose arguments Rust cannot pass on, or `system` and `popen`.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::mem::transmute;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use critpath_interface::PRELOAD_NAME;

use crate::fault::{self, Place};

/// Null, or pointers to C strings that end with a null pointer.
pub type Strings = *const *const c_char;
pub type Text = *const c_char;
/// A pointer that is only passed on.
pub type Opaque = *mut c_void;

const ASSIGNMENT: &[u8] = b"LD_PRELOAD=";

static OWN_PATH: OnceLock<PathBuf> = OnceLock::new();
static EXECV: Next = Next::new(c"execv");
static EXECVE: Next = Next::new(c"execve");
static EXECVP: Next = Next::new(c"execvp");
static EXECVPE: Next = Next::new(c"execvpe");
static POSIX_SPAWN: Next = Next::new(c"posix_spawn");
static POSIX_SPAWNP: Next = Next::new(c"posix_spawnp");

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
    for next in [
        &EXECV,
        &EXECVE,
        &EXECVP,
        &EXECVPE,
        &POSIX_SPAWN,
        &POSIX_SPAWNP,
    ] {
        next.address();
    }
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

/// Calls `run` with `environment`, or with a copy that has the recorder. It says which.
///
/// # Safety
/// `environment` is as [`Strings`] says.
unsafe fn with_recorder(environment: Strings, run: impl FnOnce(Strings, bool) -> c_int) -> c_int {
    // SAFETY: the caller's promise.
    match fault::guard(Place::Exec, || unsafe { restored(environment) }).flatten() {
        Some(copy) => run(copy.entries.as_ptr(), true),
        None => run(environment, false),
    }
}

/// Defines functions whose last argument is an environment.
macro_rules! with_given_environment {
    ($($name:ident($($argument:ident: $type:ty),*) = $next:ident;)*) => {$(
        /// # Safety
        /// As for the C library's function of this name.
        pub unsafe fn $name($($argument: $type,)* environment: Strings) -> c_int {
            type Function = unsafe extern "C" fn($($type,)* Strings) -> c_int;
            // SAFETY: the C library, which this one needs, has the function. It gets the caller's
            // arguments, or an environment that outlives the call.
            unsafe {
                let next = transmute::<usize, Function>($next.address());
                with_recorder(environment, |environment, _| next($($argument,)* environment))
            }
        }
    )*};
}

with_given_environment! {
    execve(path: Text, arguments: Strings) = EXECVE;
    execvpe(file: Text, arguments: Strings) = EXECVPE;
    posix_spawn(id: Opaque, path: Text, actions: Opaque, options: Opaque, arguments: Strings)
        = POSIX_SPAWN;
    posix_spawnp(id: Opaque, file: Text, actions: Opaque, options: Opaque, arguments: Strings)
        = POSIX_SPAWNP;
}

/// Defines functions that pass the process's environment on. The `$twin` takes another.
macro_rules! with_own_environment {
    ($($name:ident = $next:ident or $twin:ident;)*) => {$(
        /// # Safety
        /// As for the C library's function of this name.
        pub unsafe fn $name(program: Text, arguments: Strings) -> c_int {
            type Function = unsafe extern "C" fn(Text, Strings) -> c_int;
            // SAFETY: the C library has the function. That reads the environment too, so nobody may
            // be changing it.
            unsafe {
                let next = transmute::<usize, Function>($next.address());
                with_recorder(environ, |environment, is_copy| match is_copy {
                    true => $twin(program, arguments, environment),
                    false => next(program, arguments),
                })
            }
        }
    )*};
}

with_own_environment! {
    execv = EXECV or execve;
    execvp = EXECVP or execvpe;
}
