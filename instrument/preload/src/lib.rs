//! The library that `critpath record` preloads. These are all the symbols that it exports.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_endian = "little"
))]

use std::ffi::{c_char, c_int, c_uint};

use critpath_recorder::exec::{self, Opaque, Strings, Text};
use critpath_recorder::{Description, Heap, Tool, marks, preloaded};

#[global_allocator]
static HEAP: Heap = Heap;

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = preloaded::on_start;

#[unsafe(no_mangle)]
extern "C" fn __gmon_start__() {
    preloaded::on_load();
}

/// AddressSanitizer would stop a program into which anything is preloaded ahead of it.
#[unsafe(no_mangle)]
extern "C" fn __asan_default_options() -> *const c_char {
    c"verify_asan_link_order=0".as_ptr()
}

/// ThreadSanitizer sees our calls of the C library and none of our locks, and would report races.
#[unsafe(no_mangle)]
extern "C" fn __tsan_default_suppressions() -> *const c_char {
    c"called_from_lib:libcritpath.so\n".as_ptr()
}

macro_rules! export {
    ($($name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? = $function:path;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) $(-> $result)? {
            // SAFETY: the function asks of its caller just what a caller of this symbol promises.
            #[allow(unused_unsafe)]
            unsafe { $function($($argument),*) }
        }
    )*};
}

export! {
    execv(path: Text, arguments: Strings) -> c_int = exec::execv;
    execve(path: Text, arguments: Strings, environment: Strings) -> c_int = exec::execve;
    execvp(file: Text, arguments: Strings) -> c_int = exec::execvp;
    execvpe(file: Text, arguments: Strings, environment: Strings) -> c_int = exec::execvpe;
    posix_spawn(
        id: Opaque, path: Text, actions: Opaque, options: Opaque, arguments: Strings,
        environment: Strings
    ) -> c_int = exec::posix_spawn;
    posix_spawnp(
        id: Opaque, file: Text, actions: Opaque, options: Opaque, arguments: Strings,
        environment: Strings
    ) -> c_int = exec::posix_spawnp;
    sigaltstack(new: *const libc::stack_t, old: *mut libc::stack_t) -> c_int
        = critpath_recorder::sigaltstack;
    ompt_start_tool(version: c_uint, runtime: *const c_char) -> *mut Tool
        = critpath_recorder::start_tool;
    critpath_mark_v1(number: u32, name: *const u8, length: usize) = marks::mark;
    critpath_event_v1(id: u64, process: u32, virtual_time: f64, service: u64, cause: *const u64)
        = marks::event;
    critpath_rollback_v1(id: u64) = marks::rollback;
    critpath_python_v1(description: *const Description) -> bool = marks::python;
}
