//! Blocks in a scratch file. It has no name, so it goes however the command ends.
//!
//! This runs inside the allocator. It makes only small blocks, which never come here.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, Once, OnceLock, PoisonError};
use std::thread::Thread;
use std::time::Duration;

/// A multiple of the size of a page on every machine.
const GRAIN: usize = if cfg!(target_arch = "x86_64") {
    4 << 10
} else {
    64 << 10
};
const ADDRESSES: usize = 1 << 42;
const GROWTH: usize = 16 << 20;

/// The mapping's address or 0, and how much of it the file covers.
static START: AtomicUsize = AtomicUsize::new(0);
static LENGTH: AtomicUsize = AtomicUsize::new(0);
static SPACE: Mutex<Option<Space>> = Mutex::new(None);
static WATCHER: OnceLock<Thread> = OnceLock::new();
static DISK_IS_FULL: OnceLock<String> = OnceLock::new();

/// Ends the process from where no error can be returned.
pub fn give_up(message: &str) -> ! {
    static SAID: Once = Once::new();
    // SAFETY: the length is that of the text. Both functions may be called in a signal handler.
    unsafe {
        SAID.call_once(|| _ = libc::write(2, message.as_ptr().cast(), message.len()));
        libc::_exit(1)
    }
}

fn complaint(cause: impl std::fmt::Display) -> String {
    let folder = crate::wording::text::printable(&std::env::temp_dir().to_string_lossy());
    format!(
        "critpath: error: the trace needs more memory than this process may have, and the scratch file in {folder} {cause}. Set TMPDIR \
         to a folder with room for about 50 bytes a call, or raise --memory\n"
    )
}

/// The kernel's way to say that a page of a mapped file cannot be written.
extern "C" fn on_bus_error() {
    give_up(DISK_IS_FULL.get().map_or("", String::as_str))
}

struct Space {
    file: File,
    /// The free parts, by their place and by their size.
    by_place: BTreeMap<usize, usize>,
    by_size: BTreeSet<(usize, usize)>,
}

impl Space {
    fn open() -> Self {
        let failed = |error| give_up(&complaint(format_args!("cannot be made ({error})")));
        let file = tempfile::tempfile().unwrap_or_else(failed);
        DISK_IS_FULL.get_or_init(|| complaint("has filled its disk or quota"));
        // SAFETY: a new mapping of our own file, and a handler that only ends the process.
        let start = unsafe {
            libc::signal(libc::SIGBUS, on_bus_error as *const () as usize);
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
            let (access, sharing) = (
                libc::PROT_READ | libc::PROT_WRITE,
                libc::MAP_SHARED | libc::MAP_NORESERVE,
            );
            libc::mmap(
                std::ptr::null_mut(),
                ADDRESSES,
                access,
                sharing,
                file.as_raw_fd(),
                0,
            )
        };
        if start == libc::MAP_FAILED {
            failed(std::io::Error::last_os_error());
        }
        // Reading ahead makes pages of up to megabytes, and a sweep touches a dozen places for each rank at once.
        // SAFETY: this advice changes no contents.
        unsafe { libc::madvise(start, ADDRESSES, libc::MADV_RANDOM) };
        START.store(start as usize, Ordering::Release);
        WATCHER.get().inspect(|watcher| watcher.unpark());
        let mut space = Self {
            file,
            by_place: BTreeMap::new(),
            by_size: BTreeSet::new(),
        };
        space.add(0, ADDRESSES);
        space
    }

    fn remove(&mut self, place: usize) -> Option<usize> {
        self.by_place
            .remove(&place)
            .inspect(|&size| _ = self.by_size.remove(&(size, place)))
    }

    fn add(&mut self, mut place: usize, mut size: usize) {
        size += self.remove(place + size).unwrap_or(0);
        if let Some((&before, &length)) = self
            .by_place
            .range(..place)
            .next_back()
            .filter(|(before, length)| *before + *length == place)
        {
            self.remove(before);
            (place, size) = (before, size + length);
        }
        self.by_place.insert(place, size);
        self.by_size.insert((size, place));
    }

