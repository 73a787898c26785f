//! Takes one sample.

use std::ops::Range;

use critpath_trace::native::SampleEvent;

use super::machine;
use super::stacks::Stacks;
use super::unwind::Unwinder;
use crate::code::modules::{self, Known};
use crate::code::python::interpreter;
use crate::code::python::layout::Frame;
use crate::storage::status;
use crate::storage::stream::Stream;
use crate::system::clock::Clock;
use crate::system::{cpu_time, stack};

const DEEPEST_STACK: usize = 1 << 10;
const DEEPEST_INTERPRETED: usize = 1 << 8;

/// All that a lane's samples need. It allocates nothing after `new`.
pub struct Taker {
    clock: Clock,
    /// In CPU nanoseconds, as are the next two.
    period: u64,
    cpu_at_last: u64,
    /// What the lane's earlier threads worked after its last sample.
    carried: u64,
    unloads: u64,
    thread_stack: Range<usize>,
    unwinder: Unwinder,
    addresses: Vec<usize>,
    interpreted: Vec<Frame>,
    stacks: Stacks,
}

impl Taker {
    pub fn new(clock: Clock, period: u64, stream: Stream) -> Self {
        Self {
            clock,
            period,
            cpu_at_last: 0,
            carried: 0,
            unloads: modules::unloads(),
            thread_stack: 0..0,
            unwinder: Unwinder::new(),
            addresses: Vec::with_capacity(DEEPEST_STACK),
            interpreted: Vec::with_capacity(DEEPEST_INTERPRETED),
            stacks: Stacks::new(stream),
        }
    }

    pub fn period(&self) -> u64 {
        self.period
    }

    /// Returns the CPU time until the next sample. So threads that each live for less than a
    /// period are sampled too.
    pub fn begin_on_this_thread(&mut self) -> u64 {
        self.thread_stack = stack::of_this_thread().unwrap_or_default();
        self.cpu_at_last = cpu_time::of_this_thread();
        self.period.saturating_sub(self.carried).max(1)
    }

    pub fn end_on_this_thread(&mut self) {
        self.carried = self.unsampled(cpu_time::of_this_thread());
    }

    fn unsampled(&self, cpu: u64) -> u64 {
        cpu.saturating_sub(self.cpu_at_last) + self.carried
    }

    fn take_unsampled(&mut self, cpu: u64) -> u64 {
        let unsampled = self.unsampled(cpu);
        self.cpu_at_last = cpu;
        self.carried = 0;
        unsampled
    }

    /// Lets the time since the last sample go.
    pub fn skip(&mut self) {
        self.take_unsampled(cpu_time::of_this_thread());
    }

    pub fn is_overdue(&self) -> bool {
        self.unsampled(cpu_time::of_this_thread()) > self.period * 3 / 2
    }

    /// Returns the CPU time that it took. `caller_of_mpi` is a stack pointer, or 0 outside MPI.
    ///
    /// # Safety
    /// `context` is what a signal has interrupted on this thread, which this was begun on.
    pub unsafe fn take(&mut self, context: &libc::ucontext_t, caller_of_mpi: usize) -> u64 {
        let tick = self.clock.now();
        let cpu = cpu_time::of_this_thread();
        let periods = (self.take_unsampled(cpu) + self.period / 2) / self.period;
        if !status::is_recording() {
            return 0;
        }
        // SAFETY: the caller's promise.
        let frame = modules::try_with(|known| unsafe { self.frame(known, context, caller_of_mpi) });
        if let Some(frame) = frame.flatten() {
            self.stacks.write(SampleEvent::Sample {
                frame,
                tick,
                periods: periods.max(1) as u32,
                is_in_call: caller_of_mpi != 0,
            });
        }
        cpu_time::of_this_thread().saturating_sub(cpu)
    }

    /// # Safety
    /// As for [`Self::take`].
    unsafe fn frame(
        &mut self,
        known: &Known,
        context: &libc::ucontext_t,
        caller_of_mpi: usize,
    ) -> Option<u32> {
        if self.unloads != known.changes.unloads {
            self.unloads = known.changes.unloads;
            self.unwinder.forget();
            self.stacks.forget();
        }
        if let Some(python) = interpreter::current() {
            self.interpreted.clear();
            self.interpreted
                .extend(python.frames().take(DEEPEST_INTERPRETED));
            if let frame @ 1.. = self.stacks.interpreted_frame(python, &self.interpreted)? {
                return Some(frame);
            }
        }
        let addresses = &mut self.addresses;
        addresses.clear();
        let mut frames = 0;
        let visit = |address, stack_pointer| {
            // How MPI does its job is not kept.
            if stack_pointer >= caller_of_mpi {
                addresses.push(address);
            }
            frames += 1;
            frames < DEEPEST_STACK
        };
        let registers = machine::registers(context);
        // SAFETY: the registers and the stack are both this thread's, by the caller's promise.
        let is_whole = unsafe {
            self.unwinder
                .walk(known, registers, &self.thread_stack, visit)
        };
        if self.addresses.is_empty() {
            return None;
        }
        self.stacks.frame(known, &self.addresses, is_whole)
    }

    pub fn close(&mut self) {
        self.stacks.close();
    }
}
