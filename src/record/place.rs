//! Where a trace and its session go.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use critpath_interface::{Session, Settings};

use super::Options;

const USUAL_FOLDER: &str = "critpath-trace";

pub fn free_folder() -> PathBuf {
    let numbered = (2_u64..).map(|number| format!("{USUAL_FOLDER}-{number}"));
    let mut names = std::iter::once(USUAL_FOLDER.to_owned())
        .chain(numbered)
        .map(PathBuf::from);
    names
        .find(|name| name.symlink_metadata().is_err())
        .unwrap_or_default()
}

/// Makes the trace's folder, and returns the first session for which `open` succeeds.
pub fn open_session(
    folder: &Path,
    run: u64,
    options: Options,
    open: impl Fn(&Session, &Settings) -> io::Result<()>,
) -> io::Result<Session> {
    fs::create_dir_all(folder)?;
    let settings = Settings {
        trace_folder: folder.canonicalize()?,
        run,
        cpu_time: options.cpu_time,
        sample_rate: options.sample_rate,
        limits: options.limits,
    };
    // Beside the trace every node can read the recorder. A home folder is the next most likely to be shared.
    let places = [
        Some(settings.trace_folder.clone()),
        env::home_dir(),
        Some(env::temp_dir()),
    ];
    let mut failure = io::Error::other("no folder can hold the recorder");
    for place in places
        .iter()
        .flatten()
        .filter(|place| can_be_preloaded_from(place))
    {
        let session = Session::of_run(place, run);
        match open(&session, &settings) {
            Ok(()) => return Ok(session),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// `LD_PRELOAD` and the launchers' lists of variables have separators, and no way to quote them.
fn can_be_preloaded_from(folder: &Path) -> bool {
    let is_plain =
        |byte: &u8| !byte.is_ascii() || byte.is_ascii_alphanumeric() || b"/._-+@".contains(byte);
    let volume = rustix::fs::statvfs(folder);
    let forbids_code = volume.is_ok_and(|volume| {
        volume
            .f_flag
            .contains(rustix::fs::StatVfsMountFlags::NOEXEC)
    });
    folder.is_absolute() && folder.as_os_str().as_bytes().iter().all(is_plain) && !forbids_code
}
