//! Starts and stops the sampling of a thread, and lets the handler find that thread's state.

use std::cell::UnsafeCell;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering};

use critpath_trace::native::FIRST_SAMPLES;

use super::signal::{self, Cause};
use super::taker::Taker;
use super::triggers::Triggers;
use crate::fault::{self, Place};
use crate::storage::process::Process;
use crate::storage::status::{self, Mode};
use crate::storage::stream::Stream;
use crate::system::signal_stack::SignalStack;
use crate::system::stack::on_spare_stack;
use crate::system::this_thread;

const MOST_THREADS: usize = 1 << 10;

/// The threads that are sampled. Only the thread that a slot names changes it or follows it.
static THREADS: [Slot; MOST_THREADS] = [const {
    Slot {
        thread: AtomicUsize::new(0),
        state: AtomicPtr::new(ptr::null_mut()),
    }
}; MOST_THREADS];

struct Slot {
    thread: AtomicUsize,
    /// Null, or the state of a `Sampler` of that thread.
    state: AtomicPtr<State>,
}

/// Samples the thread that made it. Its pointer keeps it on that thread.
pub struct Sampler {
    slot: &'static Slot,
    /// From a box, which is freed only after the slot has let go of it.
    state: *mut State,
}

struct State {
    /// In an MPI call, the stack pointer of its caller. Otherwise 0.
    caller_of_mpi: AtomicUsize,
    /// The thread is in the OpenMP runtime, where it may spin for long and is not sampled.
    is_waiting: AtomicBool,
    /// The CPU nanoseconds that the handler has taken.
    own_time: AtomicU64,
    triggers: Triggers,
    /// While the slot points here, only the handler touches this.
    taker: UnsafeCell<Option<Box<Taker>>>,
    _signal_stack: SignalStack,
}

/// The samples of a lane that has no thread at the moment.
pub struct Paused(Box<Taker>);

impl Paused {
    /// For the lane whose calls are in `stream`. `None` if sampling is off.
    pub fn new(process: &'static Process, stream: u32) -> Option<Self> {
        let period = process.settings.sample_period()?;
        let stream = Stream::for_signal_handler(process.store, FIRST_SAMPLES + stream);
        Some(Self(Box::new(Taker::new(process.clock, period, stream))))
    }

    /// Samples this thread, or says why that is impossible.
    pub fn resume(self) -> Result<Sampler, String> {
        let Self(mut taker) = self;
        if !signal::install(on_signal) {
            return Err("the C library's signal could not be shared".into());
        }
        let signal_stack = SignalStack::install().ok_or("there is no memory for their stack")?;
        let triggers = Triggers::new(taker.period())?;
        let slot = claim_slot().ok_or("there are too many threads")?;
        let until_first = taker.begin_on_this_thread();
        let state = Box::into_raw(Box::new(State {
            caller_of_mpi: 0.into(),
            is_waiting: false.into(),
            own_time: 0.into(),
            triggers,
            taker: Some(taker).into(),
            _signal_stack: signal_stack,
        }));
        slot.state.store(state, Ordering::SeqCst);
        let sampler = Sampler { slot, state };
        sampler.state().triggers.start(until_first);
        Ok(sampler)
    }

    pub fn close(mut self) {
        self.0.close();
    }
}

fn slot_of_this_thread() -> Option<&'static Slot> {
    let thread = this_thread();
    THREADS
        .iter()
        .find(|slot| slot.thread.load(Ordering::Relaxed) == thread)
}

/// A slot may name this thread already: it is then of an ended thread, or of a parent process.
fn claim_slot() -> Option<&'static Slot> {
    let claims = |slot: &&Slot| {
        let thread = &slot.thread;
        let claim = thread.compare_exchange(0, this_thread(), Ordering::AcqRel, Ordering::Relaxed);
        claim.is_ok()
    };
    slot_of_this_thread().or_else(|| THREADS.iter().find(claims))
}

impl Sampler {
    #[inline]
    fn state(&self) -> &State {
        // SAFETY: the box lives until this is dropped, and the handler too only shares it.
        unsafe { &*self.state }
    }

    /// `caller` is the stack pointer of the code that called MPI.
    #[inline]
    pub fn enter_mpi(&self, caller: usize) {
        self.state().caller_of_mpi.store(caller, Ordering::Relaxed);
    }

    #[inline]
    pub fn leave_mpi(&self) {
        self.enter_mpi(0);
    }

    #[inline]
    pub fn set_waiting(&self, is_waiting: bool) {
        self.state().is_waiting.store(is_waiting, Ordering::Relaxed);
    }

    /// The CPU nanoseconds that sampling has taken since this was last asked.
    pub fn take_own_time(&self) -> u64 {
        self.state().own_time.swap(0, Ordering::Relaxed)
    }

    pub fn pause(self) -> Option<Paused> {
        self.slot.state.store(ptr::null_mut(), Ordering::SeqCst);
        // SAFETY: the handler can no longer find the state, and is not running, as this thread is.
        let mut taker = unsafe { (*self.state().taker.get()).take() }?;
        taker.end_on_this_thread();
        Some(Paused(taker))
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        self.slot.state.store(ptr::null_mut(), Ordering::SeqCst);
        self.slot.thread.store(0, Ordering::Release);
        // SAFETY: this is the box that `resume` made, and the handler can no longer find it.
        drop(unsafe { Box::from_raw(self.state) });
    }
}

/// # Safety
/// This is the signal's handler, and `context` is what it interrupted.
unsafe fn on_signal(cause: Cause, context: &libc::ucontext_t) {
    let state = slot_of_this_thread().map(|slot| slot.state.load(Ordering::Acquire));
    // SAFETY: only this thread frees the state, and it clears the slot first.
    let Some(state) = state.and_then(|state| unsafe { state.as_ref() }) else {
        return;
    };
    if status::mode() >= Mode::Over {
        return state.triggers.stop();
    }
    // SAFETY: the slot points to the state, and the handler's own signal is blocked while it runs.
    let Some(taker) = (unsafe { &mut *state.taker.get() }) else {
        return;
    };
    let only_stands_in = cause == Cause::Timer && state.triggers.has_event();
    if state.is_waiting.load(Ordering::Relaxed) {
        taker.skip();
    } else if !only_stands_in || taker.is_overdue() {
        let caller_of_mpi = state.caller_of_mpi.load(Ordering::Relaxed);
        // SAFETY: the caller's promise, and the taker was begun on this thread.
        let take = || unsafe { taker.take(context, caller_of_mpi) };
        let spent = on_spare_stack(|| fault::catch(Place::Sample, take));
        state
            .own_time
            .fetch_add(spent.unwrap_or(0), Ordering::Relaxed);
    }
    if cause == Cause::Event {
        state.triggers.renew_event();
    }
}
