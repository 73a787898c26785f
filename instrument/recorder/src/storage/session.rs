//! The session of this process, and the job's one warning.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use critpath_interface::{Session, Settings, Task, holds_trace};

use crate::system::descriptor::FileIdentity;
use crate::system::signals::without_write_signals;

/// Who decides where the trace goes.
pub enum Origin {
    /// `critpath record`, which has set this recording up.
    Command(Session),
    /// `CRITPATH_OUTPUT`, made absolute.
    Output(PathBuf),
}

struct Start {
    origin: Origin,
    /// What descriptor 2 was when the process began.
    standard_error: Option<FileIdentity>,
}

static START: OnceLock<Start> = OnceLock::new();
static OWN_SESSION: OnceLock<Session> = OnceLock::new();

/// Only the first call counts. It comes before the program can change its folder or descriptors.
pub fn begin(origin: Origin) {
    START.get_or_init(|| Start {
        origin,
        standard_error: FileIdentity::of(libc::STDERR_FILENO),
    });
}

pub fn get() -> Option<&'static Session> {
    match &START.get()?.origin {
        Origin::Command(session) => Some(session),
        Origin::Output(_) => OWN_SESSION.get(),
    }
}

/// What to record, or `None` for nothing. Without `critpath record`, this also makes the session.
pub fn settings(task: Option<&Task>) -> Option<Settings> {
    let folder = match &START.get()?.origin {
        Origin::Command(session) => return session.settings(),
        Origin::Output(folder) => folder,
    };
    let opened = open_own_session(folder, task);
    if let Err(cause) = &opened {
        let message = format!("{cause}. The job runs unrecorded");
        warn(&message, task.is_none_or(|task| task.rank == 0));
    }
    opened.ok()
}

fn open_own_session(folder: &Path, task: Option<&Task>) -> Result<Settings, String> {
    // No rank writes before all have entered `MPI_Init`, so a trace here is an earlier one.
    if holds_trace(folder) {
        return Err(format!("{} already holds a trace", folder.display()));
    }
    let run = match task {
        Some(task) if task.tasks != Some(1) => task.run(),
        // A launcher that is not known may have started others, which must agree with this one.
        None => 0,
        Some(_) => RandomState::new().hash_one(std::process::id()),
    };
    let session = Session::of_run(folder, run);
    session
        .join_without_command()
        .map_err(|error| format!("cannot write to {}: {error}", folder.display()))?;
    OWN_SESSION.get_or_init(|| session);
    Ok(Settings::usual(folder.to_owned(), run))
}

/// Leaves the reason that `critpath record` gives if the job ends with no trace.
pub fn explain(reason: &str) {
    match START.get().map(|start| &start.origin) {
        Some(Origin::Command(session)) => session.explain(reason),
        Some(Origin::Output(_)) => {
            let is_first = Task::of_this_process().is_none_or(|task| task.rank == 0);
            warn(&format!("nothing was recorded: {reason}"), is_first);
        }
        None => {}
    }
}

/// Whether `critpath record` runs this job.
pub fn has_command() -> bool {
    START
        .get()
        .is_some_and(|start| matches!(start.origin, Origin::Command(_)))
}

/// Gives the job's one warning, unless another process has. Where the session cannot tell, only
/// the process that `speaks_for_all` does.
pub fn warn(message: &str, speaks_for_all: bool) {
    let Some(start) = START.get() else { return };
    let is_first = get().and_then(Session::claim_warning);
    if !is_first.unwrap_or(speaks_for_all) {
        return;
    }
    // The program may have given descriptor 2 to a file of its results.
    let is_standard_error = FileIdentity::of(libc::STDERR_FILENO) == start.standard_error;
    let line = format!("critpath: warning: {message}\n");
    let print = || io::stderr().write_all(line.as_bytes());
    let is_printed = is_standard_error && without_write_signals(print).is_ok();
    if let Some(session) = get().filter(|_| !is_printed) {
        session.leave_warning(message);
    }
}
