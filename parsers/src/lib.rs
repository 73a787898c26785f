//! Reads traces, whatever their format, into a [`Trace`].
//!
//! This crate is internal to critpath: programs should use the `critpath` library, whose API is stable.

mod detect;
mod error;
pub mod events;
pub mod native;
mod otf2;
mod paje;
mod paraver;
pub mod progress;
mod text;
pub mod timings;

use std::path::{Path, PathBuf};

use critpath_trace::{Share, Trace};

pub use detect::is_table;
pub use error::ReadError;
pub use text::encoding::decode as decode_text;
pub use text::number::Mark;

/// The name of the pause in which a tracer writes out its buffer.
pub const FLUSH: &str = "trace flush";

/// Reads one share of the trace at `path`, which is its folder or any of its files. Contents decide the format.
pub fn read_trace(path: &Path, share: Share) -> Result<Trace, ReadError> {
    let metadata = path
        .metadata()
        .map_err(|error| ReadError::new(path, error))?;
    if let Some(folder) = native::Folder::find(path)? {
        return native::read(&folder, share).inspect(|_| progress::end());
    }
    if let Some(anchor) = otf2::find_anchor(path)? {
        return otf2::read(&anchor, share);
    }
    let cause = match metadata.len() {
        _ if metadata.is_dir() => "the folder holds no trace in a format that critpath reads",
        0 => "the file is empty",
        _ => "not a trace in a format that critpath reads",
    };
    detect::read(path, share)?.ok_or_else(|| ReadError::new(path, cause))
}

/// The traces in a folder that holds several, by name. Any other path stands for itself.
pub fn traces_in(path: &Path) -> Vec<PathBuf> {
    let is_archive = |path: &Path| {
        matches!(native::Folder::find(path), Ok(Some(_)))
            || matches!(otf2::find_anchor(path), Ok(Some(_)))
    };
    let texts = |folder: &Path| {
        detect::all_in(folder)
            .unwrap_or_default()
            .into_iter()
            .map(|(path, _)| path)
    };
    let holds_one =
        |folder: &PathBuf| folder.is_dir() && (is_archive(folder) || texts(folder).count() == 1);
    let mut traces: Vec<_> = path
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .filter(holds_one)
        .chain(texts(path))
        .collect();
    traces.sort();
    if traces.len() > 1 {
        traces
    } else {
        vec![path.to_owned()]
    }
}

/// About how many calls a trace holds, if that is more than `limit` and can be told without reading it all.
pub fn calls_beyond(path: &Path, limit: u64) -> Option<u64> {
    match native::Folder::find(path).ok()? {
        Some(folder) => native::calls_beyond(&folder, limit),
        None => otf2::calls_beyond(&otf2::find_anchor(path).ok()??, limit),
    }
}
