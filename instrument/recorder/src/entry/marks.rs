//! Regions, tasks, simulation events and `MPI_Pcontrol`.
//!
//! `critpath.h`, the `critpath-instrument` crate and the Python package look the C functions up as
//! `critpath_NAME_v1`. Their types never change.

use std::ffi::c_int;

use critpath_trace::native::{Mark, Record};

use crate::code::python::interpreter::{self, Description};
use crate::fault::{self, Place};
use crate::lanes::threads::{Newcomer, with_lane};
use crate::mpi::arguments::{Arguments, Word};
use crate::storage::process::{self, Process};
use crate::storage::status::{self, Mode};
use crate::storage::stretch;
use crate::system::memory;

const LONGEST_NAME: usize = 256;

/// Runs `action` if the process is being followed.
#[inline]
fn guarded(action: impl FnOnce(&'static Process, u64)) {
    if let Some(process) = process::running() {
        fault::guard(Place::Mark, || {
            let now = process.clock.now();
            stretch::cut_if_overdue(process, now);
            action(process, now);
        });
    }
}

fn write(process: &'static Process, now: u64, mark: Mark, name: &[u8]) {
    with_lane(process, Newcomer::StartAt(now), |lane| {
        // Marks alone may fill the file, so the stretch can end at one.
        if !stretch::is_awaited() && lane.track.member.team_site().is_none() {
            stretch::follow(process, now, lane.track.last_exit);
        }
        let name = &name[..name.len().min(LONGEST_NAME)];
        lane.track.mark(mark, name, now);
        lane.count_event_since(now);
    });
}

/// # Safety
/// `name` is null, or points to `length` bytes.
pub unsafe extern "C" fn mark(number: u32, name: *const u8, length: usize) {
    guarded(|process, now| {
        // SAFETY: the caller's promise.
        let name = (!name.is_null()).then(|| unsafe { std::slice::from_raw_parts(name, length) });
        if let Some(mark) = Mark::from_number(number) {
            write(process, now, mark, name.unwrap_or_default());
        }
    });
}

/// # Safety
/// `cause` is null, or points to an id.
pub unsafe extern "C" fn event(
    id: u64,
    process: u32,
    virtual_time: f64,
    service: u64,
    cause: *const u64,
) {
    let event = Record::Event {
        id,
        process,
        virtual_time,
        service,
        // SAFETY: the caller's promise.
        cause: unsafe { cause.as_ref() }.copied(),
    };
    guarded(|process, _| {
        if status::is_recording() {
            process.add_logical_event(&event);
        }
    });
}

pub extern "C" fn rollback(id: u64) {
    guarded(|process, _| {
        if !stretch::is_awaited() {
            process.add_logical_event(&Record::Rollback { id });
        }
    });
}

/// Returns whether Python's frames can be read. Null ends the naming.
///
/// # Safety
/// `description` is null, or as [`interpreter::learn`] asks.
pub unsafe extern "C" fn python(description: *const Description) -> bool {
    interpreter::stop_naming();
    // SAFETY: the caller's promise.
    let learn = || unsafe {
        description
            .as_ref()
            .is_some_and(|it| interpreter::learn(it))
    };
    // After a fault there is no trace for the caller to warn about.
    fault::guard(Place::Python, learn).unwrap_or(true) || !status::can_write()
}

/// `MPI_Pcontrol`. The levels are listed in `docs/recording.md`.
pub(super) fn control(arguments: &Arguments) -> c_int {
    let Some(process) = process::running() else {
        return arguments.forward();
    };
    // Another tool may pass the call on, and back to this recorder, which finds the lane in use.
    let newcomer = Newcomer::StartAt(process.clock.now());
    let Some(code) = with_lane(process, newcomer, |_| arguments.forward()) else {
        return arguments.forward();
    };
    guarded(|process, now| obey(process, now, arguments));
    code
}

fn obey(process: &'static Process, now: u64, arguments: &Arguments) {
    let [level, name]: [Word; 2] = arguments.leading();
    let write_named = |mark| {
        // No binding passes a name on, and the program may have passed none.
        if !is_from_binding(process, arguments) {
            let mut room = [0; LONGEST_NAME];
            let name = memory::text(name.address(), &mut room);
            if !name.is_empty() {
                write(process, now, mark, name);
            }
        }
    };
    let numbered = |level: c_int| format!("region {}", level.unsigned_abs());
    match level.int() {
        0 => switch(process, false),
        1 if !status::is_recording() && !stretch::is_awaited() => switch(process, true),
        1 => write_named(Mark::BeginControlRegion),
        -1 => write_named(Mark::EndControlRegion),
        3 => write(process, now, Mark::BeginTask, b"task"),
        -3 => write(process, now, Mark::EndTask, b""),
        level @ 4.. => write(process, now, Mark::BeginRegion, numbered(level).as_bytes()),
        level @ ..=-4 => write(process, now, Mark::EndRegion, numbered(level).as_bytes()),
        _ => {}
    }
}

fn is_from_binding(process: &'static Process, arguments: &Arguments) -> bool {
    let address = arguments.caller().address;
    let known = with_lane(process, Newcomer::Ignore, |lane| {
        lane.track.sites.is_binding(address)
    });
    known == Some(true)
}

fn switch(process: &'static Process, is_on: bool) {
    let mode = if is_on {
        Mode::Recording
    } else {
        Mode::SwitchedOff
    };
    if !stretch::is_awaited() && status::set_mode(mode) {
        let tick = process.clock.now();
        with_lane(process, Newcomer::Ignore, |lane| lane.switch(is_on));
        process.define(&Record::Switch { tick, on: is_on });
    }
}
