//! Writes the file that names a trace's code, while the program is still at hand.

use std::path::{Path, PathBuf};
use std::{fs, io};

use critpath_interface::Session;
use critpath_parsers::native::{Survey, survey};
use critpath_trace::native::SiteNames;

use super::{place, symbols};

/// Stands in until `record` writes the real one, which it may yet do.
const PROVISIONAL: &str = "sites-provisional.critpath";

pub fn write(
    folder: &Path,
    survey: &Survey,
    session: &Session,
) -> Result<(), (PathBuf, io::Error)> {
    let path = folder.join(SiteNames::file_name(survey.lowest_rank));
    write_to(&path, survey, session).map_err(|error| (path, error))?;
    let _ = fs::remove_file(folder.join(PROVISIONAL));
    Ok(())
}

fn write_to(path: &Path, survey: &Survey, session: &Session) -> io::Result<()> {
    let names = symbols::name_code(survey, &session.module_paths());
    let draft = path.with_file_name(format!(
        ".names-{}-{}",
        survey.lowest_rank,
        std::process::id()
    ));
    let written =
        fs::write(&draft, names.encode(survey.run)).and_then(|()| fs::rename(&draft, path));
    written.inspect_err(|_| drop(fs::remove_file(&draft)))
}

/// A `record` that was killed with its job, or that still runs, has left its session in the trace's folder.
pub fn write_if_abandoned(trace: &Path) {
    let Some(session) = place::session_in(trace) else {
        return;
    };
    let Ok(Some(survey)) = survey(trace) else {
        return;
    };
    if !trace
        .join(SiteNames::file_name(survey.lowest_rank))
        .exists()
    {
        // Where this fails, the code is shown as offsets.
        let _ = write_to(&trace.join(PROVISIONAL), &survey, &session);
    }
}
