//! Blocks of whole pages, at addresses whose contents can move to the scratch file.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::{chunks, watch};

/// A multiple of the size of a page on every machine.
pub const GRAIN: usize = if cfg!(target_arch = "x86_64") {
    4 << 10
} else {
    64 << 10
};

static FREE: Mutex<Option<FreeStretches>> = Mutex::new(None);

thread_local! {
    static IS_BUSY: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread is changing the arena's own lists, whose nodes must come from elsewhere.
pub fn is_busy() -> bool {
    IS_BUSY.get()
}

/// Offsets in the arena. No two stretches touch.
#[derive(Default)]
struct FreeStretches {
    end_by_start: BTreeMap<usize, usize>,
    by_length_and_start: BTreeSet<(usize, usize)>,
}

impl FreeStretches {
    fn of_new_arena() -> Self {
        let mut free = Self::default();
        free.insert(0..chunks::reserve());
        free
    }

    fn insert(&mut self, stretch: Range<usize>) {
        if !stretch.is_empty() {
            self.end_by_start.insert(stretch.start, stretch.end);
            self.by_length_and_start
                .insert((stretch.len(), stretch.start));
        }
    }

    /// Removes the stretch that starts there, and returns its end.
    fn remove(&mut self, start: usize) -> Option<usize> {
        let end = self.end_by_start.remove(&start)?;
        self.by_length_and_start.remove(&(end - start, start));
        Some(end)
    }

    /// Adds a stretch, and returns what it makes together with its neighbours.
    fn join(&mut self, mut stretch: Range<usize>) -> Range<usize> {
        if let Some(end) = self.remove(stretch.end) {
            stretch.end = end;
        }
        if let Some((&start, &end)) = self.end_by_start.range(..stretch.start).next_back()
            && end == stretch.start
        {
            self.remove(start);
            stretch.start = start;
        }
        self.insert(stretch.clone());
        stretch
    }

    /// Takes these bytes, if a free stretch starts with them.
    fn take(&mut self, bytes: Range<usize>) -> bool {
        let end = self.end_by_start.get(&bytes.start).copied();
        let Some(end) = end.filter(|&end| end >= bytes.end) else {
            return false;
        };
        self.remove(bytes.start);
        self.insert(bytes.end..end);
        // SAFETY: they were free.
        chunks::with(|chunks| unsafe { chunks.open(bytes) });
        true
    }
}

fn with_free<T>(action: impl FnOnce(&mut FreeStretches) -> T) -> T {
    let mut free = FREE.lock().unwrap_or_else(PoisonError::into_inner);
    IS_BUSY.set(true);
    let result = action(free.get_or_insert_with(FreeStretches::of_new_arena));
    IS_BUSY.set(false);
    result
}

/// A block of zeros that starts a page, or null.
pub fn take(size: usize) -> *mut u8 {
    watch::begin();
    let length = size.next_multiple_of(GRAIN);
    let start = with_free(|free| {
        let &(_, start) = free.by_length_and_start.range((length, 0)..).next()?;
        free.take(start..start + length).then_some(start)
    });
    start.map_or(std::ptr::null_mut(), chunks::at)
}

/// Changes a block's size where it lies, and returns whether that was possible.
///
/// # Safety
/// The block came from [`take`] and has the `old` size. What lies beyond the new size is no longer
/// used, so a size of 0 frees it.
pub unsafe fn resize(block: *mut u8, old: usize, new: usize) -> bool {
    let start = chunks::offset_of(block);
    let old_end = start + old.next_multiple_of(GRAIN);
    let new_end = start + new.next_multiple_of(GRAIN);
    if new_end > old_end {
        return with_free(|free| free.take(old_end..new_end));
    }
    if new_end < old_end {
        with_free(|free| {
            let around = free.join(new_end..old_end);
            // SAFETY: both are free, and nobody can take them while we hold the lists.
            chunks::with(|chunks| unsafe { chunks.close(new_end..old_end, around) });
        });
    }
    true
}

/// Copies a block to `target` and frees it, in steps, so that it is never resident twice.
///
/// # Safety
/// The block came from [`take`] and has this size, and `target` is another that is no smaller.
pub unsafe fn move_out(block: *mut u8, size: usize, target: *mut u8) {
    const STEP: usize = 4 << 20;
    for start in (0..size).step_by(STEP) {
        let length = STEP.min(size - start);
        // SAFETY: each step lies in both blocks, and starts a page as a block does.
        unsafe {
            target
                .add(start)
                .copy_from_nonoverlapping(block.add(start), length);
            resize(block.add(start), length, 0);
        }
    }
}
