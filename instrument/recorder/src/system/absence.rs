//! Finds the time for which a thread was off its processor.
//!
//! Reading the thread's CPU time takes a system call, so it is read at the entry or exit of a call
//! only if the last reading is old. Any long absence then forces a reading at the end of the burst
//! or call that holds it.

use super::clock::{Clock, Rate};
use super::cpu_time;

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
        self.asleep += more.asleep;
        self.displaced += more.displaced;
    }
}

impl Absence {
    pub fn total(self) -> u64 {
        self.asleep + self.displaced
    }
}

/// For the thread that made it.
pub struct AbsenceMeter {
    rate: Rate,
    /// In ticks: the usual one, and that between polls.
    intervals: [u64; 2],
    tick: u64,
    cpu: u64,
    /// When the last absence was found.
    switches: Switches,
}

/// How often a thread has left its processor.
#[derive(Clone, Copy)]
struct Switches {
    voluntary: i64,
    forced: i64,
}

impl AbsenceMeter {
    pub fn new(clock: Clock, rate: Rate) -> Self {
        Self {
            rate,
            intervals: [USUAL_INTERVAL, INTERVAL_BETWEEN_POLLS].map(|nanos| rate.ticks(nanos)),
            switches: switches(),
            cpu: cpu_time::of_this_thread(),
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
        // The kernel may use the system call to switch threads, and that must come before the tick.
        let cpu = cpu_time::of_this_thread();
        let tick = clock.now();
        let present = self.rate.ticks(cpu.saturating_sub(self.cpu));
        let elapsed = tick.saturating_sub(self.tick);
        self.cpu = cpu;
        self.tick = tick;

        let mut absence = Absence::default();
        let absent = elapsed.saturating_sub(present);
        // The rate of the clock is known only roughly.
        if absent <= self.rate.ticks(LEAST_ABSENCE) + elapsed / 1000 {
            return absence;
        }
        let before = std::mem::replace(&mut self.switches, switches());
        let voluntary = self.switches.voluntary - before.voluntary;
        let forced = self.switches.forced - before.forced;
        // The forced ones include any that were too short to be found.
        if voluntary > 0 && 4 * voluntary >= forced {
            absence.asleep = absent;
        } else {
            absence.displaced = absent;
        }
        absence
    }
}

fn switches() -> Switches {
    // SAFETY: an `rusage` is integers, and the call fills it in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    Switches {
        voluntary: usage.ru_nvcsw,
        forced: usage.ru_nivcsw,
    }
}
