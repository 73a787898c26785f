//! A tool for OMPT, the interface of LLVM's and Intel's OpenMP runtimes.
//!
//! A runtime takes one tool. So this one starts any other that is in the global scope or in
//! `OMP_TOOL_LIBRARIES`, passes it every event, and leaves it the data that the runtime keeps for tools.

use std::ffi::{CStr, CString, c_char, c_int, c_uint};
use std::mem::transmute;
use std::os::unix::ffi::OsStringExt;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering};

use super::{callbacks, helpers};

type Lookup = unsafe extern "C" fn(*const c_char) -> usize;
type SetCallback = unsafe extern "C" fn(c_int, usize) -> c_int;
type Start = unsafe extern "C" fn(c_uint, *const c_char) -> *mut Tool;
/// No callback here has more arguments, and all are integers or pointers.
type Callback = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize);

#[repr(C)]
pub struct Tool {
    initialize: unsafe extern "C" fn(Lookup, c_int, *mut u64) -> c_int,
    finalize: Option<unsafe extern "C" fn(*mut u64)>,
    data: AtomicU64,
}

macro_rules! callbacks {
    ($($event:ident)*) => {
        [$((callbacks::$event, callback::<{ callbacks::$event }> as Callback)),*]
    };
}
const CALLBACKS: [(usize, Callback); 11] = callbacks!(
    PARALLEL_BEGIN PARALLEL_END TASK_CREATE TASK_SCHEDULE IMPLICIT_TASK SYNC_REGION_WAIT
    MUTEX_RELEASED DEPENDENCES MUTEX_ACQUIRE MUTEX_ACQUIRED NEST_LOCK
);

static OWN: Tool = Tool {
    initialize,
    finalize: Some(finalize),
    data: AtomicU64::new(0),
};
static HAS_STARTED: AtomicBool = AtomicBool::new(false);
static OTHER: AtomicPtr<Tool> = AtomicPtr::new(std::ptr::null_mut());
static OTHERS_CALLBACKS: [AtomicUsize; 64] = [const { AtomicUsize::new(0) }; 64];
static RUNTIMES_LOOKUP: AtomicUsize = AtomicUsize::new(0);

/// # Safety
/// For the runtime to call, with the arguments of the event.
unsafe extern "C" fn callback<const EVENT: usize>(
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) {
    // SAFETY: the caller's promise.
    unsafe { callbacks::observe(EVENT, [a, b, c, d, e, f]) };
    let other = OTHERS_CALLBACKS[EVENT].load(Ordering::Relaxed);
    // SAFETY: this is null, or what the other tool registered for the event. If that takes fewer
    // arguments, it ignores the registers of the rest, as this function does with the runtime's.
    unsafe {
        if let Some(other) = transmute::<usize, Option<Callback>>(other) {
            other(a, b, c, d, e, f);
        }
    }
}

/// # Safety
/// For an OpenMP runtime to call. The address of the exported name may be another tool's.
pub unsafe extern "C" fn start_tool(version: c_uint, runtime: *const c_char) -> *mut Tool {
    // SAFETY: the library is a handle of the loader's, and the standard gives this symbol its type.
    let start = |library| unsafe {
        let start = transmute::<*mut libc::c_void, Option<Start>>(libc::dlsym(
            library,
            c"ompt_start_tool".as_ptr(),
        ))?;
        Some(start(version, runtime)).filter(|tool| !tool.is_null())
    };
    // The search below, or a tool that passes the call on, comes back here.
    if HAS_STARTED.swap(true, Ordering::Relaxed) {
        return start(libc::RTLD_NEXT).unwrap_or_default();
    }
    let listed = std::env::var_os("OMP_TOOL_LIBRARIES")
        .unwrap_or_default()
        .into_vec();
    let paths = listed
        .split(|&byte| byte == b':')
        .filter(|path| !path.is_empty())
        .flat_map(CString::new);
    // SAFETY: the user named these libraries for the runtime to load.
    let libraries = paths
        .map(|path| unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_LAZY) })
        .filter(|it| !it.is_null());
    OTHER.store(
        [libc::RTLD_DEFAULT]
            .into_iter()
            .chain(libraries)
            .find_map(start)
            .unwrap_or_default(),
        Ordering::Relaxed,
    );
    (&raw const OWN).cast_mut()
}

/// # Safety
/// The runtime has called `initialize`.
unsafe fn register(event: usize, callback: usize) -> c_int {
    // SAFETY: the caller's promise, and the standard's types.
    unsafe {
        let lookup = transmute::<usize, Lookup>(RUNTIMES_LOOKUP.load(Ordering::Relaxed));
        transmute::<usize, Option<SetCallback>>(lookup(c"ompt_set_callback".as_ptr()))
            .map_or(0, |set| set(event as c_int, callback))
    }
}

unsafe extern "C" fn set_others_callback(event: c_int, callback: usize) -> c_int {
    OTHERS_CALLBACKS
        .get(event as usize)
        .inspect(|slot| slot.store(callback, Ordering::Relaxed));
    let own = CALLBACKS.iter().find(|own| own.0 == event as usize);
    // SAFETY: the other tool has this function from within `initialize`.
    unsafe { register(event as usize, own.map_or(callback, |own| own.1 as usize)) }
}

unsafe extern "C" fn lookup_for_other(name: *const c_char) -> usize {
    // SAFETY: the name is a string, and the runtime's function is stored before this one is handed out.
    unsafe {
        if CStr::from_ptr(name) == c"ompt_set_callback" {
            return set_others_callback as SetCallback as usize;
        }
        transmute::<usize, Lookup>(RUNTIMES_LOOKUP.load(Ordering::Relaxed))(name)
    }
}

unsafe extern "C" fn initialize(lookup: Lookup, device: c_int, _data: *mut u64) -> c_int {
    RUNTIMES_LOOKUP.store(lookup as usize, Ordering::Relaxed);
    // SAFETY: `lookup` is the runtime's, and gives null or the function of that name.
    unsafe { helpers::start(lookup(c"ompt_get_task_info".as_ptr())) };
    // SAFETY: the other tool is null, or stays valid until it is finalised, as the standard asks.
    // The runtime's function for `register` was stored just above.
    unsafe {
        let other = OTHER.load(Ordering::Relaxed).as_ref();
        if other.is_some_and(|other| {
            (other.initialize)(lookup_for_other, device, other.data.as_ptr()) == 0
        }) {
            OTHER.store(std::ptr::null_mut(), Ordering::Relaxed);
            let registered = (0..)
                .zip(&OTHERS_CALLBACKS)
                .filter(|(_, slot)| slot.load(Ordering::Relaxed) != 0);
            registered.for_each(|(event, _)| _ = set_others_callback(event, 0));
        }
        CALLBACKS
            .into_iter()
            .for_each(|(event, callback)| _ = register(event, callback as usize));
    }
    1
}

unsafe extern "C" fn finalize(_data: *mut u64) {
    // SAFETY: the other tool is null, or stays valid until it is finalised, which happens here.
    unsafe {
        if let Some(Tool {
            finalize: Some(finalize),
            data,
            ..
        }) = OTHER.swap(std::ptr::null_mut(), Ordering::Relaxed).as_ref()
        {
            finalize(data.as_ptr());
        }
    }
    // The runtime may be loaded again.
    for callback in &OTHERS_CALLBACKS {
        callback.store(0, Ordering::Relaxed);
    }
    HAS_STARTED.store(false, Ordering::Relaxed);
}
