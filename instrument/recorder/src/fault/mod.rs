//! A fault of the recorder's stops the recording, and never the program.
//!
//! All that the recorder does runs within [`guard`], and all that the program asked for runs
//! outside it. So that runs exactly once, and the program's own exceptions pass through.

pub mod heap;

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering};
use std::sync::{Mutex, Once};

use critpath_trace::native::State;

use crate::storage::status::{self, Mode};
use crate::storage::{process, session};
use crate::system::stack::aside;
use crate::system::{SavedErrno, Uncancellable};

/// The kinds of entry point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Load,
    Exec,
    BeforeInit,
    AfterInit,
    Start,
    NewThread,
    BeforeCall,
    AfterCall,
    Mark,
    OpenMp,
    Python,
    Sample,
    ThreadEnd,
    BeforeFinalize,
    Finish,
}

impl Place {
    /// These touch files only while they are [`aside`].
    #[inline(always)]
    fn is_frequent(self) -> bool {
        matches!(
            self,
            Self::BeforeCall | Self::AfterCall | Self::Mark | Self::OpenMp
        )
    }
}

const PLACES: [Place; 15] = {
    use Place::*;
    [
        Load,
        Exec,
        BeforeInit,
        AfterInit,
        Start,
        NewThread,
        BeforeCall,
        AfterCall,
        Mark,
        OpenMp,
        Python,
        Sample,
        ThreadEnd,
        BeforeFinalize,
        Finish,
    ]
};

enum Fault {
    Panic {
        place: Place,
        payload: Box<dyn Any + Send>,
    },
    NoMemory,
}

/// The place at which a test wants a panic.
static INJECTED: AtomicU8 = AtomicU8::new(u8::MAX);
static FIRST_FAULT: Mutex<Option<Fault>> = Mutex::new(None);
static IS_UNREPORTED: AtomicBool = AtomicBool::new(false);

/// Reads `CRITPATH_TEST_FAULT`, the name of a [`Place`].
pub fn arm_from_environment() {
    let Ok(name) = std::env::var("CRITPATH_TEST_FAULT") else {
        return;
    };
    if let Some(&place) = PLACES.iter().find(|place| format!("{place:?}") == name) {
        INJECTED.store(place as u8, Ordering::Relaxed);
    }
}

/// For a library whose copy of Rust's runtime serves the recorder alone.
pub fn silence_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| std::panic::set_hook(Box::new(|_| ())));
}

/// Runs the recorder's own code, and leaves `errno` as it was. `None` after a panic.
#[inline(always)]
pub fn guard<T>(place: Place, work: impl FnOnce() -> T) -> Option<T> {
    let _errno = SavedErrno::new();
    let _uncancellable = (!place.is_frequent()).then(Uncancellable::new);
    let result = catch(place, work);
    if result.is_none() {
        report();
    }
    result
}

/// The same for a signal handler, which leaves the warning to a later [`report`].
#[inline(always)]
pub fn catch<T>(place: Place, work: impl FnOnce() -> T) -> Option<T> {
    // Whatever a panic leaves half done is not looked at again, as the recording has stopped.
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        if INJECTED.load(Ordering::Relaxed) == place as u8 {
            inject();
        }
        work()
    }));
    outcome
        .map_err(|payload| raise(Fault::Panic { place, payload }))
        .ok()
}

#[cold]
fn inject() {
    INJECTED.store(u8::MAX, Ordering::Relaxed);
    panic!("a test asked for it");
}

/// Neither waits, allocates nor frees.
#[cold]
fn raise(fault: Fault) {
    // A trace that was finished is whole, and a forked child must leave its parent's alone.
    let was_going = status::set_mode(Mode::Stopped);
    match FIRST_FAULT.try_lock() {
        Ok(mut first) if was_going && first.is_none() => {
            *first = Some(fault);
            IS_UNREPORTED.store(true, Ordering::Release);
        }
        _ => std::mem::forget(fault),
    }
}

/// Tells the user and the trace of a fault, if that is still to be done.
#[inline]
pub fn report() {
    if IS_UNREPORTED.load(Ordering::Relaxed) && IS_UNREPORTED.swap(false, Ordering::Acquire) {
        let _errno = SavedErrno::new();
        // If even this fails, the trace reads as that of a rank that died.
        let _ = catch_unwind(|| aside(tell));
    }
}

/// For a forked child, which has no part in its parent's fault.
pub fn forget() {
    IS_UNREPORTED.store(false, Ordering::Relaxed);
}

#[cold]
fn tell() {
    let cause = match &*crate::system::lock(&FIRST_FAULT) {
        Some(Fault::Panic { place, payload }) => {
            let text = payload.downcast_ref::<String>().map(String::as_str);
            let text = text.or(payload.downcast_ref::<&str>().copied());
            let text = text.unwrap_or("no cause given");
            format!("has a bug; please report it ({place:?}: {text})")
        }
        _ => "ran out of memory".to_owned(),
    };
    let process = process::get();
    if let Some(process) = process {
        process.stop(State::Failed);
    }
    let message = format!("the recorder {cause}. Recording stops, and the program runs on");
    session::warn(&message, process.is_none_or(|process| process.rank == 0));
}
