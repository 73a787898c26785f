//! Samples a thread's call stack, in a signal handler on that thread.
//!
//! The handler may interrupt anything: `malloc`, the loader, this recorder. So it allocates nothing, waits for no
//! lock, uses no thread-local variable, and runs on a stack of its own.

mod machine;
mod signal;
mod stacks;
mod triggers;
mod unwind;

use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::ops::Range;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};

use critpath_trace::native::{FIRST_SAMPLES, Record, SampleEvent};

use self::stacks::Stacks;
use self::triggers::Triggers;
use self::unwind::Unwinder;
use crate::loader::modules::{self, Known};
use crate::process::{self, Process};
use crate::storage::Stream;
use crate::{clock, python};

const MOST_THREADS: usize = 1 << 10;
const DEEPEST_STACK: usize = 1 << 10;
const HANDLER_STACK_BYTES: usize = 1 << 16;

/// The threads that are sampled. A slot belongs to the thread that it names.
static THREADS: [Slot; MOST_THREADS] = [const {
    Slot {
        thread: AtomicUsize::new(0),
        state: AtomicPtr::new(std::ptr::null_mut()),
    }
}; MOST_THREADS];

struct Slot {
    thread: AtomicUsize,
    state: AtomicPtr<State>,
}

/// Samples the thread that made it, until that drops it.
pub struct Sampler {
    slot: &'static Slot,
    state: &'static State,
}

struct State {
    is_in_call: AtomicBool,
    /// The thread is in the OpenMP runtime, where it may spin for long and is not sampled.
    is_waiting: AtomicBool,
    triggers: Triggers,
    /// While the slot points here, only the handler touches these.
    handler_stack: UnsafeCell<Vec<u128>>,
    taker: UnsafeCell<Taker>,
}

struct Taker {
    period: u64,
    cpu_at_last: u64,
    unloads: u64,
    unwinder: Unwinder,
    addresses: Vec<usize>,
    interpreted: Vec<python::Frame>,
    stacks: Stacks,
}

fn this_thread() -> usize {
    // SAFETY: a plain question.
    unsafe { libc::pthread_self() as usize }
}

impl Sampler {
    /// For the thread whose calls are in `stream`. Says once in the trace why that is impossible.
    pub fn start(process: &Process, stream: u32) -> Option<Self> {
        static ANNOUNCED: Once = Once::new();
        let period = 1_000_000_000_u64.checked_div(process.settings.sample_rate.into())?;
        let sampler = Self::new(period, stream);
        ANNOUNCED.call_once(|| {
            process.define(&Record::Sampling { period });
            if let Err(cause) = &sampler {
                process.define(&Record::Warning {
                    text: format!("No call stacks were sampled, because {cause}."),
                });
            }
        });
        sampler.ok()
    }

    fn new(period: u64, stream: u32) -> Result<Self, String> {
        if !signal::install() {
            return Err("the C library's signal could not be shared".into());
        }
        let triggers = Triggers::new(period)?;
        let claims = |slot: &&Slot| {
            slot.thread
                .compare_exchange(0, this_thread(), Ordering::AcqRel, Ordering::Relaxed)
                .is_ok()
        };
        let slot = THREADS
            .iter()
            .find(claims)
            .ok_or("there are too many threads")?;
        let taker = Taker {
            period,
            cpu_at_last: clock::thread_cpu_time(),
            unloads: modules::unloads(),
            unwinder: Unwinder::new(own_stack()),
            addresses: Vec::with_capacity(DEEPEST_STACK),
            interpreted: Vec::with_capacity(DEEPEST_STACK / 4),
            stacks: Stacks::new(Stream::for_signal_handler(FIRST_SAMPLES + stream)),
        };
        let handler_stack = vec![0; HANDLER_STACK_BYTES / 16].into();
        let state = Box::into_raw(Box::new(State {
            is_in_call: false.into(),
            is_waiting: false.into(),
            triggers,
            handler_stack,
            taker: taker.into(),
        }));
        slot.state.store(state, Ordering::SeqCst);
        // SAFETY: it lives until this is dropped.
        let state = unsafe { &*state };
        state.triggers.start();
        Ok(Self { slot, state })
    }

    #[inline]
    pub fn set_in_call(&self, is_in_call: bool) {
        self.state.is_in_call.store(is_in_call, Ordering::Relaxed);
    }

