//! Builds programs of `tests/programs` that use GCC's OpenMP and no MPI.

use std::ffi::OsString;
use std::path::PathBuf;

use super::mpi::compile_once;
use crate::words;

pub fn compile(source: &str, flags: &[&str]) -> PathBuf {
    compile_once("gcc", &words!["gcc"], source, &[&["-O1"], flags].concat())
}

/// Its threads sleep when they wait, as there may be more of them than cores.
pub fn line(source: &str, arguments: &[&str]) -> Vec<OsString> {
    let program = compile(source, &["-fopenmp"]);
    let mut line = words!["env", "OMP_WAIT_POLICY=passive", program];
    line.extend(arguments.iter().map(OsString::from));
    line
}
