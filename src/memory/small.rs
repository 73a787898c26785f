//! Blocks of less than a page in the arena, for inputs that make millions of them.
//!
//! A freed block is kept for the next of its size. Its page leaves memory like any other.

use std::alloc::Layout;
use std::ptr::null_mut;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::arena;

/// Sizes are rounded up to this, which is also the blocks' alignment.
const STEP: usize = 16;
const LARGEST: usize = 4 << 10;

/// So much is taken from the arena at a time.
const SUPPLY_BYTES: usize = 256 << 10;

static POOL: Mutex<Pool> = Mutex::new(Pool {
    freed: [null_mut(); LARGEST / STEP + 1],
    supply: null_mut(),
    supply_left: 0,
});

struct Pool {
    /// For each number of steps, the last block freed. Each holds the address of the one before.
    freed: [*mut u8; LARGEST / STEP + 1],
    supply: *mut u8,
    supply_left: usize,
}

// SAFETY: the pool alone has the memory to which it points.
unsafe impl Send for Pool {}

fn pool() -> MutexGuard<'static, Pool> {
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn serves(layout: Layout) -> bool {
    layout.size() <= LARGEST && layout.align() <= STEP
}

/// A block of zeros, or null. [`serves`] holds for its layout.
pub fn take(size: usize) -> *mut u8 {
    let steps = size.div_ceil(STEP);
    let mut pool = pool();
    let block = pool.freed[steps];
    if !block.is_null() {
        // SAFETY: `give_back` left this block of so many steps here, with an address in it.
        unsafe {
            pool.freed[steps] = block.cast::<*mut u8>().read();
            block.write_bytes(0, size);
        }
        return block;
    }
    if pool.supply_left < steps * STEP {
        let supply = arena::take(SUPPLY_BYTES);
        if supply.is_null() {
            return supply;
        }
        pool.supply = supply;
        pool.supply_left = SUPPLY_BYTES;
    }
    let block = pool.supply;
    pool.supply = block.wrapping_add(steps * STEP);
    pool.supply_left -= steps * STEP;
    block
}

/// # Safety
/// The block came from [`take`] with this size, and is no longer used.
pub unsafe fn give_back(block: *mut u8, size: usize) {
    let steps = size.div_ceil(STEP);
    let mut pool = pool();
    // SAFETY: a step holds an address, and is aligned for one.
    unsafe { block.cast::<*mut u8>().write(pool.freed[steps]) };
    pool.freed[steps] = block;
}
