//! Descriptors, which the program may close or replace at any time.
//!
//! So no number is trusted: the file behind it is looked at before each use. The numbers are also
//! high ones. The kernel hands out the lowest free number, so another thread's `open` does not land
//! on ours between the look and the use.

use std::ffi::{CString, c_int};
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{fs, io};

use super::{checked, until_done};

/// The kernel's table of descriptors grows up to the highest, and `select` cannot go beyond this.
const HIGHEST_START: u64 = 1024;

/// Tells a file from every other that exists at the same time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileIdentity {
    device: u64,
    inode: u64,
}

impl FileIdentity {
    pub fn of(descriptor: RawFd) -> Option<Self> {
        // SAFETY: a `stat` is integers, and has the kernel's layout on both processors.
        let status = unsafe {
            let mut status: libc::stat = std::mem::zeroed();
            checked(libc::syscall(libc::SYS_fstat, descriptor, &mut status)).ok()?;
            status
        };
        Some(Self {
            device: status.st_dev,
            inode: status.st_ino,
        })
    }
}

/// A file that the recorder made. It stays open until the process ends.
pub struct OwnFile {
    descriptor: RawFd,
    identity: FileIdentity,
    /// Absolute.
    path: CString,
}

impl OwnFile {
    /// Fails if the file exists.
    pub fn create(path: &Path) -> io::Result<Self> {
        let path = CString::new(path.as_os_str().as_bytes())?;
        let descriptor = open(&path, libc::O_CREAT | libc::O_EXCL)?;
        let identity = FileIdentity::of(descriptor).ok_or_else(io::Error::last_os_error)?;
        Ok(Self {
            descriptor,
            identity,
            path,
        })
    }

    /// A descriptor of this file, for use at once. A signal handler may ask for it.
    pub fn descriptor(&mut self) -> io::Result<RawFd> {
        if FileIdentity::of(self.descriptor) == Some(self.identity) {
            return Ok(self.descriptor);
        }
        // The old number is free or the program's now, and is not ours to close.
        let reopened = open(&self.path, 0)?;
        if FileIdentity::of(reopened) != Some(self.identity) {
            // SAFETY: it was opened just above, and nobody else has it.
            unsafe { close(reopened) };
            return Err(io::Error::from_raw_os_error(libc::ESTALE));
        }
        self.descriptor = reopened;
        Ok(reopened)
    }

    /// Replaces any file at `path`.
    pub fn rename(&mut self, path: &Path) -> io::Result<()> {
        let new = CString::new(path.as_os_str().as_bytes())?;
        fs::rename(self.path(), path)?;
        self.path = new;
        Ok(())
    }

    pub fn path(&self) -> &Path {
        std::ffi::OsStr::from_bytes(self.path.as_bytes()).as_ref()
    }
}

fn open(path: &CString, flags: c_int) -> io::Result<RawFd> {
    let flags = flags | libc::O_RDWR | libc::O_CLOEXEC;
    let descriptor = until_done(|| {
        // SAFETY: the path ends in a zero.
        unsafe {
            libc::syscall(
                libc::SYS_openat,
                libc::AT_FDCWD,
                path.as_ptr(),
                flags,
                0o666,
            )
        }
    })?;
    // SAFETY: it was opened just above, and is not used again.
    unsafe { move_up(descriptor as RawFd) }
}

/// Gives a descriptor a number that the program is unlikely to get.
///
/// # Safety
/// As for [`close`].
pub unsafe fn move_up(descriptor: RawFd) -> io::Result<RawFd> {
    let mut limit = libc::rlimit {
        rlim_cur: HIGHEST_START,
        rlim_max: 0,
    };
    // SAFETY: the pointer is to an `rlimit`.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    let copy_from = |least: u64| {
        // SAFETY: this command takes no pointer.
        checked(unsafe { libc::syscall(libc::SYS_fcntl, descriptor, libc::F_DUPFD_CLOEXEC, least) })
    };
    // A program may write to 0, 1 and 2 even though it was started without them.
    let least = (limit.rlim_cur.min(HIGHEST_START) * 3 / 4).max(3);
    let moved = copy_from(least).or_else(|_| copy_from(3));
    // SAFETY: the caller's promise.
    unsafe { close(descriptor) };
    Ok(moved? as RawFd)
}

/// # Safety
/// The descriptor is the caller's own, and is not used again.
pub unsafe fn close(descriptor: RawFd) {
    // SAFETY: the caller's promise.
    unsafe { libc::syscall(libc::SYS_close, descriptor) };
}
