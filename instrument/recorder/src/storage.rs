//! Writes a rank's file through shared mappings, so that the kernel has every record even if the process is
//! killed. Each stream maps only its latest chunk, which bounds memory.
//!
//! The kernel is called directly. MPIs and I/O profilers hook the C library's functions with code that takes locks,
//! and the stream of samples grows in a signal handler.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use critpath_trace::native::{
    CHUNK_HEADER_BYTES, ChunkHeader, FileHeader, Polls, Progress, Sink, State,
};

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
        let file = File::options()
            .read(true)
            .write(true)
            .create_new(true)
            .open(path)?;
        let rank_file = Self { file, header };
        check_size_limit(header.length)
            .and_then(|()| rank_file.write_header())
            .inspect_err(|_| {
                // Half a header would make the whole trace unreadable.
                let _ = std::fs::remove_file(path);
            })?;
        Ok(rank_file)
    }

    fn write_header(&self) -> io::Result<()> {
        self.write_at(&self.header.encode(), 0)
    }

    fn write_at(&self, mut bytes: &[u8], mut at: u64) -> io::Result<()> {
        while !bytes.is_empty() {
            // SAFETY: the length is that of the bytes.
            let write = || unsafe {
                libc::syscall(
                    libc::SYS_pwrite64,
                    self.file.as_raw_fd(),
                    bytes.as_ptr(),
                    bytes.len(),
                    at,
                )
            };
            let written = Some(until_done(write)?)
                .filter(|&written| written > 0)
                .ok_or(io::ErrorKind::WriteZero)?;
            (bytes, at) = (&bytes[written..], at + written as u64);
        }
        Ok(())
    }

    /// On a full disk, a store to a mapping would raise SIGBUS.
    fn reserve(&self, start: u64, size: usize) -> io::Result<()> {
        static ZEROS: [u8; 1 << 14] = [0; 1 << 14];
        // SAFETY: a plain system call on our own file.
        match until_done(|| unsafe {
            libc::syscall(libc::SYS_fallocate, self.file.as_raw_fd(), 0, start, size)
        }) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::ENOSYS)) => {
                (0..size).step_by(ZEROS.len()).try_for_each(|at| {
                    self.write_at(&ZEROS[..ZEROS.len().min(size - at)], start + at as u64)
                })
            }
            outcome => outcome.map(drop),
        }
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
        let capacity =
            u32::try_from(capacity.next_multiple_of(8)).map_err(|_| io::ErrorKind::FileTooLarge)?;
        let (start, size) = (self.header.length, CHUNK_HEADER_BYTES + capacity as usize);
        check_size_limit(start + size as u64)?;
        self.reserve(start, size)?;
        // SAFETY: plain system calls on our own file. The mapping covers the reserved bytes.
        let chunk = unsafe {
            let lead = (start % libc::sysconf(libc::_SC_PAGESIZE) as u64) as usize;
            let [access, sharing, file] = [
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_SHARED,
                self.file.as_raw_fd(),
            ]
            .map(i64::from);
            let map = || {
                libc::syscall(
                    libc::SYS_mmap,
                    0_usize,
                    lead + size,
                    access,
                    sharing,
                    file,
                    start - lead as u64,
                )
            };
            let header = (until_done(map)? + lead) as *mut ChunkHeader;
            header.write_volatile(ChunkHeader {
                stream,
                capacity,
                ..ChunkHeader::default()
            });
            Chunk {
                header,
                lead,
                start,
                capacity: capacity as usize,
                used: 0,
            }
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
            let _ = self
                .write_header()
                .and_then(|()| self.file.set_len(self.header.length));
        }
    }
}

fn until_done(call: impl Fn() -> libc::c_long) -> io::Result<usize> {
    loop {
        match usize::try_from(call()).map_err(|_| io::Error::last_os_error()) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

/// Growing a file beyond `ulimit -f` would raise SIGXFSZ.
fn check_size_limit(length: u64) -> io::Result<()> {
    let mut limit = libc::rlimit {
        rlim_cur: libc::RLIM_INFINITY,
        rlim_max: 0,
    };
    // SAFETY: the pointer is to an `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    if length > limit.rlim_cur {
        Err(io::Error::from_raw_os_error(libc::EFBIG))
    } else {
        Ok(())
    }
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
        unsafe { libc::syscall(libc::SYS_munmap, self.header.byte_sub(self.lead), size) };
    }
}

/// Drops its records once the file cannot grow.
pub struct Stream {
    number: u32,
    chunk: Option<Chunk>,
    reserved: usize,
    is_in_handler: bool,
}

impl Stream {
    pub const fn new(number: u32) -> Self {
        Self {
            number,
            chunk: None,
            reserved: 0,
            is_in_handler: false,
        }
    }

    /// It drops a record rather than wait for the file, and leaves a full disk for another stream to report.
    pub fn for_signal_handler(number: u32) -> Self {
        Self {
            is_in_handler: true,
            ..Self::new(number)
        }
    }

    /// Shows the call in progress: `site` is its number plus 1, or 0 for none.
    #[inline]
    pub fn show_call(&mut self, site: u64, entry: u64) {
        let Some(progress) = self.chunk.as_ref().map(Chunk::progress) else {
            return;
        };
        // SAFETY: the header is mapped.
        unsafe {
            (&raw mut (*progress).entry).write_volatile(entry);
            (&raw mut (*progress).site).write_volatile(site);
        }
    }

    #[inline]
    pub fn show_polls(&mut self, polls: &Polls) {
        let Some(progress) = self.chunk.as_ref().map(Chunk::progress) else {
            return;
        };
        // SAFETY: the header is mapped.
        unsafe { (&raw mut (*progress).polls).write_volatile(*polls) };
    }

    pub fn close(&mut self) {
        let (Some(mut chunk), Some(process)) = (self.chunk.take(), process::get()) else {
            return;
        };
        chunk.seal(self.number);
        process.file().trim(&chunk);
    }

    /// Chunks grow with the stream, so that the space reserved and never used stays a small part of it.
    #[cold]
    fn grow(&mut self, least: usize) -> Option<&mut Chunk> {
        let process = process::get().filter(|process| process.can_write())?;
        let mut capacity = (self.reserved / 8)
            .clamp(SMALLEST_CHUNK, LARGEST_CHUNK)
            .max(least);
        if let share @ 1.. = process.settings.limits.bytes.div_ceil(process.ranks.into()) {
            // The rest is for the last records, and for the file of names.
            let length = if self.is_in_handler {
                process.try_file()?.header.length
            } else {
                process.file().header.length
            };
            let room = (share - share / 8).saturating_sub(length + 4 * SMALLEST_CHUNK as u64);
            capacity = capacity
                .min(room as usize / 2)
                .max(SMALLEST_CHUNK)
                .max(least);
            if room < capacity as u64 {
                crate::stretch::end_soon();
            }
        }
        let added = if self.is_in_handler {
            Ok(process.try_file()?.add_chunk(self.number, capacity).ok()?)
        } else {
            process.file().add_chunk(self.number, capacity)
        };
        let old = self.chunk.take();
        self.chunk = added.inspect_err(|error| process.stop(error)).ok();
        self.reserved += capacity;
        if let Some(mut old) = old {
            // SAFETY: both headers are mapped.
            self.chunk
                .as_ref()
                .inspect(|new| unsafe { new.progress().write_volatile(*old.progress()) });
            old.seal(self.number);
        }
        if capacity >= LARGEST_CHUNK / 16 && !self.is_in_handler {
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
