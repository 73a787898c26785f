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

use critpath_trace::native::hash;

use crate::PRELOAD_NAME;

const MODULES: &str = "modules-";

pub struct Settings {
    /// Absolute.
    pub trace_folder: PathBuf,
    pub run: u64,
    pub cpu_time: bool,
    /// In hertz, or 0.
    pub sample_rate: u32,
    pub limits: Limits,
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
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let lists =
            files.filter(|file| file.file_name().as_bytes().starts_with(MODULES.as_bytes()));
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
            .filter_map(|list| fs::read(list.path()).ok())
            .flat_map(entries)
            .collect()
    }

    /// Offers a file in this folder as the trace of a job without MPI. The first offer stands.
    pub fn claim_for_lone_process(&self, file_name: &str) {
        self.agree("lone", file_name);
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

    /// Prints the job's one warning, unless another process has. Removing a file works on a full disk; where
    /// even that fails, only the process that `speaks_for_all` prints.
    pub fn warn(&self, message: &str, speaks_for_all: bool) {
        let speaks = match fs::remove_file(self.warning_token()) {
            Ok(()) => true,
            Err(error) if error.kind() == ErrorKind::NotFound && self.folder.exists() => false,
            Err(_) => speaks_for_all,
        };
        if speaks {
            // With standard error closed there is nowhere left to complain.
            let _ = io::stderr().write_all(format!("critpath: warning: {message}\n").as_bytes());
        }
    }

    pub fn has_warned(&self) -> bool {
        !self.warning_token().exists()
    }

    pub fn remove(&self) {
        // What is left behind does no harm: readers ignore it.
        let _ = fs::remove_dir_all(&self.folder);
    }
}
