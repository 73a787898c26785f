//! Records a call in the way that its row of the table says.

use std::ffi::c_int;

use critpath_interface::SUCCESS;
use critpath_trace::CollectiveKind::{AllToAll, AllToOne, Barrier, OneToAll, Scan};
use critpath_trace::SendMode::{Buffered, Standard, Synchronous};

use super::arguments::{Arguments, Form, Word};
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
    code.unwrap_or_else(|| run_nested(arguments))
}

/// A callback that duplicates a communicator, as attribute callbacks do, may be given a handle
/// that was seen before.
#[cold]
fn run_nested(arguments: &Arguments) -> c_int {
    let code = arguments.forward();
    let function = arguments.function;
    let creates = matches!(
        function.row,
        Row::Comm_dup | Row::Comm_dup_with_info | Row::Comm_split | Row::Comm_create
    );
    if creates && function.form == Form::Blocking && code == SUCCESS {
        fault::guard(Place::AfterCall, || {
            let new = arguments.last().handle_at(0);
            objects::lock().communicators.forget(new);
        });
    }
    code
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
