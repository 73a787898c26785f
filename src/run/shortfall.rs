//! Sees in advance whether a trace fits, where no scratch file can take a part of it.

use std::path::Path;

use crate::Error;
use crate::memory::{self, limits};
use crate::wording::units::{bytes, count};

/// About the least that an analysis takes for a call, so that no trace that would fit is refused.
const BYTES_A_CALL: u64 = 24;

/// A trace that is too large to hold whole.
pub struct Shortfall {
    calls: u64,
    available: u64,
}

impl Shortfall {
    pub fn of(path: &Path) -> Option<Self> {
        let of_machine = limits::of_machine().filter(|_| memory::bound().is_none());
        let available = limits::of_addresses().into_iter().chain(of_machine).min()?;
        critpath_parsers::calls_beyond(path, available / BYTES_A_CALL)
            .map(|calls| Self { calls, available })
    }

    pub fn error(&self, path: &Path) -> Error {
        let cause = format!(
            "about {} calls need {} of memory or more, and this process can have {}; lift `ulimit` so that a scratch file \
             can take the rest, or spread the ranks over nodes with `mpirun -np N critpath analyze --distributed`",
            count(self.calls),
            bytes((self.calls * BYTES_A_CALL) as f64),
            bytes(self.available as f64)
        );
        Error::at(path, cause)
    }
}
