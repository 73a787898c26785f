//! Writes a file whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::Path;

use crate::{Error, Result, Run};

pub fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn write(
    run: &Run,
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let buffered = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        fill(&mut out).and_then(|()| out.flush())
    };
    let written = if is_standard_output(path) {
        buffered(&mut io::stdout().lock())
    } else if path.metadata().is_ok_and(|existing| !existing.is_file()) {
        // A pipe or a device cannot be replaced.
        File::create(path).and_then(|mut file| buffered(&mut file))
    } else {
        let existing = path.canonicalize().ok();
        if existing
            .as_ref()
            .zip(run.path.canonicalize().ok())
            .is_some_and(|(file, trace)| file.starts_with(trace))
        {
            return Err(Error::Usage(format!(
                "{} may be a part of the trace; give -o another path",
                path.display()
            )));
        }
        replace(existing.as_deref().unwrap_or(path), buffered)
    };
    match written {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::at(path, format!("cannot write: {error}")))
        }
        _ => Ok(()),
    }
}

fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let partial = path.with_file_name(format!(".critpath-{}.partial", std::process::id()));
    let written = fill(&mut File::create_new(&partial)?).and_then(|()| fs::rename(&partial, path));
    // The first error is the one to report.
    written.inspect_err(|_| _ = fs::remove_file(&partial))
}
