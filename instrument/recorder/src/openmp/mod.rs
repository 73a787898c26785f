//! Records what threads do in an OpenMP runtime. `gomp` and `ompt` report it, and `folding` keeps it small.

pub mod folding;
pub mod gomp;
pub mod ompt;

use std::sync::atomic::{AtomicU32, Ordering};

use critpath_trace::native::OPENMP_SITE;
use critpath_trace::{Member, Teamwork};

use crate::lane::{self, Lane};
use crate::process::{self, Process};
use crate::{alone, loader};

pub type Site = Option<u32>;

/// The site of the latest outermost region, which a runtime does not tell its workers.
static REGION: AtomicU32 = AtomicU32::new(u32::MAX);

/// Applies an event to this thread's lane, which only an event that `starts` a region may create.
#[inline]
fn step<T>(starts: bool, change: impl FnOnce(&mut Lane, &Process, u64) -> T) -> Option<T> {
    let process = process::running().filter(|_| starts || lane::exists())?;
    let now = process.clock.now();
    lane::with(process, now, |lane| {
        let was_working = lane.member.open().is_none();
        // A rank that calls no MPI has its edges between parallel regions.
        if starts && lane.number == 0 && lane.member.team_site().is_none() {
            crate::stretch::follow(process, now, now);
        }
        let result = change(lane, process, now);
        lane.write_teamwork(process, now, was_working);
        result
    })
}

#[inline]
fn follow(change: impl FnOnce(&mut Member<Site>, u64)) {
    step(false, |lane, _, now| change(&mut lane.member, now));
}

fn key(address: usize) -> u32 {
    (address >> 2) as u32
}

fn fork(caller: usize) {
    alone::note_region();
    step(true, |lane, process, now| {
        let site = lane.sites.find_at(process, OPENMP_SITE, caller);
        if lane.member.fork(Some(site), Some(site), now) && REGION.load(Ordering::Relaxed) != site {
            REGION.store(site, Ordering::Relaxed);
        }
    });
}

fn begin(team: usize) {
    // A region that began before the recording is left out.
    let site = REGION.load(Ordering::Relaxed);
    if site != u32::MAX {
        step(true, |lane, _, now| {
            lane.member.begin(key(team), Some(site), now)
        });
    }
}

/// `None` in serial code. A call that ends a region's function may have no caller left, and takes the region's site.
#[inline]
fn site(lane: &mut Lane, process: &Process, caller: usize) -> Option<Site> {
    let of_team = lane.member.team_site()?;
    let is_lost = caller == 0 || loader::is_runtime_code(caller);
    Some(if is_lost {
        of_team
    } else {
        Some(lane.sites.find_at(process, OPENMP_SITE, caller))
    })
}

/// Returns whether the wait began.
fn wait(kind: Teamwork, caller: usize, lock: usize) -> bool {
    let begins = |lane: &mut Lane, process: &Process, now| {
        site(lane, process, caller).is_some_and(|site| lane.member.wait(kind, site, key(lock), now))
    };
    step(false, begins) == Some(true)
}

fn resume() {
    follow(|member, now| member.resume(None, now));
}

fn signal(kind: Teamwork, caller: usize, lock: usize) {
    step(false, |lane, process, now| {
        site(lane, process, caller).map(|site| lane.member.signal(kind, site, key(lock), now))
    });
}
