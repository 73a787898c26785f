//! Tells the text formats apart by their content, and finds a trace from its folder or a companion file.

use std::path::{Path, PathBuf};

use critpath_trace::{Share, Trace};

use crate::text::foreign::{self, is_binary, is_spreadsheet};
use crate::text::source::Source;
use crate::text::table::broken_start;
use crate::{ReadError, events, paje, paraver};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Paraver,
    Paje,
    Events,
}

fn format_of(path: &Path, head: &str) -> Option<Format> {
    let mut records = head
        .split(['\n', '\r'])
        .map(str::trim)
        .filter(|line| !line.is_empty());
    if head.trim_start().starts_with("#Paraver") {
        Some(Format::Paraver)
    } else if records
        .find(|line| !line.starts_with('#'))
        .is_some_and(paje::opens_definition)
    {
        Some(Format::Paje)
    } else {
        (foreign::known_format(head).is_none() && events::is_event_table(path, head))
            .then_some(Format::Events)
    }
}

fn head(path: &Path) -> Result<String, ReadError> {
    // A pipe could be read only once, and a device for ever.
    match path
        .metadata()
        .map_err(|error| ReadError::new(path, error))?
    {
        metadata if metadata.is_file() => Source::open(path)?.head(),
        _ => Err(ReadError::new(
            path,
            "not a regular file; save it to one first",
        )),
    }
}

/// Whether a path is to be read as a table of timings: a text file that is not a trace or a part of one.
pub fn is_table(path: &Path) -> bool {
    let is_text = |head: &str| !is_binary(head) || is_spreadsheet(head);
    let is_part = |head: &str| format_of(path, head).is_some() || paraver::is_companion(head);
    let is_beside_archive = || {
        path.extension()
            .is_some_and(|end| ["otf2", "def", "evt"].iter().any(|own| end == *own))
    };
    head(path).is_ok_and(|head| is_text(&head) && !is_part(&head) && !is_beside_archive())
}

pub fn all_in(folder: &Path) -> Result<Vec<(PathBuf, Format)>, ReadError> {
    let entries = folder
        .read_dir()
        .map_err(|error| ReadError::new(folder, error))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    let mut traces: Vec<_> = paths
        .into_iter()
        .filter_map(|path| format_of(&path, &head(&path).ok()?).map(|format| (path, format)))
        .collect();
    traces.dedup_by(|packed, plain| {
        packed.0.extension().is_some_and(|end| end == "gz")
            && packed.0.with_extension("") == plain.0
    });
    Ok(traces)
}

fn in_folder(folder: &Path) -> Result<Option<(PathBuf, Format)>, ReadError> {
    let mut traces = all_in(folder)?;
    if traces.len() > 1 {
        let names: Vec<_> = traces
            .iter()
            .take(5)
            .filter_map(|(path, _)| path.file_name()?.to_str())
            .collect();
        let more = if traces.len() > names.len() {
            ", …"
        } else {
            ""
        };
        let cause = format!(
            "the folder holds {} traces ({}{more}); name one",
            traces.len(),
            names.join(", ")
        );
        return Err(ReadError::new(folder, cause));
    }
    let files = folder
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .filter(|_| traces.is_empty());
    let known = files.take(100).find_map(|path| {
        Some(ReadError::new(
            &path,
            foreign::known_format(&head(&path).ok()?)?,
        ))
    });
    known.map_or(Ok(traces.pop()), Err)
}

/// Reads the trace at `path`, if it is in a text format.
pub fn read(path: &Path, share: Share) -> Result<Option<Trace>, ReadError> {
    let found = if path.is_dir() {
        in_folder(path)?
    } else {
        let head = head(path)?;
        match format_of(path, &head) {
            Some(format) => Some((path.to_owned(), format)),
            None if paraver::is_companion(&head) => {
                Some((paraver::trace_beside(path)?, Format::Paraver))
            }
            None => return refusal(path, &head).map_or(Ok(None), Err),
        }
    };
    let read = |(path, format): (PathBuf, Format)| match format {
        Format::Paraver => Ok(paraver::read(&path)?.finish(share)),
        Format::Paje => Ok(paje::read(&path)?.finish(share)),
        Format::Events => events::read(&path, share),
    };
    found.map(read).transpose()
}

/// What a file is, where that is known and it is no trace.
fn refusal(path: &Path, head: &str) -> Option<ReadError> {
    const TIMINGS: &str = "this is a table of timings, which only `critpath predict` takes; an event table has \
                           the columns rank, start and call";
    let cause = foreign::objection(head)
        .or_else(|| crate::timings::has_header(path, head).then(|| TIMINGS.to_owned()));
    let broken = || broken_start(head).map(|(line, cause)| ReadError::at_line(path, line, cause));
    cause
        .map(|cause| ReadError::new(path, cause))
        .or_else(broken)
}
