//! An allocator that goes on where the program's heap cannot be used.
//!
//! Rust aborts when an allocation fails, and a panic allocates, perhaps in a signal handler that
//! has interrupted `malloc`. Both are served from a reserve, which lasts until the recording has
//! stopped.
//!
//! The rest comes from glibc's own heap. A `malloc` of the program's may take an OpenMP lock, and the
//! recorder allocates while the program holds those.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::ffi::c_void;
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

unsafe extern "C" {
    fn __libc_malloc(bytes: usize) -> *mut c_void;
    fn __libc_calloc(count: usize, bytes: usize) -> *mut c_void;
    fn __libc_free(block: *mut c_void);
}

/// Whether glibc's blocks are aligned enough.
fn is_usual(layout: Layout) -> bool {
    layout.align() <= 16
}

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

// SAFETY: a block has the layout's size and alignment, and nothing else is given it. It is glibc's
// if the layout is usual and `System`'s if not, or else a part of the reserve. Nothing here unwinds.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: glibc takes any size, and `System` any layout that the caller may pass.
        allocate(layout, || unsafe {
            if is_usual(layout) {
                __libc_malloc(layout.size().max(layout.align())).cast()
            } else {
                System.alloc(layout)
            }
        })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: glibc takes any size, and `System` any layout that the caller may pass.
        allocate(layout, || unsafe {
            if is_usual(layout) {
                __libc_calloc(1, layout.size().max(layout.align())).cast()
            } else {
                System.alloc_zeroed(layout)
            }
        })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_of_reserve(block) || std::thread::panicking() {
            return;
        }
        // SAFETY: the layout is the one that the block was made with, and so tells who made it.
        unsafe {
            if is_usual(layout) {
                __libc_free(block.cast());
            } else {
                System.dealloc(block, layout);
            }
        }
    }
}
