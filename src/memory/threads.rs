//! Interrupts this process's threads with a signal, and finds out when they all stand still.
//!
//! Nothing here allocates, so a signal handler may call it.

use std::ffi::CStr;
use std::io::Write;
use std::mem::{MaybeUninit, zeroed};
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use rustix::fd::OwnedFd;
use rustix::fs::{CWD, Mode, OFlags, RawDir};

/// Nothing else here uses it, and without a handler it does nothing.
pub const SIGNAL: libc::c_int = libc::SIGURG;

/// A thread that has not stopped by then never will: it is a library's, and blocks the signal.
const PATIENCE: Duration = Duration::from_secs(20);

/// About the time that a running thread takes to reach its handler.
const PAUSE: Duration = Duration::from_micros(100);

/// Blocks or unblocks the signal for this thread, and returns whether it was blocked.
pub fn set_blocked(is_blocked: bool) -> bool {
    let change = if is_blocked {
        libc::SIG_BLOCK
    } else {
        libc::SIG_UNBLOCK
    };
    // SAFETY: zeros make an empty set, and both sets outlive the calls.
    unsafe {
        let mut ours = zeroed();
        let mut before = zeroed();
        libc::sigaddset(&raw mut ours, SIGNAL);
        libc::pthread_sigmask(change, &raw const ours, &raw mut before);
        libc::sigismember(&raw const before, SIGNAL) == 1
    }
}

fn own_id() -> libc::pid_t {
    // SAFETY: this call has no arguments and no effect.
    unsafe { libc::syscall(libc::SYS_gettid) as libc::pid_t }
}

/// A timer that sends the signal to the thread that made it.
#[derive(Clone, Copy)]
pub struct Alarm(libc::c_int);

impl Alarm {
    pub fn new() -> Option<Self> {
        let mut id: libc::c_int = 0;
        // SAFETY: zeros make a valid event, and it and the id outlive the call. The C library's
        // function for this may allocate.
        let status = unsafe {
            let mut event: libc::sigevent = zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_signo = SIGNAL;
            event.sigev_notify_thread_id = own_id();
            let clock = libc::CLOCK_MONOTONIC;
            libc::syscall(libc::SYS_timer_create, clock, &raw const event, &raw mut id)
        };
        (status == 0).then_some(Self(id))
    }

    /// Makes it ring once.
    pub fn set(self, delay: Duration) {
        // SAFETY: zeros make a valid setting, and it outlives the call.
        unsafe {
            let mut setting: libc::itimerspec = zeroed();
            setting.it_value.tv_sec = delay.as_secs() as _;
            setting.it_value.tv_nsec = delay.subsec_nanos() as _;
            let former = null_mut::<libc::itimerspec>();
            libc::syscall(
                libc::SYS_timer_settime,
                self.0,
                0,
                &raw const setting,
                former,
            );
        }
    }
}

/// Sends the signal to all other threads.
pub fn interrupt_others() {
    for_each_other(|_, thread| interrupt(thread));
}

/// Interrupts all other threads until they stand still, and returns whether they do. The caller
/// holds a lock for which the signal's handler waits, and they go on when that is released.
pub fn stop_others() -> bool {
    let deadline = Instant::now() + PATIENCE;
    let mut still_before = None;
    while Instant::now() < deadline {
        let mut all_are_still = true;
        let count = for_each_other(|tasks, thread| {
            interrupt(thread);
            all_are_still = all_are_still && is_still(tasks, thread);
        });
        if count.is_none() {
            return false;
        }
        // A thread may have started another just before it stopped, so the count must repeat.
        let still = count.filter(|_| all_are_still);
        if still.is_none() {
            std::thread::sleep(PAUSE);
        } else if still == still_before {
            return true;
        }
        still_before = still;
    }
    false
}

fn interrupt(thread: libc::pid_t) {
    // SAFETY: this touches no memory, and reaches only a thread of this process.
    unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, SIGNAL) };
}

/// Gives `action` the kernel's folder of threads and each one's id, and returns how many there are.
fn for_each_other(mut action: impl FnMut(&OwnedFd, libc::pid_t)) -> Option<usize> {
    let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
    let tasks = rustix::fs::openat(CWD, c"/proc/self/task", flags, Mode::empty()).ok()?;
    let mut buffer = [MaybeUninit::uninit(); 2048];
    let mut entries = RawDir::new(&tasks, &mut buffer);
    let own = own_id();
    let mut has_seen_own = false;
    let mut count = 0;
    while let Some(entry) = entries.next() {
        match entry.ok()?.file_name().to_str().ok()?.parse() {
            Ok(thread) if thread == own => has_seen_own = true,
            Ok(thread) => {
                action(&tasks, thread);
                count += 1;
            }
            // "." and ".."
            Err(_) => (),
        }
    }
    // Else /proc belongs to another namespace, and its ids are not ours.
    has_seen_own.then_some(count)
}

/// Whether a thread sleeps with the signal blocked. If so, it waits for the lock, or it is a
/// library's own thread, which touches none of our blocks.
fn is_still(tasks: &OwnedFd, thread: libc::pid_t) -> bool {
    let mut buffer = [0; 1024];
    let Some(status) = read_status(tasks, thread, &mut buffer) else {
        return false;
    };
    // The fields after the thread's name, which may hold any bytes.
    let after_name = status.rsplit(|&byte| byte == b')').next();
    let text = after_name.and_then(|bytes| str::from_utf8(bytes).ok());
    let mut fields = text.unwrap_or_default().split_whitespace();
    let is_asleep = fields.next() == Some("S");
    const FIELDS_BEFORE_MASK: usize = 28;
    let mask = fields.nth(FIELDS_BEFORE_MASK);
    let blocked: u64 = mask.and_then(|mask| mask.parse().ok()).unwrap_or(0);
    is_asleep && blocked & (1 << (SIGNAL - 1)) != 0
}

fn read_status<'a>(tasks: &OwnedFd, thread: libc::pid_t, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let mut name = [0; 32];
    write!(&mut name[..], "{thread}/stat").ok()?;
    let name = CStr::from_bytes_until_nul(&name).ok()?;
    let file = rustix::fs::openat(tasks, name, OFlags::CLOEXEC, Mode::empty()).ok()?;
    let length = rustix::io::read(file, &mut *buffer).ok()?;
    Some(&buffer[..length])
}
