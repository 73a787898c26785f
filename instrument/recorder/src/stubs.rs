//! The functions that stand in for MPI's own: one for each function of the table, in each of its spellings.

use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::arguments::{Arguments, Form, Function};
use crate::loader::Stub;
use crate::table::{Row, mpi_functions};

/// Where the return address of the function that this is inlined into lies. The library is built with
/// frame pointers, and on both processors the return address follows the saved one.
#[inline(always)]
pub fn return_slot() -> *const usize {
    // SAFETY: only reads a register.
    unsafe {
        let frame: *const usize;
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, rbp", out(reg) frame, options(nomem, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mov {}, x29", out(reg) frame, options(nomem, preserves_flags));
        frame.wrapping_add(1)
    }
}

const fn form(name: &str, own_arguments: &str) -> Form {
    match name.as_bytes() {
        _ if own_arguments.is_empty() => Form::Blocking,
        [.., b'_', b'i', b'n', b'i', b't'] => Form::Persistent,
        _ => Form::Posted,
    }
}

macro_rules! stub {
    ($prefix:literal $name:ident $suffix:literal, $is_for_tool:literal, $row:expr, ($($shared:ident),*) ($($own:ident),*)) => {
        stub!($prefix $name $suffix, $is_for_tool, $row, form(stringify!($name), concat!($(stringify!($own)),*)), $($shared)* $($own)*)
    };
    ($prefix:literal $name:ident $suffix:literal, $is_for_tool:literal, $row:expr, $form:expr, $($argument:ident)*) => {{
        const ARITY: usize = <[&str]>::len(&[$(stringify!($argument)),*]);
        static TARGET: AtomicUsize = AtomicUsize::new(0);

        unsafe extern "C-unwind" fn forward(arguments: *const usize) -> c_int {
            // SAFETY: a stub is reached only once its target is this MPI function, whose arguments these are.
            unsafe {
                let target: unsafe extern "C-unwind" fn($($argument: usize),*) -> c_int =
                    std::mem::transmute(TARGET.load(Ordering::Acquire));
                let [$($argument),*] = ptr::read(arguments.cast::<[usize; ARITY]>());
                target($($argument),*)
            }
        }

        unsafe extern "C-unwind" fn stub($($argument: usize),*) -> c_int {
            static FUNCTION: Function = Function {
                name: concat!("MPI_", stringify!($name)),
                row: $row,
                form: $form,
                has_wide_counts: !$suffix.is_empty(),
                arity: ARITY,
                forward,
            };
            let mut words: [usize; ARITY] = [$($argument),*];
            // SAFETY: the arguments are the program's.
            crate::on_call(&unsafe { Arguments::new(&FUNCTION, words.as_mut_ptr(), return_slot()) })
        }

        let symbol = concat!($prefix, stringify!($name), $suffix);
        Stub { symbol, is_for_tool: $is_for_tool, address: stub as *const () as usize, target: &TARGET }
    }};
}

macro_rules! stubs_of_function {
    // Open MPI 4 has the persistent collectives as extensions.
    ($all:ident plain $name:ident, $row:expr, $shared:tt ($info:ident, $request:ident)) => {
        $all.push(stub!("PMPIX_" $name "", false, $row, $shared ($info, $request)));
        stubs_of_function!($all "" $name, $row, $shared ($info, $request));
    };
    ($all:ident plain $($rest:tt)*) => {
        stubs_of_function!($all "" $($rest)*);
    };
    ($all:ident wide $($rest:tt)*) => {
        stubs_of_function!($all plain $($rest)*);
        stubs_of_function!($all "_c" $($rest)*);
    };
    ($all:ident $suffix:literal $name:ident, $($rest:tt)*) => {
        $all.push(stub!("PMPI_" $name $suffix, false, $($rest)*));
        $all.push(stub!("PMPI_" $name $suffix, true, $($rest)*));
    };
}

macro_rules! stubs_of_row {
    ($all:ident $width:ident [$first:ident $($rest:tt)*] $shared:tt) => {
        stubs_of_row!($all $width $first [$first $($rest)*] $shared);
    };
    ($all:ident $width:ident $row:ident [$($name:ident $(($($own:ident),*))?),*] $shared:tt) => {
        $(stubs_of_function!($all $width $name, Row::$row, $shared ($($($own),*)?));)*
    };
}

macro_rules! stubs_of_table {
    ($call:ident; $($width:ident $functions:tt $shared:tt => $action:expr;)*) => {
        pub fn all() -> Vec<Stub> {
            let mut all = Vec::with_capacity(1024);
            $(stubs_of_row!(all $width $functions $shared);)*
            all
        }
    };
}
mpi_functions!(stubs_of_table);
