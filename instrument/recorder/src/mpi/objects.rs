//! The tables of MPI's objects, which any thread may use.

use std::sync::OnceLock;

use super::communicators::Communicators;
use super::requests::Requests;
use crate::storage::process::Process;
use crate::system::owner_lock::{Guard, OwnerLock};

pub struct Objects {
    pub(super) communicators: Communicators,
    pub(super) requests: Requests,
    /// The receives that matched probes have posted.
    pub(super) messages: Requests,
}

static OBJECTS: OnceLock<OwnerLock<Objects>> = OnceLock::new();

/// For the thread that has started MPI. `is_threaded` says that others are likely to call it too.
pub fn start(process: &'static Process, is_threaded: bool) {
    let objects = Objects {
        communicators: Communicators::new(process),
        requests: Requests::default(),
        messages: Requests::default(),
    };
    OBJECTS.get_or_init(|| OwnerLock::new(objects, is_threaded));
}

/// It is never held across a call that could block, or run the program's code.
#[inline]
pub fn lock() -> Guard<'static, Objects> {
    let objects = OBJECTS.get();
    objects
        .expect("calls are looked at only once MPI has started")
        .lock()
}
