//! Applies the events of a runtime to the lane of their thread.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use critpath_trace::native::OPENMP_SITE;
use critpath_trace::{Member, Teamwork};

use crate::fault::{self, Place};
use crate::lanes::lane::Track;
use crate::lanes::threads::{Newcomer, with_lane};
use crate::lifecycle::alone;
use crate::storage::{process, stretch};

type Site = Option<u32>;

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
fn is_runtime_code(address: usize) -> bool {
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
            if role == Role::Forks && track.number == 0 && track.member.team_site().is_none() {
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
        let site = track.sites.find_at(track.process, OPENMP_SITE, caller);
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
    let begins = |track: &mut Track, now| {
        site(track, caller).is_some_and(|site| track.member.wait(kind, site, key(lock), now))
    };
    step(Role::Other, begins) == Some(true)
}

pub fn resume() {
    follow(|member, now| member.resume(None, now));
}

pub fn signal(kind: Teamwork, caller: usize, lock: usize) {
    step(Role::Other, |track, now| {
        if let Some(site) = site(track, caller) {
            track.member.signal(kind, site, key(lock), now);
        }
    });
}
