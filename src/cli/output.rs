//! Results go to standard output, and everything else to standard error.

use std::io::{ErrorKind, Write};

use serde::Serialize;

use crate::wording::text::printable;
use crate::{Error, Result};

/// Prints a result. A reader that has gone away, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match writeln!(out, "{}", text.trim_end_matches('\n')).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::Input(format!(
            "cannot write to standard output: {error}"
        ))),
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    print(&serde_json::to_string_pretty(value).map_err(|error| Error::Input(error.to_string()))?)
}

pub fn print_result<T: Serialize>(
    as_json: bool,
    result: &T,
    as_text: impl FnOnce(&T) -> String,
) -> Result<()> {
    if as_json {
        print_json(result)
    } else {
        print(&as_text(result))
    }
}

/// Prints one line on standard error.
pub fn note(line: &str) {
    // With standard error closed there is nowhere left to complain.
    let _ = writeln!(std::io::stderr(), "critpath: {}", printable(line));
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        note(&format!("warning: {warning}"));
    }
}
