//! The tables of MPI's objects, which any thread may use. They are locked only in a threaded program.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};

use crate::communicators::Communicators;
use crate::process::lock;
use crate::requests::Requests;

#[derive(Default)]
pub struct Shared {
    pub communicators: Communicators,
    pub requests: Requests,
    /// The receives that matched probes have posted.
    pub messages: Requests,
}

struct Cell(UnsafeCell<Option<Shared>>);

// SAFETY: see `Guard`.
unsafe impl Sync for Cell {}

static SHARED: Cell = Cell(UnsafeCell::new(None));
static LOCK: Mutex<()> = Mutex::new(());
static IS_THREADED: AtomicBool = AtomicBool::new(false);

pub fn start_locking() {
    IS_THREADED.store(true, Ordering::Relaxed);
}

/// Sole access. Below `MPI_THREAD_MULTIPLE`, the program makes one MPI call at a time. A thread holds at most
/// one guard, and never across a call that could block or run the program's code.
pub struct Guard {
    shared: &'static mut Shared,
    _lock: Option<MutexGuard<'static, ()>>,
}

#[inline]
pub fn access() -> Guard {
    let _lock = IS_THREADED.load(Ordering::Relaxed).then(|| lock(&LOCK));
    // SAFETY: see `Guard`.
    Guard {
        shared: unsafe { &mut *SHARED.0.get() }.get_or_insert_default(),
        _lock,
    }
}

impl Deref for Guard {
    type Target = Shared;

    #[inline]
    fn deref(&self) -> &Shared {
        self.shared
    }
}

impl DerefMut for Guard {
    #[inline]
    fn deref_mut(&mut self) -> &mut Shared {
        self.shared
    }
}
