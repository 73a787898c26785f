//! Gives each thread its lane, and takes it back when the thread ends.
//!
//! GCC's runtime makes and ends threads for every nested region. So the lane of an OpenMP worker
//! is kept for the next worker, and reads like that of one thread that waited in between.

use std::cell::RefCell;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::sync::{LazyLock, Mutex};

use super::lane::{Lane, Track};
use crate::fault::{self, Place};
use crate::storage::process::Process;
use crate::storage::status;
use crate::system::lock;
use crate::system::stack::{aside, take_time_aside};

thread_local! {
    // Rust's destructors would run before the exit handlers, which may still call MPI.
    static LANE: ManuallyDrop<RefCell<Option<Lane>>> = const { ManuallyDrop::new(RefCell::new(None)) };
}

/// The lanes of OpenMP workers that have ended.
#[allow(clippy::vec_box, reason = "they are large, and are taken out again")]
static PARKED: Mutex<Vec<Box<Track>>> = Mutex::new(Vec::new());

/// A key of the C library's, for the sake of its destructor.
static THREAD_END: LazyLock<Option<libc::pthread_key_t>> = LazyLock::new(|| {
    let mut key = 0;
    // SAFETY: the pointer is to a key, and the destructor ignores its argument.
    (unsafe { libc::pthread_key_create(&mut key, Some(on_thread_end)) } == 0).then_some(key)
});

/// What to do for a thread that has no lane yet.
#[derive(Clone, Copy)]
pub enum Newcomer {
    Ignore,
    /// Give it a new lane, which starts at this tick.
    StartAt(u64),
    /// Give it the lane of an earlier OpenMP worker, if there is one.
    Worker,
}

/// Runs `action` on this thread's lane. `None` if there is none, or if it is in use: the call was
/// made inside another, by MPI itself or by a callback.
#[inline(always)]
pub fn with_lane<T>(
    process: &'static Process,
    newcomer: Newcomer,
    action: impl FnOnce(&mut Lane) -> T,
) -> Option<T> {
    LANE.with(|lane| {
        let mut lane = lane.try_borrow_mut().ok()?;
        if lane.is_none() && !matches!(newcomer, Newcomer::Ignore) {
            admit(process, newcomer, &mut lane);
        }
        lane.as_mut().map(action)
    })
}

pub fn has_lane() -> bool {
    LANE.with(|lane| lane.try_borrow().map_or(true, |lane| lane.is_some()))
}

#[cold]
#[inline(never)]
fn admit(process: &'static Process, newcomer: Newcomer, place: &mut Option<Lane>) {
    let admit = || {
        let (parked, start) = match newcomer {
            Newcomer::StartAt(tick) => (None, tick),
            _ => (take_parked(), process.clock.now()),
        };
        let track = parked.unwrap_or_else(|| {
            let mut track = Track::new(process);
            track.start(start);
            track
        });
        *place = Some(Lane::new(track));
        if let Some(key) = *THREAD_END {
            // SAFETY: the key is ours. The destructor is called only for a value that is not null.
            unsafe { libc::pthread_setspecific(key, std::ptr::dangling()) };
        }
    };
    aside(|| fault::guard(Place::NewThread, admit));
}

/// The earliest, so that few lanes have most of the work.
fn take_parked() -> Option<Box<Track>> {
    let mut parked = lock(&PARKED);
    let index = (0..parked.len()).min_by_key(|&index| parked[index].number)?;
    Some(parked.swap_remove(index))
}

/// Gives this thread the first lane. It starts when all is set up, so that the setting up is not
/// work. `plan` comes just before.
pub fn begin_first_lane<T>(process: &'static Process, plan: impl FnOnce() -> T) -> T {
    let mut lane = Lane::new(Track::new(process));
    let planned = plan();
    lane.track.start(process.clock.now());
    LANE.with(|place| place.replace(Some(lane)));
    planned
}

/// What the recorder has done so far on this thread was before the run.
pub fn forget_time_aside() {
    take_time_aside();
}

/// Takes this thread's lane from it, unless that is in use.
fn release_lane() {
    let Some(lane) = LANE.with(|lane| lane.try_borrow_mut().ok()?.take()) else {
        return;
    };
    let mut track = lane.into_track();
    if track.is_idle_worker() {
        lock(&PARKED).push(track);
    } else {
        track.close();
    }
}

extern "C" fn on_thread_end(_: *mut c_void) {
    // A forked child may find locks held by threads that it does not have.
    if status::can_write() {
        aside(|| fault::guard(Place::ThreadEnd, release_lane));
    }
}

pub fn close_parked() {
    for mut track in std::mem::take(&mut *lock(&PARKED)) {
        track.close();
    }
}

/// For a forked child, whose lane is its parent's. Returns whether that was not in use.
pub fn forget_lane() -> bool {
    LANE.with(|lane| {
        let parents = lane.try_borrow_mut().map(|mut lane| lane.take());
        parents.map(std::mem::forget).is_ok()
    })
}
