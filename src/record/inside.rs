//! `record` inside the launcher, where each rank has a `record` of its own.
//!
//! Those that see the same folder share one session, and the last of them to leave completes the trace.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use critpath_interface::{Session, Settings, Task, agree, holds_trace};

use super::launcher::{Launch, starts_with_launcher};
use super::{Options, Recording, embedded, finish, job, place};
use crate::Result;

/// How long a task waits for the one that makes the session.
const PATIENCE: Duration = Duration::from_secs(10);

/// This process's place in a job, if `line` is one of that job's several programs.
pub fn task(line: &[OsString]) -> Option<Task> {
    Task::of_this_process().filter(|task| task.tasks != Some(1) && !starts_with_launcher(line))
}

/// Nothing here stops the program: its fellows may be running already.
pub fn record(
    task: &Task,
    folder: Option<PathBuf>,
    line: &[OsString],
    options: Options,
    warn: &dyn Fn(&str),
) -> Result<Recording> {
    let run = task.run();
    let choice = PathBuf::from(format!(".critpath-folder-{run:x}"));
    let agreed = || {
        agree(&Path::new(".").join(&choice), &place::free_folder())
            .unwrap_or_else(place::free_folder)
    };
    let folder = folder.unwrap_or_else(agreed);
    let unrecorded = |cause: String| {
        if task.rank == 0 {
            warn(&format!("{cause}. The job runs unrecorded"));
        }
        let _ = fs::remove_file(&choice);
        Ok(Recording {
            status: job::run_as_task(Launch::plain(line))?,
            folder: folder.clone(),
            trace: None,
        })
    };
    // No rank writes before all have entered `MPI_Init`, so a trace here is an earlier one.
    if holds_trace(&folder) {
        return unrecorded(format!("{} already holds a trace", folder.display()));
    }
    let recorder = match embedded::recorder() {
        Ok(recorder) => recorder,
        Err(error) => return unrecorded(error.to_string()),
    };
    let join =
        |session: &Session, settings: &Settings| join(session, settings, recorder, task.rank);
    let session = match place::open_session(&folder, run, options, join) {
        Ok(session) => session,
        Err(error) => return unrecorded(format!("cannot write to {}: {error}", folder.display())),
    };
    if task.rank == 0 {
        session.agree("speaker", "0");
    }
    let status = job::run_as_task(Launch::preloaded(line, &session.recorder()));
    let mut trace = None;
    if leave(&session, task.rank) {
        // Each host with a folder of its own comes here, and that of rank 0 speaks for all.
        let speaks = session.agreed("speaker").is_some();
        trace = finish(&folder, line, &session, true, &|warning| {
            _ = speaks.then(|| warn(warning))
        })
        .filter(|_| speaks);
        session.remove();
        let _ = (fs::remove_file(&choice), fs::remove_dir(&folder));
    }
    Ok(Recording {
        status: status?,
        folder,
        trace,
    })
}

fn members(session: &Session) -> PathBuf {
    session.folder().join("members")
}

/// The session may be half made, or half removed by a task that has ended already.
fn join(session: &Session, settings: &Settings, recorder: &[u8], rank: u32) -> io::Result<()> {
    let start = Instant::now();
    loop {
        match fs::create_dir_all(&settings.trace_folder)
            .and_then(|()| session.create(settings, recorder))
        {
            Ok(()) => fs::create_dir(members(session))?,
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::AlreadyExists | io::ErrorKind::NotFound
                ) => {}
            Err(error) => return Err(error),
        }
        // Reading them makes an NFS client look at the folder again.
        session.settings();
        match fs::write(members(session).join(rank.to_string()), "") {
            Err(_) if start.elapsed() < PATIENCE => {
                thread::sleep(Duration::from_millis(1) + start.elapsed() / 8)
            }
            joined => return joined,
        }
    }
}

/// Returns whether this task was the last.
fn leave(session: &Session, rank: u32) -> bool {
    fs::remove_file(members(session).join(rank.to_string()))
        .and_then(|()| fs::remove_dir(members(session)))
        .is_ok()
}
