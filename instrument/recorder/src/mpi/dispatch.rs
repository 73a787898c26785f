//! Records a call in the way that its row of the table says.

use std::ffi::c_int;

use critpath_trace::CollectiveKind::{AllToAll, AllToOne, Barrier, OneToAll, Scan};
use critpath_trace::SendMode::{Buffered, Standard, Synchronous};

use super::arguments::{Arguments, Word};
use super::call::Call;
use super::collectives::Amount::{Each, Same, Typed, Varied, VariedInOwnGroup};
use super::communicators::Object::{File, Window};
use super::communicators::Origin;
use super::completion::Done;
use super::objects;
use super::table::{Row, mpi_functions};
use crate::fault::{self, Place};
use crate::lanes::threads::{Newcomer, with_lane};
use crate::storage::process;

/// Makes the call exactly once.
#[inline(always)]
pub fn record(arguments: &Arguments) -> c_int {
    let Some(process) = process::running() else {
        fault::report();
        return arguments.forward();
    };
    let entry = process.clock.now();
    let code = with_lane(
        process,
        Newcomer::StartAt(entry),
        |lane| match fault::guard(Place::BeforeCall, || Call::enter(lane, arguments, entry)) {
            Some(mut call) => by_row(&mut call),
            None => arguments.forward(),
        },
    );
    code.unwrap_or_else(|| arguments.forward())
}

/// For `MPI_Comm_free` and `MPI_Comm_disconnect`, also where they are made inside another call.
pub fn record_freeing(arguments: &Arguments) -> c_int {
    let [pointer] = arguments.leading();
    let frees = [Row::Comm_free, Row::Comm_disconnect].contains(&arguments.function.row);
    // MPI is left to complain of a null pointer.
    if let Some(process) = process::running().filter(|_| frees && pointer.0 != 0) {
        fault::guard(Place::BeforeCall, || {
            let communicators = &mut objects::lock().communicators;
            communicators.retire(pointer.handle_at(0), process.clock.now());
        });
    }
    record(arguments)
}

macro_rules! record_rows {
    ($call:ident; $($width:ident [$row:ident $($rest:tt)*] ($($argument:ident),*) => $action:expr;)*) => {
        #[allow(unused_variables)]
        #[inline(always)]
        fn by_row(call: &mut Call) -> c_int {
            // A function for each row keeps each call's stack frame small.
            let handler: fn(&mut Call) -> c_int = match call.arguments.function.row {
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
