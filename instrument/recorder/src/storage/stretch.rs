//! Records only a stretch of the run: `--after`, `--for` and `--max-size`.
//!
//! Each rank goes by its own clock, and none waits for another. A stretch has a *clean* edge at
//! the entry of an MPI call or of an outermost parallel region, and can also end at a mark. Where
//! none comes in time, the recording is cut off, as that of a killed rank is.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use critpath_interface::Limits;
use critpath_trace::native::{Record, State};

use super::process::Process;
use super::session;
use super::status::{self, AT_ONCE, Mode, NEXT_EDGE};
use crate::system::stack::aside;

/// The end waits for a clean edge as long again as `--for`, and at most these nanoseconds.
const LONGEST_GRACE: u64 = 1_000_000_000;

/// The ticks at which the stretch should end, and at which it is cut off.
static END: AtomicU64 = AtomicU64::new(u64::MAX);
static CUT: AtomicU64 = AtomicU64::new(u64::MAX);
static IS_AWAITED: AtomicBool = AtomicBool::new(false);

/// Returns the mode to start in.
pub fn plan(process: &Process) -> Mode {
    let Limits { after, length, .. } = process.settings.limits;
    let rate = process.clock.rate();
    let mut start = process.clock.now().saturating_add(rate.ticks(after));
    if after > 0 && process.ranks > 1 {
        start = agreed_on_this_clock(process, start).unwrap_or(start);
    }
    if length > 0 {
        let end = start.saturating_add(rate.ticks(length));
        END.store(end, Relaxed);
        let grace = rate.ticks(length.min(LONGEST_GRACE));
        CUT.store(end.saturating_add(grace), Relaxed);
    }
    IS_AWAITED.store(after > 0, Relaxed);
    if after == 0 {
        NEXT_EDGE.fetch_min(END.load(Relaxed), Relaxed);
        return Mode::Recording;
    }
    NEXT_EDGE.fetch_min(start, Relaxed);
    process.define(&Record::Awaited {});
    Mode::SwitchedOff
}

/// Ranks leave `MPI_Init` milliseconds apart, and a small `--max-size` can be full in that time.
fn agreed_on_this_clock(process: &Process, tick: u64) -> Option<u64> {
    let key = format!("edge-{:x}", process.clock.identity());
    session::get()?.agree(&key, &tick.to_string())?.parse().ok()
}

/// Whether the stretch is yet to begin.
#[inline]
pub fn is_awaited() -> bool {
    IS_AWAITED.load(Relaxed)
}

/// For a clean edge. `last_exit` is when this thread's last call returned.
#[inline]
pub fn follow(process: &Process, now: u64, last_exit: u64) {
    if now >= NEXT_EDGE.load(Relaxed) {
        aside(|| cross(process, now, last_exit));
    }
}

/// For every other event.
#[inline]
pub fn cut_if_overdue(process: &Process, now: u64) {
    if now >= CUT.load(Relaxed) {
        aside(|| process.stop(State::StretchEnded));
    }
}

#[cold]
fn cross(process: &Process, now: u64, last_exit: u64) {
    // The lock lets one thread cross.
    let mut definitions = process.definitions();
    let edge = NEXT_EDGE.load(Relaxed);
    if now < edge || status::mode() >= Mode::Over {
        return;
    }
    let end = END.load(Relaxed);
    if is_awaited() && edge != AT_ONCE {
        definitions.write(&Record::Edge {
            tick: edge.max(last_exit),
            is_end: false,
        });
        // This fails if the file has just become nearly full.
        let _ = NEXT_EDGE.compare_exchange(edge, end, Relaxed, Relaxed);
        status::set_mode(Mode::Recording);
        IS_AWAITED.store(false, Relaxed);
    }
    if now >= end || edge == AT_ONCE {
        CUT.store(u64::MAX, Relaxed);
        status::set_mode(Mode::Over);
        definitions.write(&Record::Edge {
            tick: now,
            is_end: true,
        });
        process.store.file().set_state(State::StretchEnded);
    }
}
