//! How far the reading of the latest native or OTF2 trace has come, for a progress bar.

use std::sync::atomic::{AtomicU64, Ordering};

static READ: AtomicU64 = AtomicU64::new(0);
static WHOLE: AtomicU64 = AtomicU64::new(0);

pub fn begin(bytes: u64) {
    READ.store(0, Ordering::Relaxed);
    WHOLE.store(bytes, Ordering::Relaxed);
}

pub(crate) fn advance(bytes: usize) {
    READ.fetch_add(bytes as u64, Ordering::Relaxed);
}

pub(crate) fn end() {
    READ.store(WHOLE.load(Ordering::Relaxed), Ordering::Relaxed);
}

/// From 0 to 1.
pub fn share_read() -> f64 {
    (READ.load(Ordering::Relaxed) as f64 / WHOLE.load(Ordering::Relaxed).max(1) as f64).min(1.0)
        * f64::from(WHOLE.load(Ordering::Relaxed) > 0)
}
