//! What this process holds now. Reading it allocates nothing, so a signal handler may.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

static FIGURES: OnceLock<Option<File>> = OnceLock::new();

/// In bytes. All are 0 where the kernel does not say.
#[derive(Default)]
pub struct Usage {
    /// What `ulimit -v` limits.
    pub addresses: usize,
    pub resident: usize,
    /// The part of that which no file holds.
    pub anonymous: usize,
    /// What `ulimit -d` limits.
    pub data: usize,
}

/// Opens the kernel's figures, while there is surely a descriptor left.
pub fn prepare() {
    FIGURES.get_or_init(|| File::open("/proc/self/statm").ok());
}

pub fn now() -> Usage {
    read().unwrap_or_default()
}

fn read() -> Option<Usage> {
    let mut buffer = [0; 160];
    let length = FIGURES.get()?.as_ref()?.read_at(&mut buffer, 0).ok()?;
    let text = str::from_utf8(&buffer[..length]).ok()?;
    let bytes_in = |column: usize| {
        let pages: usize = text.split(' ').nth(column)?.parse().ok()?;
        Some(pages * rustix::param::page_size())
    };
    Some(Usage {
        addresses: bytes_in(0)?,
        resident: bytes_in(1)?,
        anonymous: bytes_in(1)?.saturating_sub(bytes_in(2)?),
        data: bytes_in(5)?,
    })
}
