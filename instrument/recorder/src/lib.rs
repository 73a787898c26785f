//! The recorder: the library that `critpath record` preloads. It does nothing in a process that loads neither MPI nor OpenMP.
//!
//! It must never break the program. It changes no result, looks at arguments only after MPI has accepted them,
//! and steps aside when anything of its own fails.

#![cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_endian = "little"
))]

mod absence;
mod alone;
mod arguments;
mod bindings;
mod call;
mod clock;
mod clock_sync;
mod collectives;
mod communicators;
mod completion;
mod effects;
mod lane;
mod lifecycle;
mod loader;
mod marks;
mod names;
mod openmp;
mod polls;
mod process;
mod python;
mod query;
mod recipes;
mod requests;
mod roll_call;
mod sampling;
mod shared;
mod sites;
mod storage;
mod stretch;
mod stubs;
mod table;

use std::ffi::c_int;

use critpath_interface::SUCCESS;
use critpath_trace::CollectiveKind::{AllToAll, AllToOne, Barrier, OneToAll, Scan};
use critpath_trace::SendMode::{Buffered, Standard, Synchronous};

use crate::arguments::{Arguments, Form, Word};
use crate::call::Call;
use crate::collectives::Amount::{Each, Same, Typed, Varied, VariedInOwnGroup};
use crate::communicators::Object::{File, Window};
use crate::communicators::Origin;
use crate::completion::Done;
use crate::table::{Row, mpi_functions};

#[inline(never)]
fn on_call(arguments: &Arguments) -> c_int {
    match arguments.function.row {
        Row::Init | Row::Init_thread => lifecycle::init(arguments),
        Row::Finalize => lifecycle::finalize(arguments),
        Row::Pcontrol => marks::control(arguments),
        Row::Session_init if process::get().is_none() => {
            loader::explain(
                "the program starts MPI with MPI_Session_init and never calls MPI_Init, which recording needs",
            );
            arguments.forward()
        }
        row => {
            let Some(process) = process::running() else {
                return arguments.forward();
            };
            let entry = process.clock.now();
            // The lane is taken if this call was made inside another, by MPI itself or by a callback.
            lane::with(process, entry, |lane| {
                record(row, &mut Call::enter(process, lane, arguments, entry))
            })
            .unwrap_or_else(|| run_nested(arguments))
        }
    }
}

/// A callback that duplicates a communicator, as attribute callbacks do, may be given a handle seen before.
#[cold]
fn run_nested(arguments: &Arguments) -> c_int {
    let code = arguments.forward();
    let (function, row) = (arguments.function, arguments.function.row);
    let creates = matches!(
        row,
        Row::Comm_dup | Row::Comm_dup_with_info | Row::Comm_split | Row::Comm_create
    );
    if creates && function.form == Form::Blocking && code == SUCCESS {
        shared::access()
            .communicators
            .forget(arguments.last().handle_at(0));
    }
    code
}

macro_rules! record_rows {
    ($call:ident; $($width:ident [$row:ident $($rest:tt)*] ($($argument:ident),*) => $action:expr;)*) => {
        #[allow(unused_variables)]
        fn record(row: Row, call: &mut Call) -> c_int {
            // A function for each row keeps each call's stack frame small.
            let handler: fn(&mut Call) -> c_int = match row {
                $(Row::$row => |$call| {
                    let [$($argument),*] = $call.arguments.leading();
                    $action
                },)*
            };
            handler(call)
        }
    };
}
mpi_functions!(record_rows);
