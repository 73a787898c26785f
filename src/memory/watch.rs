//! Holds resident memory below the bound.
//!
//! A thread of its own would race with the analysis, and lose on a busy machine. So each thread
//! has an alarm that interrupts it before it can have touched more than its share of a margin.
//! The first to find the process within that margin evicts chunks, and the others wait for it.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use super::chunks::{self, Chunks};
use super::scratch::Fault;
use super::threads::{self, Alarm};
use super::{IMMOVABLE_BYTES, usage};

/// The margin is this part of the bound. What needs less than the rest never sees a scratch file.
const BOUND_PER_MARGIN: usize = 10;

/// A few faults can bring in a huge page each, however short the time.
const LEAST_MARGIN: usize = 8 << 20;

/// After the first eviction it is wider, since the file's pages come back faster than new ones.
const BOUND_PER_LATER_MARGIN: usize = 5;

/// An eviction frees this part of the bound, so that stopping all threads is rare.
const BOUND_PER_EVICTION: usize = 8;

/// The newest blocks may keep this much of what stays resident. They are the ones that passes
/// write to, and a write to the file's pages costs several times as much as a read.
const PERCENT_FOR_NEWEST: usize = 60;

/// Where the bound cannot be kept, this much may come back between evictions, so that work goes on.
const LEAST_ROOM: usize = 4 << 20;

/// About the fastest that a thread makes memory resident: by clearing huge pages, or by touching
/// one byte in each piece of the file.
const BYTES_A_NANOSECOND: usize = 32;

/// More threads than this are no faster at it, since they share the memory's bandwidth.
const MOST_THREADS: usize = 16;

/// A check takes some microseconds, so more frequent ones would leave little time for work.
const SHORTEST_INTERVAL: Duration = Duration::from_micros(100);

/// A program that stays far from its bound is never interrupted.
static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
static INTERVAL_NS: AtomicU64 = AtomicU64::new(0);

/// Evicting starts at so many resident bytes.
static THRESHOLD: AtomicUsize = AtomicUsize::new(usize::MAX);

thread_local! {
    static ALARM: Cell<Option<Alarm>> = const { Cell::new(None) };
    static HAS_JOINED: Cell<bool> = const { Cell::new(false) };
}

fn margin(bound: usize) -> usize {
    (bound / BOUND_PER_MARGIN).max(LEAST_MARGIN).min(bound)
}

/// Fits the watch to a new bound.
pub fn prepare() {
    let Some(bound) = super::bound() else {
        THRESHOLD.store(usize::MAX, Relaxed);
        HAS_BEGUN.store(false, Relaxed);
        return;
    };
    let threads = std::thread::available_parallelism().map_or(MOST_THREADS, usize::from);
    let speed = BYTES_A_NANOSECOND * threads.min(MOST_THREADS);
    INTERVAL_NS.store((margin(bound) / speed) as u64, Relaxed);
    THRESHOLD.store(bound - margin(bound), Relaxed);
    // Alarms that were set for another bound may be far off.
    if HAS_BEGUN.load(Relaxed) {
        threads::interrupt_others();
        set_alarm();
    }
}

/// Starts the watch on all threads, if it has not begun.
pub fn begin() {
    if HAS_BEGUN.load(Relaxed) {
        return;
    }
    // SAFETY: zeros make a valid action. The handler allocates nothing, and the one lock that it
    // takes is held only with its signal blocked.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_alarm as *const () as usize;
        action.sa_flags = libc::SA_RESTART;
        libc::sigaction(threads::SIGNAL, &raw const action, std::ptr::null_mut());
    }
    HAS_BEGUN.store(true, Relaxed);
    threads::interrupt_others();
    set_alarm();
}

/// Includes a thread that started after the watch began. Every thread allocates as it starts.
#[inline]
pub fn join() {
    if HAS_BEGUN.load(Relaxed) && !HAS_JOINED.get() {
        set_alarm();
    }
}

#[cold]
fn set_alarm() {
    if !HAS_JOINED.replace(true) {
        ALARM.set(Alarm::new());
    }
    if let Some(alarm) = ALARM.get() {
        alarm.set(Duration::from_nanos(INTERVAL_NS.load(Relaxed)).max(SHORTEST_INTERVAL));
    }
}

extern "C" fn on_alarm(_signal: libc::c_int) {
    // SAFETY: this is the thread's own `errno`, which the interrupted code may be about to read.
    let errno = unsafe { libc::__errno_location().read() };
    if chunks::is_stopping() || is_near_bound() {
        chunks::with(make_room);
    }
    if HAS_BEGUN.load(Relaxed) {
        set_alarm();
    }
    // SAFETY: as above.
    unsafe { libc::__errno_location().write(errno) };
}

fn is_near_bound() -> bool {
    usage::now().resident > THRESHOLD.load(Relaxed)
}

fn make_room(chunks: &mut Chunks) {
    // Another thread may have made it while this one waited.
    let Some(bound) = super::bound().filter(|_| is_near_bound()) else {
        return;
    };
    let usual_threshold = bound - margin(bound).max(bound / BOUND_PER_LATER_MARGIN);
    let goal = usual_threshold.saturating_sub(bound / BOUND_PER_EVICTION);
    let outcome = evict(chunks, goal);
    let resident = usage::now().resident;
    let mut threshold = usual_threshold.max(resident + LEAST_ROOM);
    match outcome {
        Err(fault) if resident > bound => fault.end("--memory", bound),
        // The margin may yet be enough.
        Err(_) => threshold = threshold.min(bound),
        Ok(()) if threshold > bound - margin(bound) && chunks.can_move() => {
            IMMOVABLE_BYTES.fetch_max(resident, Relaxed);
        }
        Ok(()) => (),
    }
    THRESHOLD.store(threshold, Relaxed);
}

/// Brings resident memory down to `goal`, as far as that can be done.
fn evict(chunks: &mut Chunks, goal: usize) -> Result<(), Fault> {
    let is_reached = || usage::now().resident <= goal;
    let is_balanced = || usage::now().anonymous <= goal / 100 * PERCENT_FOR_NEWEST;
    let moved = chunks.move_until(|| is_reached() || is_balanced());
    chunks.drop_until(is_reached);
    moved.and_then(|()| chunks.move_until(is_reached))
}
