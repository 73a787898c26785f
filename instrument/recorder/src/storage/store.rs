//! Hands out chunks of the rank's file, within `--max-size`.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard};

use critpath_interface::Settings;
use critpath_trace::native::{CHUNK_HEADER_BYTES, State};

use super::file::{Chunk, RankFile};
use super::session;
use super::status::{self, AT_ONCE, Mode, NEXT_EDGE};
use crate::system::lock;

/// A smaller share of `--max-size` could not hold what a rank says of itself, and some calls.
const LEAST_SHARE: u64 = 4000;
const SMALLEST_CHUNK: u64 = 256;

pub struct Store {
    file: Mutex<RankFile>,
    /// The file never gets longer than this.
    most_bytes: u64,
    /// From this length on, the recorded stretch ends as soon as it can end cleanly.
    nearly_full: u64,
    folder: PathBuf,
}

/// A stream's need for more room.
pub struct Request {
    pub stream: u32,
    pub least: usize,
    pub wanted: usize,
}

enum Refusal {
    SizeLimit,
    System(io::Error),
}

impl Store {
    pub fn new(file: RankFile, settings: &Settings) -> Self {
        let most_bytes = match settings.limits.bytes / u64::from(file.header().ranks) {
            0 => u64::MAX,
            // The rest is for the file of names.
            share => share - share / 8,
        };
        // Every thread may still have to write the calls that it is in.
        let margin = (most_bytes / 32 + 8192).min(most_bytes / 4);
        Self {
            file: Mutex::new(file),
            most_bytes,
            nearly_full: most_bytes - margin,
            folder: settings.trace_folder.clone(),
        }
    }

    pub fn file(&self) -> MutexGuard<'_, RankFile> {
        lock(&self.file)
    }

    /// Where there is no room, the recording stops: a stream cannot go on after a gap.
    pub fn add_chunk(&self, request: &Request) -> Option<Chunk> {
        let mut file = self.file();
        let refusal = match self.grow(&mut file, request) {
            Ok(chunk) => return Some(chunk),
            Err(refusal) => refusal,
        };
        status::set_mode(Mode::Stopped);
        match refusal {
            Refusal::SizeLimit => file.set_state(State::StretchEnded),
            Refusal::System(error) => {
                file.set_state(State::OutOfSpace);
                warn_of_write_error(&self.folder, file.header().rank, &error);
            }
        }
        None
    }

    /// For a signal handler. It does not wait, and leaves a full disk for another stream to report.
    pub fn try_add_chunk(&self, request: &Request) -> Option<Chunk> {
        let mut file = self.file.try_lock().ok()?;
        self.grow(&mut file, request).ok()
    }

    fn grow(&self, file: &mut RankFile, request: &Request) -> Result<Chunk, Refusal> {
        let start = file.header().length + CHUNK_HEADER_BYTES as u64;
        // Chunks shrink towards the limit, so that little of it is reserved and never used.
        let affordable = (self.nearly_full.saturating_sub(start) / 8).max(SMALLEST_CHUNK);
        let capacity = affordable.min(request.wanted as u64);
        let capacity = capacity.max(request.least as u64).next_multiple_of(8);
        if start + capacity > self.nearly_full {
            NEXT_EDGE.store(AT_ONCE, Ordering::Relaxed);
        }
        if start + capacity > self.most_bytes {
            return Err(Refusal::SizeLimit);
        }
        let capacity = u32::try_from(capacity)
            .map_err(|_| Refusal::System(io::ErrorKind::FileTooLarge.into()))?;
        file.add_chunk(request.stream, capacity)
            .map_err(Refusal::System)
    }
}

/// Whether `--max-size` lets so many ranks be recorded. If not, it says so.
pub fn has_room(settings: &Settings, ranks: u32) -> bool {
    let least = LEAST_SHARE * u64::from(ranks);
    let has_room = settings.limits.bytes == 0 || settings.limits.bytes >= least;
    if !has_room {
        let least = least / 1000;
        let message =
            format!("this job needs a --max-size of at least {least}kB, and runs unrecorded");
        session::warn(&message, false);
    }
    has_room
}

pub fn warn_of_write_error(folder: &Path, rank: u32, error: &io::Error) {
    let folder = folder.display();
    let message = format!(
        "rank {rank} cannot write to {folder}: {error}. Recording stops, and the program runs on"
    );
    session::warn(&message, rank == 0);
}
