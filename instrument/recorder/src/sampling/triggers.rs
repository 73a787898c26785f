//! Makes the kernel send a thread the signal for a sample, and never while that thread is in a system call.
//!
//! A CPU timer is always allowed and also sees time in the kernel. It rides on the kernel's tick, which makes it cheap
//! and limits its rate. A perf event fires on time, but only in the program's own code, and its interrupt can take
//! 100 µs in a virtual machine. So it serves only for rates above the tick's, with the timer standing in for what it missed.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::LazyLock;
use std::{env, fs, io};

use super::machine::GENTLE_TIMERS_SINCE;
use super::signal::SIGNAL;

const PERIODS_OF_A_STAND_IN: u64 = 3;

/// Whether each may be tried.
struct Allowed {
    event: bool,
    timer: bool,
}

static ALLOWED: LazyLock<Allowed> = LazyLock::new(|| {
    let text = |path| fs::read_to_string(path).unwrap_or_default();
    let release = text("/proc/sys/kernel/osrelease");
    let version = release
        .split(|it: char| !it.is_ascii_digit())
        .map(|number| number.parse().unwrap_or(0));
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
    event: Option<OwnedFd>,
    period: u64,
}

fn checked(result: impl Into<i64>) -> io::Result<c_int> {
    c_int::try_from(result.into())
        .ok()
        .filter(|&result| result >= 0)
        .ok_or_else(io::Error::last_os_error)
}

impl Triggers {
    /// For this thread, every `period` nanoseconds of its CPU time. Nothing fires before [`Self::start`].
    pub fn new(period: u64) -> Result<Self, String> {
        // Also a test that signals can be queued. If the event's could not, the kernel would send a fatal one.
        let timer = create_timer().map_err(|error| format!("no timer could be made: {error}"))?;
        let mut triggers = Self {
            timer,
            event: None,
            period,
        };
        let needs_event = ALLOWED.event && (!ALLOWED.timer || period < kernel_tick());
        match needs_event.then(|| open_event(period, true).or_else(|_| open_event(period, false))) {
            Some(Err(error)) if !ALLOWED.timer => Err(format!(
                "perf_event_open failed: {error}. Set CRITPATH_SAMPLER=timer, although on a kernel older than {}.{} \
                 that can interrupt the program's sleeps",
                GENTLE_TIMERS_SINCE[0], GENTLE_TIMERS_SINCE[1]
            )),
            event => {
                triggers.event = event.and_then(Result::ok);
                Ok(triggers)
            }
        }
    }

    pub fn start(&self) {
        let period = self.period
            * if self.event.is_some() {
                PERIODS_OF_A_STAND_IN
            } else {
                1
            };
        let time = libc::timespec {
            tv_sec: (period / 1_000_000_000) as _,
            tv_nsec: (period % 1_000_000_000) as _,
        };
        if ALLOWED.timer {
            // SAFETY: the timer is ours, and the pointer is to its interval and its first time.
            unsafe { libc::syscall(libc::SYS_timer_settime, self.timer, 0, &[time; 2], 0_usize) };
        }
        self.renew_event();
    }

    /// The event fires once and then waits for this, so that its signals cannot pile up.
    pub fn renew_event(&self) {
        const REFRESH: usize = 0x2402;
        if let Some(event) = &self.event {
            // SAFETY: the descriptor is ours.
            unsafe { libc::syscall(libc::SYS_ioctl, event.as_raw_fd(), REFRESH, 1_usize) };
        }
    }

    pub fn has_event(&self) -> bool {
        self.event.is_some()
    }
}

impl Drop for Triggers {
    fn drop(&mut self) {
        // SAFETY: the timer is ours.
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
    // SAFETY: a plain question.
    unsafe { libc::syscall(libc::SYS_gettid) as c_int }
}

fn create_timer() -> io::Result<c_int> {
    let mut timer: c_int = 0;
    // SAFETY: a `sigevent` is plain data, and the pointers are to what the call takes.
    checked(unsafe {
        let mut event: libc::sigevent = std::mem::zeroed();
        (event.sigev_notify, event.sigev_signo) = (libc::SIGEV_THREAD_ID, SIGNAL);
        event.sigev_notify_thread_id = thread_id();
        libc::syscall(
            libc::SYS_timer_create,
            libc::CLOCK_THREAD_CPUTIME_ID,
            &event,
            &mut timer,
        )
    })?;
    Ok(timer)
}

/// See `perf_event_open(2)`. Older kernels refuse `ends_at_exec`.
fn open_event(period: u64, ends_at_exec: bool) -> io::Result<OwnedFd> {
    const SOFTWARE_OF_64_BYTES: u64 = 1 | 64 << 32;
    const TASK_CLOCK: u64 = 1;
    const DISABLED_AND_USER_ONLY: u64 = 1 | 1 << 5 | 1 << 6;
    const CLOSE_ON_EXEC: usize = 8;
    const SET_SIGNAL: c_int = 10;
    const SET_OWNER: c_int = 15;
    let flags = DISABLED_AND_USER_ONLY | u64::from(ends_at_exec) << 36;
    let attributes = [SOFTWARE_OF_64_BYTES, TASK_CLOCK, period, 0, 0, flags, 1, 0];
    // SAFETY: the attributes state their size, and the new descriptor is ours.
    unsafe {
        let event = checked(libc::syscall(
            libc::SYS_perf_event_open,
            &attributes,
            0,
            -1,
            -1,
            CLOSE_ON_EXEC,
        ))?;
        let owned = OwnedFd::from_raw_fd(event);
        checked(libc::fcntl(event, SET_SIGNAL, SIGNAL))?;
        checked(libc::fcntl(event, SET_OWNER, &[0, thread_id()]))?;
        checked(libc::fcntl(event, libc::F_SETFL, libc::O_ASYNC))?;
        Ok(owned)
    }
}
