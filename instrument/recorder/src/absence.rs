//! Finds the time for which a thread was off its processor.
//!
//! Reading the thread's CPU time takes a system call, so it is read at the entry or exit of a call only if the last
//! reading is old. Any long absence then forces a reading at the end of the burst or call that holds it.

use crate::clock::{self, Clock};

/// Nanoseconds between readings. Sleeps between polls are often short, and a poll's time is spare.
const USUAL_INTERVAL: u64 = 100_000;
const INTERVAL_BETWEEN_POLLS: u64 = 25_000;
/// Less than this is an interrupt, or the readings' own error.
const LEAST_ABSENCE: u64 = 15_000;

/// In ticks.
#[derive(Clone, Copy, Default)]
pub struct Absence {
    /// The thread gave the processor up: it slept, or waited for a file or a lock.
    pub asleep: u64,
    /// Another thread took the processor.
    pub displaced: u64,
}

impl std::ops::AddAssign for Absence {
    fn add_assign(&mut self, more: Self) {
        *self = Self {
            asleep: self.asleep + more.asleep,
            displaced: self.displaced + more.displaced,
        };
    }
}

impl Absence {
    pub fn total(self) -> u64 {
        self.asleep + self.displaced
    }
}

pub struct Attendance {
    pub ticks_a_nanosecond: f64,
    /// In ticks: the usual one, and that between polls.
    intervals: [u64; 2],
    tick: u64,
    cpu: u64,
    /// Voluntary and forced, when the last absence was found.
    switches: [i64; 2],
}

impl Attendance {
    pub fn new(clock: Clock) -> Self {
        let ticks_a_nanosecond = clock.ticks_a_nanosecond();
        let intervals = [USUAL_INTERVAL, INTERVAL_BETWEEN_POLLS]
            .map(|nanos| (nanos as f64 * ticks_a_nanosecond) as u64);
        Self {
            ticks_a_nanosecond,
            intervals,
            switches: switches(),
            cpu: clock::thread_cpu_time(),
            tick: clock.now(),
        }
    }

    #[inline]
    pub fn is_due(&self, now: u64, is_polling: bool) -> bool {
        now.wrapping_sub(self.tick) > self.intervals[usize::from(is_polling)]
    }

    /// The absence since the last reading.
    #[cold]
    pub fn read(&mut self, clock: Clock) -> Absence {
        // The kernel may use the system call to switch threads, and that time must come before the tick.
        let (cpu, tick) = (clock::thread_cpu_time(), clock.now());
        let present = (cpu.saturating_sub(self.cpu) as f64 * self.ticks_a_nanosecond) as u64;
        let elapsed = tick.saturating_sub(self.tick);
        (self.cpu, self.tick) = (cpu, tick);
        // The rate of the clock is known only roughly.
        let least = (LEAST_ABSENCE as f64 * self.ticks_a_nanosecond) as u64 + elapsed / 1000;
        let Some(absent) = elapsed
            .checked_sub(present)
            .filter(|&absent| absent > least)
        else {
            return Absence::default();
        };
        let before = std::mem::replace(&mut self.switches, switches());
        let [voluntary, forced] = [0, 1].map(|kind| self.switches[kind] - before[kind]);
        // The forced ones include any that were too short to be found.
        if voluntary > 0 && 4 * voluntary >= forced {
            Absence {
                asleep: absent,
                displaced: 0,
            }
        } else {
            Absence {
                asleep: 0,
                displaced: absent,
            }
        }
    }
}

fn switches() -> [i64; 2] {
    // SAFETY: an `rusage` is integers, and the call fills it in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    [usage.ru_nvcsw, usage.ru_nivcsw]
}
