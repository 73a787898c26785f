//! An allocator that goes on where the program's heap cannot be used.
//!
//! Rust aborts when an allocation fails, and a panic allocates, perhaps in a signal handler that
//! has interrupted `malloc`. Both are served from a reserve, which lasts until the recording has
//! stopped.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Fault, raise};

/// More than a new thread's tables. Only the pages that are touched take memory.
const RESERVE_BYTES: usize = 8 << 20;

struct Reserve(UnsafeCell<[u8; RESERVE_BYTES]>);

// SAFETY: `TAKEN` gives each byte to one allocation only.
unsafe impl Sync for Reserve {}

static RESERVE: Reserve = Reserve(UnsafeCell::new([0; RESERVE_BYTES]));
static TAKEN: AtomicUsize = AtomicUsize::new(0);

/// For a library whose copy of Rust's runtime serves the recorder alone.
pub struct Heap;

/// Zeros, since no byte is given out twice. Null if the reserve is used up.
fn from_reserve(layout: Layout) -> *mut u8 {
    let padded = layout.size() + layout.align();
    let take = |taken: usize| Some(taken + padded).filter(|&end| end <= RESERVE_BYTES);
    let Ok(start) = TAKEN.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take) else {
        return std::ptr::null_mut();
    };
    let block = RESERVE.0.get().cast::<u8>().wrapping_add(start);
    block.map_addr(|address| address.next_multiple_of(layout.align()))
}

fn is_of_reserve(block: *mut u8) -> bool {
    block.addr().wrapping_sub(RESERVE.0.get().addr()) < RESERVE_BYTES
}

fn allocate(layout: Layout, from_heap: impl FnOnce() -> *mut u8) -> *mut u8 {
    if std::thread::panicking() {
        return from_reserve(layout);
    }
    let block = from_heap();
    if block.is_null() {
        raise(Fault::NoMemory);
        return from_reserve(layout);
    }
    block
}

// SAFETY: a block is the system allocator's, or a part of the reserve with the layout's size and
// alignment that nothing else is given. Nothing here unwinds.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller promises the same of the layout as `System` asks.
        allocate(layout, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller promises the same of the layout as `System` asks.
        allocate(layout, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if !is_of_reserve(block) && !std::thread::panicking() {
            // SAFETY: a block that is not of the reserve came from `System`, with this layout.
            unsafe { System.dealloc(block, layout) };
        }
    }
}