    /// Takes the start of the free part at `place`, if there is such a part and it is large enough.
    fn take_at(&mut self, place: usize, size: usize) -> Option<usize> {
        let rest = self.by_place.get(&place)?.checked_sub(size)?;
        self.remove(place);
        (rest > 0).then(|| self.add(place + size, rest));
        if place + size > LENGTH.load(Ordering::Relaxed) {
            let length = (place + size).next_multiple_of(GROWTH);
            self.file
                .set_len(length as u64)
                .unwrap_or_else(|error| give_up(&complaint(format_args!("cannot grow ({error})"))));
            LENGTH.store(length, Ordering::Relaxed);
        }
        Some(place)
    }
}

fn with_space<T>(action: impl FnOnce(&mut Space) -> T) -> T {
    action(
        SPACE
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get_or_insert_with(Space::open),
    )
}

#[inline]
pub fn holds(block: *mut u8) -> bool {
    let start = START.load(Ordering::Acquire);
    start > 0 && block.addr().wrapping_sub(start) < ADDRESSES
}

/// A block of zeros, or null.
pub fn take(size: usize) -> *mut u8 {
    let size = size.next_multiple_of(GRAIN);
    let place = with_space(|space| space.take_at(space.by_size.range((size, 0)..).next()?.1, size));
    place.map_or(std::ptr::null_mut(), |place| {
        (START.load(Ordering::Acquire) + place) as *mut u8
    })
}

/// Changes a block's size where it lies, and returns whether that was possible. A size of 0 frees it.
///
/// # Safety
/// The block came from [`take`] and has the `old` size, and what lies beyond the new one is no longer used.
pub unsafe fn resize(block: *mut u8, old: usize, new: usize) -> bool {
    let (place, [old, new]) = (
        block.addr() - START.load(Ordering::Acquire),
        [old, new].map(|size| size.next_multiple_of(GRAIN)),
    );
    if new >= old {
        return new == old || with_space(|space| space.take_at(place + old, new - old)).is_some();
    }
    // SAFETY: these bytes are the block's. A hole reads as zeros, and is never written to the disk.
    unsafe {
        if libc::madvise(block.add(new).cast(), old - new, libc::MADV_REMOVE) != 0 {
            block.add(new).write_bytes(0, old - new);
        }
    }
    with_space(|space| space.add(place + new, old - new));
    true
}

/// Starts the thread that hands the file's pages back. It sleeps until there is a file.
pub fn watch() {
    let watch = || {
        while START.load(Ordering::Acquire) == 0 {
            std::thread::park();
        }
        let Ok(status) = File::open("/proc/self/statm") else {
            return;
        };
        let resident = || {
            let mut text = [0; 128];
            let length = status.read_at(&mut text, 0).ok()?;
            Some(
                str::from_utf8(&text[..length])
                    .ok()?
                    .split(' ')
                    .nth(1)?
                    .parse::<usize>()
                    .ok()?
                    * rustix::param::page_size(),
            )
        };
        let mut floor = 0;
        while let Some((now, bound)) = resident().zip(super::bound()) {
            // The rest is room for what the analysis touches meanwhile.
            if now > floor + bound.saturating_sub(floor) / 2 {
                // SAFETY: in a shared mapping of a file this changes no contents.
                unsafe {
                    libc::madvise(
                        START.load(Ordering::Acquire) as *mut _,
                        LENGTH.load(Ordering::Relaxed),
                        libc::MADV_DONTNEED,
                    )
                };
                floor = resident().unwrap_or(now).min(bound / 10 * 7);
            }
            std::thread::sleep(Duration::from_micros((bound as u64 >> 20).clamp(200, 5000)));
        }
    };
    // Without the thread the kernel still takes pages back when it needs them.
    WATCHER.get_or_init(|| {
        std::thread::Builder::new()
            .stack_size(1 << 17)
            .spawn(watch)
            .map_or(std::thread::current(), |watcher| watcher.thread().clone())
    });
}
