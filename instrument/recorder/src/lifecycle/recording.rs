//! What is written at the start and at the end of every recording, with or without MPI.

use std::fs;

use critpath_trace::native::{Record, Run};

use crate::code::modules;
use crate::lanes::threads::{self, Newcomer, with_lane};
use crate::storage::process::Process;
use crate::storage::status::{self, Mode};
use crate::storage::stretch;
use crate::system::clock::host_name;
use crate::system::stack::aside;

/// The last call of a run, which has begun and is yet to be written.
#[derive(Clone, Copy)]
pub struct LastCall {
    pub site: u32,
    pub entry: u64,
}

/// `of_clock` are the clock's first readings, and `owner` is the rank whose clock this one shares.
pub fn start(process: &'static Process, of_clock: &[Record], owner: u32) {
    aside(|| {
        process.define(&Record::Process {
            host: host_name(),
            command: command_line(),
            cores: allowed_cores(),
            has_cpu_times: process.settings.cpu_time,
        });
        process.define(&Record::ClockOwner { rank: owner });
        for record in of_clock {
            process.define(record);
        }
        if let Some(period) = process.settings.sample_period() {
            process.define(&Record::Sampling { period });
        }
        modules::start_reporting();
        process.calibrate_if_due(process.clock.now());
        let mode = threads::begin_first_lane(process, || stretch::plan(process));
        process.threads().restart();
        status::set_mode(mode);
    });
    threads::forget_time_aside();
}

/// Ends this thread's lane, and those that have no thread. After a recorded stretch there is no
/// `last` call.
pub fn end_lanes(process: &'static Process, last: Option<LastCall>) {
    status::set_mode(Mode::Aside);
    with_lane(process, Newcomer::Ignore, |lane| {
        if let Some(LastCall { site, entry }) = last {
            lane.write_finalize(site, entry);
        }
        lane.close();
    });
    threads::close_parked();
    let cpu = process.threads().of_rest();
    // Threads that came after the stretch have no lanes, whatever they did.
    if status::mode() < Mode::Over {
        process.define(&Record::OtherThreads { cpu });
    }
}

fn command_line() -> String {
    const LONGEST: usize = 1000;
    let words = fs::read("/proc/self/cmdline").unwrap_or_default();
    String::from_utf8_lossy(&words[..words.len().min(LONGEST)])
        .trim_end_matches('\0')
        .replace('\0', " ")
}

fn allowed_cores() -> Vec<Run> {
    let mut mask = [0_u64; 128];
    // SAFETY: the size is that of the mask.
    unsafe { libc::sched_getaffinity(0, size_of_val(&mask), mask.as_mut_ptr().cast()) };
    let is_allowed = |core: &u32| mask[*core as usize / 64] >> (core % 64) & 1 == 1;
    Run::cover((0..64 * mask.len() as u32).filter(is_allowed))
}
