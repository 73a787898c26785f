//! The folder of a sweep: a note of its command, and a trace for each run.
//!
//! A run is recorded under a provisional name and renamed when it has ended well. So whatever stops a sweep,
//! the traces with final names are whole, and the next call carries on from them.

use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::record::launcher::find_program;
use crate::{Error, Result};

const NOTE: &str = "sweep.json";
const USUAL_FOLDER: &str = "critpath-scale";

/// What must be the same for traces to belong to one sweep.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Note {
    schema: u32,
    command: Vec<String>,
    /// The size and the time of change of each program that the command names.
    programs: Vec<(u64, i64, i64)>,
}

impl Note {
    fn of(line: &[OsString]) -> Self {
        let files = line
            .iter()
            .filter_map(|word| find_program(word)?.metadata().ok());
        let programs = files.filter(|file| file.mode() & 0o111 != 0);
        Self {
            schema: 1,
            command: line
                .iter()
                .map(|word| word.to_string_lossy().into_owned())
                .collect(),
            programs: programs
                .map(|file| (file.len(), file.mtime(), file.mtime_nsec()))
                .collect(),
        }
    }

    /// Why the folder cannot take this sweep.
    fn objection(&self, folder: &Path) -> Option<&'static str> {
        let found = fs::read(folder.join(NOTE))
            .ok()
            .and_then(|text| serde_json::from_slice::<Self>(&text).ok());
        match found {
            _ if runs_in(folder).is_empty() && found.is_some() => None,
            Some(found) if found.command != self.command => {
                Some("holds a sweep of another command")
            }
            Some(found) if found != *self => {
                Some("holds a sweep of the program as it was before it changed")
            }
            Some(_) => None,
            None => folder
                .read_dir()
                .ok()?
                .next()
                .map(|_| "is not empty, and holds no sweep"),
        }
    }
}

pub struct Folder {
    pub path: PathBuf,
    /// Held, so that two sweeps cannot fill one folder.
    _lock: fs::File,
}

fn numbered(name: &str) -> impl Iterator<Item = String> {
    std::iter::once(name.to_owned()).chain((2_u64..).map(move |number| format!("{name}-{number}")))
}

impl Folder {
    /// Without a `path`, takes the first of the usual folders that is free or holds this sweep.
    pub fn open(path: Option<&Path>, line: &[OsString]) -> Result<Self> {
        let note = Note::of(line);
        let suits = |path: &PathBuf| !path.is_file() && note.objection(path).is_none();
        let usual = || {
            numbered(USUAL_FOLDER)
                .map(PathBuf::from)
                .find(suits)
                .unwrap_or_default()
        };
        let path = path.map_or_else(usual, Path::to_owned);
        if let Some(objection) = note.objection(&path) {
            return Err(Error::at(
                &path,
                format_args!("{objection}. Name another folder, or remove this one"),
            ));
        }
        let unwritable = |error| Error::at(&path, format_args!("cannot be written: {error}"));
        let lock = fs::create_dir_all(&path)
            .and_then(|()| fs::File::open(&path))
            .map_err(unwritable)?;
        // Some cluster file systems have no locks at all, which is no reason to stop.
        if rustix::fs::flock(&lock, rustix::fs::FlockOperation::NonBlockingLockExclusive)
            == Err(rustix::io::Errno::WOULDBLOCK)
        {
            return Err(Error::at(&path, "another sweep is filling this folder"));
        }
        if runs_in(&path).is_empty() {
            fs::write(
                path.join(NOTE),
                serde_json::to_vec_pretty(&note).unwrap_or_default(),
            )
            .map_err(unwritable)?;
        }
        Ok(Self { path, _lock: lock })
    }

    pub fn run(&self, ranks: u32, repeat: u32) -> PathBuf {
        self.path.join(format!("ranks-{ranks}-run-{repeat}"))
    }
}

/// A free name to record a run under. Earlier attempts keep theirs.
pub fn provisional(run: &Path) -> PathBuf {
    let mut names = numbered("unfinished").map(|name| run.with_extension(name));
    names
        .find(|path| path.symlink_metadata().is_err())
        .unwrap_or_default()
}

/// The finished runs, if the folder is that of a sweep.
pub fn runs_in(folder: &Path) -> Vec<PathBuf> {
    let entries = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .filter(|_| folder.join(NOTE).is_file());
    let is_run = |name: &str| name.starts_with("ranks-") && !name.contains('.');
    let mut runs: Vec<_> = entries
        .filter(|entry| entry.file_name().to_str().is_some_and(is_run))
        .map(|entry| entry.path())
        .collect();
    runs.sort();
    runs
}
