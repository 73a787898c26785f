//! The signal that takes a sample.
//!
//! It is the one with which glibc tells threads of a new user id. glibc lets no program handle,
//! block or wait for it, so none can miss it or be surprised by it. What glibc sends is passed on.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;

use crate::system::SavedErrno;

pub const SIGNAL: c_int = 33;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Timer,
    /// A perf event.
    Event,
}

/// Called in the handler, with all signals blocked, and with what the signal interrupted.
pub type OnSample = unsafe fn(Cause, &libc::ucontext_t);
type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// As the kernel has it.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

struct Receivers {
    glibc: Handler,
    on_sample: OnSample,
}

static RECEIVERS: OnceLock<Receivers> = OnceLock::new();

fn current_action() -> Action {
    let mut action = Action::default();
    // SAFETY: the kernel fills the action in, and the last argument is the size of its mask.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigaction,
            SIGNAL,
            0_usize,
            &mut action,
            8_usize,
        )
    };
    action
}

/// Returns whether the handler is in place.
pub fn install(on_sample: OnSample) -> bool {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    *IS_INSTALLED.get_or_init(|| {
        // glibc installs its own when the first thread is made, and that must not come later.
        if current_action().handler <= libc::SIG_IGN {
            make_a_thread();
        }
        let old = current_action();
        if old.handler <= libc::SIG_IGN || old.flags & libc::SA_SIGINFO as u64 == 0 {
            return false;
        }
        // SAFETY: that flag says that the handler has this type.
        let glibc = unsafe { std::mem::transmute::<usize, Handler>(old.handler) };
        RECEIVERS.get_or_init(|| Receivers { glibc, on_sample });
        let new = Action {
            handler: handle as Handler as usize,
            flags: old.flags | libc::SA_ONSTACK as u64,
            mask: u64::MAX,
            ..old
        };
        // SAFETY: the action is glibc's, with another handler of the same type.
        unsafe { libc::syscall(libc::SYS_rt_sigaction, SIGNAL, &new, 0_usize, 8_usize) == 0 }
    })
}

fn make_a_thread() {
    extern "C" fn do_nothing(_: *mut c_void) -> *mut c_void {
        ptr::null_mut()
    }
    let mut thread = 0;
    // SAFETY: the thread's function touches nothing, and only a thread that was made is joined.
    unsafe {
        if libc::pthread_create(&mut thread, ptr::null(), do_nothing, ptr::null_mut()) == 0 {
            libc::pthread_join(thread, ptr::null_mut());
        }
    }
}

unsafe extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(receivers) = RECEIVERS.get() else {
        return;
    };
    let _errno = SavedErrno::new();
    // SAFETY: only the kernel calls this, with the signal's details and the interrupted context.
    unsafe {
        match (*info).si_code {
            libc::SI_TKILL => (receivers.glibc)(signal, info, context),
            libc::SI_TIMER => (receivers.on_sample)(Cause::Timer, &*context.cast()),
            _ => (receivers.on_sample)(Cause::Event, &*context.cast()),
        }
    }
}
