//! Sees in advance whether a trace fits in this process's memory.

use std::fs::read_to_string;
use std::path::Path;

use crate::wording::units::{bytes, count};
use crate::{Error, Result};

/// About the least that an analysis takes for a call, so that no trace that would fit is refused.
const BYTES_A_CALL: u64 = 56;

/// The first number on the line of a file that starts with `label`.
fn number_after(path: &Path, label: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

/// The least of the free memory and the limits of the process and its control groups, as batch systems set
/// them. It is known only on Linux.
fn available_bytes() -> Option<u64> {
    let kilobytes = |label| number_after(Path::new("/proc/meminfo"), label);
    let free = 1024 * (kilobytes("MemAvailable:")? + kilobytes("SwapFree:").unwrap_or(0));
    let of_process = ["Max address space", "Max data size"]
        .map(|label| number_after(Path::new("/proc/self/limits"), label));
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let of_groups = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':')).flat_map(
        |(controller, group)| {
            let file = if controller.is_empty() { "memory.max" } else { "memory.limit_in_bytes" };
            let folder = Path::new("/sys/fs/cgroup").join(controller).join(group.trim_start_matches('/'));
            folder.ancestors().filter_map(|folder| number_after(&folder.join(file), "")).min()
        },
    );
    of_process.into_iter().flatten().chain(of_groups).chain([free]).min()
}

/// A trace that is too large to hold whole.
pub struct Shortfall {
    calls: u64,
    available: u64,
}

impl Shortfall {
    pub fn of(path: &Path) -> Option<Self> {
        let available = available_bytes()?;
        critpath_parsers::calls_beyond(path, available / BYTES_A_CALL).map(|calls| Self { calls, available })
    }

    /// Into how many shares the ranks must be split for one to be read at a time.
    pub fn shares(&self) -> usize {
        (4 * self.calls * BYTES_A_CALL).div_ceil(self.available.max(1)) as usize
    }

    /// Whether this many of the calls would fit.
    pub fn check(&self, path: &Path, calls: u64) -> Result<()> {
        if calls * BYTES_A_CALL <= self.available { Ok(()) } else { Err(Self { calls, ..*self }.error(path)) }
    }

    pub fn error(&self, path: &Path) -> Error {
        let cause = format!(
            "about {} calls need {} of memory or more, and this process can have {}; analyse a shorter part with --from \
             and --to, or spread the ranks over nodes with `mpirun -np N critpath analyze --distributed`",
            count(self.calls),
            bytes((self.calls * BYTES_A_CALL) as f64),
            bytes(self.available as f64)
        );
        Error::at(path, cause)
    }
}
