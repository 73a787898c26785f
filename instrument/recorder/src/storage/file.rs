//! A rank's file. It is written through shared mappings, so that the kernel has every record even
//! if the process is killed. A signal handler may add a chunk, so that allocates nothing.

use std::io;
use std::os::fd::RawFd;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};

use critpath_trace::native::{CHUNK_HEADER_BYTES, ChunkHeader, FileHeader, Polls, State};

use crate::system::descriptor::OwnFile;
use crate::system::signals::without_write_signals;
use crate::system::{page_bytes, until_done};

pub struct RankFile {
    file: OwnFile,
    /// Its length is a multiple of 8, and no chunk lies beyond it.
    header: FileHeader,
}

impl RankFile {
    /// Fails if the file exists.
    pub fn create(path: &Path, header: FileHeader) -> io::Result<Self> {
        assert_eq!(header.length % 8, 0);
        let file = OwnFile::create(path)?;
        let mut rank_file = Self { file, header };
        if let Err(error) = rank_file.change(|_, _| Ok(())) {
            // Half a header would make the whole trace unreadable.
            let _ = std::fs::remove_file(path);
            return Err(error);
        }
        Ok(rank_file)
    }

    pub fn header(&self) -> &FileHeader {
        &self.header
    }

    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// Replaces any file at `path`.
    pub fn rename(&mut self, path: &Path) -> io::Result<()> {
        self.file.rename(path)
    }

    /// The only way to the file's descriptor. The header is written afterwards.
    fn change<T>(
        &mut self,
        action: impl FnOnce(RawFd, &mut FileHeader) -> io::Result<T>,
    ) -> io::Result<T> {
        let descriptor = self.file.descriptor()?;
        without_write_signals(|| {
            let result = action(descriptor, &mut self.header)?;
            write_at(descriptor, &self.header.encode(), 0)?;
            Ok(result)
        })
    }

    /// Only the first change counts.
    pub fn set_state(&mut self, state: State) {
        if self.header.state == State::Recording {
            self.header.state = state;
            // If this fails, the trace reads as that of a rank that died.
            let _ = self.change(|_, _| Ok(()));
        }
    }

    /// Panics unless `capacity` is a multiple of 8.
    pub fn add_chunk(&mut self, stream: u32, capacity: u32) -> io::Result<Chunk> {
        assert_eq!(capacity % 8, 0);
        self.change(|descriptor, header| {
            let bytes = CHUNK_HEADER_BYTES + capacity as usize;
            reserve(descriptor, header.length, bytes)?;
            // SAFETY: the bytes have just been added to the file, at its aligned end.
            let chunk = unsafe { Chunk::map(descriptor, header.length, stream, capacity) }?;
            header.length += bytes as u64;
            Ok(chunk)
        })
    }

    /// Seals a chunk, and gives its unused end back if it is the file's last.
    ///
    /// # Safety
    /// The chunk is of this file.
    pub unsafe fn close_chunk(&mut self, mut chunk: Chunk) {
        chunk.seal();
        if chunk.end_in_file(chunk.capacity) != self.header.length {
            return;
        }
        let capacity = chunk.used.next_multiple_of(8);
        // The header goes first: a file that stays longer than it says is still valid.
        let shortened = self.change(|descriptor, header| {
            chunk.set_capacity(capacity);
            header.length = chunk.end_in_file(capacity);
            Ok(descriptor)
        });
        if let Ok(descriptor) = shortened {
            // SAFETY: only the last chunk loses bytes, and that is dropped without another store.
            unsafe { libc::syscall(libc::SYS_ftruncate, descriptor, self.header.length) };
        }
    }
}

fn write_at(descriptor: RawFd, mut bytes: &[u8], mut at: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        let written = until_done(|| {
            // SAFETY: the pointer and the length are those of a slice.
            unsafe {
                libc::syscall(
                    libc::SYS_pwrite64,
                    descriptor,
                    bytes.as_ptr(),
                    bytes.len(),
                    at,
                )
            }
        })?;
        if written == 0 {
            return Err(io::ErrorKind::WriteZero.into());
        }
        bytes = &bytes[written..];
        at += written as u64;
    }
    Ok(())
}

/// On a full disk, a store to a mapping would raise SIGBUS.
fn reserve(descriptor: RawFd, start: u64, bytes: usize) -> io::Result<()> {
    static ZEROS: [u8; 1 << 14] = [0; 1 << 14];
    // SAFETY: the call takes no pointer.
    let allocate = || unsafe { libc::syscall(libc::SYS_fallocate, descriptor, 0, start, bytes) };
    match until_done(allocate) {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::ENOSYS)) => {
            (0..bytes).step_by(ZEROS.len()).try_for_each(|at| {
                let zeros = &ZEROS[..ZEROS.len().min(bytes - at)];
                write_at(descriptor, zeros, start + at as u64)
            })
        }
        outcome => outcome.map(drop),
    }
}

