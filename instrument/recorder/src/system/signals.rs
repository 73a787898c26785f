//! Holds signals back, and keeps the recorder's own writes from raising any.

use std::ffi::c_int;

/// As the kernel has it: bit n - 1 stands for signal n.
type SignalSet = u64;

const fn set_of(signals: &[c_int]) -> SignalSet {
    match signals {
        [] => 0,
        [first, rest @ ..] => 1 << (*first - 1) | set_of(rest),
    }
}

/// The kernel ends a thread that causes one of these while it is blocked.
const FAULTS: SignalSet = set_of(&[
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGTRAP,
    libc::SIGSYS,
]);
/// Raised by a write to a pipe that nobody reads, and by one beyond `ulimit -f`.
const OF_FAILED_WRITES: SignalSet = set_of(&[libc::SIGPIPE, libc::SIGXFSZ]);

fn change_mask(action: c_int, signals: SignalSet) -> SignalSet {
    let mut before: SignalSet = 0;
    // SAFETY: both pointers are to sets of the size that is given.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigprocmask,
            action,
            &signals,
            &mut before,
            8_usize,
        )
    };
    before
}

/// While this lives, signals wait for the thread that made it. That includes the sampler's.
pub struct Blocked {
    /// Those that were not blocked before.
    added: SignalSet,
}

impl Blocked {
    pub fn all() -> Self {
        Self::only(!FAULTS)
    }

    fn only(signals: SignalSet) -> Self {
        let before = change_mask(libc::SIG_BLOCK, signals);
        Self {
            added: signals & !before,
        }
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        change_mask(libc::SIG_UNBLOCK, self.added);
    }
}

/// Lets a write of the recorder's fail with an error, and without a signal for the program.
pub fn without_write_signals<T>(write: impl FnOnce() -> T) -> T {
    let _blocked = Blocked::only(OF_FAILED_WRITES);
    let mut programs: SignalSet = 0;
    // SAFETY: the pointer is to a set of the size that is given.
    unsafe { libc::syscall(libc::SYS_rt_sigpending, &mut programs, 8_usize) };
    let result = write();
    let own = OF_FAILED_WRITES & !programs;
    let at_once = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the pointers are to a set of the size that is given and to a time, or null.
    while unsafe { libc::syscall(libc::SYS_rt_sigtimedwait, &own, 0_usize, &at_once, 8_usize) } > 0
    {
    }
    result
}
