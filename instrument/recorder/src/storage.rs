//! Writes a rank's file through shared mappings, so that the kernel has every record even if the process is
//! killed. Each stream maps only its latest chunk, which bounds memory.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use critpath_trace::native::{CHUNK_HEADER_BYTES, ChunkHeader, FileHeader, Polls, Progress, Sink, State};

use crate::process;

const SMALLEST_CHUNK: usize = 2 << 10;
const LARGEST_CHUNK: usize = 1 << 20;

pub struct RankFile {
    file: File,
    pub header: FileHeader,
}

impl RankFile {
    /// Fails if the file exists.
    pub fn create(path: &Path, header: FileHeader) -> io::Result<Self> {
        let file = File::options().read(true).write(true).create_new(true).open(path)?;
        let rank_file = Self { file, header };
        check_size_limit(header.length).and_then(|()| rank_file.write_header()).inspect_err(|_| {
            // Half a header would make the whole trace unreadable.
            let _ = std::fs::remove_file(path);
        })?;
        Ok(rank_file)
    }

    fn write_header(&self) -> io::Result<()> {
        self.file.write_all_at(&self.header.encode(), 0)
    }

    /// Only the first change counts.
    pub fn set_state(&mut self, state: State) {
        if self.header.state == State::Recording {
            self.header.state = state;
            // If this fails, the trace reads as that of a rank that died.
            let _ = self.write_header();
        }
    }

    fn add_chunk(&mut self, stream: u32, capacity: usize) -> io::Result<Chunk> {
        let capacity = u32::try_from(capacity.next_multiple_of(8)).map_err(io::Error::other)?;
        let (start, size) = (self.header.length, CHUNK_HEADER_BYTES + capacity as usize);
        check_size_limit(start + size as u64)?;
        // Space is reserved first: on a full disk, a store to a mapping would raise SIGBUS.
        // SAFETY: plain system calls on our own file. The mapping covers the reserved bytes.
        let chunk = unsafe {
            let descriptor = self.file.as_raw_fd();
            let reserve = || libc::posix_fallocate(descriptor, start as i64, size as i64);
            if let Some(error @ 1..) = std::iter::repeat_with(reserve).find(|&error| error != libc::EINTR) {
                return Err(io::Error::from_raw_os_error(error));
            }
            let lead = (start % libc::sysconf(libc::_SC_PAGESIZE) as u64) as usize;
            let (access, offset) = (libc::PROT_READ | libc::PROT_WRITE, start as i64 - lead as i64);
            let mapping =
                libc::mmap(std::ptr::null_mut(), lead + size, access, libc::MAP_SHARED, descriptor, offset);
            if mapping == libc::MAP_FAILED {
                return Err(io::Error::last_os_error());
            }
            let header = mapping.byte_add(lead).cast::<ChunkHeader>();
            header.write_volatile(ChunkHeader { stream, capacity, ..ChunkHeader::default() });
            Chunk { header, lead, start, capacity: capacity as usize, used: 0 }
        };
        self.header.length += size as u64;
        self.write_header()?;
        Ok(chunk)
    }

    /// Gives back the unused end of a chunk that is the file's last.
    fn trim(&mut self, chunk: &Chunk) {
        let end = |bytes: usize| chunk.start + (CHUNK_HEADER_BYTES + bytes) as u64;
        if end(chunk.capacity) == self.header.length {
            let capacity = chunk.used.next_multiple_of(8);
            self.header.length = end(capacity);
            // SAFETY: the header is mapped.
            unsafe { (&raw mut (*chunk.header).capacity).write_volatile(capacity as u32) };
            // A file that stays longer is still valid.
            let _ = self.write_header().and_then(|()| self.file.set_len(self.header.length));
        }
    }
}

