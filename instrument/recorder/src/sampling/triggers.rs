//! Makes the kernel send a thread the signal for a sample, and never during a system call.
//!
//! A CPU timer is always allowed and also sees time in the kernel. It rides on the kernel's tick,
//! which makes it cheap and limits its rate. A perf event fires on time, but only in the program's
//! own code, and its interrupt can take 100 µs in a virtual machine. So it serves only for rates
//! above the tick's, with the timer standing in for what it missed.

use std::ffi::c_int;
use std::os::fd::RawFd;
use std::sync::LazyLock;
use std::{env, fs, io};

use super::machine::GENTLE_TIMERS_SINCE;
use super::signal::SIGNAL;
use crate::system::{checked, descriptor};

const PERIODS_OF_A_STAND_IN: u64 = 3;

/// Commands of `fcntl(2)` that the `libc` crate lacks.
const SET_SIGNAL: c_int = 10;
const GET_SIGNAL: c_int = 11;
const SET_OWNER: c_int = 15;
const GET_OWNER: c_int = 16;

/// Whether each may be tried.
struct Allowed {
    event: bool,
    timer: bool,
}

static ALLOWED: LazyLock<Allowed> = LazyLock::new(|| {
    let text = |path| fs::read_to_string(path).unwrap_or_default();
    let release = text("/proc/sys/kernel/osrelease");
    let numbers = release.split(|it: char| !it.is_ascii_digit());
    let version = numbers.map(|number| number.parse().unwrap_or(0));
    let timer = version.take(2).ge(GENTLE_TIMERS_SINCE);
    // A filter of system calls may kill the process that tries a forbidden one.
    let is_filtered = text("/proc/self/status").contains("Seccomp:\t2");
    match env::var("CRITPATH_SAMPLER").as_deref() {
        Ok("timer") => Allowed {
            event: false,
            timer: true,
        },
        Ok("perf") => Allowed {
            event: true,
            timer: false,
        },
        _ => Allowed {
            event: !(is_filtered && timer),
            timer,
        },
    }
});

pub struct Triggers {
    timer: c_int,
    event: Option<Event>,
    period: u64,
}

impl Triggers {
    /// For this thread, every `period` nanoseconds of its CPU time. Nothing fires before `start`.
    pub fn new(period: u64) -> Result<Self, String> {
        // This also tests that signals can be queued. If not, the event's would be a fatal one.
        let timer = create_timer().map_err(|error| format!("no timer could be made: {error}"))?;
        let mut triggers = Self {
            timer,
            event: None,
            period,
        };
        if !ALLOWED.event || (ALLOWED.timer && period >= kernel_tick()) {
            return Ok(triggers);
        }
        match Event::open(period, true).or_else(|_| Event::open(period, false)) {
            Ok(event) => triggers.event = Some(event),
            Err(_) if ALLOWED.timer => {}
            Err(error) => {
                let [major, minor] = GENTLE_TIMERS_SINCE;
                return Err(format!(
                    "perf_event_open failed: {error}. Set CRITPATH_SAMPLER=timer, although on a \
                     kernel older than {major}.{minor} that can interrupt the program's sleeps"
                ));
            }
        }
        Ok(triggers)
    }

    /// The timer first fires after `until_first` nanoseconds.
    pub fn start(&self, until_first: u64) {
        let later = match self.event {
            Some(_) => (PERIODS_OF_A_STAND_IN - 1) * self.period,
            None => 0,
        };
        if ALLOWED.timer {
            self.set_timer(until_first + later, self.period + later);
        }
        self.renew_event();
    }

    /// The event stops by not being renewed.
    pub fn stop(&self) {
        self.set_timer(0, 0);
    }

    fn set_timer(&self, first: u64, interval: u64) {
        let time = |nanos: u64| libc::timespec {
            tv_sec: (nanos / 1_000_000_000) as _,
            tv_nsec: (nanos % 1_000_000_000) as _,
        };
        let times = libc::itimerspec {
            it_interval: time(interval),
            it_value: time(first),
        };
        // SAFETY: the pointers are to the times, and null.
        unsafe { libc::syscall(libc::SYS_timer_settime, self.timer, 0, &times, 0_usize) };
    }

    /// The event fires once and then waits for this, so that its signals cannot pile up.
    pub fn renew_event(&self) {
        const REFRESH: usize = 0x2402;
        if let Some(descriptor) = self.event.as_ref().and_then(Event::descriptor) {
            // SAFETY: the descriptor is the event's, for which this command takes a count.
            unsafe { libc::syscall(libc::SYS_ioctl, descriptor, REFRESH, 1_usize) };
        }
    }

