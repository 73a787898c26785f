//! Whether this process is being recorded. Nothing here takes a lock.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};

/// The last two are never left for an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mode {
    Recording,
    /// Requests and communicators are still tracked, and no call is written.
    SwitchedOff,
    /// Before the recording, and inside `MPI_Init` or `MPI_Finalize`.
    Aside,
    /// After the recorded stretch. Only the calls under way and the last records are written.
    Over,
    /// Nothing more is written.
    Stopped,
}

static MODE: AtomicU8 = AtomicU8::new(Mode::Aside as u8);

/// The tick at which the recorded stretch next begins or ends.
pub static NEXT_EDGE: AtomicU64 = AtomicU64::new(u64::MAX);
/// The value of [`NEXT_EDGE`] once the file is nearly full.
pub const AT_ONCE: u64 = 0;

#[inline]
pub fn mode() -> Mode {
    match MODE.load(Ordering::Acquire) {
        0 => Mode::Recording,
        1 => Mode::SwitchedOff,
        2 => Mode::Aside,
        3 => Mode::Over,
        _ => Mode::Stopped,
    }
}

#[inline]
pub fn is_recording() -> bool {
    mode() == Mode::Recording
}

#[inline]
pub fn can_write() -> bool {
    mode() != Mode::Stopped
}

/// Returns whether the mode changed.
pub fn set_mode(new: Mode) -> bool {
    let new = new as u8;
    let change = |old: u8| {
        let goes_back = old >= Mode::Over as u8 && new < old;
        (new != old && !goes_back).then_some(new)
    };
    MODE.fetch_update(Ordering::AcqRel, Ordering::Relaxed, change)
        .is_ok()
}

/// For a forked child that may start a recording of its own.
pub fn reset() {
    MODE.store(Mode::Aside as u8, Ordering::Release);
    NEXT_EDGE.store(u64::MAX, Ordering::Relaxed);
}
