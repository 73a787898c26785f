//! The folder through which `critpath record` and the ranks talk while a job runs.
//!
//! It holds the unpacked recorder and the settings. Ranks find it from the path of that library, so
//! `LD_PRELOAD` is the only variable that has to reach them.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, os::unix};

use critpath_trace::native::{EXTENSION, hash};

use crate::PRELOAD_NAME;

const PREFIX: &str = ".critpath-";
const MODULES: &str = "modules-";

/// In hertz. A prime keeps samples out of step with a program's own rhythm.
pub const USUAL_SAMPLE_RATE: u32 = 241;

pub struct Settings {
    /// Absolute.
    pub trace_folder: PathBuf,
    pub run: u64,
    pub cpu_time: bool,
    /// In hertz, or 0.
    pub sample_rate: u32,
    pub limits: Limits,
}

impl Settings {
    pub fn usual(trace_folder: PathBuf, run: u64) -> Self {
        Self {
            trace_folder,
            run,
            cpu_time: false,
            sample_rate: USUAL_SAMPLE_RATE,
            limits: Limits::default(),
        }
    }

    /// In CPU nanoseconds. `None` if no samples are taken.
    pub fn sample_period(&self) -> Option<u64> {
        1_000_000_000_u64.checked_div(self.sample_rate.into())
    }
}

/// Which part of a run to record. Each is 0 for no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Limits {
    /// Nanoseconds from the return of `MPI_Init`, and from there on.
    pub after: u64,
    pub length: u64,
    /// Of the whole trace.
    pub bytes: u64,
}

/// Proposes a value under the name `link`, and returns the first that any process proposed. Making a symbolic
/// link is atomic on network file systems too.
pub fn agree(link: &Path, value: &Path) -> Option<PathBuf> {
    unix::fs::symlink(value, link).map_or_else(|_| agreed(link), |()| Some(value.to_owned()))
}

fn agreed(link: &Path) -> Option<PathBuf> {
    // Opening the folder makes an NFS client forget that the link was missing a moment ago.
    drop(fs::File::open(link.parent()?));
    fs::read_link(link).ok()
}

fn files_in(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path())
}

fn has_prefix(file: &Path, prefix: &str) -> bool {
    let name = file.file_name().unwrap_or_default();
    name.as_bytes().starts_with(prefix.as_bytes())
}

pub fn holds_trace(folder: &Path) -> bool {
    files_in(folder).any(|file| file.extension().is_some_and(|it| it == EXTENSION))
}

/// The key of an executable or library, which changes when the file is rebuilt. `code` is its first executable
/// segment, and is looked at only if the file has no build id.
pub fn module_key<'a>(
    path: &Path,
    build_id: Option<&'a [u8]>,
    code: impl FnOnce() -> &'a [u8],
) -> u64 {
    const MOST_CODE: usize = 1 << 22;
    let contents = build_id.unwrap_or_else(code);
    let seed = hash(contents.len() as u64, path.as_os_str().as_bytes());
    hash(seed, &contents[..contents.len().min(MOST_CODE)])
}

#[derive(Clone)]
pub struct Session {
    folder: PathBuf,
}

impl Session {
    pub fn at(folder: &Path) -> Self {
        Self {
            folder: folder.to_owned(),
        }
    }

    pub fn of_run(parent: &Path, run: u64) -> Self {
        Self::at(&parent.join(format!("{PREFIX}{run:x}")))
    }

    /// Those that were left in a trace's folder.
    pub fn all_in(parent: &Path) -> impl Iterator<Item = Self> {
        let folders = files_in(parent).filter(|path| has_prefix(path, PREFIX) && path.is_dir());
        folders.map(|folder| Self { folder })
    }

