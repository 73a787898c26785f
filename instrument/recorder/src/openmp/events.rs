//! Applies the events of a runtime to the lane of their thread.

use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering};

use critpath_trace::native::OPENMP_SITE;
use critpath_trace::{Member, Teamwork};

use crate::fault::{self, Place};
use crate::lanes::lane::Track;
use crate::lanes::threads::{Newcomer, with_lane};
use crate::lifecycle::alone;
use crate::storage::{process, stretch};
use crate::system::stack::aside;

type Site = Option<u32>;

/// Stands for the lock of every ordered loop, whose turns are passed on and not held.
pub const ORDERED: usize = 0;

/// Whether the runtime has threads that run tasks for any team, and for serial code.
static HAS_HELPERS: AtomicBool = AtomicBool::new(false);
/// The site of the latest outermost region, which a runtime does not tell its workers.
static REGION: AtomicU32 = AtomicU32::new(u32::MAX);
/// The first and the last address of the runtime, where that is a library.
static RUNTIME: [AtomicUsize; 2] = [const { AtomicUsize::new(0) }; 2];

/// What an event is to a thread that has no lane yet.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Forks,
    Joins,
    Other,
}

pub fn set_runtime(addresses: std::ops::Range<usize>) {
    RUNTIME[0].store(addresses.start, Ordering::Relaxed);
    RUNTIME[1].store(addresses.end, Ordering::Relaxed);
}

/// Whether an address is in the runtime, or in a function of the recorder's that runs the program's.
#[inline]
pub fn is_runtime_code(address: usize) -> bool {
    // The linker defines these for the section of that name.
    unsafe extern "C" {
        static __start_critpath_runners: u8;
        static __stop_critpath_runners: u8;
    }
    let runners = &raw const __start_critpath_runners..&raw const __stop_critpath_runners;
    let runtime = RUNTIME[0].load(Ordering::Relaxed)..RUNTIME[1].load(Ordering::Relaxed);
    runtime.contains(&address) || runners.contains(&(address as *const u8))
}

#[inline(always)]
fn step<T>(role: Role, change: impl FnOnce(&mut Track, u64) -> T) -> Option<T> {
    let process = process::running()?;
    let newcomer = match role {
        Role::Forks => Newcomer::StartAt(process.clock.now()),
        Role::Joins => Newcomer::Worker,
        Role::Other => Newcomer::Ignore,
    };
    let result = with_lane(process, newcomer, |lane| {
        fault::guard(Place::OpenMp, || {
            let now = process.clock.now();
            let track = &mut *lane.track;
            let was_working = track.member.open().is_none();
            // A rank that calls no MPI has its edges between parallel regions.
            if role == Role::Forks && track.member.team_site().is_none() {
                stretch::follow(process, now, now);
            }
            stretch::cut_if_overdue(process, now);
            let result = change(track, now);
            lane.write_teamwork(now, was_working);
            lane.count_event_since(now);
            result
        })
    });
    result.flatten()
}

#[inline]
pub fn follow(change: impl FnOnce(&mut Member<Site>, u64)) {
    step(Role::Other, |track, now| change(&mut track.member, now));
}

fn key(address: usize) -> u32 {
    (address >> 2) as u32
}

pub fn fork(caller: usize) {
    alone::note_region();
    step(Role::Forks, |track, now| {
        let nested = site(track, caller).flatten();
        let site =
            nested.unwrap_or_else(|| track.sites.find_at(track.process, OPENMP_SITE, caller));
        let is_outermost = track.member.fork(Some(site), Some(site), now);
        if is_outermost && REGION.load(Ordering::Relaxed) != site {
            REGION.store(site, Ordering::Relaxed);
        }
    });
}

/// The thread starts its part of a region.
pub fn begin(team: usize) {
    // A region that began before the recording is left out.
    let site = REGION.load(Ordering::Relaxed);
    if site != u32::MAX {
        step(Role::Joins, |track, now| {
            track.member.begin(key(team), Some(site), now);
        });
    }
}

pub fn expect_helpers() {
    HAS_HELPERS.store(true, Ordering::Relaxed);
}

pub fn has_helpers() -> bool {
    HAS_HELPERS.load(Ordering::Relaxed)
}

/// A helper starts a task that was created at `creator`.
pub fn begin_outside_task(creator: usize) {
    step(Role::Joins, |track, now| {
        let site = track.sites.find_at(track.process, OPENMP_SITE, creator);
        // The task may hold the program's first region. Else this fails, and should.
        let _ = REGION.compare_exchange(u32::MAX, site, Ordering::Relaxed, Ordering::Relaxed);
        track.member.begin_outside_task(Some(site), now);
    });
}

/// `None` in serial code. A call that ends a region's function may have no caller left, and takes
/// the region's site.
#[inline]
fn site(track: &mut Track, caller: usize) -> Option<Site> {
    let of_team = track.member.team_site()?;
    if caller == 0 || is_runtime_code(caller) {
        return Some(of_team);
    }
    Some(Some(track.sites.find_at(
        track.process,
        OPENMP_SITE,
        caller,
    )))
}

/// Returns whether the wait began.
pub fn wait(kind: Teamwork, caller: usize, lock: usize) -> bool {
    step(Role::Other, |track, now| {
        begin_wait(track, kind, caller, lock, now)
    }) == Some(true)
}

#[inline]
fn begin_wait(track: &mut Track, kind: Teamwork, caller: usize, lock: usize, now: u64) -> bool {
    if let Some(site) = site(track, caller) {
        return track.member.wait(kind, site, key(lock), now);
    }
    let concerns_helpers = matches!(kind, Teamwork::Spawn | Teamwork::Tasks | Teamwork::Other);
    if !concerns_helpers || !has_helpers() {
        return false;
    }
    let site = track.sites.find_at(track.process, OPENMP_SITE, caller);
    track.member.wait_in_serial_code(kind, Some(site), now)
}

pub fn resume() {
    follow(|member, now| member.resume(None, now));
}

pub fn signal(kind: Teamwork, caller: usize, lock: usize) {
    step(Role::Other, |track, now| {
        if begin_wait(track, kind, caller, lock, now) {
            track.member.resume(None, now);
        }
    });
}

/// The thread completes a detached task, which lets others go on as a new task does.
pub fn fulfil(caller: usize) {
    if step(Role::Other, |track, _| track.member.team_site().is_some()) == Some(true) {
        signal(Teamwork::Spawn, caller, 0);
    } else {
        warn(
            "A thread outside any parallel region completed a detached task. A wait for that \
             counts as OpenMP's own time, or in serial code as work, and its cause is not known.",
        );
    }
}

/// For what cannot be seen. Each text is kept once.
#[cold]
pub fn warn(text: &'static str) {
    // A loop may come here in each turn, and must not take a lock each time.
    static LATEST: AtomicUsize = AtomicUsize::new(0);
    let Some(process) = process::running() else {
        return;
    };
    let address = text.as_ptr() as usize;
    if LATEST.swap(address, Ordering::Relaxed) != address {
        aside(|| fault::guard(Place::OpenMp, || process.definitions().warn(text)));
    }
}
