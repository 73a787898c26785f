//! Regions, tasks, simulation events and `MPI_Pcontrol`.

use std::ffi::c_int;
use std::io::{Read, pipe};
use std::os::fd::AsRawFd;

use critpath_trace::native::{Mark, Record};

use crate::arguments::Arguments;
use crate::process::{self, Mode, Process};
use crate::{lane, sites, stretch};

const LONGEST_NAME: usize = 256;

/// Marks are kept while recording is off too, so that regions stay balanced.
fn write(mark: Mark, name: &[u8]) {
    let Some(process) = process::running().filter(|_| !stretch::is_over()) else {
        return;
    };
    let now = process.clock.now();
    lane::with(process, now, |lane| {
        let name = lane
            .names
            .number(process, mark, &name[..name.len().min(LONGEST_NAME)]);
        lane.write_mark(mark, name, now);
    });
}

/// This and the next two are what `critpath.h` and the `critpath-instrument` crate look up. They never change.
#[unsafe(no_mangle)]
unsafe extern "C" fn critpath_mark_v1(number: u32, name: *const u8, length: usize) {
    // SAFETY: the caller passes `length` bytes.
    let name = if name.is_null() {
        &[]
    } else {
        unsafe { std::slice::from_raw_parts(name, length) }
    };
    Mark::from_number(number).inspect(|&mark| write(mark, name));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn critpath_event_v1(
    id: u64,
    process: u32,
    virtual_time: f64,
    service: u64,
    cause: *const u64,
) {
    // SAFETY: the caller passes null or a pointer to an id.
    let cause = unsafe { cause.as_ref() }.copied();
    let event = Record::Event {
        id,
        process,
        virtual_time,
        service,
        cause,
    };
    process::running()
        .filter(|process| process.is_recording())
        .inspect(|process| process.add_logical_event(&event));
}

#[unsafe(no_mangle)]
extern "C" fn critpath_rollback_v1(id: u64) {
    process::running()
        .filter(|_| !stretch::is_outside())
        .inspect(|process| process.add_logical_event(&Record::Rollback { id }));
}

/// `MPI_Pcontrol`. The levels are listed in `docs/recording.md`.
pub fn control(arguments: &Arguments) -> c_int {
    let Some(process) = process::running() else {
        return arguments.forward();
    };
    // Another tool may pass the call on, and back to this recorder.
    let Some(code) = lane::with(process, process.clock.now(), |_| arguments.forward()) else {
        return arguments.forward();
    };
    let [level, name] = arguments.leading();
    let name = || {
        (!sites::is_from_binding(arguments))
            .then(|| text_at(name.0))
            .flatten()
    };
    let numbered = |level: c_int| format!("region {}", level.unsigned_abs());
    match level.int() {
        0 => switch(process, false),
        1 if !process.is_recording() => switch(process, true),
        1 => name()
            .iter()
            .for_each(|name| write(Mark::BeginControlRegion, name)),
        -1 => name()
            .iter()
            .for_each(|name| write(Mark::EndControlRegion, name)),
        3 => write(Mark::BeginTask, b"task"),
        -3 => write(Mark::EndTask, b""),
        level @ 4.. => write(Mark::BeginRegion, numbered(level).as_bytes()),
        level @ ..=-4 => write(Mark::EndRegion, numbered(level).as_bytes()),
        _ => {}
    }
    code
}

fn switch(process: &Process, on: bool) {
    if !stretch::is_outside()
        && process.set_mode(if on {
            Mode::Recording
        } else {
            Mode::SwitchedOff
        })
    {
        let tick = process.clock.now();
        lane::with(process, tick, |lane| {
            lane.end_polls();
            // A sleep while recording was off belongs to no burst.
            on.then(|| lane.end_call(process));
        });
        process.define(&Record::Switch { tick, on });
    }
}

/// The string at an address that may be anything. The kernel copies it, and reports a bad address as an error.
fn text_at(address: usize) -> Option<Vec<u8>> {
    const PAGE: usize = 4096;
    let ((mut reader, writer), mut text) = (pipe().ok()?, Vec::new());
    let in_first_page = (PAGE - address % PAGE).min(LONGEST_NAME);
    for (start, length) in [
        (0, in_first_page),
        (in_first_page, LONGEST_NAME - in_first_page),
    ] {
        // SAFETY: the kernel checks the address.
        if unsafe {
            libc::write(
                writer.as_raw_fd(),
                address.wrapping_add(start) as *const _,
                length,
            )
        } < 0
        {
            break;
        }
    }
    drop(writer);
    reader.read_to_end(&mut text).ok()?;
    text.truncate(
        text.iter()
            .position(|&byte| byte == 0)
            .unwrap_or(text.len()),
    );
    (!text.is_empty()).then_some(text)
}