/// Growing a file beyond `ulimit -f` would raise SIGXFSZ.
fn check_size_limit(length: u64) -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: the pointer is to an `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    if length > limit.rlim_cur { Err(io::Error::from_raw_os_error(libc::EFBIG)) } else { Ok(()) }
}

struct Chunk {
    /// `capacity` bytes follow it in the mapping, and `lead` bytes precede it.
    header: *mut ChunkHeader,
    lead: usize,
    start: u64,
    capacity: usize,
    used: usize,
}

// SAFETY: a chunk owns its bytes of the mapping.
unsafe impl Send for Chunk {}

impl Chunk {
    #[inline]
    fn records(&mut self) -> &mut [u8] {
        // SAFETY: the bytes are mapped, and no other chunk has them.
        unsafe { std::slice::from_raw_parts_mut(self.header.add(1).cast(), self.capacity) }
    }

    #[inline]
    fn progress(&self) -> *mut Progress {
        // SAFETY: the header is mapped.
        unsafe { &raw mut (*self.header).progress }
    }

    fn seal(&mut self, stream: u32) {
        let used = self.used;
        let checksum = ChunkHeader::seal(stream, &self.records()[..used]);
        // SAFETY: the header is mapped.
        unsafe { (&raw mut (*self.header).checksum).write_volatile(checksum) };
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        let size = self.lead + CHUNK_HEADER_BYTES + self.capacity;
        // SAFETY: this is the mapping that `add_chunk` made.
        unsafe { libc::munmap(self.header.byte_sub(self.lead).cast(), size) };
    }
}

/// Drops its records once the file cannot grow.
pub struct Stream {
    number: u32,
    chunk: Option<Chunk>,
    reserved: usize,
}

impl Stream {
    pub const fn new(number: u32) -> Self {
        Self { number, chunk: None, reserved: 0 }
    }

    /// Shows the call in progress: `site` is its number plus 1, or 0 for none.
    #[inline]
    pub fn show_call(&mut self, site: u64, entry: u64) {
        let Some(progress) = self.chunk.as_ref().map(Chunk::progress) else { return };
        // SAFETY: the header is mapped.
        unsafe {
            (&raw mut (*progress).entry).write_volatile(entry);
            (&raw mut (*progress).site).write_volatile(site);
        }
    }

    #[inline]
    pub fn show_polls(&mut self, polls: &Polls) {
        let Some(progress) = self.chunk.as_ref().map(Chunk::progress) else { return };
        // SAFETY: the header is mapped.
        unsafe { (&raw mut (*progress).polls).write_volatile(*polls) };
    }

    pub fn close(&mut self) {
        let (Some(mut chunk), Some(process)) = (self.chunk.take(), process::get()) else { return };
        chunk.seal(self.number);
        process.file().trim(&chunk);
    }

    /// Chunks grow with the stream, so that the space reserved and never used stays a small part of it.
    #[cold]
    fn grow(&mut self, least: usize) -> Option<&mut Chunk> {
        let process = process::get().filter(|process| process.can_write())?;
        let capacity = (self.reserved / 8).clamp(SMALLEST_CHUNK, LARGEST_CHUNK).max(least);
        let added = process.file().add_chunk(self.number, capacity);
        let old = self.chunk.take();
        self.chunk = added.inspect_err(|error| process.stop(error)).ok();
        self.reserved += capacity;
        if let Some(mut old) = old {
            // SAFETY: both headers are mapped.
            self.chunk.as_ref().inspect(|new| unsafe { new.progress().write_volatile(*old.progress()) });
            old.seal(self.number);
        }
        if capacity >= LARGEST_CHUNK / 16 {
            process.calibrate_unless_busy();
        }
        self.chunk.as_mut()
    }
}

impl Sink for Stream {
    #[inline]
    fn append(&mut self, most: usize, write: impl FnOnce(&mut [u8]) -> usize) {
        let chunk = match &mut self.chunk {
            Some(chunk) if chunk.capacity - chunk.used >= most => Some(chunk),
            _ => self.grow(most),
        };
        let Some(chunk) = chunk else { return };
        let used = chunk.used;
        chunk.used += write(&mut chunk.records()[used..]);
        // SAFETY: the header is mapped and aligned. The release keeps the record's bytes ahead of the count.
        unsafe { AtomicU32::from_ptr(&raw mut (*chunk.header).used) }
            .store(chunk.used as u32, Ordering::Release);
    }
}
