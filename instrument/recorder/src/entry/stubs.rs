//! The functions that stand in for MPI's own: one for each function of the table, in each of its
//! spellings.

use std::ffi::c_int;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::calls::on_call;
use crate::code::redirect::{MpiStubs, Stub};
use crate::mpi::arguments::{Arguments, Form, Function};
use crate::mpi::table::{Row, mpi_functions};
use crate::system::return_place::{ReturnPlace, entrance_of};

const fn form(name: &str, own_arguments: &str) -> Form {
    match name.as_bytes() {
        _ if own_arguments.is_empty() => Form::Blocking,
        [.., b'_', b'i', b'n', b'i', b't'] => Form::Persistent,
        _ => Form::Posted,
    }
}

macro_rules! stub {
    ($prefix:literal $name:ident $suffix:literal, $row:expr, ($($shared:ident),*) ($($own:ident),*)) => {
        stub!(
            $prefix $name $suffix, $row,
            form(stringify!($name), concat!($(stringify!($own)),*)), $($shared)* $($own)*
        )
    };
    ($prefix:literal $name:ident $suffix:literal, $row:expr, $form:expr, $($argument:ident)*) => {{
        const ARITY: usize = <[&str]>::len(&[$(stringify!($argument)),*]);
        static TARGET: AtomicUsize = AtomicUsize::new(0);
        static FUNCTION: Function = Function {
            name: concat!("MPI_", stringify!($name)),
            row: $row,
            form: $form,
            has_wide_counts: !$suffix.is_empty(),
            forward,
        };

        /// # Safety
        /// `arguments` points to a copy of those that the stub was called with.
        unsafe extern "C-unwind" fn forward(arguments: *const usize) -> c_int {
            // SAFETY: the stub is reached only once it is aimed at this MPI function, and the
            // caller vouches for the arguments.
            unsafe {
                let target: unsafe extern "C-unwind" fn($($argument: usize),*) -> c_int =
                    std::mem::transmute(TARGET.load(Ordering::Acquire));
                let [$($argument),*] = arguments.cast::<[usize; ARITY]>().read();
                target($($argument),*)
            }
        }

        unsafe extern "C-unwind" fn stub($($argument: usize,)* at: f64, stack: f64) -> c_int {
            let mut words: [usize; ARITY] = [$($argument),*];
            // SAFETY: the program has called this in place of the function.
            on_call(&unsafe { Arguments::new(&FUNCTION, &mut words, ReturnPlace::new(at, stack)) })
        }

        let entrance = entrance_of!(stub);
        // SAFETY: the table gives all the arguments that the function declares, and `on_call` makes
        // the call once.
        unsafe { Stub::new(concat!($prefix, stringify!($name), $suffix), entrance, &TARGET) }
    }};
}

macro_rules! stubs_of_function {
    // Open MPI 4 has the persistent collectives as extensions.
    ($all:ident plain $name:ident, $row:expr, $shared:tt ($info:ident, $request:ident)) => {
        $all.push(MpiStubs {
            of_library: stub!("PMPIX_" $name "", $row, $shared ($info, $request)),
            of_tool: None,
        });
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
        $all.push(MpiStubs {
            of_library: stub!("PMPI_" $name $suffix, $($rest)*),
            of_tool: Some(stub!("PMPI_" $name $suffix, $($rest)*)),
        });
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
        pub fn all() -> Vec<MpiStubs> {
            let mut all = Vec::with_capacity(512);
            $(stubs_of_row!(all $width $functions $shared);)*
            all
        }
    };
}
mpi_functions!(stubs_of_table);
