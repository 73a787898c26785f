//! Where every MPI call arrives.

use std::ffi::c_int;

use super::{loader, marks};
use crate::lifecycle::{mpi_sessions, world};
use crate::mpi::arguments::Arguments;
use crate::mpi::dispatch;
use crate::mpi::table::Row;

/// Makes the call exactly once.
#[inline(never)]
pub fn on_call(arguments: &Arguments) -> c_int {
    match arguments.function.row {
        Row::Init | Row::Init_thread | Row::Finalize => on_rare_call(arguments),
        Row::Session_init | Row::Session_finalize | Row::Pcontrol => on_rare_call(arguments),
        Row::Comm_free | Row::Comm_disconnect => on_rare_call(arguments),
        _ => dispatch::record(arguments),
    }
}

/// Apart, so that the usual calls do not take the stack that these need.
#[inline(never)]
fn on_rare_call(arguments: &Arguments) -> c_int {
    match arguments.function.row {
        Row::Finalize => world::finalize(arguments),
        Row::Session_init => mpi_sessions::open(arguments),
        Row::Session_finalize => mpi_sessions::close(arguments),
        Row::Comm_free | Row::Comm_disconnect => dispatch::record_freeing(arguments),
        Row::Pcontrol => marks::control(arguments),
        _ => world::init(arguments, loader::find_library),
    }
}
