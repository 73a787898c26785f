//! Why a file could not be read.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// One line that names the file, the place in it where there is one, and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct ReadError {
    path: PathBuf,
    cause: String,
}

impl ReadError {
    pub fn new(path: &Path, cause: impl Display) -> Self {
        Self {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }

    pub fn at_line(path: &Path, line: u64, cause: impl Display) -> Self {
        Self::new(path, format_args!("line {line}: {cause}"))
    }

    pub fn at_byte(path: &Path, offset: u64, cause: impl Display) -> Self {
        Self::new(path, format_args!("byte {offset}: {cause}"))
    }
}
