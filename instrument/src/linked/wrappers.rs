//! The symbols that the program gets with the recorder. Each is a jump through a slot, which the
//! recorder sets when the program starts. They are weak, so that the program's own come first.
//!
//! They are all in this one module, so that the linker takes them all if it takes any.

use std::arch::global_asm;
use std::sync::atomic::AtomicPtr;

use critpath_recorder::linked::{self, Program, Wrapper};
use critpath_recorder::marks;

use super::library;

#[cfg(target_arch = "x86_64")]
macro_rules! jump_through_slot {
    () => {
        "jmp qword ptr [rip + {slot}]"
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! jump_through_slot {
    () => {
        "adrp x16, {slot}; ldr x16, [x16, :lo12:{slot}]; br x16"
    };
}

/// Defines the function `$name`, and a static of that name for its slot.
macro_rules! define {
    ($name:ident, $target:path) => {
        #[allow(non_upper_case_globals)]
        static $name: AtomicPtr<()> = AtomicPtr::new($target as *mut ());

        global_asm!(
            ".pushsection .text.critpath_wrappers, \"ax\"",
            ".balign 8",
            concat!(".weak ", stringify!($name)),
            concat!(".type ", stringify!($name), ", %function"),
            concat!(stringify!($name), ":"),
            jump_through_slot!(),
            concat!(".size ", stringify!($name), ", . - ", stringify!($name)),
            ".popsection",
            slot = sym $name,
        );
    };
}

macro_rules! wrappers {
    ($list:ident: $($name:ident $target:path,)*) => {
        $(define!($name, $target);)*
        static $list: &[Wrapper] = &[$(Wrapper { name: stringify!($name), slot: &$name }),*];
    };
}

macro_rules! mpi_wrappers {
    ($($name:ident $twin:ident,)*) => {
        // Only their addresses are taken.
        #[allow(clashing_extern_declarations)]
        unsafe extern "C" {
            $(fn $twin();)*
        }
        wrappers!(MPI_FUNCTIONS: $($name $twin,)*);
    };
}

include!(concat!(env!("OUT_DIR"), "/wrappers.rs"));

wrappers! { OWN_FUNCTIONS:
    critpath_mark_v1 marks::mark,
    critpath_event_v1 marks::event,
    critpath_rollback_v1 marks::rollback,
    sigaltstack critpath_recorder::sigaltstack,
}

define!(__gmon_start__, on_load);

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = on_load;

// By this note a preloaded recorder knows of this one.
global_asm!(
    ".pushsection .note.critpath, \"a\", %note",
    ".balign 4",
    ".long 9, 0, 1",
    ".asciz \"critpath\"",
    ".balign 4",
    ".popsection",
);

/// In the archive, this copy of Rust's runtime serves the recorder alone.
#[cfg(archive)]
#[global_allocator]
static HEAP: critpath_recorder::Heap = critpath_recorder::Heap;

static PROGRAM: Program = Program {
    mpi_functions: MPI_FUNCTIONS,
    own_functions: OWN_FUNCTIONS,
    find_library: library::find,
    has_started_mpi: library::has_started,
};

pub extern "C" fn on_load() {
    if cfg!(archive) {
        critpath_recorder::silence_panics();
    }
    // SAFETY: `define` has made each of these functions, with the slot that `Program` asks for.
    unsafe { linked::on_load(&PROGRAM) };
}