    pub fn has_event(&self) -> bool {
        self.event.is_some()
    }
}

impl Drop for Triggers {
    fn drop(&mut self) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::syscall(libc::SYS_timer_delete, self.timer) };
    }
}

/// In nanoseconds.
fn kernel_tick() -> u64 {
    let mut tick = libc::timespec {
        tv_sec: 0,
        tv_nsec: 10_000_000,
    };
    // SAFETY: the pointer is to what the call fills.
    unsafe { libc::clock_getres(libc::CLOCK_MONOTONIC_COARSE, &mut tick) };
    tick.tv_nsec as u64
}

fn thread_id() -> c_int {
    // SAFETY: the call takes nothing.
    unsafe { libc::syscall(libc::SYS_gettid) as c_int }
}

fn create_timer() -> io::Result<c_int> {
    // SAFETY: a `sigevent` is plain data.
    let mut event: libc::sigevent = unsafe { std::mem::zeroed() };
    event.sigev_notify = libc::SIGEV_THREAD_ID;
    event.sigev_signo = SIGNAL;
    event.sigev_notify_thread_id = thread_id();
    let clock = libc::CLOCK_THREAD_CPUTIME_ID;
    let mut timer: c_int = 0;
    // SAFETY: the pointers are to what the call reads and fills.
    checked(unsafe { libc::syscall(libc::SYS_timer_create, clock, &event, &mut timer) })?;
    Ok(timer)
}

/// The kernel's `f_owner_ex`.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
struct Owner {
    /// 0 is a thread.
    kind: c_int,
    id: c_int,
}

/// A perf event. If the program closes it, the timer goes on alone.
struct Event {
    number: RawFd,
    owner: Owner,
}

impl Event {
    /// See `perf_event_open(2)`. Older kernels refuse `ends_at_exec`.
    fn open(period: u64, ends_at_exec: bool) -> io::Result<Self> {
        const SOFTWARE_OF_64_BYTES: u64 = 1 | 64 << 32;
        const TASK_CLOCK: u64 = 1;
        const DISABLED_AND_USER_ONLY: u64 = 1 | 1 << 5 | 1 << 6;
        const CLOSE_ON_EXEC: usize = 8;
        let flags = DISABLED_AND_USER_ONLY | u64::from(ends_at_exec) << 36;
        let attributes = [SOFTWARE_OF_64_BYTES, TASK_CLOCK, period, 0, 0, flags, 1, 0];
        // SAFETY: the attributes state their size.
        let opened = checked(unsafe {
            libc::syscall(
                libc::SYS_perf_event_open,
                &attributes,
                0,
                -1,
                -1,
                CLOSE_ON_EXEC,
            )
        })?;
        // SAFETY: it was opened just above, and is not used again.
        let number = unsafe { descriptor::move_up(opened as RawFd) }?;
        let owner = Owner {
            kind: 0,
            id: thread_id(),
        };
        // SAFETY: only the second command takes a pointer, which is to an owner.
        let is_set_up = unsafe {
            libc::fcntl(number, SET_SIGNAL, SIGNAL) == 0
                && libc::fcntl(number, SET_OWNER, &owner) == 0
                && libc::fcntl(number, libc::F_SETFL, libc::O_ASYNC) == 0
        };
        if !is_set_up {
            let error = io::Error::last_os_error();
            // SAFETY: it was opened above, and nobody else has it.
            unsafe { descriptor::close(number) };
            return Err(error);
        }
        Ok(Self { number, owner })
    }

    /// Events share their inode with other kinds of file. But no other sends our signal to this
    /// thread.
    fn descriptor(&self) -> Option<RawFd> {
        let mut owner = Owner::default();
        // SAFETY: these commands change no file, and the second fills an owner in.
        let signal = unsafe {
            libc::syscall(libc::SYS_fcntl, self.number, GET_OWNER, &mut owner);
            libc::syscall(libc::SYS_fcntl, self.number, GET_SIGNAL)
        };
        (signal == SIGNAL.into() && owner == self.owner).then_some(self.number)
    }
}

impl Drop for Event {
    fn drop(&mut self) {
        if let Some(number) = self.descriptor() {
            // SAFETY: the number has just been found to be this event's still.
            unsafe { descriptor::close(number) };
        }
    }
}
