//! The arena's addresses, in chunks that each lie in memory or in the scratch file.
//!
//! A chunk has the same offset in the file as in the arena. All here is under one lock, which the
//! watch's signal handler takes. So its holder blocks that signal, and never allocates: a thread
//! that waits for the lock may have been interrupted in `malloc`.

use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use super::scratch::{Fault, Scratch};
use super::{failure, limits, threads, usage};

/// A huge page.
const CHUNK_BYTES: usize = 2 << 20;

/// Several times what the 2³² calls of one process take.
const MOST_BYTES: usize = 1 << 40;

/// Smaller blocks seldom hold a whole huge page.
pub const HUGE_FROM_BYTES: usize = 3 << 20;

/// The reserved addresses. The length is 0 until there are some.
static START: AtomicUsize = AtomicUsize::new(0);
static LENGTH: AtomicUsize = AtomicUsize::new(0);

/// Set while the lock's holder needs all other threads to wait for it.
static IS_STOPPING: AtomicBool = AtomicBool::new(false);

/// How many [`Hold`]s there are.
static HOLDS: AtomicUsize = AtomicUsize::new(0);

static CHUNKS: Mutex<Chunks> = Mutex::new(Chunks {
    places: [Place::Unused; MOST_BYTES / CHUNK_BYTES],
    used: 0,
    next_to_move: 0,
    next_to_drop: 0,
    scratch: None,
    threads_never_stop: false,
});

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Unused,
    /// Its free pages read as zeros.
    Memory,
    File,
}

pub struct Chunks {
    places: [Place; MOST_BYTES / CHUNK_BYTES],
    /// No chunk from this one on was ever used.
    used: usize,
    /// These two go round. The arena fills from its start, so the oldest chunks move first.
    next_to_move: usize,
    next_to_drop: usize,
    scratch: Option<Scratch>,
    threads_never_stop: bool,
}

/// While there is one, no chunk moves to the file.
pub struct Hold(());

