//! Runs a job with the recorder in its ranks, and completes the trace when the job ends.

mod diagnosis;
mod embedded;
mod inside;
mod job;
pub(crate) mod launcher;
pub(crate) mod names;
mod place;
mod symbols;

use std::ffi::OsString;
use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use critpath_interface::{Limits, Session, holds_trace};
use critpath_parsers::native::{Survey, survey};

pub use self::job::Status;
use self::launcher::Launch;
use crate::wording::units;
use crate::{Error, Result};

pub const NEVER_BEGAN: &str = "the stretch to be recorded never began: the job ended before --after, \
                               or a rank entered no MPI call or parallel region after that time";

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub cpu_time: bool,
    pub sample_rate: u32,
    pub limits: Limits,
}

#[derive(Debug)]
pub struct Recording {
    pub status: Status,
    pub folder: PathBuf,
    /// `None` if nothing was recorded, or if another process tells the user.
    pub trace: Option<Survey>,
}

/// Runs `line`, a launcher's command line or one rank's, and records it. `warn` gets sentences for the user.
///
/// An error means that the job was not started. A folder that cannot be written is only a warning, because the
/// job may have queued for hours.
pub fn record(
    folder: Option<PathBuf>,
    line: &[OsString],
    options: Options,
    warn: &dyn Fn(&str),
) -> Result<Recording> {
    if let Some(task) = inside::task(line) {
        return inside::record(&task, folder, line, options, warn);
    }
    let (recorder, folder) = (
        embedded::recorder()?,
        folder.unwrap_or_else(place::free_folder),
    );
    if holds_trace(&folder) {
        return Err(Error::at(
            &folder,
            "already holds a trace. Name another folder, or remove this one",
        ));
    }
    let is_new = !folder.exists();
    let run = RandomState::new().hash_one(std::process::id());
    let outcome = match place::open_session(&folder, run, options, |session, settings| {
        session.create(settings, recorder)
    }) {
        Ok(session) => {
            let status = job::run(Launch::recorded(
                line,
                &session.recorder(),
                session.folder(),
            ));
            let outcome =
                status.map(|status| (status, finish(&folder, line, &session, false, warn)));
            session.remove();
            outcome
        }
        Err(error) => {
            warn(&format!(
                "cannot write to {}: {error}. The job runs unrecorded",
                folder.display()
            ));
            job::run(Launch::plain(line)).map(|status| (status, None))
        }
    };
    if is_new {
        // Fails, as it should, unless the folder is empty.
        let _ = fs::remove_dir(&folder);
    }
    outcome.map(|(status, trace)| Recording {
        status,
        folder,
        trace,
    })
}

/// Names the code, or says why there is no trace.
fn finish(
    folder: &Path,
    line: &[OsString],
    session: &Session,
    is_inside: bool,
    warn: &dyn Fn(&str),
) -> Option<Survey> {
    if let Some(warning) = session.unprinted_warning() {
        warn(&warning);
    }
    if let Some(file) = session
        .file_of_lone_process()
        .filter(|_| !holds_trace(folder))
    {
        let kept = folder.join(critpath_trace::native::rank_file_name(0));
        if let Err(error) = fs::rename(&file, &kept).or_else(|_| fs::copy(&file, &kept).map(drop)) {
            warn(&format!("cannot write to {}: {error}", folder.display()));
        } else if session.had_more_lone_processes() {
            warn("more than one process ran parallel regions, and only the first is recorded");
        }
    }
    let survey = match survey(folder) {
        Ok(Some(survey)) => survey,
        Ok(None) if session.has_warned() => return None,
        Ok(None) => {
            warn(&format!(
                "nothing was recorded: {}",
                diagnosis::why_nothing_was_recorded(line, session)
            ));
            return None;
        }
        Err(error) => {
            warn(&error.to_string());
            return None;
        }
    };
    let written = names::write(folder, &survey, session);
    if session.has_warned() {
        return Some(survey);
    }
    if survey.never_began > 0 {
        warn(NEVER_BEGAN);
        return None;
    }
    let most_bytes = session.settings().map_or(0, |it| it.limits.bytes);
    match written {
        Ok(bytes) if most_bytes > 0 && survey.bytes + bytes > most_bytes => warn(&format!(
            "the names of the program's code take the trace {} over --max-size",
            units::bytes((survey.bytes + bytes - most_bytes) as f64)
        )),
        Ok(_) => {}
        Err(error) => warn(&format!("{error}. Call sites will be shown as offsets")),
    }
    if survey.recorded < survey.ranks {
        warn(&diagnosis::why_ranks_are_missing(
            folder, &survey, session, is_inside,
        ));
    }
    Some(survey)
}
