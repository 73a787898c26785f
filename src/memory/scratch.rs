//! The scratch file. It has no name, so it goes however the command ends.
//!
//! Only [`choose_folder`] allocates. The rest may run in a signal handler.

use std::ffi::CString;
use std::fmt;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use rustix::fs::{Access, Mode, OFlags};

use super::failure::give_up;

/// Where TMPDIR is not set, the first of these that is on a disk serves.
const USUAL_FOLDERS: [&str; 2] = ["/tmp", "/var/tmp"];

/// How `statfs` names a tmpfs and a ramfs.
const IN_MEMORY: [u32; 2] = [0x0102_1994, 0x8584_58f6];

/// The kernel caches a file in pieces of the size in which it was written, and a fault maps a whole
/// piece. Larger ones would save faults, but a pass over all ranks holds one for each column.
const PIECE_BYTES: usize = 64 << 10;

static FOLDER: OnceLock<Folder> = OnceLock::new();

struct Folder {
    path: CString,
    printable: String,
    is_in_memory: bool,
}

fn is_in_memory(folder: &Path) -> bool {
    rustix::fs::statfs(folder).is_ok_and(|system| IN_MEMORY.contains(&(system.f_type as u32)))
}

fn first_on_disk(folders: &[&str]) -> PathBuf {
    let is_writable = |folder: &Path| rustix::fs::access(folder, Access::WRITE_OK).is_ok();
    let mut candidates = folders.iter().map(Path::new);
    let on_disk = candidates.find(|folder| is_writable(folder) && !is_in_memory(folder));
    on_disk.unwrap_or(Path::new(folders[0])).to_owned()
}

/// Settles where a file would go. Whether one can be made there shows only when it is needed.
pub fn choose_folder() {
    FOLDER.get_or_init(|| {
        let given = std::env::var_os("TMPDIR").filter(|name| !name.is_empty());
        let path = given.map_or_else(|| first_on_disk(&USUAL_FOLDERS), PathBuf::from);
        Folder {
            path: CString::new(path.as_os_str().as_bytes()).unwrap_or_default(),
            printable: crate::wording::text::printable(&path.to_string_lossy()),
            is_in_memory: is_in_memory(&path),
        }
    });
}

/// Why the scratch file does not serve.
pub enum Fault {
    InMemory,
    NotMade(io::Error),
    NotGrown(io::Error),
    NotMapped(io::Error),
    NotAccessible,
}

// Only an error's kind is given, since its own wording would allocate.
impl fmt::Display for Fault {
    fn fmt(&self, text: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::InMemory => text.write_str(
                "would itself be in memory (on a tmpfs or ramfs), so the bound cannot be kept there",
            ),
            Self::NotMade(error) if error.kind() == ErrorKind::NotFound => {
                text.write_str("cannot be made (there is no such folder)")
            }
            Self::NotMade(error) => write!(text, "cannot be made ({})", error.kind()),
            Self::NotGrown(error) => write!(text, "cannot grow ({})", error.kind()),
            Self::NotMapped(error) => write!(text, "cannot be mapped ({})", error.kind()),
            Self::NotAccessible => text.write_str("has filled its disk or quota, or cannot be read"),
        }
    }
}

impl Fault {
    /// `limit` names what the process would pass, and `bytes` is its size.
    pub fn end(&self, limit: &str, bytes: usize) -> ! {
        let folder = FOLDER.get().map_or("", |folder| &folder.printable);
        let megabytes = bytes / 1_000_000;
        give_up(format_args!(
            "this needs more than the {megabytes} MB that {limit} allows, and the scratch file in \
             {folder} {self}. Set TMPDIR to a folder on a disk with room for about 50 bytes a \
             call, or raise {limit}"
        ))
    }
}

/// The kernel's way to say that a page of a mapped file cannot be had.
extern "C" fn on_bus_error(_signal: libc::c_int) {
    Fault::NotAccessible.end("--memory", super::bound().unwrap_or(0))
}

pub struct Scratch {
    pub file: File,
    length: usize,
}

