//! Decides where a block comes from: the system's allocator, which is the faster, or the arena.
//!
//! The system's blocks can never leave memory, so they get only a part of the bound.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use super::{arena, chunks, failure, limits, small, usage, watch};

/// The system maps blocks from this size on, and keeps smaller ones in its heaps.
pub const MAPPED_BYTES: usize = 128 << 10;

/// About what the code and the stacks add to resident memory in the course of an analysis.
const PROGRAM_GROWTH_BYTES: usize = 20_000_000;

/// The most that the system's allocator adds to a small block.
const OVERHEAD_BYTES: usize = 24;

/// A thread adds to the common count in steps of this size, since sharing every change is slow.
const COUNTING_STEP: usize = 32 << 10;

/// An eighth of what the bound leaves for blocks. See [`system_has_room`].
static EIGHTH: AtomicUsize = AtomicUsize::new(NO_LIMIT);
const NO_LIMIT: usize = usize::MAX / 8;

static SYSTEM_BYTES: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static UNCOUNTED_BYTES: Cell<isize> = const { Cell::new(0) };
}

/// Fits the system's part to a new bound.
pub fn share_out() {
    let eighth = super::bound().map_or(NO_LIMIT, |bound| {
        let room = limits::of_data().map_or(bound, |limit| bound.min(limit as usize));
        room.saturating_sub(usage::now().resident + PROGRAM_GROWTH_BYTES) / 8
    });
    EIGHTH.store(eighth, Relaxed);
}

/// Whether the system may give `more` bytes for a block of this layout. Smaller blocks come and go
/// more often, and gain more from its speed, so they may fill more of the bound.
#[inline]
fn system_has_room(layout: Layout, more: usize) -> bool {
    let eighths = match layout.size() {
        MAPPED_BYTES.. => 1,
        _ if small::serves(layout) => 3,
        _ => 2,
    };
    let taken = SYSTEM_BYTES.load(Relaxed).max(0) as usize;
    taken + more <= eighths * EIGHTH.load(Relaxed)
}

#[inline]
fn count(change: isize) {
    let mut uncounted = UNCOUNTED_BYTES.get() + change;
    if uncounted.unsigned_abs() >= COUNTING_STEP {
        SYSTEM_BYTES.fetch_add(uncounted, Relaxed);
        uncounted = 0;
    }
    UNCOUNTED_BYTES.set(uncounted);
}

#[inline]
fn weight(size: usize) -> isize {
    size.wrapping_add(OVERHEAD_BYTES) as isize
}

/// A block of zeros, or null.
#[cold]
fn from_arena(layout: Layout) -> *mut u8 {
    if arena::is_busy() || layout.align() > arena::GRAIN || super::bound().is_none() {
        std::ptr::null_mut()
    } else if small::serves(layout) {
        small::take(layout.size())
    } else {
        arena::take(layout.size())
    }
}

/// Tries the source whose turn it is, and then the other.
#[inline]
fn take(layout: Layout, from_system: impl FnOnce() -> *mut u8) -> *mut u8 {
    watch::join();
    if !system_has_room(layout, layout.size()) {
        let block = from_arena(layout);
        if !block.is_null() {
            return block;
        }
    }
    let block = from_system();
    if !block.is_null() {
        count(weight(layout.size()));
        return block;
    }
    let block = from_arena(layout);
    if block.is_null() {
        failure::out_of_memory()
    }
    block
}

/// It never returns null.
pub struct Blocks;

// SAFETY: a block's address and layout tell where it came from, and it goes back there.
unsafe impl GlobalAlloc for Blocks {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's layout.
        take(layout, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's layout.
        take(layout, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let old = layout.size();
        // SAFETY: as above, and the caller vouches that the new size makes a layout.
        unsafe {
            let resized = Layout::from_size_align_unchecked(size, layout.align());
            if !chunks::holds(block) {
                if size <= old || system_has_room(resized, size - old) {
                    let block = System.realloc(block, layout, size);
                    if !block.is_null() {
                        count(weight(size) - weight(old));
                        return block;
                    }
                }
            } else if !small::serves(layout) && !small::serves(resized) {
                if arena::resize(block, old, size) {
                    return block;
                }
                let moved = self.alloc(resized);
                arena::move_out(block, old, moved);
                return moved;
            }
            let moved = self.alloc(resized);
            moved.copy_from_nonoverlapping(block, size.min(old));
            self.dealloc(block, layout);
            moved
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            if !chunks::holds(block) {
                count(-weight(layout.size()));
                System.dealloc(block, layout);
            } else if small::serves(layout) {
                small::give_back(block, layout.size());
            } else {
                arena::resize(block, layout.size(), 0);
            }
        }
    }
}
