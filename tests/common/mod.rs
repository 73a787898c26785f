//! What the end-to-end tests share.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod golden;
pub mod mpi;
pub mod openmp;
pub mod otf2;
pub mod text;
pub mod timing;
pub mod traces;

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

pub fn critpath() -> Command {
    Command::new(env!("CARGO_BIN_EXE_critpath"))
}

/// Runs a command that must succeed, and returns its standard output.
pub fn run_text(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> String {
    let output = critpath().args(args).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a command that must succeed and print JSON. The caller passes `--json` where it is needed.
pub fn run_json(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Value {
    serde_json::from_str(&run_text(args)).unwrap()
}

/// Runs a command that must fail with `status`, and returns its standard error.
pub fn run_failing(args: impl IntoIterator<Item = impl AsRef<OsStr>>, status: i32) -> String {
    let output = critpath().args(args).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{message}");
    message
}

pub fn analyze(trace: &Path) -> Value {
    run_json(["analyze".as_ref(), trace.as_os_str(), "--json".as_ref()])
}

/// The number at a dotted path, such as `waits_s.late_sender` or `causes.0.rank`.
pub fn number(json: &Value, path: &str) -> f64 {
    let found = json.pointer(&format!("/{}", path.replace('.', "/")));
    found
        .and_then(Value::as_f64)
        .unwrap_or_else(|| panic!("no number at {path} in {json}"))
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// For what no package can provide, such as public data or a feature of the kernel. Tools go through [`mpi::or_skip`].
pub fn say_skipped(reason: &str) {
    // Written directly, because the test harness hides what passing tests print.
    let _ = writeln!(std::io::stderr(), "skipped: {reason}");
}

/// A file of the public data beside the project. Where the data is absent, says that the test is skipped.
pub fn shared(path: &str) -> Option<PathBuf> {
    let folder = in_project("../shared");
    if !folder.is_dir() {
        say_skipped(&format!("../shared/{path} is absent"));
        return None;
    }
    Some(folder.join(path))
}
