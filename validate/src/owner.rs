//! The owner of a shared core: exponential jobs that arrive at random and queue for it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use critpath_models::Law;
use rustix::thread::{CpuSet, sched_setaffinity};

use crate::lab::Result;

pub const LOAD: f64 = 0.4;
pub const JOB_S: f64 = 0.01;

/// Runs `guest` while each of `cores` has an owner. The guest must give its programs a lower priority.
pub fn with_owners<T>(cores: &[usize], guest: impl FnOnce() -> Result<T>) -> Result<T> {
    let is_over = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        let owners: Vec<_> = cores
            .iter()
            .map(|&core| scope.spawn(move || own(core, is_over)))
            .collect();
        let result = guest();
        is_over.store(true, Ordering::Relaxed);
        owners
            .into_iter()
            .try_for_each(|owner| owner.join().map_err(|_| "an owner panicked")?)?;
        result
    })
}

fn own(core: usize, is_over: &AtomicBool) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(core);
    sched_setaffinity(None, &only)?;
    let (gaps, jobs) = (Law::exponential(JOB_S / LOAD)?, Law::exponential(JOB_S)?);
    let (seed, mut arrival) = (2 * core as u64, Instant::now());
    for (gap, job) in gaps
        .draws(seed)
        .zip(jobs.draws(seed + 1))
        .take_while(|_| !is_over.load(Ordering::Relaxed))
    {
        arrival += Duration::from_secs_f64(gap);
        std::thread::sleep(arrival.saturating_duration_since(Instant::now()));
        let end = Instant::now() + Duration::from_secs_f64(job);
        while Instant::now() < end {
            std::hint::spin_loop();
        }
    }
    Ok(())
}
