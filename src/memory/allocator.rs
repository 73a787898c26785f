//! The command's allocator, with large blocks laid out for long columns.
//!
//! An analysis fills its columns once each. With 4 KiB pages, a quarter of its time goes to page faults, so large
//! blocks ask for huge pages. It then walks all ranks' columns in step. If each began a page, they would all compete
//! for the same few sets of the cache, so their starts are staggered.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::blocks::{Blocks, MAPPED_BYTES};
use super::chunks::{self, HUGE_FROM_BYTES};

const PAGE_BYTES: usize = 4096;
const LINE_BYTES: usize = 64;

/// The heap keeps this much free room, since each pass takes again what the last gave back.
#[cfg(target_env = "gnu")]
const KEPT_BYTES: libc::c_int = 4 << 20;

pub struct Columns;

/// Asks for huge pages. The arena does so itself, for the chunks that are in memory.
fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= HUGE_FROM_BYTES && !chunks::holds(block) {
        let lead = block.addr() % PAGE_BYTES;
        // SAFETY: this advice changes no contents, and the pages hold a live block. A refusal does no harm.
        unsafe {
            libc::madvise(
                block.wrapping_sub(lead).cast(),
                lead + size,
                libc::MADV_HUGEPAGE,
            )
        };
    }
    block
}

/// The system's block for a staggered one: a page longer.
fn padded(layout: Layout) -> Option<Layout> {
    let is_staggered = layout.size() >= MAPPED_BYTES && layout.align() <= LINE_BYTES;
    Layout::from_size_align(layout.size() + PAGE_BYTES, layout.align())
        .ok()
        .filter(|_| is_staggered)
}

/// Moves 1 to 64 lines into a padded block, and notes how many in the byte before.
///
/// # Safety
/// `block` is a fresh block of the layout `padded`.
unsafe fn staggered(block: *mut u8, padded: Layout) -> *mut u8 {
    static BLOCKS: AtomicUsize = AtomicUsize::new(0);
    advised(block, padded.size());
    // The top bits of multiples of the golden ratio are even at any stride, such as every third block.
    let lines =
        1 + ((BLOCKS.fetch_add(1, Ordering::Relaxed) as u32).wrapping_mul(0x9e37_79b9) >> 26) as u8;
    // SAFETY: both places lie within the spare page.
    unsafe {
        let start = block.add(usize::from(lines) * LINE_BYTES);
        start.sub(1).write(lines);
        start
    }
}

/// How far into its padded block a staggered one starts.
///
/// # Safety
/// `start` came from [`staggered`], and is live.
unsafe fn lead(start: *mut u8) -> usize {
    // SAFETY: the byte before it belongs to the same block.
    usize::from(unsafe { start.sub(1).read() }) * LINE_BYTES
}

// SAFETY: every block is one of `Blocks`, or lies within a padded one at a multiple of its alignment. Its layout
// alone tells which, so each goes back as it came.
unsafe impl GlobalAlloc for Columns {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            padded(layout).map_or_else(
                || Blocks.alloc(layout),
                |all| staggered(Blocks.alloc(all), all),
            )
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        unsafe {
            padded(layout).map_or_else(
                || Blocks.alloc_zeroed(layout),
                |all| staggered(Blocks.alloc_zeroed(all), all),
            )
        }
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above, and the caller vouches that the new size makes a layout.
        unsafe {
            let resized = Layout::from_size_align_unchecked(size, layout.align());
            match (padded(layout), padded(resized)) {
                (None, None) => Blocks.realloc(start, layout, size),
                (Some(old), Some(new)) => {
                    let lead = lead(start);
                    let block =
                        advised(Blocks.realloc(start.sub(lead), old, new.size()), new.size());
                    block.add(lead)
                }
                _ => {
                    let moved = self.alloc(resized);
                    moved.copy_from_nonoverlapping(start, size.min(layout.size()));
                    self.dealloc(start, layout);
                    moved
                }
            }
        }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            match padded(layout) {
                Some(all) => Blocks.dealloc(start.sub(lead(start)), all),
                None => Blocks.dealloc(start, layout),
            }
        }
    }
}

impl Columns {
    /// Stops glibc from moving columns into its heaps, where the holes that they leave stay resident, and sets the usual bound.
    pub fn prepare() {
        // A blocked signal is inherited, and a thread that blocks this one would pass for stopped.
        super::threads::set_blocked(false);
        super::safe_share(1).into_iter().for_each(super::set_bound);
        #[cfg(target_env = "gnu")]
        // SAFETY: these only set thresholds.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED_BYTES as libc::c_int);
            libc::mallopt(libc::M_TRIM_THRESHOLD, KEPT_BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[global_allocator]
    static ALLOCATOR: Columns = Columns;

    #[test]
    fn contents_survive_growing_and_shrinking_across_the_thresholds() {
        let sizes = [
            9,
            MAPPED_BYTES - 1,
            MAPPED_BYTES,
            2 * HUGE_FROM_BYTES,
            MAPPED_BYTES + 1,
            100,
            MAPPED_BYTES,
            1,
        ];
        let (mut bytes, mut kept) = (Vec::new(), 0);
        for size in sizes {
            kept = size.min(kept);
            bytes.truncate(size);
            bytes.shrink_to_fit();
            bytes.reserve_exact(size - kept);
            assert!(
                bytes
                    .iter()
                    .copied()
                    .eq((0..kept).map(|index| (index % 251) as u8)),
                "{size}"
            );
            bytes.extend((kept..size).map(|index| (index % 251) as u8));
            kept = size;
        }
    }

    #[test]
    fn columns_are_aligned_and_zeroed_and_start_at_different_places_in_their_pages() {
        let columns: Vec<_> = (0..64).map(|_| vec![0u128; MAPPED_BYTES / 16]).collect();
        assert!(
            columns
                .iter()
                .all(|column| column.as_ptr().is_aligned() && column.iter().all(|&item| item == 0))
        );
        let starts: std::collections::HashSet<_> = columns
            .iter()
            .map(|column| column.as_ptr().addr() % PAGE_BYTES)
            .collect();
        assert!(starts.len() >= 16, "{starts:?}");
    }
}
