//! The clocks that time calls.

use std::fs;
use std::sync::Mutex;

use critpath_trace::native::{Record, hash};

use crate::process::lock;

/// Counts ticks: the time-stamp counter where it can be trusted, and nanoseconds otherwise.
#[derive(Clone, Copy)]
pub struct Clock {
    uses_counter: bool,
    /// Turns monotonic time into calendar time, which roughly aligns hosts that were never compared.
    epoch: i64,
    /// A tick and its nanoseconds.
    start: (u64, i64),
}

impl Clock {
    pub fn new() -> Self {
        let uses_counter = std::env::var_os("CRITPATH_CLOCK")
            .is_none_or(|name| name != "monotonic")
            && has_invariant_counter();
        let epoch = read(libc::CLOCK_REALTIME) as i64 - read(libc::CLOCK_MONOTONIC) as i64;
        let clock = Self {
            uses_counter,
            epoch,
            start: (0, 0),
        };
        Self {
            start: clock.reading(),
            ..clock
        }
    }

    #[inline]
    pub fn now(self) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.uses_counter {
            // Four cycles are still under 2 ns, and shorter numbers make a smaller trace.
            // SAFETY: every x86-64 processor has the instruction.
            return unsafe { std::arch::x86_64::_rdtsc() } >> 2;
        }
        read(libc::CLOCK_MONOTONIC)
    }

    pub fn nanos(self) -> i64 {
        read(libc::CLOCK_MONOTONIC) as i64 + self.epoch
    }

    /// The tightest of a few readings of both clocks.
    fn reading(self) -> (u64, i64) {
        let reading = |_| (self.now(), self.nanos(), self.now());
        let readings = (0..5)
            .map(reading)
            .min_by_key(|&(before, _, after)| after.wrapping_sub(before));
        let (before, nanos, after) = readings.unwrap_or_default();
        (before.midpoint(after), nanos)
    }

    pub fn calibration(self) -> Record {
        let (tick, nanos) = self.reading();
        Record::Calibration { tick, nanos }
    }

    /// As far as the time since the clock was made shows it.
    pub fn ticks_a_nanosecond(self) -> f64 {
        let (tick, nanos) = self.reading();
        tick.wrapping_sub(self.start.0) as f64 / (nanos - self.start.1).max(1) as f64
    }

    /// Equal in processes that read the same clock.
    pub fn identity(self) -> u64 {
        let boot = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        // A time namespace shifts the monotonic clock, and not the counter.
        let shift = if self.uses_counter {
            None
        } else {
            fs::read("/proc/self/timens_offsets").ok()
        };
        hash(
            self.uses_counter.into(),
            &[boot, host_name().into_bytes(), shift.unwrap_or_default()].concat(),
        )
    }
}

pub fn thread_cpu_time() -> u64 {
    read(libc::CLOCK_THREAD_CPUTIME_ID)
}

/// The clocks of the living threads that have lanes, and the CPU time of those that have ended.
static COUNTED: Mutex<(Vec<libc::clockid_t>, u64)> = Mutex::new((Vec::new(), 0));

fn thread_clock() -> libc::clockid_t {
    let mut clock = libc::CLOCK_THREAD_CPUTIME_ID;
    // SAFETY: the thread is this one, and the pointer is to a clock's id.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    clock
}

pub fn count_thread() {
    lock(&COUNTED).0.push(thread_clock());
}

pub fn stop_counting_thread() {
    let (clocks, ended) = &mut *lock(&COUNTED);
    clocks.retain(|&clock| clock != thread_clock());
    *ended += thread_cpu_time();
}

/// The CPU time of all threads that were never counted.
pub fn uncounted_cpu_time() -> u64 {
    let (clocks, ended) = &*lock(&COUNTED);
    let counted = ended + clocks.iter().map(|&clock| read(clock)).sum::<u64>();
    read(libc::CLOCK_PROCESS_CPUTIME_ID).saturating_sub(counted)
}

pub fn host_name() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: the length is that of the buffer, less its closing zero.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    std::ffi::CStr::from_bytes_until_nul(&name)
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

#[inline]
fn read(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointer is to a `timespec`.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// The kernel keeps its own time by the counter only if that is steady, and equal on all cores.
fn has_invariant_counter() -> bool {
    let source = fs::read("/sys/devices/system/clocksource/clocksource0/current_clocksource");
    cfg!(target_arch = "x86_64") && source.is_ok_and(|name| name.trim_ascii() == b"tsc")
}