    #[inline]
    pub fn set_waiting(&self, is_waiting: bool) {
        self.state.is_waiting.store(is_waiting, Ordering::Relaxed);
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        // SAFETY: this is the box that `new` made, and the handler can no longer find it.
        let mut state =
            unsafe { Box::from_raw(self.slot.state.swap(std::ptr::null_mut(), Ordering::SeqCst)) };
        self.slot.thread.store(0, Ordering::Release);
        state.taker.get_mut().stacks.close();
    }
}

fn own_stack() -> Range<usize> {
    /// Without a limit the main thread's stack is said to reach down to other mappings, and later ones may lie between.
    const LARGEST: usize = 1 << 36;
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are plain data, and are used only if they were filled in.
    unsafe {
        let mut attributes = std::mem::zeroed();
        if libc::pthread_getattr_np(libc::pthread_self(), &mut attributes) != 0 {
            return 8..8;
        }
        libc::pthread_attr_getstack(&attributes, &mut start, &mut size);
        libc::pthread_attr_destroy(&mut attributes);
    }
    start as usize + size.saturating_sub(LARGEST)..start as usize + size
}

/// # Safety
/// `context` is what the kernel gave the handler, which runs with all signals blocked.
unsafe fn on_signal(is_timer: bool, context: *mut libc::ucontext_t) {
    unsafe extern "C" fn take(state: *mut c_void, context: *mut c_void) {
        // SAFETY: these are the pointers passed below.
        unsafe {
            let state = &*state.cast::<State>();
            (*state.taker.get()).take(&*context.cast(), state.is_in_call.load(Ordering::Relaxed));
        }
    }
    let thread = this_thread();
    let Some(slot) = THREADS
        .iter()
        .find(|slot| slot.thread.load(Ordering::Relaxed) == thread)
    else {
        return;
    };
    // SAFETY: only this thread could free the state, and it is in here.
    unsafe {
        let Some(state) = slot.state.load(Ordering::Acquire).as_ref() else {
            return;
        };
        if state.is_waiting.load(Ordering::Relaxed) {
            (*state.taker.get()).cpu_at_last = clock::thread_cpu_time();
        } else if !(is_timer && state.triggers.has_event()) || (*state.taker.get()).is_overdue() {
            let top = (*state.handler_stack.get()).as_mut_ptr_range().end;
            machine::call_on_stack(
                top,
                take,
                std::ptr::from_ref(state).cast_mut().cast(),
                context.cast(),
            );
        }
        if !is_timer && process::get().is_some_and(Process::can_write) {
            state.triggers.renew_event();
        }
    }
}

impl Taker {
    fn is_overdue(&self) -> bool {
        clock::thread_cpu_time().saturating_sub(self.cpu_at_last) > self.period * 3 / 2
    }

    fn take(&mut self, context: &libc::ucontext_t, is_in_call: bool) {
        let Some(process) = process::get() else {
            return;
        };
        let (tick, cpu) = (process.clock.now(), clock::thread_cpu_time());
        let used = cpu.saturating_sub(std::mem::replace(&mut self.cpu_at_last, cpu));
        let periods = ((used + self.period / 2) / self.period).max(1) as u32;
        let frame = || modules::try_with(|known| self.frame(known, context, is_in_call));
        if let Some(frame) = process.is_recording().then(frame).flatten().flatten() {
            self.stacks.write(SampleEvent::Sample {
                frame,
                tick,
                periods,
                is_in_call,
            });
        }
    }

    fn frame(
        &mut self,
        known: &Known,
        context: &libc::ucontext_t,
        is_in_call: bool,
    ) -> Option<u32> {
        if std::mem::replace(&mut self.unloads, known.changes[1]) != known.changes[1] {
            self.unwinder.forget();
            self.stacks.forget();
        }
        if let Some(python) = python::interpreter() {
            self.interpreted.clear();
            self.interpreted
                .extend(python.frames().take(DEEPEST_STACK / 4));
            if let frame @ 1.. = self.stacks.interpreted_frame(python, &self.interpreted)? {
                return Some(frame);
            }
        }
        let is_whole = self
            .unwinder
            .walk(known, machine::registers(context), &mut self.addresses);
        let is_own = |&address: &usize| {
            known
                .containing(address)
                .is_some_and(|module| module.is_recorder)
        };
        // How MPI does its job is not kept.
        let inside_mpi = if is_in_call {
            self.addresses.iter().position(is_own)?
        } else {
            0
        };
        self.stacks
            .frame(known, &self.addresses[inside_mpi..], is_whole)
    }
}
