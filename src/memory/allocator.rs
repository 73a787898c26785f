//! The command's allocator: the system's, with the blocks that it maps laid out for long columns.
//!
//! An analysis fills its columns once each. With 4 KiB pages, a quarter of its time goes to page faults, so large
//! blocks ask for huge pages. It then walks all ranks' columns in step. If each began a page, they would all compete
//! for the same few sets of the cache, so their starts are staggered.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::scratch;

const PAGE_BYTES: usize = 4096;
const LINE_BYTES: usize = 64;

/// Blocks from this size on are mapped, and staggered.
const MAPPED_BYTES: usize = 128 << 10;

/// Smaller blocks seldom hold a whole huge page.
const HUGE_FROM_BYTES: usize = 3 << 20;

/// The heap keeps this much free room, since each pass takes again what the last gave back.
#[cfg(target_env = "gnu")]
const KEPT_BYTES: libc::c_int = 4 << 20;

/// Blocks from this size on count towards the bound, and may lie in the scratch file.
const COUNTED_BYTES: usize = 4 << 10;

/// Those of such blocks that do not.
static BYTES_IN_MEMORY: AtomicUsize = AtomicUsize::new(0);

pub struct Columns;

/// Blocks from the system or the scratch file. It never returns null.
struct Blocks;

fn counted(size: usize) -> usize {
    if size >= COUNTED_BYTES { size } else { 0 }
}

/// Whether a block of this size would take the room that the scratch file's pages need.
fn spills(size: usize, more: usize) -> bool {
    const MOST_ROOM: usize = 1500 << 20;
    let most = |bound: usize| bound - (bound / 20 * 17 + (16 << 20)).min(MOST_ROOM).min(bound);
    // The scratch file's own lists are small blocks.
    size >= COUNTED_BYTES
        && super::bound()
            .is_some_and(|bound| BYTES_IN_MEMORY.load(Ordering::Relaxed) + more > most(bound))
}

#[inline]
fn granted(block: *mut u8) -> *mut u8 {
    const NO_MEMORY: &str = "critpath: error: out of memory. Give a bound with --memory, so that a scratch file takes the rest; that needs \
                             `ulimit -v unlimited`. Or spread the ranks over nodes with `mpirun -np N critpath analyze --distributed`\n";
    if block.is_null() {
        scratch::give_up(NO_MEMORY)
    } else {
        block
    }
}

impl Blocks {
    #[inline]
    fn take(layout: Layout, from_system: impl FnOnce() -> *mut u8) -> *mut u8 {
        if layout.size() < COUNTED_BYTES {
            return granted(from_system());
        } else if layout.align() <= PAGE_BYTES && spills(layout.size(), layout.size()) {
            return granted(scratch::take(layout.size()));
        }
        BYTES_IN_MEMORY.fetch_add(layout.size(), Ordering::Relaxed);
        granted(from_system())
    }
}

// SAFETY: a block's address tells where it came from, and it goes back there.
unsafe impl GlobalAlloc for Blocks {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's layout.
        Self::take(layout, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's layout.
        Self::take(layout, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let old = layout.size();
        // SAFETY: as above, and the caller vouches that the new size makes a layout.
        unsafe {
            if scratch::holds(block) {
                if scratch::resize(block, old, size) {
                    return block;
                }
            } else if size <= old || !spills(size, size - counted(old)) {
                let change = counted(size).wrapping_sub(counted(old));
                (change != 0).then(|| BYTES_IN_MEMORY.fetch_add(change, Ordering::Relaxed));
                return granted(System.realloc(block, layout, size));
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            moved.copy_from_nonoverlapping(block, size.min(old));
            self.dealloc(block, layout);
            moved
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe {
            if scratch::holds(block) {
                scratch::resize(block, layout.size(), 0);
            } else {
                (layout.size() >= COUNTED_BYTES)
                    .then(|| BYTES_IN_MEMORY.fetch_sub(layout.size(), Ordering::Relaxed));
                System.dealloc(block, layout)
            }
        }
    }
}

fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if size >= HUGE_FROM_BYTES && !scratch::holds(block) {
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
