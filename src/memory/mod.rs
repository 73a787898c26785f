//! Keeps the command within a bound on its resident memory.
//!
//! The system's allocator serves a part of the bound, and further blocks come from the `arena`.
//! That is ordinary memory too, until the process nears the bound. Then `chunks` of it are written
//! to a `scratch` file, which is mapped in their place, and whose pages can be handed back at any
//! time. Every thread is interrupted often enough to keep that `watch` itself. No block changes its
//! address, so the analysis knows nothing of this, and gives the same results.

#[cfg(target_os = "linux")]
pub mod allocator;
#[cfg(target_os = "linux")]
mod arena;
#[cfg(target_os = "linux")]
mod blocks;
#[cfg(target_os = "linux")]
mod chunks;
mod control_group;
#[cfg(target_os = "linux")]
mod failure;
pub mod limits;
#[cfg(target_os = "linux")]
mod scratch;
#[cfg(target_os = "linux")]
mod small;
#[cfg(target_os = "linux")]
mod threads;
#[cfg(target_os = "linux")]
mod usage;
#[cfg(target_os = "linux")]
mod watch;

use std::sync::atomic::{AtomicUsize, Ordering};

/// The program itself needs about half of this.
pub const LEAST_BOUND: u64 = 48_000_000;

/// In bytes, or 0 for none.
static BOUND: AtomicUsize = AtomicUsize::new(0);

/// See [`immovable_bytes`].
static IMMOVABLE_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The usual bound for each of so many processes on this machine.
pub fn safe_share(processes: usize) -> Option<u64> {
    let free = limits::of_machine()?;
    Some((free / 5 * 4 / processes.max(1) as u64).max(LEAST_BOUND))
}

/// Has an effect only in a program whose allocator is [`allocator::Columns`].
pub fn set_bound(bytes: u64) {
    #[cfg(target_os = "linux")]
    {
        scratch::choose_folder();
        usage::prepare();
    }
    BOUND.store(bytes as usize, Ordering::Relaxed);
    #[cfg(target_os = "linux")]
    {
        watch::prepare();
        blocks::share_out();
    }
}

pub fn bound() -> Option<usize> {
    Some(BOUND.load(Ordering::Relaxed)).filter(|&bytes| bytes > 0)
}

/// The most that stayed resident when all else had gone to the scratch file, or 0.
pub fn immovable_bytes() -> u64 {
    IMMOVABLE_BYTES.load(Ordering::Relaxed) as u64
}

/// Runs `action` while no memory moves to the scratch file. This is for the time in which a network
/// card or another process may write to a block, since we cannot make those wait.
pub fn held_in_place<T>(action: impl FnOnce() -> T) -> T {
    #[cfg(target_os = "linux")]
    let _hold = chunks::Hold::new();
    action()
}

/// Hands back the holes that reading and linking left in each thread's heap.
pub fn release_holes() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this touches only free blocks.
    bound().inspect(|_| unsafe { _ = libc::malloc_trim(0) });
}

/// Whether a block is in the scratch file once all that can go there has gone.
#[cfg(all(test, target_os = "linux"))]
pub fn goes_to_scratch_file(block: &[u8]) -> bool {
    chunks::with(|chunks| chunks.move_until(|| false).is_ok() && chunks.is_in_file(block.as_ptr()))
}
