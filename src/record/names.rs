//! Writes the file that names a trace's code, while the program is still at hand.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use critpath_interface::Session;
use critpath_parsers::native::{Survey, survey};
use critpath_trace::native::SiteNames;

use super::symbols;
use crate::{Error, Result};

/// Stands in until the job has ended, and the real one can be written.
const PROVISIONAL: &str = "sites-provisional.critpath";

/// Returns the file's size.
pub fn write(folder: &Path, survey: &Survey, session: &Session) -> Result<u64> {
    let names = symbols::name_code(survey, &session.module_paths());
    write_final(folder, survey, names)
}

fn final_path(folder: &Path, survey: &Survey) -> PathBuf {
    folder.join(SiteNames::file_name(survey.lowest_rank))
}

fn write_final(folder: &Path, survey: &Survey, names: SiteNames) -> Result<u64> {
    let bytes = write_to(&final_path(folder, survey), survey, names)?;
    let _ = fs::remove_file(folder.join(PROVISIONAL));
    Ok(bytes)
}

fn write_to(path: &Path, survey: &Survey, names: SiteNames) -> Result<u64> {
    let draft = format!(".names-{}-{}", survey.lowest_rank, std::process::id());
    let draft = path.with_file_name(draft);
    let bytes = names.encode(survey.run);
    if let Err(error) = fs::write(&draft, &bytes).and_then(|()| fs::rename(&draft, path)) {
        let _ = fs::remove_file(&draft);
        return Err(Error::at(path, error));
    }
    Ok(bytes.len() as u64)
}

/// For a trace that no `record` has finished: the program recorded itself, or `record` was killed
/// with its job, or still runs. The session is then still in the trace's folder.
pub fn write_if_unfinished(trace: &Path) {
    let folder = match trace.parent() {
        Some(folder) if trace.is_file() => &Path::new(".").join(folder),
        _ => trace,
    };
    let sessions: Vec<Session> = Session::all_in(folder).collect();
    if sessions.is_empty() {
        return;
    }
    let Ok(Some(survey)) = survey(trace) else {
        return;
    };
    if final_path(folder, &survey).exists() {
        return;
    }
    let paths: BTreeMap<_, _> = sessions.iter().flat_map(Session::module_paths).collect();
    let names = symbols::name_code(&survey, &paths);
    // A warning says that some file has changed or is elsewhere, and earlier names may be better.
    let has_all_files = names.warnings.is_empty();
    let provisional = folder.join(PROVISIONAL);
    // Where writing fails, the code is shown as offsets.
    if has_all_files && survey.finished == survey.ranks {
        let _ = write_final(folder, &survey, names);
    } else if has_all_files || !provisional.exists() {
        let _ = write_to(&provisional, &survey, names);
    }
}
