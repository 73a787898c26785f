//! Archives written by the reference OTF2 library.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use super::mpi::succeed;

/// Runs a writer of `tests/programs` in a folder, and returns the archive and what the writer printed.
pub fn written_by(source: &str, folder: &Path, arguments: &[&str]) -> (PathBuf, Vec<u8>) {
    let (writer, archive) = (folder.join("writer"), folder.join("archive"));
    let source = super::in_project("tests/programs").join(source);
    succeed(
        Command::new("cc")
            .arg(source)
            .args(["-lopen-trace-format2", "-o"])
            .arg(&writer),
    );
    let printed = Command::new(writer)
        .arg(&archive)
        .args(arguments)
        .output()
        .unwrap()
        .stdout;
    (archive, printed)
}

/// A ring, and its true figures.
pub fn written(folder: &Path, arguments: &[&str]) -> (PathBuf, Value) {
    let (archive, figures) = written_by("otf2_writer.c", folder, arguments);
    (archive, serde_json::from_slice(&figures).unwrap())
}