    /// For a rank that records itself. The first to come makes the folder.
    pub fn join_without_command(&self) -> io::Result<()> {
        fs::create_dir_all(self.folder.parent().unwrap_or(&self.folder))?;
        match fs::create_dir(&self.folder) {
            Ok(()) => fs::write(self.warning_token(), ""),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Makes the folder, which must not exist. The settings appear last, and whole.
    pub fn create(&self, settings: &Settings, recorder: &[u8]) -> io::Result<()> {
        fs::create_dir(&self.folder)?;
        let Limits {
            after,
            length,
            bytes,
        } = settings.limits;
        let head = format!(
            "{}\n{}\n{}\n{after}\n{length}\n{bytes}\n",
            settings.run, settings.cpu_time, settings.sample_rate
        );
        let text = [
            head.as_bytes(),
            settings.trace_folder.as_os_str().as_bytes(),
        ]
        .concat();
        let draft = self.folder.join("draft");
        fs::write(self.recorder(), recorder)
            .and_then(|()| fs::write(self.warning_token(), ""))
            .and_then(|()| fs::write(&draft, text))
            .and_then(|()| fs::rename(&draft, self.folder.join("settings")))
            .inspect_err(|_| self.remove())
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn recorder(&self) -> PathBuf {
        self.folder.join(PRELOAD_NAME)
    }

    pub fn settings(&self) -> Option<Settings> {
        drop(fs::File::open(&self.folder));
        let text = fs::read(self.folder.join("settings")).ok()?;
        let mut lines = text.splitn(7, |&byte| byte == b'\n');
        let mut line = || str::from_utf8(lines.next()?).ok();
        let (run, cpu_time, sample_rate) = (
            line()?.parse().ok()?,
            line()?.parse().ok()?,
            line()?.parse().ok()?,
        );
        let mut number = || line()?.parse().ok();
        let limits = Limits {
            after: number()?,
            length: number()?,
            bytes: number()?,
        };
        Some(Settings {
            trace_folder: OsStr::from_bytes(lines.next()?).into(),
            run,
            cpu_time,
            sample_rate,
            limits,
        })
    }

    /// See [`agree`].
    pub fn agree(&self, key: &str, value: &str) -> Option<String> {
        agree(&self.folder.join(key), value.as_ref())?
            .into_os_string()
            .into_string()
            .ok()
    }

    pub fn agreed(&self, key: &str) -> Option<String> {
        agreed(&self.folder.join(key))?
            .into_os_string()
            .into_string()
            .ok()
    }

    /// Leaves the keys and paths of modules for `record`. The trace holds only their file names. Ranks that have
    /// loaded the same share one file.
    pub fn leave_modules<'a>(&self, modules: impl Iterator<Item = (u64, &'a Path)>) {
        let entry = |(key, path): (u64, &Path)| {
            [
                format!("{key:016x}").as_bytes(),
                path.as_os_str().as_bytes(),
                b"\0",
            ]
            .concat()
        };
        let list: Vec<u8> = modules.flat_map(entry).collect();
        let path = self.folder.join(format!("{MODULES}{:x}", hash(0, &list)));
        if !list.is_empty() {
            // Where this fails, the code is shown as offsets.
            let _ = fs::File::create_new(path).and_then(|mut file| file.write_all(&list));
        }
    }

    pub fn module_paths(&self) -> BTreeMap<u64, PathBuf> {
        let lists = files_in(&self.folder).filter(|file| has_prefix(file, MODULES));
        let entry = |entry: &[u8]| {
            let (key, path) = entry.split_at_checked(16)?;
            Some((
                u64::from_str_radix(str::from_utf8(key).ok()?, 16).ok()?,
                OsStr::from_bytes(path).into(),
            ))
        };
        let entries = |list: Vec<u8>| {
            list.split(|&byte| byte == 0)
                .filter_map(entry)
                .collect::<Vec<_>>()
        };
        lists
            .filter_map(|list| fs::read(list).ok())
            .flat_map(entries)
            .collect()
    }

    /// Offers a process as that of a job without MPI. The first offer stands, and gets the path for
    /// its trace.
    pub fn claim_for_lone_process(&self, id: u32) -> io::Result<Option<PathBuf>> {
        let name = format!("lone-{id}");
        let offer = unix::fs::symlink(&name, self.folder.join("lone"));
        match self.agreed("lone") {
            Some(first) if first != name => {
                self.agree("more-lone", "yes");
                Ok(None)
            }
            Some(_) => Ok(Some(self.folder.join(name))),
            None => offer.map(|()| Some(self.folder.join(name))),
        }
    }

    pub fn had_more_lone_processes(&self) -> bool {
        self.agreed("more-lone").is_some()
    }

    pub fn file_of_lone_process(&self) -> Option<PathBuf> {
        Some(self.folder.join(self.agreed("lone")?))
    }

    /// Leaves the reason to give if the job ends with no trace.
    pub fn explain(&self, reason: &str) {
        self.agree("reason", reason);
    }

    pub fn explanation(&self) -> Option<String> {
        self.agreed("reason")
    }

    fn warning_token(&self) -> PathBuf {
        self.folder.join("warning")
    }

    /// Whether this process is the one to give the job's one warning. Removing a file works on a
    /// full disk. Where even that fails, nothing can be told.
    pub fn claim_warning(&self) -> Option<bool> {
        match fs::remove_file(self.warning_token()) {
            Ok(()) => Some(true),
            Err(error) if error.kind() == ErrorKind::NotFound && self.folder.exists() => {
                Some(false)
            }
            Err(_) => None,
        }
    }

    /// For a process that cannot print the warning itself.
    pub fn leave_warning(&self, message: &str) {
        self.agree("unprinted", message);
    }

    pub fn unprinted_warning(&self) -> Option<String> {
        self.agreed("unprinted")
    }

    pub fn has_warned(&self) -> bool {
        !self.warning_token().exists()
    }

    pub fn remove(&self) {
        // What is left behind does no harm: readers ignore it.
        let _ = fs::remove_dir_all(&self.folder);
    }
}