/// A mapped part of the file, which holds records of one stream.
pub struct Chunk {
    /// `capacity` bytes follow it in the mapping, and `lead` bytes precede it. It is aligned,
    /// because the file's header and all its chunks are multiples of 8 bytes long.
    header: *mut ChunkHeader,
    lead: usize,
    stream: u32,
    start_in_file: u64,
    capacity: usize,
    used: usize,
}

// SAFETY: a chunk alone uses its bytes of the file, and a mapping serves every thread.
unsafe impl Send for Chunk {}

impl Chunk {
    /// # Safety
    /// From `start_in_file`, a multiple of 8, the file has room for a header and `capacity` bytes.
    /// Nothing else uses them, and the file keeps them for as long as the chunk lives.
    unsafe fn map(
        descriptor: RawFd,
        start_in_file: u64,
        stream: u32,
        capacity: u32,
    ) -> io::Result<Self> {
        let lead = (start_in_file % page_bytes() as u64) as usize;
        let bytes = lead + CHUNK_HEADER_BYTES + capacity as usize;
        let rights = libc::PROT_READ | libc::PROT_WRITE;
        let offset = start_in_file - lead as u64;
        let mapping = until_done(|| {
            let flags = libc::MAP_SHARED;
            // SAFETY: the kernel chooses a free place.
            unsafe {
                libc::syscall(
                    libc::SYS_mmap,
                    0_usize,
                    bytes,
                    rights,
                    flags,
                    descriptor,
                    offset,
                )
            }
        })?;
        let mut chunk = Self {
            header: (mapping + lead) as *mut ChunkHeader,
            lead,
            stream,
            start_in_file,
            capacity: capacity as usize,
            used: 0,
        };
        *chunk.header() = ChunkHeader {
            stream,
            capacity,
            ..ChunkHeader::default()
        };
        Ok(chunk)
    }

    #[inline]
    fn header(&mut self) -> &mut ChunkHeader {
        // SAFETY: the header is mapped and aligned, is only integers, and is this chunk's alone.
        unsafe { &mut *self.header }
    }

    #[inline]
    fn records(&mut self) -> &mut [u8] {
        // SAFETY: the bytes are mapped, and are this chunk's alone.
        unsafe { std::slice::from_raw_parts_mut(self.header.add(1).cast(), self.capacity) }
    }

    fn end_in_file(&self, capacity: usize) -> u64 {
        self.start_in_file + (CHUNK_HEADER_BYTES + capacity) as u64
    }

    fn set_capacity(&mut self, capacity: usize) {
        store(&mut self.header().capacity, capacity as u32);
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.capacity - self.used
    }

    /// Lends `write` the room that is left, and keeps as many bytes as it returns.
    #[inline]
    pub fn append(&mut self, write: impl FnOnce(&mut [u8]) -> usize) {
        let before = self.used;
        self.used += write(&mut self.records()[before..]);
        let used = self.used as u32;
        // SAFETY: the pointer comes from an exclusive reference, which outlives the store.
        let count = unsafe { AtomicU32::from_ptr(&mut self.header().used) };
        // The release keeps the record's bytes ahead of the count.
        count.store(used, Ordering::Release);
    }

    #[inline]
    pub fn show_call(&mut self, site: u64, entry: u64) {
        let progress = &mut self.header().progress;
        store(&mut progress.entry, entry);
        store(&mut progress.site, site);
    }

    #[inline]
    pub fn show_polls(&mut self, polls: &Polls) {
        store(&mut self.header().progress.polls, *polls);
    }

    /// Takes over what the thread is doing, and seals the chunk before this one.
    pub fn follow(&mut self, mut full: Self) {
        let progress = full.header().progress;
        store(&mut self.header().progress, progress);
        full.seal();
    }

    fn seal(&mut self) {
        let (stream, used) = (self.stream, self.used);
        let checksum = ChunkHeader::seal(stream, &self.records()[..used]);
        store(&mut self.header().checksum, checksum);
    }
}

/// The file is read after a kill at any instruction, so these stores keep their order.
#[inline]
fn store<T>(place: &mut T, value: T) {
    // SAFETY: a reference is valid and aligned.
    unsafe { std::ptr::write_volatile(place, value) };
}

impl Drop for Chunk {
    fn drop(&mut self) {
        let bytes = self.lead + CHUNK_HEADER_BYTES + self.capacity;
        // SAFETY: this is the mapping that `map` made, and nothing borrows from it any more.
        unsafe { libc::syscall(libc::SYS_munmap, self.header.byte_sub(self.lead), bytes) };
    }
}