impl Hold {
    pub fn new() -> Self {
        HOLDS.fetch_add(1, Ordering::SeqCst);
        Self(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        HOLDS.fetch_sub(1, Ordering::SeqCst);
    }
}

pub fn with<T>(action: impl FnOnce(&mut Chunks) -> T) -> T {
    let was_blocked = threads::set_blocked(true);
    let mut chunks = CHUNKS.lock().unwrap_or_else(PoisonError::into_inner);
    let result = action(&mut chunks);
    IS_STOPPING.store(false, Ordering::SeqCst);
    drop(chunks);
    threads::set_blocked(was_blocked);
    result
}

pub fn is_stopping() -> bool {
    IS_STOPPING.load(Ordering::SeqCst)
}

#[inline]
pub fn holds(block: *mut u8) -> bool {
    let length = LENGTH.load(Ordering::Acquire);
    block.addr().wrapping_sub(START.load(Ordering::Relaxed)) < length
}

pub fn at(offset: usize) -> *mut u8 {
    std::ptr::with_exposed_provenance_mut(START.load(Ordering::Relaxed) + offset)
}

pub fn offset_of(block: *const u8) -> usize {
    block.addr() - START.load(Ordering::Relaxed)
}

/// Reserves the arena's addresses, once, and returns how many it got.
pub fn reserve() -> usize {
    // Under `ulimit -v`, a quarter stays for stacks, libraries and the system's allocator.
    let left = |limit| (limit as usize).saturating_sub(usage::now().addresses) / 4 * 3;
    let mut length = limits::of_addresses()
        .map_or(MOST_BYTES, left)
        .min(MOST_BYTES);
    while length >= 2 * CHUNK_BYTES {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new mapping, at a place of the kernel's choice.
        let start =
            unsafe { libc::mmap(std::ptr::null_mut(), length, libc::PROT_NONE, flags, -1, 0) };
        if start != libc::MAP_FAILED {
            let aligned = start.expose_provenance().next_multiple_of(CHUNK_BYTES);
            let usable = (length / CHUNK_BYTES - 1) * CHUNK_BYTES;
            START.store(aligned, Ordering::Relaxed);
            LENGTH.store(usable, Ordering::Release);
            return usable;
        }
        length /= 2;
    }
    0
}

fn bytes_of(chunk: usize) -> Range<usize> {
    chunk * CHUNK_BYTES..(chunk + 1) * CHUNK_BYTES
}

fn touched_by(bytes: &Range<usize>) -> Range<usize> {
    bytes.start / CHUNK_BYTES..bytes.end.div_ceil(CHUNK_BYTES)
}

fn part_in(bytes: &Range<usize>, chunk: usize) -> Range<usize> {
    bytes.start.max(bytes_of(chunk).start)..bytes.end.min(bytes_of(chunk).end)
}

fn covers(bytes: &Range<usize>, chunk: usize) -> bool {
    bytes.start <= bytes_of(chunk).start && bytes_of(chunk).end <= bytes.end
}

/// Replaces a chunk's mapping by one of the file, or by one of zeros.
///
/// # Safety
/// The chunk holds no block, or the new mapping has its contents and nobody is writing to it.
unsafe fn remap(chunk: usize, access: libc::c_int, scratch: Option<&Scratch>) -> io::Result<()> {
    let start = bytes_of(chunk).start;
    let (sharing, descriptor, offset) = match scratch {
        Some(scratch) => (libc::MAP_SHARED, scratch.file.as_raw_fd(), start),
        None => (libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0),
    };
    let flags = sharing | libc::MAP_FIXED;
    let address = at(start).cast();
    // SAFETY: the addresses are the arena's, and the caller vouches for their contents. Through
    // the C library's function, an MPI learns that pages which it registered have gone.
    let mapped =
        unsafe { libc::mmap(address, CHUNK_BYTES, access, flags, descriptor, offset as _) };
    if mapped == libc::MAP_FAILED {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

/// Gives the kernel advice on a chunk, past the hooks of an MPI, which may not be reentered.
///
/// # Safety
/// The advice changes no contents.
unsafe fn advise(chunk: usize, advice: libc::c_int) {
    let start = at(bytes_of(chunk).start);
    // SAFETY: the caller vouches for it. A refusal does no harm.
    unsafe { libc::syscall(libc::SYS_madvise, start, CHUNK_BYTES, advice) };
}

fn has_resident_pages(chunk: usize) -> bool {
    const SMALLEST_PAGE: usize = 4 << 10;
    let mut pages = [0; CHUNK_BYTES / SMALLEST_PAGE];
    let start = at(bytes_of(chunk).start).cast();
    // SAFETY: there is a byte for each page.
    unsafe { libc::mincore(start, CHUNK_BYTES, pages.as_mut_ptr()) };
    pages.iter().any(|page| page & 1 == 1)
}

/// Under `ulimit -d`, a fifth stays for stacks and libraries.
fn has_room_for_data() -> bool {
    limits::of_data().is_none_or(|limit| usage::now().data + CHUNK_BYTES <= limit as usize / 5 * 4)
}

const READ_WRITE: libc::c_int = libc::PROT_READ | libc::PROT_WRITE;

impl Chunks {
    /// Makes free bytes usable, as zeros.
    ///
    /// # Safety
    /// No block lies in them.
    pub unsafe fn open(&mut self, bytes: Range<usize>) {
        self.used = self.used.max(touched_by(&bytes).end);
        for chunk in touched_by(&bytes) {
            // SAFETY: the caller vouches for it.
            if let Err(fault) = unsafe { self.open_part(&bytes, chunk) } {
                match limits::of_data() {
                    Some(limit) => fault.end("`ulimit -d`", limit as usize),
                    None => fault.end("--memory", super::bound().unwrap_or(0)),
                }
            }
        }
    }

    /// # Safety
    /// As for [`Self::open`].
    unsafe fn open_part(&mut self, bytes: &Range<usize>, chunk: usize) -> Result<(), Fault> {
        if self.places[chunk] == Place::Unused {
            // SAFETY: an unused chunk holds no block, and this advice changes no contents.
            unsafe {
                if has_room_for_data() && remap(chunk, READ_WRITE, None).is_ok() {
                    self.places[chunk] = Place::Memory;
                    if bytes.len() >= HUGE_FROM_BYTES && covers(bytes, chunk) {
                        advise(chunk, libc::MADV_HUGEPAGE);
                    }
                } else {
                    self.map_file(chunk)?;
                }
            }
        }
        if self.places[chunk] == Place::File {
            self.scratch()?.write_zeros(part_in(bytes, chunk))?;
        }
        Ok(())
    }

    /// Hands back the pages of `bytes`, which are now a part of the free stretch `free`.
    ///
    /// # Safety
    /// Both consist of whole pages, in which no block lies.
    pub unsafe fn close(&mut self, bytes: Range<usize>, free: Range<usize>) {
        for chunk in touched_by(&bytes) {
            let part = part_in(&bytes, chunk);
            let place = self.places[chunk];
            // SAFETY: these bytes are free, and so is all of a chunk that `free` covers.
            unsafe {
                if covers(&free, chunk) {
                    if place == Place::File {
                        // So that it is never written to the disk.
                        advise(chunk, libc::MADV_REMOVE);
                    }
                    if remap(chunk, libc::PROT_NONE, None).is_err() {
                        failure::out_of_memory();
                    }
                    self.places[chunk] = Place::Unused;
                } else if place == Place::Memory {
                    let start = at(part.start);
                    // The kernel refuses if the pages are locked.
                    if libc::madvise(start.cast(), part.len(), libc::MADV_DONTNEED) != 0 {
                        start.write_bytes(0, part.len());
                    }
                }
            }
        }
    }

    /// Hands back the pages of the file's chunks until `is_enough`, or until each has had its turn.
    pub fn drop_until(&mut self, is_enough: impl Fn() -> bool) {
        for _ in 0..self.used {
            let chunk = self.next_to_drop;
            if self.places[chunk] == Place::File {
                if is_enough() {
                    return;
                }
                // SAFETY: in a shared mapping of a file this changes no contents.
                unsafe { advise(chunk, libc::MADV_DONTNEED) };
            }
            self.next_to_drop = (chunk + 1) % self.used;
        }
    }

    /// Moves chunks to the file until `is_enough`, or until each has had its turn.
    pub fn move_until(&mut self, is_enough: impl Fn() -> bool) -> Result<(), Fault> {
        for _ in 0..self.used {
            let chunk = self.next_to_move;
            if self.places[chunk] == Place::Memory && has_resident_pages(chunk) {
                if is_enough() || !self.can_move() {
                    break;
                }
                self.move_to_file(chunk)?;
            }
            self.next_to_move = (chunk + 1) % self.used;
        }
        Ok(())
    }

    pub fn can_move(&self) -> bool {
        HOLDS.load(Ordering::SeqCst) == 0 && !self.threads_never_stop
    }

    fn move_to_file(&mut self, chunk: usize) -> Result<(), Fault> {
        self.scratch()?;
        let were_stopped = IS_STOPPING.swap(true, Ordering::SeqCst);
        if !were_stopped && !threads::stop_others() {
            self.threads_never_stop = true;
        }
        // A thread may have begun a hold before it stopped.
        if !self.can_move() {
            return Ok(());
        }
        let start = bytes_of(chunk).start;
        // SAFETY: the chunk is mapped, and the other threads stand still until we release the lock.
        unsafe {
            self.scratch()?.write(at(start), CHUNK_BYTES, start)?;
            // A mapping that failed may have taken the old one with it, so there is no going on.
            if let Err(fault) = self.map_file(chunk) {
                fault.end("--memory", super::bound().unwrap_or(0));
            }
        }
        Ok(())
    }

    /// # Safety
    /// As for [`remap`].
    unsafe fn map_file(&mut self, chunk: usize) -> Result<(), Fault> {
        let scratch = self.scratch()?;
        scratch.extend_to(bytes_of(chunk).end)?;
        // SAFETY: the caller vouches for the contents.
        unsafe { remap(chunk, READ_WRITE, Some(scratch)) }.map_err(Fault::NotMapped)?;
        self.places[chunk] = Place::File;
        Ok(())
    }

    fn scratch(&mut self) -> Result<&mut Scratch, Fault> {
        let scratch = self.scratch.take().map_or_else(Scratch::create, Ok)?;
        Ok(self.scratch.insert(scratch))
    }

    #[cfg(test)]
    pub fn is_in_file(&self, block: *const u8) -> bool {
        holds(block.cast_mut()) && self.places[offset_of(block) / CHUNK_BYTES] == Place::File
    }
}
