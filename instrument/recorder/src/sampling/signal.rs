//! The signal that takes a sample.
//!
//! It is the one with which glibc tells threads of a new user id. glibc lets no program handle, block or wait for
//! it, so none can miss it or be surprised by it. What glibc sends is passed on.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

pub const SIGNAL: c_int = 33;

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

static GLIBCS: OnceLock<Handler> = OnceLock::new();

fn exchange(new: Option<&Action>) -> Action {
    let mut old = Action::default();
    // SAFETY: both are actions, and the last argument is the size of their mask.
    unsafe {
        libc::syscall(
            libc::SYS_rt_sigaction,
            SIGNAL,
            new.map_or(std::ptr::null(), std::ptr::from_ref),
            &mut old,
            8_usize,
        )
    };
    old
}

/// Returns whether the handler is in place.
pub fn install() -> bool {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    *IS_INSTALLED.get_or_init(|| {
        // glibc installs its own when the first thread is made, and that must not come later.
        if exchange(None).handler <= libc::SIG_IGN {
            let _ = std::thread::Builder::new()
                .spawn(|| ())
                .map(|thread| thread.join());
        }
        let old = exchange(None);
        if old.handler <= libc::SIG_IGN || old.flags & libc::SA_SIGINFO as u64 == 0 {
            return false;
        }
        // SAFETY: that flag says that the handler has this type.
        GLIBCS.get_or_init(|| unsafe { std::mem::transmute::<usize, Handler>(old.handler) });
        exchange(Some(&Action {
            handler: handle as *const () as usize,
            mask: u64::MAX,
            ..old
        }));
        true
    })
}

unsafe extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes these, and every thread has its `errno`.
    unsafe {
        let (code, errno) = ((*info).si_code, *libc::__errno_location());
        if code == libc::SI_TKILL {
            return GLIBCS
                .get()
                .into_iter()
                .for_each(|glibcs| glibcs(signal, info, context));
        }
        super::on_signal(code == libc::SI_TIMER, context.cast());
        *libc::__errno_location() = errno;
    }
}