impl Scratch {
    pub fn create() -> Result<Self, Fault> {
        let folder = FOLDER
            .get()
            .ok_or(Fault::NotMade(ErrorKind::NotFound.into()))?;
        if folder.is_in_memory {
            return Err(Fault::InMemory);
        }
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = rustix::fs::open(folder.path.as_c_str(), flags, Mode::RUSR | Mode::WUSR)
            .map(File::from)
            .or_else(|_| create_and_unlink(folder))
            .map_err(Fault::NotMade)?;
        // SAFETY: the handler only ends the process, and does not allocate.
        unsafe {
            libc::signal(libc::SIGBUS, on_bus_error as *const () as usize);
            libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        }
        Ok(Self { file, length: 0 })
    }

    /// Makes the file at least so long. What is new reads as zeros.
    pub fn extend_to(&mut self, length: usize) -> Result<(), Fault> {
        if length > self.length {
            self.file.set_len(length as u64).map_err(Fault::NotGrown)?;
            self.length = length;
        }
        Ok(())
    }

    /// Cheaper than a hole, which would take a fault for each page that is then written.
    pub fn write_zeros(&mut self, bytes: Range<usize>) -> Result<(), Fault> {
        static ZEROS: [u8; PIECE_BYTES] = [0; PIECE_BYTES];
        let mut start = bytes.start;
        while start < bytes.end {
            let end = (start + 1).next_multiple_of(PIECE_BYTES).min(bytes.end);
            let written = self.file.write_all_at(&ZEROS[..end - start], start as u64);
            written.map_err(Fault::NotGrown)?;
            start = end;
        }
        Ok(())
    }

    /// Copies memory to `offset` in the file.
    ///
    /// # Safety
    /// The `length` bytes at `start` are mapped.
    pub unsafe fn write(
        &mut self,
        start: *const u8,
        length: usize,
        offset: usize,
    ) -> Result<(), Fault> {
        self.extend_to(offset + length)?;
        let mut done = 0;
        while done < length {
            let piece = PIECE_BYTES.min(length - done);
            let place = (offset + done) as libc::off_t;
            // SAFETY: the kernel only reads these bytes. They are others', so we make no slice.
            let written = unsafe {
                libc::pwrite(self.file.as_raw_fd(), start.add(done).cast(), piece, place)
            };
            if written <= 0 {
                return Err(Fault::NotGrown(io::Error::last_os_error()));
            }
            done += written as usize;
        }
        Ok(())
    }
}

/// For file systems that cannot make a file without a name, such as NFS.
fn create_and_unlink(folder: &Folder) -> io::Result<File> {
    let mut name = [0; libc::PATH_MAX as usize];
    let mut rest = &mut name[..];
    rest.write_all(folder.path.as_bytes())?;
    rest.write_all(b"/critpath-XXXXXX\0")?;
    // SAFETY: the name ends in a zero, and the descriptor is new.
    unsafe {
        let descriptor = libc::mkostemp(name.as_mut_ptr().cast(), libc::O_CLOEXEC);
        if descriptor < 0 {
            return Err(io::Error::last_os_error());
        }
        libc::unlink(name.as_ptr().cast());
        Ok(File::from_raw_fd(descriptor))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_on_a_disk_is_preferred_to_one_in_memory_or_missing() {
        let project = env!("CARGO_MANIFEST_DIR");
        if is_in_memory(Path::new(project)) || !is_in_memory(Path::new("/dev/shm")) {
            return eprintln!("skipped: this needs the project on a disk, and /dev/shm in memory");
        }
        let chosen = first_on_disk(&["/dev/shm", "/nowhere", project]);
        assert_eq!(chosen, Path::new(project));
        assert_eq!(
            first_on_disk(&["/dev/shm", "/nowhere"]),
            Path::new("/dev/shm")
        );
    }

    #[test]
    fn a_file_made_with_a_name_loses_it_at_once() {
        let path = tempfile::tempdir().unwrap();
        let folder = Folder {
            path: CString::new(path.path().as_os_str().as_bytes()).unwrap(),
            printable: String::new(),
            is_in_memory: false,
        };
        create_and_unlink(&folder).unwrap().write_all(b"x").unwrap();
        assert_eq!(path.path().read_dir().unwrap().count(), 0);
    }
}
