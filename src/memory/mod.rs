//! Keeps the command within a bound on its resident memory.
//!
//! Columns are kept in memory until they fill a part of the bound. Further ones lie in a mapped scratch file, whose
//! pages are handed back to the kernel whenever the process nears the bound. The analysis knows nothing of this, and
//! so gives the same results.

#[cfg(target_os = "linux")]
pub mod allocator;
pub mod limits;
#[cfg(target_os = "linux")]
mod scratch;

use std::sync::atomic::{AtomicUsize, Ordering};

/// The program itself and its small blocks need about half of this.
pub const LEAST_BOUND: u64 = 48_000_000;

/// In bytes, or 0 for none.
static BOUND: AtomicUsize = AtomicUsize::new(0);

/// The usual bound for each of so many processes on this machine.
pub fn safe_share(processes: usize) -> Option<u64> {
    // A limit on addresses counts mapped files too, so a scratch file would not help.
    let free = limits::of_machine().filter(|_| limits::of_addresses().is_none())?;
    Some((free / 5 * 4 / processes.max(1) as u64).max(LEAST_BOUND))
}

/// Has an effect only in a program whose allocator is [`allocator::Columns`].
pub fn set_bound(bytes: u64) {
    BOUND.store(bytes as usize, Ordering::Relaxed);
    #[cfg(target_os = "linux")]
    scratch::watch();
}

/// Hands back the holes that reading and linking left in each thread's heap.
pub fn release_holes() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this touches only free blocks.
    bound().inspect(|_| unsafe { _ = libc::malloc_trim(0) });
}

pub fn bound() -> Option<usize> {
    Some(BOUND.load(Ordering::Relaxed)).filter(|&bytes| bytes > 0)
}

#[cfg(all(test, target_os = "linux"))]
pub fn is_in_scratch_file(block: &[u8]) -> bool {
    scratch::holds(block.as_ptr().cast_mut())
}
