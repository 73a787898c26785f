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
    limit: Limit,
}

struct Limit {
    bytes: u64,
    remedy: &'static str,
}

/// The lowest limit that no scratch file gets round. A program that sets no bound has no such file.
fn hard_limit() -> Option<Limit> {
    let of_addresses = limits::of_addresses().map(|bytes| Limit {
        bytes,
        remedy: "lift `ulimit -v`, which counts a scratch file as memory",
    });
    let without_scratch = [limits::of_machine(), limits::of_data()]
        .into_iter()
        .flatten()
        .filter(|_| memory::bound().is_none())
        .map(|bytes| Limit {
            bytes,
            remedy: "use the `critpath` command, which keeps the rest in a scratch file",
        });
    without_scratch
        .chain(of_addresses)
        .min_by_key(|limit| limit.bytes)
}

impl Shortfall {
    pub fn of(path: &Path) -> Option<Self> {
        let limit = hard_limit()?;
        let calls = critpath_parsers::calls_beyond(path, limit.bytes / BYTES_A_CALL)?;
        Some(Self { calls, limit })
    }

    pub fn error(&self, path: &Path) -> Error {
        let cause = format!(
            "about {} calls need {} of memory or more, and this process can have {}; {}, or spread \
             the ranks over nodes with `mpirun -np N critpath analyze --distributed`",
            count(self.calls),
            bytes((self.calls * BYTES_A_CALL) as f64),
            bytes(self.limit.bytes as f64),
            self.limit.remedy
        );
        Error::at(path, cause)
    }
}
