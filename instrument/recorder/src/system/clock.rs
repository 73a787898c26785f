//! The clock that times calls.

use std::fs;

use critpath_trace::native::{Record, hash};

/// Counts ticks: the time-stamp counter where it can be trusted, and nanoseconds otherwise.
#[derive(Clone, Copy)]
pub struct Clock {
    uses_counter: bool,
    /// Turns monotonic time into calendar time, which roughly aligns hosts that were never compared.
    epoch: i64,
    start: Reading,
}

/// Both clocks at one instant.
#[derive(Clone, Copy, Default)]
struct Reading {
    tick: u64,
    nanos: i64,
}

/// Ticks in 2^32 nanoseconds. Floating point would set the program's exception flags, or trap.
#[derive(Clone, Copy)]
pub struct Rate(u64);

impl Rate {
    pub fn ticks(self, nanos: u64) -> u64 {
        let ticks = (u128::from(nanos) * u128::from(self.0)) >> 32;
        ticks.try_into().unwrap_or(u64::MAX)
    }
}

impl Clock {
    pub fn new() -> Self {
        let is_forbidden = std::env::var_os("CRITPATH_CLOCK").is_some_and(|it| it == "monotonic");
        let mut clock = Self {
            uses_counter: !is_forbidden && has_invariant_counter(),
            epoch: read(libc::CLOCK_REALTIME) as i64 - read(libc::CLOCK_MONOTONIC) as i64,
            start: Reading::default(),
        };
        clock.start = clock.reading();
        clock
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

    /// The tightest of a few tries.
    fn reading(self) -> Reading {
        let mut best = Reading::default();
        let mut least_spread = u64::MAX;
        for _ in 0..5 {
            let before = self.now();
            let nanos = self.nanos();
            let after = self.now();
            if after.wrapping_sub(before) <= least_spread {
                least_spread = after.wrapping_sub(before);
                let tick = before.midpoint(after);
                best = Reading { tick, nanos };
            }
        }
        best
    }

    pub fn calibration(self) -> Record {
        let Reading { tick, nanos } = self.reading();
        Record::Calibration { tick, nanos }
    }

    /// The tick at which the clock was made.
    pub fn start(self) -> u64 {
        self.start.tick
    }

    /// As far as the time since the clock was made shows it.
    pub fn rate(self) -> Rate {
        let now = self.reading();
        let ticks = u128::from(now.tick.wrapping_sub(self.start.tick));
        let nanos = (now.nanos - self.start.nanos).max(1) as u128;
        Rate(((ticks << 32) / nanos) as u64)
    }

    /// Equal in processes that read the same clock.
    pub fn identity(self) -> u64 {
        let mut marks = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        marks.extend(host_name().into_bytes());
        // A time namespace shifts the monotonic clock, and not the counter.
        if !self.uses_counter {
            marks.extend(fs::read("/proc/self/timens_offsets").unwrap_or_default());
        }
        hash(self.uses_counter.into(), &marks)
    }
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

/// In nanoseconds. 0 if there is no such clock.
#[inline]
pub fn read(clock: libc::clockid_t) -> u64 {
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
